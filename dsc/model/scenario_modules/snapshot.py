"""One scenario's Pyomo model as plain numbers, so that the model itself can be let go."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Constraint, Expression, Objective, Var, maximize

from dsc.errors import InputError, suggest
from dsc.model import stacking
from dsc.model.compiler import deep_recursion, only_objective, refuse_unsupported, require_interval
from dsc.model.declaration import named_outcomes
from dsc.model.expressions import CONSTANT, ExpressionReader, NonLinearError, Terms, fixed_value
from dsc.model.features import shortened
from dsc.model.special_sets import special_sets
from dsc.model.stacking import Shape, Slot, Snapshot

LEAF = 1 << 30  # the stage of a variable that no node lists, however deep the tree turns out to be
_MEASURABLE = (Expression, Objective, Var)


class Catalogue(stacking.Catalogue):
    """Matches rows and columns by their places. `outcomes` are names of the model's components."""

    def __init__(self, outcomes: Sequence[str] = ()) -> None:
        super().__init__()
        self._wanted = [name for name in outcomes if name != "objective"]

    def snapshot(self, model: Any, stages: Sequence[Sequence[Any]]) -> Snapshot:
        """`stages` holds the non-anticipative variables of each node on the scenario's path."""
        refuse_unsupported(model)
        objective, special = only_objective(model), special_sets(model)
        listed = [variable for stage in stages for variable in stage]
        variables = {id(variable): variable for variable in (*listed, *model.component_data_objects(Var))}
        reader = ExpressionReader(None, list(variables.values()), ())
        constraints = list(model.component_data_objects(Constraint, active=True))
        constraints += [constraint for each in special for constraint in each.constraints.values()]
        added = {id(item): name for each in special for name, item in (each.switches | each.constraints).items()}
        self.row_names += [added.get(id(c)) or c.name for c in constraints[len(self.row_names) :]]
        with deep_recursion():
            goal = _terms(reader, objective, objective)
            rows = [_row(reader, constraint) for constraint in constraints]
            measured = {name: _terms(reader, member, member) for name, member in self._outcomes(model).items()}
        *costs, constant = _dense(goal, len(reader.variables))

        lower, upper, integer = _limits(reader.variables)
        stage_of = [number for number, stage in enumerate(stages) for _ in stage]
        stage_of += [LEAF] * (len(reader.variables) - len(stage_of))
        shape = Shape(
            self._columns([added.get(id(v), v) for v in reader.variables], stage_of, integer),
            tuple(range(len(rows))),
            tuple([len(body) for _, body, _ in rows]),
            tuple([variable for _, body, _ in rows for variable, _ in body]),
        )
        entries = [factor for _, body, _ in rows for factor in body.values()]
        row_lower, row_upper = [row[0] for row in rows], [row[2] for row in rows]
        further = [number for terms in measured.values() for number in _dense(terms, len(reader.variables))]
        numbers = np.array([*lower, *upper, *costs, *row_lower, *row_upper, *entries, constant, *further], dtype=float)
        return Snapshot(shape, numbers + 0.0, "max" if objective.sense == maximize else "min", tuple(measured))

    def _outcomes(self, model: Any) -> dict[str, Any]:
        found = {}
        for name in self._wanted:
            component = model.find_component(name)
            if component is None or getattr(component, "ctype", None) not in _MEASURABLE:
                known = (each.name for each in model.component_objects(_MEASURABLE))
                raise InputError(
                    f"[outcomes] names {name!r}, which is no Expression, Objective or variable of the model. "
                    f"{suggest(name, known)}"
                )
            found[name] = component
        whole = {name: c for name, c in found.items() if "[" not in name or name.partition("[")[0] not in found}
        return named_outcomes(whole)

    def _columns(self, variables: Sequence[Any], stages: Sequence[int], integer: Sequence[bool]) -> tuple[int, ...]:
        columns = []
        taken: Counter[tuple[int, bool]] = Counter()
        for variable, kind in zip(variables, zip(stages, integer, strict=True), strict=True):
            column = self.slots.get(key := (*kind, taken[kind]))  # type: ignore[call-overload]
            columns.append(self.column(Slot(*key), variable) if column is None else column)
            taken[kind] += 1
        return tuple(columns)


def _dense(terms: Terms, variables: int) -> list[float]:
    """A factor for each variable, and then the constant."""
    factors = [0.0] * (variables + 1)
    for (variable, _), factor in terms.items():
        factors[variable] = factor
    return factors


def _terms(reader: ExpressionReader, expression: Any, owner: Any) -> Terms:
    try:
        terms = reader.terms(expression)
    except NonLinearError as error:
        raise InputError(
            f"in {owner.name}, the term {shortened(error.term)} is not linear. dsc solves linear and mixed-integer "
            "linear models: reformulate the term, or switch it off with the module's options."
        ) from None
    except InputError as error:
        raise InputError(f"in {owner.name}, {error}") from None
    if not all(map(math.isfinite, terms.values())):
        raise InputError(f"{owner.name} holds a number that is not finite. Look for missing values in the data.")
    return terms


def _row(reader: ExpressionReader, constraint: Any) -> tuple[float, Terms, float]:
    lower, expression, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    body = _terms(reader, expression, constraint)
    lower, upper = _interval(lower, upper, constraint)
    constant = body.pop(CONSTANT, 0.0)
    return lower - constant, body, upper - constant


def _limits(variables: Sequence[Any]) -> tuple[list[float], list[float], list[bool]]:
    limits = []
    domains: dict[int, tuple[float, float, bool]] = {}
    for variable in variables:
        # Most variables have no bounds but their domain's, and asking Pyomo for those is slow.
        domain = id(variable.domain)
        if variable.fixed:
            value = fixed_value(variable)
            limits.append((*_interval(value, value, variable), variable.is_integer() and value.is_integer()))
        elif variable._lb is None and variable._ub is None and domain in domains:
            limits.append(domains[domain])
        else:
            require_interval(variable)
            limits.append((*_interval(variable.lb, variable.ub, variable), variable.is_integer()))
            if variable._lb is None and variable._ub is None:
                domains[domain] = limits[-1]
    return [limit[0] for limit in limits], [limit[1] for limit in limits], [limit[2] for limit in limits]


def _interval(lower: float | None, upper: float | None, owner: Any) -> tuple[float, float]:
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if not (lower < math.inf and upper > -math.inf):
        raise InputError(f"{owner.name} has the bounds {lower} and {upper}. Look for missing values in the data.")
    return lower, upper
