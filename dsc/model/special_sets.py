"""SOS1 and SOS2 sets, on which Pyomo's Piecewise rests, as binaries and linear constraints."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pyomo.core import Binary, ConcreteModel, Constraint, SOSConstraint, Var

from dsc.errors import InputError
from dsc.model.expressions import CONSTANT, NONE, ExpressionReader, NonLinearError
from dsc.model.switches import CHOICE, SWITCH

Bounds = tuple[Any, Any]  # numbers or expressions of Params, with None for no limit


class SpecialSet(NamedTuple):
    """A binary for each run of neighbours that may be non-zero together. The user's model is left as it is."""

    members: list[Any]
    switches: dict[str, Any]
    constraints: dict[str, Any]
    block: Any  # that owns them


def special_sets(model: Any, cells: Sequence[Any] = ()) -> list[SpecialSet]:
    found = list(model.component_data_objects(SOSConstraint, active=True))
    members = [[variable for variable, _ in sorted(each.get_items(), key=lambda item: item[1])] for each in found]
    implied = _implied_bounds(model, cells, [v for own in members for v in own if None in _stated(v)])
    sets = [(each, own) for each, own in zip(found, members, strict=True) if len(own) > each.level]
    return [_reformulated(each.name, each.level, own, implied) for each, own in sets]


def _reformulated(name: str, level: int, members: list[Any], implied: dict[int, list[float]]) -> SpecialSet:
    block = ConcreteModel()
    block.on = Var(range(len(members) - level + 1), within=Binary)
    relations = {f"{name}{CHOICE}": sum(block.on.values()) <= 1}
    for place, variable in enumerate(members):
        on = sum(block.on[run] for run in range(max(0, place - level + 1), place + 1) if run in block.on)
        lower, upper = (
            found if stated is None else stated
            for stated, found in zip(_stated(variable), implied.get(id(variable), (0.0, 0.0)), strict=True)
        )
        if any(isinstance(side, float) and math.isinf(side) for side in (lower, upper)):
            raise InputError(
                f"{variable.name} is in the SOS constraint {name}, which dsc writes with binaries, and so needs a "
                "lower and an upper bound. Give it both, as tight as you can."
            )
        relations[f"{name}.upper[{place + 1}]"] = variable - upper * on <= 0
        if not (isinstance(lower, int | float) and lower >= 0):
            relations[f"{name}.lower[{place + 1}]"] = variable - lower * on >= 0
    block.rows = Constraint(list(relations), rule=lambda _, row: relations[row])
    switches = {f"{name}{SWITCH}[{run + 1}]": switch for run, switch in block.on.items()}
    return SpecialSet(members, switches, {row: block.rows[row] for row in relations}, block)


def _stated(variable: Any) -> Bounds:
    if variable.fixed:
        return min(variable.value or 0, 0), max(variable.value or 0, 0)
    lower, upper = (None if isinstance(s, float) and math.isinf(s) else s for s in (variable.lower, variable.upper))
    return lower, upper


def _implied_bounds(model: Any, cells: Sequence[Any], variables: Sequence[Any]) -> dict[int, list[float]]:
    """What single rows without uncertain data imply, as `sum(weights) == 1` does for weights that are not negative."""
    implied = {id(variable): [-math.inf, math.inf] for variable in variables}
    reader = ExpressionReader(None, [], cells)
    for factors, limit in _certain_rows(model, reader) if implied else ():
        if not any(id(reader.variables[number]) in implied for number in factors):
            continue
        least = {}
        for number, factor in factors.items():
            bound = _certain(reader, _stated(reader.variables[number])[factor < 0])
            least[number] = -math.inf if bound is None else factor * bound
        endless = [number for number, term in least.items() if math.isinf(term)]
        total = sum(term for term in least.values() if math.isfinite(term))
        for number in factors if not endless else endless * (len(endless) == 1):
            if bounds := implied.get(id(reader.variables[number])):
                side = (limit - total + (0.0 if endless else least[number])) / factors[number]
                bounds[:] = (
                    (bounds[0], min(bounds[1], side)) if factors[number] > 0 else (max(bounds[0], side), bounds[1])
                )
    return implied


def _certain_rows(model: Any, reader: ExpressionReader) -> Iterator[tuple[dict[int, float], float]]:
    """Each as `sum <= limit`."""
    for constraint in model.component_data_objects(Constraint, active=True):
        try:
            lower, body, upper = constraint.to_bounded_expression()
            terms = reader.terms(body)
        except ValueError:  # which is reported, with its place, as the constraint is compiled
            continue
        if all(node == NONE for _, node in terms):
            constant = terms.pop(CONSTANT, 0.0)
            for sign, side in ((-1.0, _certain(reader, lower)), (1.0, _certain(reader, upper))):
                if side is not None and math.isfinite(side):
                    yield {number: sign * factor for (number, _), factor in terms.items()}, sign * (side - constant)


def _certain(reader: ExpressionReader, expression: Any) -> float | None:
    try:
        terms = {} if expression is None else reader.data_terms(expression)
    except NonLinearError:
        return None
    return None if expression is None or terms.keys() - {CONSTANT} else terms.get(CONSTANT, 0.0)
