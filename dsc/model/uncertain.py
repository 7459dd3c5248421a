"""Describes a model's uncertain Params in the terms that scenario sources use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import value as pyomo_value

from dsc.errors import InputError
from dsc.scenarios.parameter import Key, Parameter


def describe_params(cells: Sequence[Any], references: Sequence[Any] = ()) -> tuple[list[Parameter], list[Any]]:
    """A Parameter for each Param or Reference that has cells here, and the cells in the order of those Parameters."""
    referred = {id(cell): (reference, index) for reference in references for index, cell in reference.items()}
    groups: dict[int, tuple[Any, list[Any], list[Any]]] = {}
    for cell in cells:
        param, index = referred.get(id(cell)) or (cell.parent_component(), cell.index())
        _, members, indices = groups.setdefault(id(param), (param, [], []))
        members.append(cell)
        indices.append(index)
    return [_parameter(*group) for group in groups.values()], [cell for _, own, _ in groups.values() for cell in own]


def _parameter(param: Any, cells: Sequence[Any], indices: Sequence[Any]) -> Parameter:
    keys = tuple(_key(index) if param.is_indexed() and index is not None else () for index in indices)
    if len(set(map(len, keys))) > 1:
        raise InputError(f"The indices of the uncertain Param {param.name} differ in length. Split it into several.")
    aliases = tuple(cell.name for cell in cells) if param.is_reference() else ()
    nominal = np.array([_nominal(cell) for cell in cells])
    return Parameter(param.name, keys, index_names(param, len(keys[0])), nominal, aliases)


def _key(index: Any) -> Key:
    return index if isinstance(index, tuple) else (index,)


def index_names(param: Any, length: int) -> tuple[str, ...]:
    names: list[str] = []
    for subset in param.index_set().subsets(expand_all_set_operators=False) if length else ():
        width = subset.dimen if isinstance(subset.dimen, int) else 0
        # A set of pairs declared `within=m.plants * m.markets` takes its names from there.
        parts = [subset] if width == 1 else list(subset.domain.subsets(expand_all_set_operators=False))
        named = [part.local_name if part.parent_block() is not None else "" for part in parts]
        names += named if len(named) == width else [""] * width
    return tuple(names) if len(names) == length else ("",) * length


def _nominal(cell: Any) -> float:
    content = cell(exception=False)
    try:
        return np.nan if content is None else float(pyomo_value(content))
    except (TypeError, ValueError):
        raise InputError(f"The uncertain Param {cell.name} is {content!r}. Give it a number.") from None
