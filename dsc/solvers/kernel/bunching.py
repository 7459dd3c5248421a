"""Bunching (Wets, 1983): with a fixed matrix and costs, a basis is optimal in every scenario where it is feasible.

A small recourse has few optimal bases, so a handful of solves and some matrix products settle thousands of scenarios.
"""

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.execution.budget import Budget
from dsc.solvers.kernel.matrices import whole_bounds
from dsc.solvers.kernel.recourse import Recourse

_MOST_ROWS, _MOST_COLUMNS = 60, 300
_FEWEST_SCENARIOS = 12
_FREE_TRIES, _PAYING_YIELD = 4, 4  # a try costs about as much as solving this many scenarios
_FEASIBLE = 1e-9
_WORST_CONDITION = 1e6
_ROUNDING = 1e-13  # of the terms that a reduced cost is summed from


@dataclass(frozen=True, eq=False)
class Bunches:
    """Optimal solutions, a row for each scenario that is `settled`."""

    settled: Mask
    values: Floats
    duals: Floats


def bunched(recourse: Recourse, design: Floats, scenarios: Ints, budget: Budget) -> Bunches:
    stage, highs = recourse.stage, recourse.highs
    height, width = stage.recourse.fixed.shape
    settled = np.zeros(len(scenarios), dtype=bool)
    small = 0 < height <= _MOST_ROWS and width <= _MOST_COLUMNS and stage.recourse.fixed.nnz > 0
    if not small or not stage.shares_duals or highs.is_mip or len(scenarios) < _FEWEST_SCENARIOS:
        return Bunches(settled, np.zeros((0, width)), np.zeros((0, height)))
    # Columns and row activities as one vector z, with `system @ z = 0`.
    matrix, features = stage.recourse.fixed.toarray(), stage.features[scenarios]
    system = np.hstack([matrix, -np.eye(height)])
    row_lower, row_upper = stage.row_bounds(design, features)
    lower, upper = (
        np.hstack([stage.col_lower.at(features), row_lower]),
        np.hstack([stage.col_upper.at(features), row_upper]),
    )
    lower, upper = whole_bounds(lower, upper, scenarios[:0])
    values, duals = np.zeros((len(scenarios), width)), np.zeros((len(scenarios), height))
    waiting, tries = np.arange(len(scenarios)), 0
    while len(waiting) and _PAYING_YIELD * (tries - _FREE_TRIES) <= settled.sum():
        first, tries = waiting[0], tries + 1
        next(recourse.each(design, scenarios[[first]]))
        if highs.run(budget) != "optimal":
            break
        multipliers, point, basic = highs.row_duals(), highs.values()[:width], highs.basis()
        if (basic == width).any():  # the solver's spare column
            break
        reduced = _reduced_costs(stage.cost.base, matrix, multipliers)
        basic = np.where(basic < 0, width - 1 - basic, basic)
        on_lower, free = _sides(np.append(point, matrix @ point), reduced, lower[first], upper[first])
        resting = np.where(free, 0.0, np.where(on_lower, lower[waiting], upper[waiting]))
        points = _basic_solutions(system, basic, resting)
        inside = (points >= lower[waiting] - _FEASIBLE) & (points <= upper[waiting] + _FEASIBLE)
        fits = np.asarray((inside & np.isfinite(points)).all(axis=1))
        values[waiting[fits]], values[first] = points[fits, :width], point
        fits[0] = True
        settled[waiting[fits]], duals[waiting[fits]], waiting = True, multipliers, waiting[~fits]
    return Bunches(settled, values[settled], duals[settled])


def _reduced_costs(cost: Floats, matrix: Floats, multipliers: Floats) -> Floats:
    """Of columns, then rows. Rounding is cleared, as its sign could send a value to a far bound and cost all digits."""
    reduced, sizes = np.append(cost - multipliers @ matrix, multipliers), np.abs(multipliers)
    terms = np.append(np.abs(cost) + sizes @ np.abs(matrix), np.full(len(sizes), sizes.max()))
    return np.where(np.abs(reduced) > _ROUNDING * terms, reduced, 0.0)


def _sides(point: Floats, reduced: Floats, lower: Floats, upper: Floats) -> tuple[Mask, Mask]:
    """Which non-basic values rest on their lower bound, and which have no bound.

    The reduced cost decides where it can, as bounds that are equal in this scenario may be apart in another.
    """
    on_lower = np.where(np.isfinite(upper - lower) & (reduced != 0), reduced > 0, point - lower <= upper - point)
    return on_lower, np.isinf(lower) & np.isinf(upper)


def _basic_solutions(system: Floats, basic: Ints, resting: Floats) -> Floats:
    """Completes each row of non-basic values. They are NaN where rounding could matter, so that they fit nowhere."""
    basis = system[:, basic]
    try:
        inverse = np.linalg.inv(basis)
    except np.linalg.LinAlgError:
        return np.full(resting.shape, np.nan)
    if not (np.abs(inverse) @ np.abs(basis)).max() <= _WORST_CONDITION:
        return np.full(resting.shape, np.nan)
    resting[:, basic] = 0.0
    with np.errstate(invalid="ignore"):  # a bound to rest on can be infinite in some scenarios
        resting[:, basic] = -resting @ (inverse @ system).T
    return resting
