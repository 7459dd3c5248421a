"""What the recourse's linear relaxation says before any MILP is solved: where good designs lie, and at what prices."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.errors import SolverError
from dsc.execution.budget import OutOfTime
from dsc.execution.executor import run_all
from dsc.solvers.kernel.duals import Duals, ScenarioData, solve_batch
from dsc.solvers.kernel.highs import Highs, cost_scale
from dsc.solvers.kernel.matrices import Matrices, whole_bounds
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.result import Context
from dsc.solvers.tolerances import TYPICAL

_ROUNDS_EACH, _PRICING_ROUNDS = 2, 15
_MOST_WIDENINGS = 10
_STEEPEST = 1e10  # of a cut that the solver can hold, which a penalty times a big-M passes
_ROOM = 1e-6  # for the solver's errors, as a share of a value


class Relaxation:
    """A cut for each scenario and pass. The LP's columns are the design, then the scenarios' costs."""

    def __init__(
        self, first: Matrices, stage: SecondStage, shared: SecondStage, chances: Floats, context: Context
    ) -> None:
        self._first, self._shared, self._context, self._data = first, shared, context, ScenarioData(stage)
        self._linking, self._count, self._size = stage.linking, len(chances), len(first.cost)
        free, self._cost = np.full(self._count, np.inf), np.append(first.cost, chances)
        matrix = sparse.vstack(
            [
                sparse.hstack([first.matrix, sparse.csr_array((len(first.row_lower), self._count))]),
                sparse.csr_array(self._cost[None]),
            ],
            format="csr",
        )
        model = Matrices(
            self._cost,
            np.append(first.col_lower, -free),
            np.append(first.col_upper, free),
            matrix,
            np.append(first.row_lower, -np.inf),
            np.append(first.row_upper, np.inf),
        )
        self._highs, self._level = (
            Highs(model, cost_scale(first.cost), presolve="off"),
            np.array([len(first.row_lower)]),
        )
        self._cuts: list[tuple[int, Floats]] = []  # each pass's first row, and its gradients

    def narrowed(self, centre: Floats, cost: float) -> Generator[None, None, Matrices]:
        """The first stage, with bounds outside which no design costs less than this. It pauses after each pass."""
        first, highs, columns = self._first, self._highs, np.arange(self._size)
        lower, upper = first.col_lower.copy(), first.col_upper.copy()
        self._cut_at(centre)
        highs.set_row_bounds(self._level, np.array([-np.inf]), np.array([cost - first.constant + _ROOM * abs(cost)]))
        for column in self._linking if self._cuts and cost < np.inf else ():
            for sign, side in ((1.0, lower), (-1.0, upper)):
                highs.set_costs(np.arange(len(self._cost)), sign * (np.arange(len(self._cost)) == column))
                reach, rounds = np.maximum(np.abs(centre), TYPICAL), 0
                for _ in range(_MOST_WIDENINGS):
                    low, high = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
                    highs.set_column_bounds(columns, low, high)
                    if (design := self._solved()) is None or abs(design[column] - side[column]) <= _ROOM * reach[
                        column
                    ]:
                        break
                    # The sides that were only added to keep the LP bounded prove nothing.
                    highs.set_column_bounds(columns, lower, upper)
                    if (farthest := self._solved()) is not None:
                        side[column] = sign * max(sign * side[column], sign * farthest[column] - _ROOM * reach[column])
                        if (rounds := rounds + 1) > _ROUNDS_EACH:
                            break
                    else:
                        reach = reach * 4
                    self._cut_at(design)
                    yield
        lower, upper = whole_bounds(lower, upper, np.flatnonzero(np.asarray(first.integer)))
        highs.set_row_bounds(self._level, np.array([-np.inf]), np.array([np.inf]))
        highs.set_costs(np.arange(len(self._cost)), self._cost)
        highs.set_column_bounds(columns, lower, upper)
        return replace(first, col_lower=lower, col_upper=upper)

    def prices(self) -> Floats:
        """Scenario by linking column, times the probability. At these, no scenario gains by leaving the LP's design."""
        prices, reached = np.zeros((self._count, len(self._linking))), -np.inf
        for _ in range(_PRICING_ROUNDS):
            if (design := self._solved()) is None:
                break
            duals, cost = self._highs.row_duals(), self._highs.objective
            parts = (duals[row : row + self._count, None] * slopes[:, self._linking] for row, slopes in self._cuts)
            prices = -sum(parts, np.zeros(prices.shape))
            if cost - reached <= _ROOM * abs(cost):
                break
            reached = cost
            self._cut_at(design)
        return prices

    def _solved(self) -> Floats | None:
        try:
            verdict = self._highs.run(self._context.budget)
        except SolverError:
            return None
        self._context.budget.check()
        return self._highs.values()[: self._size] if verdict == "optimal" else None

    def _cut_at(self, design: Floats) -> None:
        executor, budget, count = self._context.executor, self._context.budget, self._count
        parts = np.array_split(np.arange(count), min(executor.workers, count))
        calls = [(design, part, None, False, budget) for part in parts]
        batches = run_all(executor, solve_batch, self._shared, calls, budget.check, count)
        if any(batch.verdict == "stopped" for batch in batches):
            raise OutOfTime
        for ray in (batch.ray for batch in batches if batch.ray is not None and np.isfinite(batch.ray.constant[0])):
            constant, gradient, _ = self._data.deepest(ray, design)
            self._highs.add_rows(np.append(gradient, np.zeros(count))[None], np.array([-np.inf]), np.array([-constant]))
        if len(duals := Duals.join(*(batch.duals for batch in batches))) == count:
            constants, gradients = self._data.cuts(duals[np.argsort(duals.scenario)], np.arange(count))
            if np.abs(gradients).max(initial=0) > _STEEPEST:
                return
            self._cuts.append((self._highs.height, gradients))
            rows = sparse.hstack([sparse.csr_array(-gradients), sparse.eye_array(count)], format="csr")
            self._highs.add_sparse_rows(rows, constants, np.full(count, np.inf))
