"""Non-linear functions of the uncertain values, recorded once and evaluated for all scenarios together."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.errors import InputError
from dsc.model.program import OPERATIONS

_SAME_NAME = ("log10", "sin", "cos", "tan", "sinh", "cosh", "tanh", "ceil", "floor")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **OPERATIONS,
    **{name: getattr(np, name) for name in _SAME_NAME},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": lambda *tests: reduce(np.logical_and, tests),
    "or": lambda *tests: reduce(np.logical_or, tests),
    "not": np.logical_not,
    "if": lambda test, then, otherwise: np.where(np.isnan(test), np.nan, np.where(test, then, otherwise)),
}


@dataclass(frozen=True, eq=False)
class Node:
    """An uncertain cell, or a function of numbers and earlier nodes."""

    number: int
    operation: str = "cell"
    arguments: tuple[Node | float, ...] = ()
    source: Any = None  # the user's expression, for messages


class FeatureGraph:
    """All nodes met so far, the cells first. Equal functions of equal arguments are one node."""

    def __init__(self, cells: int) -> None:
        self.cells = cells
        self.nodes = [Node(number) for number in range(cells)]
        self._known: dict[tuple[str, tuple[Node | float, ...]], Node] = {}

    def apply(self, operation: str, arguments: Sequence[Node | float], source: Any) -> Node | float:
        if not any(isinstance(argument, Node) for argument in arguments):
            with np.errstate(all="ignore"):
                return float(FUNCTIONS[operation](*arguments))
        if operation in ("sum", "product") and len(arguments) == 2:
            arguments = sorted(arguments, key=lambda a: a.number if isinstance(a, Node) else -1)
        key = (operation, tuple(arguments))
        if key not in self._known:
            self._known[key] = Node(len(self.nodes), *key, source)
            self.nodes.append(self._known[key])
        return self._known[key]

    def behind(self, numbers: Collection[int]) -> list[Node]:
        """These nodes and all that they are computed from, in an order in which they can be computed."""
        needed = set(numbers)
        for node in reversed(self.nodes):
            if node.number in needed:
                needed.update(argument.number for argument in node.arguments if isinstance(argument, Node))
        return [self.nodes[number] for number in sorted(needed)]


@dataclass(frozen=True, eq=False)
class Features:
    """Turns uncertain values (scenario by cell) into features (scenario by feature)."""

    steps: list[Node]
    derived: list[Node]  # the features that follow the cells
    essential: frozenset[int]  # nodes that the program itself uses; the others serve outcomes, which may be undefined

    def unchecked(self, values: Floats) -> Floats:
        """With NaN wherever a feature has no finite value."""
        return replace(self, essential=frozenset())(values)

    def spans(self, known: Ints, varies: Mask) -> tuple[Ints, Ints]:
        """For each feature, the first and the last to be known of the varying cells behind it; -1 if there is none."""
        own = np.where(varies, np.arange(len(varies)), -1)
        ends: dict[Node, list[int]] = {}
        for node in self.steps:
            cells = [node.number] * bool(varies[node.number]) if node.operation == "cell" else []
            cells += [cell for argument in node.arguments if isinstance(argument, Node) for cell in ends[argument]]
            ends[node] = [pick(cells, key=known.__getitem__) for pick in (min, max) if cells]
        first, last = np.array([ends[node] or [-1, -1] for node in self.derived], dtype=np.int64).reshape(-1, 2).T
        return np.r_[own, first], np.r_[own, last]

    def __call__(self, values: Floats) -> Floats:
        values = np.asarray(values, dtype=float)
        results: dict[Node, Floats] = {}
        with np.errstate(all="ignore"):
            for node in self.steps:
                if node.operation == "cell":
                    results[node] = values[:, node.number]
                else:
                    arguments = (results[a] if isinstance(a, Node) else a for a in node.arguments)
                    results[node] = np.asarray(FUNCTIONS[node.operation](*arguments), dtype=float)
        columns = [values]
        for node in self.derived:
            finite = np.isfinite(results[node])
            if node.number in self.essential and not finite.all():
                scenario = int(np.argmin(finite))
                raise InputError(
                    f"The expression {shortened(node.source)} has no finite value in scenario {scenario + 1} of "
                    f"{len(values)}. Keep the uncertain values where it is defined, or guard it with Expr_if."
                )
            columns.append(np.where(finite, results[node], np.nan)[:, None])
        return np.hstack(columns) if self.derived else values


def shortened(expression: Any) -> str:
    text = str(expression)
    return text if len(text) <= 160 else f"{text[:100]} ... {text[-50:]}"
