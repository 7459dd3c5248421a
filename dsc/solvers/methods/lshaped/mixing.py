"""The small LP that mixes the plans found for each scenario at one design, and so prices the measures."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.execution.budget import Budget, OutOfTime
from dsc.solvers.goals.goal import Measure
from dsc.solvers.kernel.highs import Highs
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.methods.lshaped.master import Stalled

ACCURACY = 1e-9  # of a measure's size
_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True, eq=False)
class Mix:
    """If no mix meets the limits, the cost is infinite and the prices are a direction that proves it."""

    cost: float
    prices: Floats
    shares: Floats  # round by scenario


class Mixer:
    def __init__(self, measures: list[Measure], probabilities: Floats, budget: Budget) -> None:
        self.weights, self.floors, self.limits = (
            np.array([getattr(measure, part) for measure in measures]) for part in ("weight", "floor", "limit")
        )
        self._probabilities, self._budget = probabilities, budget

    def offset(self, prices: Floats, *, costed: bool = True) -> float:
        """What the measures add to the Lagrangian, each at whichever of its bounds its price favours."""
        excess = self.weights * costed - prices
        ends = np.where(excess > 0, self.floors, self.limits)
        return float(excess[np.isfinite(ends)] @ ends[np.isfinite(ends)])

    def allowed(self, prices: Floats) -> Floats:
        """Rounding must not price a measure in a direction that it has no bound in."""
        weights = self.weights
        return np.clip(prices, weights * np.isinf(self.floors), np.where(np.isinf(self.limits), weights, np.inf))

    def best(self, found: Floats, sizes: Floats) -> Mix:
        """`found` is round by form by scenario."""
        rounds, count, size = found.shape
        sizes = sizes / 1e3
        means = (found * self._probabilities).transpose(1, 0, 2).reshape(count, -1) / sizes[:, None]
        unit, nothing = np.eye(count), sparse.csr_array((size, 2 * count))
        one_each = sparse.hstack([*[sparse.eye_array(size)] * rounds, nothing])
        # The columns: a share for each plan, the measures, and how far each passes its limit.
        model = Matrices(
            np.r_[np.zeros(rounds * size + count), np.ones(count)],
            np.r_[np.zeros(rounds * size), self.floors / sizes, np.zeros(count)],
            np.r_[np.full(rounds * size, np.inf), self.limits / sizes, np.full(count, np.inf)],
            sparse.vstack([sparse.csr_array(np.hstack([means, -unit, -unit])), one_each], format="csr"),
            np.r_[np.full(count, -np.inf), np.ones(size)],
            np.r_[np.zeros(count), np.ones(size)],
        )
        highs = _solved(model, self._budget)
        if highs.objective > 2e3 * ACCURACY * count:
            return Mix(math.inf, np.maximum(-highs.row_duals()[:count], 0) / sizes, np.zeros((rounds, size)))
        scale = float((self.weights * sizes).max()) or 1.0
        cost = np.r_[np.zeros(rounds * size), self.weights * sizes / scale, np.zeros(count)]
        upper = np.r_[model.col_upper[:-count], np.maximum(highs.values()[-count:], 0) * 1.001]
        highs = _solved(replace(model, cost=cost, col_upper=upper), self._budget)
        prices = self.allowed(np.maximum(-highs.row_duals()[:count], 0) * scale / sizes)
        return Mix(highs.objective * scale, prices, highs.values()[: rounds * size].reshape(rounds, size))


def _solved(model: Matrices, budget: Budget) -> Highs:
    highs = Highs(model, 1.0, **_OPTIONS)
    if (verdict := highs.run(budget)) != "optimal":
        raise OutOfTime if verdict == "stopped" else Stalled
    return highs
