"""Bunching (Wets, 1983): with a fixed matrix and costs, a basis is optimal in every scenario where it is feasible.

A small recourse has few optimal bases, so a handful of solves and some matrix products settle thousands of scenarios.
"""

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.execution.budget import Budget
from dsc.model.program import Affine
from dsc.solvers.kernel.matrices import whole_bounds
from dsc.solvers.kernel.recourse import Recourse
from dsc.solvers.kernel.two_stage import SecondStage

_MOST_ROWS, _MOST_COLUMNS = 99, 1000
_FEWEST_SCENARIOS = 12
_FREE_TRIES, _PAYING_YIELD = 4, 4  # a try costs about as much as solving this many scenarios
_MOST_CREDIT = 100  # scenarios, so that early yields do not pay for late tries
_LONGEST_PAUSE = 50
_FEASIBLE = 1e-9
_WORST_CONDITION = 1e6
_ROUNDING = 1e-13  # of the terms that a reduced cost is summed from


@dataclass(frozen=True, eq=False)
class Bunches:
    """Optimal solutions, a row for each scenario that is `settled`."""

    settled: Mask
    values: Floats
    duals: Floats
    solves: int = 0


def bunched(recourse: Recourse, design: Floats, scenarios: Ints, budget: Budget) -> Bunches:
    stage, highs = recourse.stage, recourse.highs
    height, width = stage.recourse.fixed.shape
    settled = np.zeros(len(scenarios), dtype=bool)
    small = 0 < height <= _MOST_ROWS and width <= _MOST_COLUMNS and stage.recourse.fixed.nnz > 0
    recourse.bunching_pause -= 1
    idle = recourse.bunching_pause >= 0 or len(scenarios) < _FEWEST_SCENARIOS
    if idle or not small or not stage.shares_duals or highs.is_mip:
        return Bunches(settled, np.zeros((0, width)), np.zeros((0, height)))
    # Columns and row activities as one vector z, with `system @ z = 0`.
    matrix, sides = stage.recourse.fixed.toarray(), _Sides(stage, design, scenarios)
    system = np.hstack([matrix, -np.eye(height)])
    values, duals = np.zeros((len(scenarios), width)), np.zeros((len(scenarios), height))
    waiting, credit, solves = np.arange(len(scenarios)), _FREE_TRIES * _PAYING_YIELD, 0
    while len(waiting) and credit >= 0:
        first, solves = waiting[0], solves + 1
        next(recourse.each(design, scenarios[[first]]))
        if highs.run(budget) != "optimal":
            break
        (point, multipliers), basic = highs.solution(), highs.basis()
        if (basic == width).any():  # the solver's spare column
            break
        point, basic = point[:width], np.where(basic < 0, width - 1 - basic, basic)
        reduced = _reduced_costs(stage.cost.base, matrix, multipliers)
        fits, points = sides.fitting(system, basic, np.append(point, matrix @ point), reduced, waiting)
        values[waiting[fits]], values[first] = points[:, :width], point
        fits[0] = True
        settled[waiting[fits]], duals[waiting[fits]], waiting = True, multipliers, waiting[~fits]
        credit = min(credit + int(fits.sum()), _MOST_CREDIT) - _PAYING_YIELD
    recourse.bunching_failures = (recourse.bunching_failures + 1) * (settled.sum() <= _FREE_TRIES + 2 < len(waiting))
    recourse.bunching_pause = min(recourse.bunching_failures**2, _LONGEST_PAUSE)
    return Bunches(settled, values[settled], duals[settled], solves)


class _Sides:
    """The bounds of columns and rows. Few of them vary, and only those are held for each scenario."""

    def __init__(self, stage: SecondStage, design: Floats, scenarios: Ints) -> None:
        features, technology = stage.features[scenarios], stage.technology
        rows = stage.row_lower.random | stage.row_upper.random
        rows[technology.rows] = True
        columns = stage.col_lower.random | stage.col_upper.random
        self._varying = np.flatnonzero(np.append(columns, rows))
        row_lower, row_upper = stage.row_bounds(design, features)

        def held(own: Affine, of_rows: Floats) -> tuple[Floats, Floats]:
            return np.append(own.at(features[0]), of_rows[0]), np.hstack([own[columns].at(features), of_rows[:, rows]])

        (lower, lowers), (upper, uppers) = held(stage.col_lower, row_lower), held(stage.col_upper, row_upper)
        self._lower, self._upper = whole_bounds(lower, upper, scenarios[:0])
        self._lowers, self._uppers = whole_bounds(lowers, uppers, scenarios[:0])

    def fitting(
        self, system: Floats, basic: Ints, point: Floats, reduced: Floats, waiting: Ints
    ) -> tuple[Mask, Floats]:
        """In which waiting scenarios a basis is feasible, and their solutions. It was found for the first of them."""
        lower, upper, varying = self._lower.copy(), self._upper.copy(), self._varying
        lower[varying], upper[varying] = self._lowers[waiting[0]], self._uppers[waiting[0]]
        on_lower, free = _resting_sides(point, reduced, lower, upper)
        free[basic] = True
        if (tableau := _tableau(system, basic)) is None:
            return np.zeros(len(waiting), dtype=bool), np.zeros((0, len(point)))
        steady = np.where(free, 0.0, np.where(on_lower, lower, upper))
        steady[varying] = 0.0
        lowers, uppers = self._lowers[waiting], self._uppers[waiting]
        moving = np.where(free[varying], 0.0, np.where(on_lower[varying], lowers, uppers))
        fits = np.asarray(np.isfinite(moving).all(axis=1))  # a bound to rest on can be infinite in some scenarios
        moving[~fits] = 0.0
        steady[basic], slopes = -tableau @ steady, np.zeros((len(point), len(varying)))
        slopes[basic] = -tableau[:, varying]
        slopes[varying, np.arange(len(varying))] += ~free[varying]
        moved = moving @ slopes[varying].T + steady[varying]
        fits &= ((moved >= lowers - _FEASIBLE) & (moved <= uppers + _FEASIBLE)).all(axis=1)
        # The others keep their bounds, and those that no waiting scenario can pass need no look.
        others = np.setdiff1d(basic, varying, assume_unique=True)
        least, most = moving.min(axis=0), moving.max(axis=0)
        middle, reach = (
            steady[others] + slopes[others] @ (least + most) / 2,
            np.abs(slopes[others]) @ (most - least) / 2,
        )
        others = others[
            ~((middle - reach >= lower[others] - _FEASIBLE) & (middle + reach <= upper[others] + _FEASIBLE))
        ]
        moved = moving[fits] @ slopes[others].T + steady[others]
        fits[fits] = ((moved >= lower[others] - _FEASIBLE) & (moved <= upper[others] + _FEASIBLE)).all(axis=1)
        return fits, moving[fits] @ slopes.T + steady


def _reduced_costs(cost: Floats, matrix: Floats, multipliers: Floats) -> Floats:
    """Of columns, then rows. Rounding is cleared, as its sign could send a value to a far bound and cost all digits."""
    reduced, sizes = np.append(cost - multipliers @ matrix, multipliers), np.abs(multipliers)
    terms = np.append(np.abs(cost) + sizes @ np.abs(matrix), np.full(len(sizes), sizes.max()))
    return np.where(np.abs(reduced) > _ROUNDING * terms, reduced, 0.0)


def _resting_sides(point: Floats, reduced: Floats, lower: Floats, upper: Floats) -> tuple[Mask, Mask]:
    """Which non-basic values rest on their lower bound, and which have no bound.

    The reduced cost decides where it can, as bounds that are equal in this scenario may be apart in another.
    """
    on_lower = np.where(np.isfinite(upper - lower) & (reduced != 0), reduced > 0, point - lower <= upper - point)
    return on_lower, np.isinf(lower) & np.isinf(upper)


def _tableau(system: Floats, basic: Ints) -> Floats | None:
    """None where rounding could matter."""
    basis = system[:, basic]
    try:
        inverse = np.linalg.inv(basis)
    except np.linalg.LinAlgError:
        return None
    return inverse @ system if (np.abs(inverse) @ np.abs(basis)).max() <= _WORST_CONDITION else None
