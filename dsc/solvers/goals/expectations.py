"""Every measure as the mean of a linear form, by added columns and rows (for CVaR, Rockafellar and Uryasev 2000)."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Mask
from dsc.errors import InputError
from dsc.execution.budget import Budget, OutOfTime, Unlimited
from dsc.model.extension import Extension, Form
from dsc.model.problem import Problem
from dsc.model.program import Linear
from dsc.solvers.goals.goal import Goal, Measure, Term
from dsc.solvers.goals.losses import hold_below, loss_form, loss_unit, pieces, unit_of, worst_form
from dsc.solvers.goals.shares import multiplied_out
from dsc.solvers.kernel.extensive_form import ExtensiveForm, extensive_form
from dsc.solvers.kernel.highs import Highs, cost_scale, leaving_threads_free
from dsc.solvers.kernel.matrices import Answer, Matrices
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.result import Context, no_rival
from dsc.solvers.tolerances import ROUNDING

_LARGEST_LIMIT = 1e4
_CHANCE_UNIT = 2.0**-12  # so that a rare scenario's probability is more than the solver's tolerance
_MISS_MARGIN = 1e-6  # an outcome equal to its target is a miss, so a hit must clear it by this share


@dataclass(frozen=True, eq=False)
class Expectations:
    """The extended problem, whose own cost is the sum of the forms, and a form for each active measure."""

    problem: Problem
    measures: list[Measure]
    forms: list[Linear]

    @property
    def weighted(self) -> Linear:
        """The forms as the cost counts them, floors aside."""
        parts = (Form(form) * measure.weight for form, measure in zip(self.forms, self.measures, strict=True))
        return reduce(Form.__add__, parts).linear

    def outcomes(self, columns: Floats) -> dict[str, Floats]:
        """From the columns' values, a row per scenario."""
        return {
            name: each.value(columns, self.problem.features) for name, each in self.problem.program.outcomes.items()
        }


def require_solvable(problem: Problem, goal: Goal) -> None:
    """Raises for a goal that no method can take."""
    for term in goal.terms:
        pieces(problem, term.loss)
        if term.measure == "risk":
            with leaving_threads_free():
                greatest_loss(problem.subset(np.argsort(-problem.probabilities)[:1]), term, Unlimited())


def as_expectations(problem: Problem, goal: Goal, budget: Budget) -> Expectations:
    extension = Extension(problem)
    measures = [measure for measure in goal.measures if measure.active]
    forms = [reduce(Form.__add__, (_form(extension, term, budget) * term.weight for term in m.terms)) for m in measures]
    extended = extension.finished(reduce(Form.__add__, forms, extension.constant(0.0)))
    extended, linear = multiplied_out(extended, len(problem.program.row_names), list(map(extension.linear, forms)))
    return Expectations(extended, measures, linear)


def _form(extension: Extension, term: Term, budget: Budget) -> Form:
    loss, name = term.loss, f"{term.measure}({term.loss.outcome})"
    if term.measure == "mean":
        return loss_form(extension, loss)
    if term.measure == "worst":
        return worst_form(extension, loss)
    unit = loss_unit(extension.problem, loss)
    if term.measure == "risk":
        hit = term.parameter - _miss_margin(extension.problem, term, unit)
        missed = extension.column(name, first=False, lower=0, upper=1, integer=True)
        reach = max(0.0, greatest_loss(extension.problem, term, budget) - hit)
        hold_below(extension, loss, extension.constant(hit) + missed * reach)
        return missed
    excess = extension.column(f"excess for {name}", first=False, lower=0) * unit
    threshold = (
        extension.column(name, first=True) * unit if term.measure == "cvar" else extension.constant(term.parameter)
    )
    hold_below(extension, loss, threshold + excess)
    return threshold + excess * (1 / term.parameter) if term.measure == "cvar" else excess


def _miss_margin(problem: Problem, term: Term, unit: float) -> float:
    """A constant in the outcome carries no error but its rounding."""
    target, constants = term.parameter, [each.constant.at(problem.features) for each in pieces(problem, term.loss)]
    varying = min(abs(target), float(np.abs(target - np.array(constants)).max()))
    return max(_MISS_MARGIN * max(10 * unit, varying), ROUNDING * abs(target))


def greatest_loss(problem: Problem, term: Term, budget: Budget) -> float:
    """The big-M: no plan, in any scenario's linear relaxation, loses more."""
    greatest, found = -np.inf, pieces(problem, term.loss)
    for scenario in np.flatnonzero(problem.probabilities):
        features = problem.features[scenario]
        model = extensive_form(problem.subset(np.array([scenario]))).matrices
        scale = cost_scale(np.concatenate([piece.coefficients.at(features) for piece in found]))
        # Presolve can call an unbounded model infeasible.
        highs = Highs(replace(model, integer=None, constant=0.0), scale, presolve="off")
        for piece in found:
            highs.set_costs(np.arange(len(problem.program.stage)), -piece.coefficients.at(features))
            if (verdict := highs.run(budget) if budget.remaining else "stopped") == "stopped":
                raise OutOfTime
            if verdict == "unbounded":
                raise InputError(
                    f"The chance that {term.loss.outcome!r} misses a target needs a big-M, and the model lets that "
                    "outcome get worse without limit. Give its variables bounds, or use cvar or downside."
                )
            if verdict == "optimal":
                greatest = max(greatest, piece.constant.at(features)[0] - highs.objective)
    return float(greatest)


@dataclass(frozen=True, eq=False)
class WholeForm:
    """The extensive form under a goal. Each measure that is `held` to a limit or a floor adds a column and a row."""

    matrices: Matrices
    form: ExtensiveForm
    held: Mask
    units: Floats  # of those columns

    def prices(self, duals: Floats) -> Floats:
        """How the cost moves with each measure's limit."""
        prices, count = np.zeros(len(self.held)), len(self.units)
        reduced = self.matrices.cost[len(self.matrices.cost) - count :] + duals[len(duals) - count :]
        prices[self.held] = np.minimum(reduced, 0.0) / self.units
        return prices


def solve_whole(
    model: Expectations, context: Context, constant: float, start: Floats | None = None
) -> tuple[Answer, Floats | None]:
    """By the extensive form. Also returns the columns' values, a row per scenario."""
    whole, quiet = whole_form(model, constant), replace(context, on_incumbent=lambda design, cost: None, rival=no_rival)
    answer = solve_matrices(replace(whole.matrices, start=start), quiet)
    return answer, None if answer.values is None else answer.values[whole.form.columns]


def whole_form(model: Expectations, constant: float) -> WholeForm:
    problem, measures = model.problem, model.measures
    form = extensive_form(problem)
    base, count = form.matrices, len(measures)
    means, constants = np.zeros((count, len(base.cost))), np.zeros(count)
    for place, linear in enumerate(model.forms):
        weighted = problem.probabilities[:, None] * linear.coefficients.at(problem.features)
        means[place] = np.bincount(form.columns.ravel(), weighted.ravel(), len(base.cost))
        constants[place] = problem.probabilities @ linear.constant.at(problem.features)[:, 0]
    # A column for each measure, at least its mean. One that is only in the cost needs no dense row.
    weights, limits, floors = (np.array([getattr(m, part) for m in measures]) for part in ("weight", "limit", "floor"))
    held = np.isfinite(limits) | np.isfinite(floors)
    units = np.array([unit_of(problem, [linear]) for linear in model.forms])[held]
    if np.any(base.integer):
        # A row in the billions cannot be held to a MILP's absolute tolerance, and its search then stalls.
        # An LP's solver scales the rows itself, and does that better.
        reach = np.abs(np.where(np.isfinite(limits), limits, floors))[held]
        units = 2.0 ** np.round(np.log2(np.maximum(reach / _LARGEST_LIMIT, units)))
        chances = np.array([all(term.measure == "risk" for term in m.terms) for m in measures], dtype=bool)[held]
        units[chances] *= _CHANCE_UNIT
    matrices = replace(
        base,
        cost=np.append(weights[~held] @ means[~held], weights[held] * units),
        constant=constant + float(weights[~held] @ constants[~held]),
        col_lower=np.append(base.col_lower, floors[held] / units),
        col_upper=np.append(base.col_upper, limits[held] / units),
        integer=np.append(np.asarray(base.integer), np.zeros(held.sum(), dtype=bool)),
        matrix=sparse.vstack(
            [
                sparse.hstack([base.matrix, sparse.csr_array((base.matrix.shape[0], held.sum()))]),
                sparse.csr_array(np.hstack([means[held] / units[:, None], -np.eye(held.sum())])),
            ],
            format="csr",
        ),
        row_lower=np.append(base.row_lower, np.full(held.sum(), -np.inf)),
        row_upper=np.append(base.row_upper, -constants[held] / units),
    )
    return WholeForm(matrices, form, held, units)
