"""A bundle with PH's weights and proximal term. The term is linear, as HiGHS takes no quadratic one with integers."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.solvers.kernel.matrices import Answer, Matrices
from dsc.solvers.methods.hedging.subproblem import Subproblem
from dsc.solvers.result import Context

# Where the parabola is sampled on each side of the mean, in units of how far the bundles now stray from it.
_BREAKS = np.r_[0.0, 2.0 ** np.arange(-5, 6)]
_WIDTHS = np.r_[np.diff(_BREAKS), np.inf]
_SLOPES = np.r_[(_BREAKS[:-1] + _BREAKS[1:]) / 2, 4 * _BREAKS[-1]]


class Proximal:
    """A variable with two values has an exact linear term. Any other is the mean plus or minus some segments."""

    def __init__(self, model: Matrices, size: int) -> None:
        self._size, self._plain = size, model
        self._two_valued = np.asarray(model.integer)[:size] & (model.col_upper[:size] - model.col_lower[:size] <= 1)
        self._curved = np.flatnonzero(~self._two_valued)
        count, extra = len(self._curved), 2 * len(_WIDTHS) * len(self._curved)
        picks = sparse.csr_array((np.ones(count), (np.arange(count), self._curved)), shape=(count, len(model.cost)))
        segments = sparse.kron(sparse.eye_array(count), np.repeat([-1.0, 1.0], len(_WIDTHS))[None, :])
        self._subproblem = Subproblem(
            Matrices(
                np.r_[model.cost, np.zeros(extra)],
                np.r_[model.col_lower, np.zeros(extra)],
                np.r_[model.col_upper, np.zeros(extra)],
                sparse.block_array([[model.matrix, None], [picks, segments]], format="csr") if count else model.matrix,
                np.r_[model.row_lower, np.full(count, -np.inf)],
                np.r_[model.row_upper, np.full(count, np.inf)],
                np.r_[np.asarray(model.integer), np.zeros(extra, dtype=bool)],
                model.constant,
            )
        )

    def alone(self, context: Context) -> Answer:
        return self._subproblem.solve(self._subproblem.model, context)

    def anywhere(self, context: Context) -> Answer:
        model = self._subproblem.model
        return self._subproblem.solve(replace(model, cost=np.zeros_like(model.cost)), context)

    def near(self, mean: Floats, weights: Floats, rho: Floats, reach: Floats, context: Context) -> Answer:
        plain, curved, two = self._plain, self._curved, np.flatnonzero(self._two_valued)
        cost = plain.cost.copy()
        cost[: self._size] += weights
        cost[two] += rho[two] * (plain.col_lower[two] + 0.5 - mean[two])
        slopes = np.outer((rho * reach)[curved], _SLOPES)
        # The last segment has no end, so it must outweigh the variable's own cost.
        slopes[:, -1] = np.maximum(slopes[:, -1], 2 * np.abs(cost[curved]))
        variant = replace(
            self._subproblem.model,
            cost=np.r_[cost, np.tile(slopes, 2).ravel()],
            col_upper=np.r_[plain.col_upper, np.tile(np.outer(reach[curved], _WIDTHS), 2).ravel()],
            row_lower=np.r_[plain.row_lower, mean[curved]],
            row_upper=np.r_[plain.row_upper, mean[curved]],
            constant=plain.constant - float(weights @ mean),
        )
        return self._subproblem.solve(variant, context)
