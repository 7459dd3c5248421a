"""The tree and the probabilities that the scenarios' node lists describe."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError
from dsc.model.scenario_modules.chances import Chances, number
from dsc.model.scenario_modules.nonants import Nonants
from dsc.scenarios.sets import ROUNDING, checked_probabilities
from dsc.scenarios.trees import in_leaf_order


class Paths:
    def __init__(self, checks_names: bool, warn: Callable[[str], None]) -> None:
        self._warn, self._nonants, self._chances = warn, Nonants(checks_names, warn), Chances(warn)
        self._numbers: dict[str, int] = {}
        self._parents: dict[str, str | None] = {}
        self._paths: list[list[int]] = []
        self._reach: list[float] = []  # the product of the conditional probabilities along each path

    def add(self, scenario: str, model: Any) -> list[list[Any]]:
        """Notes a scenario's path, and returns the non-anticipative variables of each node on it."""
        nodes = getattr(model, "_mpisppy_node_list", None)
        if not nodes and hasattr(model, "_PySPnode_list"):
            raise InputError("mpi-sppy no longer reads _PySPnode_list. Call it _mpisppy_node_list.")
        if not nodes:
            raise InputError(
                "the model has no _mpisppy_node_list. Call sputils.attach_root_node(model, cost, [variables]) "
                "in scenario_creator()."
            )
        stages = self._nonants.of(scenario, model, nodes)
        if not stages[0]:
            raise InputError("the root node lists no variables. List those decided before the scenario is known.")
        if self._numbers.setdefault(nodes[0].name, len(self._numbers)) != 0:
            raise InputError(f"its node list starts at {nodes[0].name!r}, unlike the others. Start each at 'ROOT'.")
        for parent, node in zip([None, *(node.name for node in nodes)], nodes, strict=False):
            if parent != (first_parent := self._parents.setdefault(node.name, parent)):
                raise InputError(f"node {node.name!r} follows {parent!r} here, but {first_parent!r} before. Rename it.")
        self._chances.add(model)
        self._paths.append([self._numbers.setdefault(node.name, len(self._numbers)) for node in nodes])
        self._reach.append(prod(number(node.cond_prob) for node in nodes[1:]))
        return stages

    def tree(self) -> tuple[Ints, Ints]:
        """The order of the scenarios, and their nodes in that order. A short path goes on through nodes of its own."""
        stages, taken = max(map(len, self._paths)) + 1, len(self._numbers)
        labels = [path + [taken + scenario] * (stages - len(path)) for scenario, path in enumerate(self._paths)]
        return in_leaf_order(np.array(labels).T)

    def probabilities(self, where: str) -> Floats:
        probabilities = self._probabilities(where)
        self._chances.query_lookalikes(probabilities)
        return probabilities

    def _probabilities(self, where: str) -> Floats:
        """The scenarios' own. Only where none is stated do the nodes' conditional probabilities decide."""
        count, given = len(self._paths), self._chances.stated
        leaves = Counter(path[-1] for path in self._paths)
        by_nodes = np.array(self._reach) / [leaves[path[-1]] for path in self._paths]
        own = np.array([1 / count if stated is None or isinstance(stated, str) else stated for stated in given])
        reached = np.bincount([path[-1] for path in self._paths], own)[[path[-1] for path in self._paths]]
        if np.allclose(reached, self._reach, rtol=ROUNDING, atol=0) and any(s is not None for s in given):
            return checked_probabilities(own, where)
        if all(stated is None for stated in given) and abs(by_nodes.sum() - 1) <= ROUNDING:
            if np.allclose(by_nodes, own, rtol=ROUNDING / 10, atol=0):
                return own
            self._warn(
                "it sets no _mpisppy_probability, so the nodes' conditional probabilities apply. mpi-sppy itself "
                "would take the scenarios as equally likely."
            )
            return checked_probabilities(by_nodes, where)
        probabilities = checked_probabilities(own, where)
        self._warn(
            "the nodes' conditional probabilities disagree with the scenarios' probabilities (equal ones, unless "
            "_mpisppy_probability says otherwise). The scenarios' apply, as in mpi-sppy."
        )
        return probabilities
