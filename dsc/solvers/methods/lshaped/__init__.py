"""The L-shaped method (Van Slyke and Wets, 1969), on HiGHS."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from dsc.arrays import Floats
from dsc.execution.budget import OutOfTime
from dsc.model.problem import Problem
from dsc.model.transforms import recession_problem, without_cost
from dsc.solvers.goals.goal import Goal, Loss
from dsc.solvers.goals.leading import held_losses, leading_loss, led
from dsc.solvers.goals.losses import loss_unit
from dsc.solvers.kernel.subtrees import by_subtree
from dsc.solvers.kernel.two_stage import first_stage
from dsc.solvers.method import GivesUp, Job, Method, Progress, Steps
from dsc.solvers.methods.lshaped.coupled.budgets import Budgeted, budgeted
from dsc.solvers.methods.lshaped.coupled.oracle import CoupledOracle
from dsc.solvers.methods.lshaped.coupled.search import CoupledSearch
from dsc.solvers.methods.lshaped.descent import WrongCut
from dsc.solvers.methods.lshaped.master import Box, Stalled
from dsc.solvers.methods.lshaped.oracle import Infeasible, Oracle, UnboundedIfFeasible
from dsc.solvers.methods.lshaped.sampling import Builder, started
from dsc.solvers.methods.lshaped.search import Search
from dsc.solvers.methods.lshaped.tenders import Tendered, tendered
from dsc.solvers.result import Context, Gap, State, no_rival
from dsc.solvers.scaling.lens import Lens
from dsc.solvers.tolerances import CROSSING

_TOO_FINE = "The gap asked for is finer than the solver's rounding errors on this model."


class LShaped(Method):
    title = "the L-shaped method"
    instead = "ef"
    spreads = True

    def refusal(self, problem: Problem, goal: Goal | None, solver: str) -> str | None:
        program = problem.program
        later = program.integer & (program.stage > 0)
        if goal is not None and any(term.measure == "risk" for term in goal.terms):
            return (
                "the chance of missing a target is not convex, and takes a binary and a derived big-M in each scenario"
            )
        if goal is not None and problem.stages > 2:
            return "a risk measure ties together the subtrees of a multistage problem"
        if goal is not None and later.any():
            return "a risk measure of integer recourse is not convex"
        if solver != "highs":
            return f"our L-shaped method runs on HiGHS, not {solver}"
        if later.any():
            first = first_stage(problem)
            loose = ~program.integer[: program.design_size] | ~np.isfinite(first.col_upper - first.col_lower)
            if loose.any():
                return (
                    f"the recourse has integers ({program.column_names[int(later.argmax())]}) and the first stage has "
                    f"a variable that is not a bounded integer ({program.design_names[int(loose.argmax())]})"
                )
        return None

    def resumes(self, problem: Problem, goal: Goal | None) -> bool:
        return True

    def state_units(self, lens: Lens) -> Mapping[str, Floats | float]:
        scaled, design, recourse = lens.scaled, lens.scaled.design_units, lens.cost_unit
        if lens.goal is not None:
            if (lead := leading_loss(lens.problem, lens.goal)) is None:
                return {}
            outcomes = scaled.units.outcomes
            # A held loss is stored in the unit that its column would have in the user's problem.
            held = [
                outcomes[loss.outcome].unit * loss_unit(lens.problem, loss) / loss_unit(scaled.original, loss)
                for loss in held_losses(lens.problem, lens.goal, lead)
            ]
            design, recourse = np.append(design, held), outcomes[lead.outcome].unit
        cuts: dict[str, Floats | float] = {"constants": recourse, "gradients": recourse / design}
        found: dict[str, Floats | float] = {"bound": lens.cost_unit, "cost": lens.cost_unit, "design": design}
        return cuts | found | {"rays": np.append(1.0, 1 / design), "hint": design, "sample": 1.0}

    def steps(self, job: Job) -> Steps:
        try:
            if job.goal is None:
                split = by_subtree(job.problem) if job.problem.stages > 2 else job.problem
                yield from _for_mean(split, job.context, job.known())
            else:
                yield from _for_goal(job.problem, job.goal, replace(job.context, rival=no_rival))
        except WrongCut as error:
            raise GivesUp("a cut passed the cost of a feasible design") from error
        except Stalled as error:
            raise GivesUp("the cuts stopped making progress") from error


def _for_mean(problem: Problem, context: Context, known: Progress) -> Steps:
    quiet = Context(Gap(1e-6, 1e-9), context.budget, context.executor)
    try:
        if (wider := tendered(problem)) is None:
            yield from _searching(_mean_search, problem, context, known)
        else:
            yield from _on_tenders(wider, context, known)
    except UnboundedIfFeasible as error:
        for each in _for_mean(without_cost(problem), quiet, Progress()):
            if each.proof or (each.planned and each.design is not None):
                yield Progress(proof=each.proof or "unbounded")
                return
        raise Stalled from error


def _mean_search(problem: Problem, context: Context, known: Progress) -> Search:
    oracle = Oracle(problem, context)

    @cache
    def has_improving_ray() -> bool:
        # At the design's own scale, where neither a step nor its gain is lost in the solver's tolerances.
        noise = 1e-7 * oracle.sizes.cost
        rays = recession_problem(problem, oracle.sizes.columns)
        steps = _for_mean(rays, Context(Gap(1e-6, noise / 100), context.budget, context.executor), Progress())
        return any(each.proof == "unbounded" or (each.planned and each.cost < -noise) for each in steps)

    return Search(oracle, context, has_improving_ray, known)


def _on_tenders(wider: Tendered, context: Context, known: Progress) -> Steps:
    size = wider.sums.shape[1]

    def build(problem: Problem, context: Context, known: Progress) -> Search:
        search = _mean_search(problem, context, known)
        search.oracle.reach = np.append(np.full(size, np.inf), search.oracle.reach[size:])
        return search

    def stored(state: Callable[[], State]) -> State:
        return wider.stored(state())

    context = replace(context, resume=context.resume and wider.restored(context.resume), rival=no_rival)
    known = known if known.design is None else replace(known, design=wider.widened(known.design))
    for each in _searching(build, wider.problem, context, known):
        state = None if each.state is None else partial(stored, each.state)
        yield replace(each, design=None if each.design is None else each.design[:size], state=state)


def _for_goal(problem: Problem, goal: Goal, context: Context) -> Steps:
    lead, size = leading_loss(problem, goal), problem.program.design_size
    held = [] if lead is None else [(loss, loss_unit(problem, loss)) for loss in held_losses(problem, goal, lead)]
    if lead is None:
        model = budgeted(problem, goal)
        steps = _searching(partial(_coupled_search, model, goal), model.problem, context, Progress())
    else:
        steps = _searching(partial(_led_search, goal, lead), problem, context, Progress())
    try:
        for each in steps:
            if (design := each.design) is None:
                yield each
            else:
                worst = {loss: float(design[size + place]) * unit for place, (loss, unit) in enumerate(held)}
                yield replace(each, design=design[:size], worst=worst, evaluated=each.values is not None)
    except UnboundedIfFeasible as error:
        raise GivesUp("a scenario is unbounded") from error


def _coupled_search(model: Budgeted, goal: Goal, problem: Problem, context: Context, known: Progress) -> Search:
    """The problem is the model's own, or a sample of it."""
    return CoupledSearch(CoupledOracle(replace(model, problem=problem), goal, context), context, lambda: False, known)


def _led_search(goal: Goal, lead: Loss, problem: Problem, context: Context, known: Progress) -> Search:
    model = led(problem, goal, lead)
    return Search(Oracle(model.problem, context, model.estimates), context, lambda: False, known)


def _searching(build: Builder, problem: Problem, context: Context, known: Progress) -> Steps:
    search = yield from started(build, problem, context, known)
    yield from _steps_of(search, context)


def _steps_of(search: Search, context: Context) -> Steps:
    oracle = search.oracle

    def progress() -> Progress:
        cost = math.inf if search.design is None else search.cost
        found = Progress(search.design, cost, search.bound, search.evaluated, search.planned, state=search.state)
        return replace(found, values=search.reached)

    while True:
        try:
            for _ in search.run():
                search.take(*context.rival())
                if search.bound < math.inf:
                    yield progress()
        except Infeasible:
            search.bound = math.inf
        except (Stalled, OutOfTime) as trouble:
            yield progress()
            if not oracle.informed or isinstance(trouble, WrongCut | OutOfTime):
                raise
            oracle.use_plain_master()
            search = search.afresh()
            continue
        if search.bound == math.inf:
            yield Progress(proof="infeasible", state=search.state)
        else:
            yield replace(progress(), unless_optimal=_TOO_FINE)
            if search.cost - search.bound > max(context.gap.allowed(search.cost), CROSSING * abs(search.cost)):
                raise Stalled
        return


class JointPlans:
    """Plans for a fixed design under coupled goals. Those over the same measures learn from each other."""

    def __init__(self, fixed: Problem, context: Context) -> None:
        self._fixed, self._context = fixed, context
        self._last: CoupledOracle | None = None

    def outcomes(self, goal: Goal) -> dict[str, Floats] | None:
        """By scenario; None if no plans were found."""
        oracle = CoupledOracle(budgeted(self._fixed, goal), goal, self._context, keep_plans=True)
        if self._last is not None:
            oracle.learn_from(self._last)
        self._last = oracle
        with suppress(Stalled, Infeasible, UnboundedIfFeasible):
            *_, last = _steps_of(CoupledSearch(oracle, self._context, lambda: False, Progress()), self._context)
            if last.design is not None:
                return oracle.mixed_outcomes(Box(oracle.first.col_lower, oracle.first.col_upper))
        return None
