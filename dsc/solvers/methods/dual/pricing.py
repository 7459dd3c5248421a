"""Each scenario chooses a design of its own at given prices, and a stabilised master moves the prices."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, Mask
from dsc.errors import SolverError
from dsc.execution.budget import Budget
from dsc.solvers.kernel.highs import Highs, cost_scale
from dsc.solvers.kernel.matrices import Matrices, whole_bounds
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.result import Context, Gap, Work

_START_WORK = 1e6  # of a MILP, however small


@dataclass(frozen=True, eq=False)
class Choices:
    """A row each: a scenario, a design's linking columns, and the cost of a plan for them, times the probability."""

    scenarios: Ints
    designs: Floats
    costs: Floats

    def __getitem__(self, index: Ints | Mask) -> "Choices":
        return Choices(*(part[index] for part in vars(self).values()))

    @staticmethod
    def join(*parts: "Choices") -> "Choices":
        return Choices(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def choose_designs(
    stage: SecondStage, first: Matrices, gap: float, scenarios: Ints, chances: Floats, prices: Floats, budget: Budget
) -> tuple[Choices, Floats, float]:
    """Also returns a bound on each one's priced cost, which is infinite if it has no plan, and the work done."""
    linking, size, work = stage.linking, len(first.cost), Work()
    designs, costs, bounds = np.zeros(prices.shape), np.zeros(len(scenarios)), np.zeros(len(scenarios))
    for place, (features, chance) in enumerate(zip(stage.features[scenarios], chances, strict=True)):
        budget.check()
        own, weight = np.zeros(size), chance or 1 / len(stage.features)
        own[linking] = prices[place]
        sides = stage.col_lower.at(features), stage.col_upper.at(features)
        lower, upper = whole_bounds(*sides, np.flatnonzero(stage.integer))
        blocks = [[first.matrix, None], [stage.technology.at(features), stage.recourse.at(features)]]
        model = Matrices(
            np.append(own, chance * stage.cost.at(features)) / weight,
            np.append(first.col_lower, lower),
            np.append(first.col_upper, upper),
            sparse.block_array(blocks, format="csr"),
            np.append(first.row_lower, stage.row_lower.at(features)),
            np.append(first.row_upper, stage.row_upper.at(features)),
            np.append(np.asarray(first.integer), stage.integer),
        )
        answer = solve_matrices(model, Context(Gap(0.0, gap), budget, work=work))
        if answer.verdict == "infeasible":
            bounds[place] = np.inf
            break
        if answer.values is None:
            budget.check()
            raise SolverError(answer.trouble or "A scenario is unbounded at its prices. Give the design bounds.")
        designs[place], bounds[place] = answer.values[linking], answer.bound * weight
        costs[place] = float(model.cost[size:] @ answer.values[size:]) * weight
    return Choices(scenarios, designs, costs), bounds, work.done + _START_WORK * len(scenarios)


@dataclass(frozen=True, eq=False)
class Step:
    promise: float  # no prices within reach give a higher bound
    prices: Floats
    design: Floats
    shares: Floats  # of the choices
    held_back: bool  # whether prices beyond the reach might promise more


def best_step(
    first: Matrices, linking: Ints, choices: Choices, prices: Floats, reach: Floats, budget: Budget
) -> Step | None:
    """The dual of a box step (Marsten, Hogan and Blankenship, 1975): each scenario mixes its choices into the common
    design, and pays for what is missing at the edge of the reach. None if no prices within it give any bound."""
    (count, width), size, made = prices.shape, len(first.cost), len(choices.costs)
    pairs = count * width
    rows = (choices.scenarios[:, None] * width + np.arange(width)).ravel()
    mixes = sparse.csr_array((choices.designs.ravel(), (rows, np.repeat(np.arange(made), width))), (pairs, made))
    common = sparse.csr_array((np.ones(pairs), (np.arange(pairs), np.tile(linking, count))), (pairs, size))
    whole = sparse.csr_array((np.ones(made), (choices.scenarios, np.arange(made))), (count, made))
    missing = sparse.hstack([-sparse.eye_array(pairs), sparse.eye_array(pairs)])
    blocks = [[first.matrix, None, None], [common, -mixes, missing], [None, whole, None]]
    model = Matrices(
        np.r_[first.cost, choices.costs, (reach - prices).ravel(), (reach + prices).ravel()],
        np.append(first.col_lower, np.zeros(made + 2 * pairs)),
        np.append(first.col_upper, np.full(made + 2 * pairs, np.inf)),
        sparse.block_array(blocks, format="csr"),
        np.r_[first.row_lower, np.zeros(pairs), np.ones(count)],
        np.r_[first.row_upper, np.zeros(pairs), np.ones(count)],
        constant=first.constant,
    )
    highs = Highs(model, cost_scale(model.cost))
    if (verdict := highs.run(budget)) == "unbounded":
        return None
    if verdict != "optimal":
        budget.check()
        raise SolverError(f"The master of the prices is {verdict}.")
    values, duals = highs.solution()
    design, shares, lacking = np.split(values, [size, size + made])
    found = duals[len(first.row_lower) :][:pairs].reshape(count, width)
    return Step(highs.objective, found, design, shares, bool(lacking.max(initial=0) > 1e-7))


def own_bound(first: Matrices, linking: Ints, prices: Floats, budget: Budget) -> float:
    """The common design's part in the Lagrangian: it pays its cost, and is paid what the scenarios are charged."""
    cost, charged = first.cost.copy(), prices.sum(axis=0)
    cost[linking] -= charged
    cost[linking[np.abs(cost[linking]) <= 1e-12 * np.abs(prices).sum(axis=0)]] = 0.0
    answer = solve_matrices(replace(first, cost=cost, integer=None), Context(Gap(1e-9, 0.0), budget))
    budget.check()
    return math.inf if answer.verdict == "infeasible" else answer.bound
