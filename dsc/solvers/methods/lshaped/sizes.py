"""Where to start, and how large designs and costs are likely to be."""

from dataclasses import dataclass, replace

import numpy as np

from dsc.arrays import Floats
from dsc.execution.budget import Budget
from dsc.model.problem import Problem
from dsc.model.transforms import INFINITE
from dsc.solvers.kernel.estimates import Estimates
from dsc.solvers.kernel.extensive_form import extensive_form
from dsc.solvers.kernel.highs import Highs, cost_scale
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.tolerances import TYPICAL

_FAR = 1e5  # times the model's smaller limits


@dataclass(frozen=True, eq=False)
class Sizes:
    start: Floats
    columns: Floats
    estimates: Floats
    cost: float  # gross: the terms of an objective can be far larger than their sum
    mean_data: Floats
    mean_plan: Floats  # every column's value for those


def sizes_at_the_mean(problem: Problem, first: Matrices, estimates: Estimates, budget: Budget) -> Sizes:
    """From the relaxed problem with the data at their means."""
    finite = (np.abs(problem.features) < INFINITE).all(axis=0)
    mean = np.where(finite, problem.probabilities @ np.where(finite, problem.features, 0), problem.features[0])
    model, width = extensive_form(problem.certain("mean", mean)).matrices, len(first.cost)
    highs = Highs(replace(_without_far_limits(model), integer=None), cost_scale(model.cost))
    values = highs.values() if highs.run(budget) == "optimal" else np.clip(1.0, model.col_lower, model.col_upper)
    start = np.clip(values[:width], first.col_lower, first.col_upper)
    gross = max(1 / cost_scale(model.cost), float(np.abs(model.cost) @ np.abs(values)))
    columns = _column_sizes(start, first, model)

    sizes = np.zeros(len(estimates.weights))
    for sign in (1, -1):
        constants, gradients = estimates.cuts(
            start, np.full(problem.size, sign * gross), np.zeros((problem.size, width))
        )
        sizes = np.maximum(sizes, np.abs(np.nan_to_num(constants, neginf=gross)) + np.abs(gradients) @ columns)
    sizes = np.where(sizes > 0, sizes, 1.0)
    return Sizes(start, columns, sizes, float(estimates.weights @ sizes) or 1.0, mean, values)


def _without_far_limits(model: Matrices) -> Matrices:
    """A solution out at such a limit would give sizes beside which the optimum is lost in rounding."""
    sides = np.abs(np.concatenate([model.col_lower, model.col_upper, model.row_lower, model.row_upper]))
    sides = np.sort(sides[(sides > 0) & (sides < INFINITE)])
    far = _FAR * max(TYPICAL, sides[len(sides) // 10] if len(sides) else 0.0)
    col_lower, row_lower = (np.where(side < -far, -np.inf, side) for side in (model.col_lower, model.row_lower))
    col_upper, row_upper = (np.where(side > far, np.inf, side) for side in (model.col_upper, model.row_upper))
    return replace(model, col_lower=col_lower, col_upper=col_upper, row_lower=row_lower, row_upper=row_upper)


def _column_sizes(start: Floats, first: Matrices, model: Matrices) -> Floats:
    """A column that starts small may still grow until it weighs as much in its rows as a typical one does."""
    integer = np.asarray(first.integer)
    entries = abs(model.matrix[:, : len(start)]).max(axis=0).toarray() if model.matrix.shape[0] else 0 * start
    entries = np.where(entries > 0, entries, 1.0)
    used = (np.abs(start) * entries)[~integer & (np.abs(start) > 1e-6)]
    typical = float(np.median(used)) / entries if len(used) else 1.0
    width = first.col_upper - first.col_lower
    sizes = np.minimum(np.maximum(np.abs(start), typical), np.where(width > 0, width, 1.0))
    return np.where(integer, np.maximum(np.abs(start), 1.0), sizes)
