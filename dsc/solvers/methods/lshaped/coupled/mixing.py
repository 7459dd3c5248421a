"""Whole passes can be mixed: the mix of their plans is a plan for the mix of their designs, and no measure is above the
mix of its values, as each is convex."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.execution.budget import Budget, OutOfTime
from dsc.solvers.kernel.estimates import Estimates
from dsc.solvers.kernel.highs import STRICT, Highs
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.methods.lshaped.master import ESTIMATE_RANGE, Stalled

_ACCURACY = 1e-10  # of a measure's size
_SLACK_SHARE = 0.5  # the rest is for the design's evaluation


@dataclass(frozen=True, eq=False)
class Mix:
    """If none keeps to the limits, the cost is infinite and this is the one that comes closest."""

    cost: float
    shares: Floats
    values: Floats


def best_mix(found: Floats, measures: Estimates, sizes: Floats, budget: Budget) -> Mix:
    """`found` is pass by measure."""
    passes, count = found.shape
    limits, units = measures.limits + _SLACK_SHARE * measures.slacks, sizes / ESTIMATE_RANGE
    origin, none, eye = found[-1], np.zeros(count), np.eye(count)  # measured from one pass, to keep their digits
    # The columns: a share for each pass, the measures, and how far each passes its limit.
    model = Matrices(
        np.r_[np.zeros(passes), none, none + 1],
        np.r_[np.zeros(passes), (measures.floors - origin) / units, none],
        np.r_[np.ones(passes), (np.maximum(limits, measures.floors) - origin) / units, none + np.inf],
        sparse.csr_array(np.block([[((found - origin) / units).T, -eye, -eye], [np.ones(passes), none, none]])),
        np.r_[none - np.inf, 1],
        np.r_[none, 1],
    )
    highs = Highs(model, presolve="off", **STRICT)
    solution = _solved(highs, budget)
    if (solution[-count:] <= _ACCURACY * ESTIMATE_RANGE).all():
        prices, last = measures.weights * units, passes + np.arange(2 * count)
        highs.set_column_bounds(last[count:], none, np.maximum(solution[-count:], 0))
        highs.set_costs(last, np.r_[prices / (prices.max() or 1.0), none])
        solution = _solved(highs, budget)
    shares = np.maximum(solution[:passes], 0)
    mix = Mix(math.inf, shares / shares.sum(), shares @ found / shares.sum())
    if (mix.values > limits + 2 * _ACCURACY * sizes).any():
        return mix
    return replace(mix, cost=measures.constant + float(measures.weights @ np.maximum(mix.values, measures.floors)))


def _solved(highs: Highs, budget: Budget) -> Floats:
    if (verdict := highs.run(budget)) != "optimal":
        raise OutOfTime if verdict == "stopped" else Stalled
    return highs.values()
