"""The workers' side: each scenario is fined for passing its budgets, and rewarded for staying below them."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, Mask
from dsc.execution.budget import Budget
from dsc.model.extension import Extension, Form
from dsc.model.problem import Problem
from dsc.model.program import Affine, Linear, Outcome
from dsc.solvers.goals.goal import Goal, Loss
from dsc.solvers.goals.losses import loss_unit, pieces
from dsc.solvers.goals.shares import multiplied_out
from dsc.solvers.kernel.duals import Batch, solve_with
from dsc.solvers.kernel.recourse import Recourse
from dsc.solvers.kernel.two_stage import SecondStage

_cache = threading.local()


@dataclass(frozen=True, eq=False)
class Budgeted:
    """A budget covers the recourse's part of a linear loss, or all of one in pieces. It counts in the loss's unit.

    The design ends with a column for each budget. It is fixed at zero, and is there for a cut's slope.
    The recourse ends with two for each: what is spent within the budget, and minus what is spent beyond it.
    """

    problem: Problem  # with the goal's cost, were every measure a mean
    losses: list[Loss]
    forms: list[Linear]  # of the losses
    budgeted: Ints  # the losses that the recourse has a part in
    units: Floats  # of those

    @property
    def outcomes(self) -> list[Outcome]:
        return [self.problem.program.outcomes[loss.outcome] for loss in self.losses]

    def stage(self) -> SecondStage:
        program = self.problem.program
        free = Affine.fixed(np.zeros(len(program.stage)), program.feature_count)
        stage = SecondStage(self.problem.with_program(replace(program, cost=replace(program.cost, coefficients=free))))
        # A cut leaves out the last columns, so their entries may vary, as they do for a share of a random demand.
        varies = (stage.recourse.columns < len(stage.integer) - 2 * len(self.units)).any()
        stage.shares_rays = stage.shares_duals = stage.has_finite_data and not varies
        return stage


def budgeted(problem: Problem, goal: Goal) -> Budgeted:
    extension, losses = Extension(problem), list(dict.fromkeys(term.loss for term in goal.terms))
    found, later = [pieces(problem, loss) for loss in losses], problem.program.stage > 0
    forms = [Form(each[0]) for each in found]
    parts = {k: each if len(each) > 1 else [_recourse_part(each[0], later)] for k, each in enumerate(found)}
    parts = {k: each for k, each in parts.items() if len(each) > 1 or _has_terms(each[0].coefficients)}
    units = [loss_unit(problem, losses[place]) for place in parts]
    slopes = [extension.column("budget", first=True, lower=0, upper=0) for _ in parts]
    within = [extension.column("within budget", first=False) for _ in parts]
    beyond = [extension.column("beyond budget", first=False, upper=0) for _ in parts]
    for (place, each), unit, slope, spent, minus in zip(parts.items(), units, slopes, within, beyond, strict=True):
        for piece in each:
            extension.require("budget", Form(piece) * (1 / unit) - slope - spent + minus, everywhere=True)
        if len(each) > 1:
            forms[place] = (spent - minus) * unit
    cost = extension.constant(0.0)
    for measure in goal.measures:
        for term in measure.terms:
            cost += forms[losses.index(term.loss)] * (measure.weight * term.weight)
    first_row, linear = len(problem.program.row_names), list(map(extension.linear, forms))
    extended, linear = multiplied_out(extension.finished(cost), first_row, linear)
    return Budgeted(extended, losses, linear, np.array(list(parts), dtype=np.int64), np.array(units))


def _recourse_part(piece: Linear, later: Mask) -> Linear:
    whole = piece.coefficients
    kept = Affine(whole.base * later, sparse.csr_array(sparse.diags_array(later.astype(float)) @ whole.slope))
    kept.slope.eliminate_zeros()
    return Linear(kept, piece.constant * 0.0)


def _has_terms(coefficients: Affine) -> bool:
    return bool(coefficients.base.any() or coefficients.random.any())


@dataclass(frozen=True, eq=False)
class Orders:
    """Scenario by budget. Where the fine equals the reward, the budget plays no part."""

    budgets: Floats
    rewards: Floats
    fines: Floats

    def __getitem__(self, scenarios: Ints) -> "Orders":
        return Orders(self.budgets[scenarios], self.rewards[scenarios], self.fines[scenarios])


@dataclass(frozen=True, eq=False)
class Answered:
    batch: Batch  # its cuts say that a design and budgets are out of reach where they are positive
    outcomes: Floats  # by scenario
    plans: sparse.csr_array | None  # scenario by column


class _Ordered(Recourse):
    orders: Orders

    def each(self, design: Floats, scenarios: Ints) -> Iterator[int]:
        orders = self.orders
        count, plain = orders.budgets.shape[1], orders.fines == orders.rewards
        columns = len(self.stage.integer) + np.arange(-2 * count, 0)
        costs = np.hstack([orders.rewards, -orders.fines])
        lower = np.hstack([np.full(plain.shape, -np.inf), np.where(plain, 0.0, -np.inf)])
        upper = np.hstack([np.where(plain, np.inf, orders.budgets), np.zeros(plain.shape)])
        for place, scenario in enumerate(super().each(design, scenarios)):
            self.highs.set_costs(columns, costs[place])
            self.highs.set_column_bounds(columns, lower[place], upper[place])
            yield scenario


def solve_ordered(
    shared: tuple[SecondStage, list[Outcome]],
    design: Floats,
    keep: bool,
    scenarios: Ints,
    orders: Orders,
    bases: Ints | None,
    budget: Budget,
) -> Answered:
    """The plans themselves come back only if they are to be kept."""
    (stage, outcomes), plans = shared, list[Floats]()
    if getattr(_cache, "stage", None) is not stage:
        _cache.recourse, _cache.stage = _Ordered(stage, relax=True), stage
    _cache.recourse.orders = orders
    batch = solve_with(_cache.recourse, design, scenarios, bases, budget, check=True, kept=plans)
    duals, solved, count = batch.duals, np.arange(len(plans)), orders.budgets.shape[1]
    features = stage.features[scenarios[solved]]
    # The solver's objective has each budget at the reward, and the cut must have it at its price.
    technology, slopes = stage.technology, duals.gradient.copy()
    np.add.at(slopes.T, technology.columns, (duals.per_entry * technology.varying.at(features)).T)
    extra = (-slopes[:, len(design) - count :] - orders.rewards[solved]) * (orders.fines > orders.rewards)[solved]
    duals = replace(duals, constant=duals.constant + (extra * orders.budgets[solved]).sum(axis=1))
    columns = np.hstack([np.tile(design, (len(plans), 1)), np.reshape(plans, (len(plans), len(stage.integer)))])
    values = np.array([outcome.value(columns, features) for outcome in outcomes])
    return Answered(replace(batch, duals=duals), values, sparse.csr_array(columns) if keep else None)
