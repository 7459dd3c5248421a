"""One scenario's Pyomo model as plain numbers, so that the model itself can be let go."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Var, maximize

from dsc.arrays import Floats, Sense
from dsc.errors import InputError
from dsc.model.compiler import deep_recursion, only_objective, refuse_unsupported, require_interval
from dsc.model.expressions import CONSTANT, ExpressionReader, NonLinearError, Terms, fixed_value
from dsc.model.features import shortened

LEAF = 1 << 30  # the stage of a variable that no node lists, however deep the tree turns out to be


class Slot(NamedTuple):
    """What makes variables of different scenarios the same column."""

    stage: int
    integer: bool
    position: int


class Shape(NamedTuple):
    """Which numbers a scenario has. Most scenarios of a model share one shape."""

    columns: tuple[int, ...]
    row_lengths: tuple[int, ...]
    entry_columns: tuple[int, ...]  # places in `columns`


@dataclass(frozen=True, eq=False)
class Snapshot:
    shape: Shape
    numbers: Floats  # columns' lower bounds, upper bounds and costs; rows' lower and upper bounds; entries; a constant
    sense: Sense


class Catalogue:
    """The columns and rows of all scenarios so far, each named as in the first scenario that has it."""

    def __init__(self, outcomes: Sequence[str] = ()) -> None:
        self._wanted = outcomes
        self.slots: dict[tuple[int, bool, int], int] = {}
        self.column_names: list[str] = []
        self.row_names: list[str] = []

    def snapshot(self, model: Any, stages: Sequence[Sequence[Any]]) -> Snapshot:
        """`stages` holds the non-anticipative variables of each node on the scenario's path."""
        refuse_unsupported(model)
        objective = only_objective(model)
        listed = [variable for stage in stages for variable in stage]
        variables = {id(variable): variable for variable in (*listed, *model.component_data_objects(Var))}
        reader = ExpressionReader(None, list(variables.values()), ())
        constraints = list(model.component_data_objects(Constraint, active=True))
        self.row_names += [constraint.name for constraint in constraints[len(self.row_names) :]]
        with deep_recursion():
            goal = _terms(reader, objective, objective)
            rows = [_row(reader, constraint) for constraint in constraints]
        constant = goal.pop(CONSTANT, 0.0)
        costs = [0.0] * len(reader.variables)
        for (variable, _), factor in goal.items():
            costs[variable] = factor

        lower, upper, integer = _limits(reader.variables)
        stage_of = [number for number, stage in enumerate(stages) for _ in stage]
        stage_of += [LEAF] * (len(reader.variables) - len(stage_of))
        shape = Shape(
            self._columns(reader.variables, stage_of, integer),
            tuple([len(body) for _, body, _ in rows]),
            tuple([variable for _, body, _ in rows for variable, _ in body]),
        )
        entries = [factor for _, body, _ in rows for factor in body.values()]
        row_lower, row_upper = [row[0] for row in rows], [row[2] for row in rows]
        numbers = np.array([*lower, *upper, *costs, *row_lower, *row_upper, *entries, constant], dtype=float)
        return Snapshot(shape, numbers + 0.0, "max" if objective.sense == maximize else "min")

    def _columns(self, variables: Sequence[Any], stages: Sequence[int], integer: Sequence[bool]) -> tuple[int, ...]:
        columns = []
        taken: Counter[tuple[int, bool]] = Counter()
        for variable, kind in zip(variables, zip(stages, integer, strict=True), strict=True):
            column = self.slots.setdefault((*kind, taken[kind]), len(self.slots))
            taken[kind] += 1
            if column == len(self.column_names):
                self.column_names.append(variable.name)
            columns.append(column)
        return tuple(columns)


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
