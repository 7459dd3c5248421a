"""A problem in units near 1, and the way back."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.model.extension import Extension, Form
from dsc.model.problem import Problem
from dsc.model.process import Unlisted
from dsc.model.program import Affine, Formula, Linear, Outcome
from dsc.model.transforms import INFINITE
from dsc.solvers.scaling.big_m import tightened
from dsc.solvers.scaling.extents import Extents
from dsc.solvers.scaling.implied import unlimited
from dsc.solvers.scaling.residues import without_residues
from dsc.solvers.scaling.units import Units, linear_parts, units_for

_SIDES = ("col_lower", "col_upper", "row_lower", "row_upper")
_known: WeakKeyDictionary[Problem, tuple[Problem, Units]] = WeakKeyDictionary()
_scaling = threading.Lock()


@dataclass(frozen=True, eq=False)
class Scaled:
    original: Problem
    problem: Problem
    units: Units

    @property
    def design_units(self) -> Floats:
        return self.units.columns[: self.problem.program.design_size]

    def part(self, scenarios: Ints | None) -> Scaled:
        """Some of the scenarios, in the units of all."""
        if scenarios is None:
            return self
        return Scaled(self.original.subset(scenarios), self.problem.subset(scenarios), self.units)

    def variant(self, changed: Problem) -> Scaled:
        """A problem made from the scaled one, with the same rows and columns, which needs no scaling of its own."""
        units = self.units
        outcomes = {name: replace(each, unit=1.0) for name, each in units.outcomes.items()}
        ones = Units(np.ones_like(units.columns), np.ones_like(units.rows), replace(units.cost, unit=1.0), outcomes)
        return Scaled(changed, changed, ones)


def scaled(problem: Problem) -> Scaled:
    """Worked out once for each problem."""
    with _scaling:
        if problem not in _known:
            extents = Extents(problem)
            program = tightened(without_residues(problem.program, extents), extents)
            units = units_for(program, extents)
            _known[problem] = _in_units(_with_true_infinities(problem.with_program(program), extents), units), units
        return Scaled(problem, *_known[problem])


def as_written(problem: Problem) -> Scaled:
    """In the same units, but with no big-M tightened: such a row is right only beside those that imply its bounds."""
    extents, units = Extents(problem), scaled(problem).units
    cleared = problem.with_program(without_residues(problem.program, extents))
    return Scaled(problem, _in_units(_with_true_infinities(cleared, extents), units), units)


def _with_true_infinities(problem: Problem, extents: Extents) -> Problem:
    """A bound that means "no limit" by its size must mean so in any unit."""
    program, extension, sides = problem.program, Extension(problem), dict[str, Any]()
    for name in _SIDES:
        side = getattr(program, name)
        varies = side.random & (np.abs(extents.span(side)).max(axis=0) >= INFINITE)
        sides[name] = side = Affine(np.where(side.random, side.base, unlimited(side.base)), side.slope)
        if varies.any() and not isinstance(problem, Unlisted):
            table = extension.tabulated(unlimited(side[varies].at(problem.features)))
            sides[name] = Affine.join(extension.widened(side[~varies]), table)[
                np.argsort(np.argsort(varies, kind="stable"))
            ]
    if any(side.slope.shape[1] > program.feature_count for side in sides.values()):
        problem = extension.finished(Form(program.cost))
        sides = {name: extension.widened(side) for name, side in sides.items()}
    return problem.with_program(replace(problem.program, **sides))


def _in_units(problem: Problem, units: Units) -> Problem:
    program, columns, rows = problem.program, units.columns, units.rows

    def measured(outcome: Outcome, unit: float) -> Outcome:
        if isinstance(outcome, Linear):
            return Linear(_times(outcome.coefficients, columns / unit), outcome.constant * (1 / unit))
        assert unit == 1 or linear_parts(outcome)
        return Formula(outcome.operation, tuple(measured(argument, unit) for argument in outcome.arguments))

    cost = measured(program.cost, units.cost.unit)
    assert isinstance(cost, Linear)
    return problem.with_program(
        replace(
            program,
            col_lower=_times(program.col_lower, 1 / columns),
            col_upper=_times(program.col_upper, 1 / columns),
            row_lower=_times(program.row_lower, 1 / rows),
            row_upper=_times(program.row_upper, 1 / rows),
            entry_value=_times(program.entry_value, columns[program.entry_col] / rows[program.entry_row]),
            cost=cost,
            outcomes={name: measured(each, units.outcomes[name].unit) for name, each in program.outcomes.items()},
        )
    )


def _times(numbers: Affine, factors: Floats) -> Affine:
    if (factors == 1).all():
        return numbers
    slope = numbers.slope
    data = slope.data * np.repeat(factors, np.diff(slope.indptr))
    return Affine(numbers.base * factors, sparse.csr_array((data, slope.indices, slope.indptr), slope.shape))
