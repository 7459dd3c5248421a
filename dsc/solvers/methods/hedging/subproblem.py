"""One bundle's model, solved again and again with other costs and bounds."""

from dataclasses import replace

import numpy as np

from dsc.execution.budget import OutOfTime
from dsc.solvers.kernel.checks import holds, shortfall
from dsc.solvers.kernel.highs import LEAN_SEARCH, Highs
from dsc.solvers.kernel.matrices import Answer, Matrices
from dsc.solvers.kernel.whole import polished, solve_matrices
from dsc.solvers.result import Context

_WATCHED_ENTRIES = 100_000  # a smaller LP ends soon enough without being polled for a request to stop


class Subproblem:
    """An LP stays in HiGHS and starts from its last basis. Anything else is solved afresh."""

    def __init__(self, model: Matrices) -> None:
        self.model = model
        self._highs: Highs | None = None
        self._held = model
        # Small probabilities make small costs, which the solver's absolute tolerances would take for zero.
        sizes = np.abs(model.cost[model.cost != 0])
        scale = 2.0 ** np.clip(np.round(-np.log2(np.median(sizes))), 0, 30) if len(sizes) else 1.0
        self._scale = float(min(scale, max(1.0, 1e6 / sizes.max(initial=1.0))))

    def solve(self, variant: Matrices, context: Context) -> Answer:
        """`variant` has this model's matrix. "unbounded" may be the solver's word alone."""
        context.budget.check()
        if context.solver != "highs":
            result = solve_matrices(variant, context)
        elif np.any(variant.integer):
            result = self._branch(variant, context)
        else:
            result = self._resolve(variant, context)
        if result.verdict != "solved":
            context.budget.check()
        return result

    def _branch(self, variant: Matrices, context: Context) -> Answer:
        gap, scale = context.gap, self._scale
        scaled = replace(variant, cost=variant.cost * scale, constant=variant.constant * scale)
        highs = Highs(scaled, mip_rel_gap=gap.relative, mip_abs_gap=gap.absolute * scale, **LEAN_SEARCH)
        highs.watch(context.budget, context.work)
        if highs.run(context.budget) == "optimal":
            cost, values = polished(variant, highs.values(), context.budget)
            if values is not None and gap.closed(cost, highs.bound / scale):
                return Answer("solved", cost, min(cost, highs.bound / scale), values)
        context.budget.check()
        return solve_matrices(variant, context)  # which checks any other verdict, and tightens tolerances

    def _resolve(self, variant: Matrices, context: Context) -> Answer:
        held, scale = self._held, self._scale
        if self._highs is None:
            self._highs = Highs(replace(variant, cost=variant.cost * scale, constant=0.0))
            if variant.matrix.nnz > _WATCHED_ENTRIES:
                self._highs.watch(context.budget, context.work)
        else:
            columns = np.flatnonzero(variant.cost != held.cost)
            self._highs.set_costs(columns, variant.cost[columns] * scale)
            columns = np.flatnonzero((variant.col_lower != held.col_lower) | (variant.col_upper != held.col_upper))
            self._highs.set_column_bounds(columns, variant.col_lower[columns], variant.col_upper[columns])
            rows = np.flatnonzero((variant.row_lower != held.row_lower) | (variant.row_upper != held.row_upper))
            self._highs.set_row_bounds(rows, variant.row_lower[rows], variant.row_upper[rows])
        self._held = variant
        verdict = self._highs.run(context.budget)
        if verdict == "stopped":
            raise OutOfTime
        if verdict == "unbounded":
            return Answer(verdict)
        if verdict == "infeasible" and shortfall(variant, self._highs.dual_ray())[0]:
            return Answer(verdict)
        if verdict == "optimal":
            values = np.clip(self._highs.values(), variant.col_lower, variant.col_upper)
            if holds(variant, values):
                cost = float(variant.cost @ values + variant.constant)
                return Answer("solved", cost, min(cost, self._highs.objective / scale + variant.constant), values)
        return solve_matrices(variant, context)
