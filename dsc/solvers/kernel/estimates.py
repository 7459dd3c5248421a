"""The master's stand-ins for the recourse, and how their cuts follow from the scenarios' cuts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.model.problem import Problem
from dsc.model.program import Affine, Linear
from dsc.solvers.kernel.matrices import Matrices

_GROUPS = (4, 40)


@dataclass(frozen=True, eq=False)
class MeanBound:
    """The mean of a form is at most a limit plus the sum of some estimates."""

    form: Linear
    limit: float
    estimates: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Estimates:
    """The master minimises `design_cost @ x + weights @ estimates + constant`, with each estimate within its bounds."""

    weights: Floats
    floors: Floats
    limits: Floats
    cuts: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]  # design, scenarios' constants and gradients
    design_cost: Floats
    constant: float
    slacks: Floats | float = 0.0  # by which a design may pass the limits
    mean_bounds: tuple[MeanBound, ...] = ()
    grouping: sparse.csr_array | None = None  # estimate by scenario, where the cuts are just these sums


def group_means(problem: Problem, first: Matrices) -> Estimates:
    """For the expected cost: each estimate is the share of a group of scenarios."""
    probabilities, cost = problem.probabilities, problem.program.cost
    later = Affine.join(
        cost.coefficients[problem.program.stage == 0] * 0.0, cost.coefficients[problem.program.stage > 0]
    )
    count = min(len(probabilities), int(np.clip(len(first.cost) // 2, *_GROUPS)))
    members = np.arange(len(probabilities))
    grouping = sparse.csr_array((probabilities, (members * count // len(members), members)))
    free = np.full(count, np.inf)
    return Estimates(
        np.ones(count),
        -free,
        free,
        lambda design, constants, gradients: (grouping @ constants, grouping @ gradients),
        first.cost,
        first.constant,
        mean_bounds=(MeanBound(Linear(later, cost.constant * 0.0), 0.0, tuple(range(count))),),
        grouping=grouping,
    )
