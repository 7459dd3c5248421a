"""One order for what Pyomo orders differently in each process, as it does whatever a Python set of text indexes."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Number
from typing import Any

from pyomo.core import Block, Constraint, Param, Set, Var

from dsc.model.features import Node
from dsc.model.watch import UNORDERED

_COMMUTATIVE = ("sum", "product", "min", "max")


class Order:
    """Everything else keeps the model's own order, on which samplers and stored runs rely."""

    def __init__(self, model: Any) -> None:
        self._sets: dict[int, bool] = {}
        self._labels: set[Any] = set()
        for members in model.component_data_objects(Set):
            if self._is_shuffled(members):
                self._labels.update(part for member in members for part in _parts(member) if not _is_number(part))
        self._components: set[int] = set()
        for component in model.component_objects((Block, Var, Param, Constraint)):
            if component.is_indexed() and not component.is_reference():
                factors = component.index_set().subsets(expand_all_set_operators=True)
                if any(map(self._is_shuffled, factors)):
                    inner = component.values() if isinstance(component, Block) else ()
                    self._components |= {id(component), *(id(c) for b in inner for c in b.component_objects())}

    @property
    def varies(self) -> bool:
        return bool(self._components)

    def moves(self, member: Any) -> bool:
        return id(member.parent_component()) in self._components

    def of(self, members: Iterable[Any]) -> list[Any]:
        if not self.varies:
            return list(members)
        given = list(members)
        moved = iter(sorted(filter(self.moves, given), key=_by_index))
        return [next(moved) if self.moves(member) else member for member in given]

    def _is_shuffled(self, members: Any) -> bool:
        """A Set is, too, if it seems to have been listed from an earlier one that is."""
        if id(members) not in self._sets:
            plain = members.isfinite() and not members.is_expression_type()
            own = plain and (not members.isordered() or getattr(members.parent_component(), UNORDERED, False))
            axes = map(set, zip(*map(_parts, members), strict=False)) if plain and self._labels and not own else ()
            self._sets[id(members)] = (
                is_shuffled(members) if own else any(len(axis) > 1 and axis <= self._labels for axis in axes)
            )
        return self._sets[id(members)]


def is_shuffled(members: Iterable[Any]) -> bool:
    """Whether a Python set of these has another order in each process. Only numbers hash alike everywhere."""
    keys = list(map(_parts, members))
    return len(keys) > 1 and not all(_is_number(part) for key in keys for part in key)


def spelled(node: Node | float) -> str:
    """A function of the cells, written in a way that does not depend on when its parts were met."""
    if not isinstance(node, Node):
        return f"{node:.9g}"
    if node.operation == "cell":
        return f"#{node.number}"
    parts = list(map(spelled, node.arguments))
    return f"{node.operation}({','.join(sorted(parts) if node.operation in _COMMUTATIVE else parts)})"


def _by_index(member: Any) -> tuple[str, list[tuple[bool, Any]]]:
    key = [(False, part) if _is_number(part) else (True, str(part)) for part in _parts(member.index())]
    return member.parent_component().name, key


def _parts(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else (index,)


def _is_number(part: Any) -> bool:
    return isinstance(part, Number)
