"""Proofs that a model is infeasible or unbounded: the solver's own if it passes the check, or one found anew."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.execution.budget import Budget, OutOfTime
from dsc.model.transforms import INFINITE
from dsc.solvers.kernel.checks import is_improving_ray, shortfall
from dsc.solvers.kernel.highs import STRICT, Highs, cost_scale
from dsc.solvers.kernel.matrices import Matrices


def infeasibility(model: Matrices, ray: Floats | None, budget: Budget) -> tuple[float, Floats]:
    """As `shortfall`, for the model's relaxation. If the ray fails, the rows' total miss is minimised for another."""
    if (found := shortfall(model, ray))[0]:
        return found
    count = len(model.row_lower)
    slack = sparse.eye_array(count)
    elastic = Matrices(
        np.append(np.zeros(len(model.cost)), np.ones(2 * count)),
        np.append(model.col_lower, np.zeros(2 * count)),
        np.append(model.col_upper, np.full(2 * count, np.inf)),
        sparse.hstack([model.matrix, slack, -slack], format="csr"),
        model.row_lower,
        model.row_upper,
    )
    highs = _optimum(elastic, budget)
    return shortfall(model, None if highs is None else highs.row_duals())


def has_improving_ray(model: Matrices, budget: Budget) -> bool:
    """A model that has one is unbounded if it is feasible, with its integers or without."""

    def homogeneous(side: Floats, limit: float) -> Floats:
        return np.where(np.abs(side) < INFINITE, 0.0, limit)

    cone = replace(
        model,
        col_lower=homogeneous(model.col_lower, -1.0),
        col_upper=homogeneous(model.col_upper, 1.0),
        row_lower=homogeneous(model.row_lower, -np.inf),
        row_upper=homogeneous(model.row_upper, np.inf),
        integer=None,
        constant=0.0,
    )
    highs = _optimum(cone, budget)
    return highs is not None and is_improving_ray(model, highs.values())


def _optimum(model: Matrices, budget: Budget) -> Highs | None:
    highs = Highs(model, cost_scale(model.cost), **STRICT)
    if (verdict := highs.run(budget)) == "stopped":
        raise OutOfTime
    return highs if verdict == "optimal" else None
