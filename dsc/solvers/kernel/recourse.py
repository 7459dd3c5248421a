"""One solver that takes each scenario's recourse in turn, changing only what differs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.execution.budget import Budget
from dsc.solvers.kernel.checks import missed
from dsc.solvers.kernel.highs import RESOLVING, Highs, Verdict, cost_scale
from dsc.solvers.kernel.matrices import Answer, Matrices, whole_bounds
from dsc.solvers.kernel.sifting import Sifted, worth_sifting
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.result import Context
from dsc.solvers.tolerances import FEASIBLE, NEGLIGIBLE

_PRESOLVE_ROWS = 5000
_RESTORING_PIVOTS, _ROWS_PER_PIVOT = 4, 40  # what it costs to take up a basis
_CHAINED_TRIES = 4  # the first of which is cold, and says nothing
CHUNK = 128  # scenarios whose numbers are worked out together


class Starts:
    """Whether a scenario should start from the basis that it is given, or from that of the scenario before it.

    Its own is better by far once designs move little, and worse after a long step. Pivots tell which.
    """

    def __init__(self, rows: int) -> None:
        self._restoring = _RESTORING_PIVOTS + rows / _ROWS_PER_PIVOT
        self._chained, self._chained_tries, self._design = 0.0, 0, b""
        self._own_pivots = self._own_tries = 0

    def begin(self, design: Floats) -> None:
        if (key := design.tobytes()) != self._design:
            self._design, self._own_pivots, self._own_tries = key, 0, 0

    @property
    def own(self) -> bool:
        spent = self._own_pivots + self._restoring * self._own_tries
        return self._chained_tries >= _CHAINED_TRIES and spent <= self._chained * (self._own_tries + 1)

    def count(self, pivots: int, *, own: bool) -> None:
        if own:
            self._own_pivots, self._own_tries = self._own_pivots + pivots, self._own_tries + 1
        else:
            self._chained_tries += 1
            self._chained += (pivots - self._chained) / np.clip(self._chained_tries - 1, 1, _CHAINED_TRIES)


class Recourse:
    def __init__(self, stage: SecondStage, *, relax: bool, **options: Any) -> None:
        self.stage, self.starts = stage, Starts(len(stage.row_lower.base))
        self.bunching_pause = self.bunching_failures = 0  # calls to sit out, after those in a row that did not pay
        self._integer = np.zeros_like(stage.integer) if relax else stage.integer
        self._random_costs = np.flatnonzero(stage.cost.random)
        self._random_columns = np.flatnonzero(stage.col_lower.random | stage.col_upper.random)
        self._costs = stage.cost[self._random_costs]
        self._column_bounds = (stage.col_lower[self._random_columns], stage.col_upper[self._random_columns])
        self._random_integers = np.flatnonzero(self._integer[self._random_columns])
        model = self.matrices(np.zeros(stage.technology.fixed.shape[1]), 0)
        self._row_bounds = (model.row_lower, model.row_upper)
        pinned = np.zeros(len(model.cost), dtype=bool)
        pinned[np.r_[self._random_costs, self._random_columns, stage.recourse.columns, -1]] = True
        # HiGHS presolves only when it has no basis, which pays on a large LP's first solve.
        resolving = RESOLVING | ({"presolve": "on"} if len(model.row_lower) > _PRESOLVE_ROWS else {})
        scale = cost_scale(np.abs(stage.cost.at(stage.features[:CHUNK])).max(axis=0))
        if self._integer.any():
            self.highs = Highs(model, scale, **options)
        elif worth_sifting(model, pinned):
            self.highs = Sifted(model, pinned, scale=scale, **resolving, **options)
        else:
            self.highs = Highs(model, scale, **resolving, **options)

    def matrices(self, design: Floats, scenario: int) -> Matrices:
        """One scenario's recourse, with a last column fixed at zero because HiGHS solves no model without columns."""
        stage, features = self.stage, self.stage.features[scenario]
        used = stage.technology.at(features) @ design
        matrix = stage.recourse.at(features)
        bounds = whole_bounds(stage.col_lower.at(features), stage.col_upper.at(features), np.flatnonzero(self._integer))
        return Matrices(
            np.append(stage.cost.at(features), 0),
            np.append(bounds[0], 0),
            np.append(bounds[1], 0),
            sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], matrix.shape[1] + 1)),
            stage.row_lower.at(features) - used,
            stage.row_upper.at(features) - used,
            np.append(self._integer, False),
        )

    def run_tolerantly(self, budget: Budget, times: float = 1) -> Verdict:
        """For an LP that has just been called infeasible. A design may miss by as much as a MILP's solution does."""
        self.highs.set(primal_feasibility_tolerance=FEASIBLE * times)
        try:
            return self.highs.run(budget)
        finally:
            self.highs.set(primal_feasibility_tolerance=FEASIBLE / 10)

    def whole_solution(self, design: Floats, scenario: int, context: Context) -> Answer:
        """Solves the MIP that is held, to exactly whole integers."""
        highs = self.highs
        if highs.run(context.budget) == "optimal":
            values = highs.values()[:-1]
            plans = np.where(self._integer, np.round(values), values)[None, :]
            (cost,) = checked_costs(self.stage, design, np.array([scenario]), plans)
            if context.gap.closed(cost, highs.objective):
                return Answer("solved", float(cost), min(highs.bound, cost), plans[0])
        return self.solve_afresh(design, scenario, context)

    def solve_afresh(self, design: Floats, scenario: int, context: Context) -> Answer:
        """By every way that the kernel has. The design stays in the rows, as their tolerance is a share of it too."""
        context.budget.check()
        stage, own, features = self.stage, self.matrices(design, scenario), self.stage.features[scenario]
        model = Matrices(
            np.append(own.cost, 0 * design),
            np.append(own.col_lower, design),
            np.append(own.col_upper, design),
            sparse.hstack([own.matrix, stage.technology.at(features)], format="csr"),
            stage.row_lower.at(features),
            stage.row_upper.at(features),
            np.append(np.asarray(own.integer), np.zeros(len(design), dtype=bool)),
        )
        answer = solve_matrices(model, context)
        if answer.verdict == "open":
            context.budget.check()
        return answer if answer.values is None else replace(answer, values=answer.values[: len(stage.integer)])

    def each(self, design: Floats, scenarios: Ints) -> Iterator[int]:
        """Yields each scenario once `self.highs` holds its recourse."""
        stage, recourse = self.stage, self.stage.recourse
        for start in range(0, len(scenarios), CHUNK):
            chunk = scenarios[start : start + CHUNK]
            features = stage.features[chunk]
            row_lower, row_upper = stage.row_bounds(design, features)
            lower, upper = (side.at(features) for side in self._column_bounds)
            lower, upper = whole_bounds(lower, upper, self._random_integers)
            costs, entries = self._costs.at(features), recourse.varying.at(features)
            for i, scenario in enumerate(chunk):
                moved = np.flatnonzero((row_lower[i] != self._row_bounds[0]) | (row_upper[i] != self._row_bounds[1]))
                self.highs.set_row_bounds(moved, row_lower[i, moved], row_upper[i, moved])
                self._row_bounds = (row_lower[i], row_upper[i])
                if len(self._random_columns):
                    self.highs.set_column_bounds(self._random_columns, lower[i].copy(), upper[i].copy())
                if len(self._random_costs):
                    self.highs.set_costs(self._random_costs, costs[i].copy())
                if len(recourse.rows):
                    self.highs.set_entries(recourse.rows, recourse.columns, entries[i])
                yield int(scenario)


def checked_costs(stage: SecondStage, design: Floats, scenarios: Ints, plans: Floats) -> Floats:
    """Moves each scenario's plan into its bounds, in place, and returns its cost; NaN if it then misses a row."""
    features = stage.features[scenarios]
    lower, upper, costs, row_lower, row_upper = (
        part.at(features) if part.slope.nnz else part.base
        for part in (stage.col_lower, stage.col_upper, stage.cost, stage.row_lower, stage.row_upper)
    )
    np.clip(plans, lower, upper, out=plans)
    sums = stage.recourse.times(plans, features) + stage.technology.times(design, features)
    found = np.einsum("ij,ij->i", plans, np.broadcast_to(costs, plans.shape))
    if not np.maximum(row_lower - sums, sums - row_upper).max(initial=0) <= NEGLIGIBLE:
        terms = stage.recourse.sizes(plans, features) + stage.technology.sizes(design, features)
        found[missed(sums, terms, row_lower, row_upper).any(axis=1)] = np.nan
    return found
