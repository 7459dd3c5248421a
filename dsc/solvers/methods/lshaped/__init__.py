"""The L-shaped method (Van Slyke and Wets, 1969), on HiGHS."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from dsc.arrays import Floats
from dsc.execution.budget import OutOfTime
from dsc.model.problem import Problem
from dsc.model.transforms import recession_problem, without_cost
from dsc.solvers.goals.expectations import Expectations, as_expectations
from dsc.solvers.goals.goal import Goal
from dsc.solvers.goals.leading import held_losses, leading_loss, led
from dsc.solvers.goals.losses import loss_unit
from dsc.solvers.kernel.subtrees import by_subtree
from dsc.solvers.kernel.two_stage import first_stage
from dsc.solvers.method import GivesUp, Job, Method, Progress, Steps
from dsc.solvers.methods.lshaped.coupled import CoupledOracle
from dsc.solvers.methods.lshaped.master import Stalled
from dsc.solvers.methods.lshaped.oracle import Infeasible, Oracle, UnboundedIfFeasible
from dsc.solvers.methods.lshaped.search import Search, WrongCut
from dsc.solvers.result import Context, Gap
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
        return goal is None or leading_loss(problem, goal) is not None

    def state_units(self, lens: Lens) -> Mapping[str, Floats | float] | None:
        scaled, design, recourse = lens.scaled, lens.scaled.design_units, lens.cost_unit
        if lens.goal is not None:
            if (lead := leading_loss(lens.problem, lens.goal)) is None:
                return None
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
                yield from _for_goal(job.problem, job.goal, job.context)
        except WrongCut as error:
            raise GivesUp("a cut passed the cost of a feasible design") from error
        except Stalled as error:
            raise GivesUp("the cuts stopped making progress") from error


def _for_mean(problem: Problem, context: Context, known: Progress) -> Steps:
    oracle, quiet = Oracle(problem, context), Context(Gap(1e-6, 1e-9), context.budget, context.executor)

    @cache
    def has_improving_ray() -> bool:
        # At the design's own scale, where neither a step nor its gain is lost in the solver's tolerances.
        noise = 1e-7 * oracle.sizes.cost
        rays, finer = recession_problem(problem, oracle.sizes.columns), replace(quiet, gap=Gap(1e-6, noise / 100))
        steps = _for_mean(rays, finer, Progress())
        return any(each.proof == "unbounded" or (each.planned and each.cost < -noise) for each in steps)

    try:
        yield from _searching(oracle, context, known, has_improving_ray)
    except UnboundedIfFeasible as error:
        for each in _for_mean(without_cost(problem), quiet, Progress()):
            if each.proof or (each.planned and each.design is not None):
                yield Progress(proof=each.proof or "unbounded")
                return
        raise Stalled from error


def _for_goal(problem: Problem, goal: Goal, context: Context) -> Steps:
    lead, size, held = leading_loss(problem, goal), problem.program.design_size, []
    if lead is None:
        oracle: Oracle = CoupledOracle(as_expectations(problem, goal, context.budget), goal.constant, context)
    else:
        model = led(problem, goal, lead)
        oracle = Oracle(model.problem, context, model.estimates)
        held = [(loss, loss_unit(problem, loss)) for loss in held_losses(problem, goal, lead)]
    try:
        for each in _searching(oracle, context, Progress()):
            if (design := each.design) is None:
                yield each
            else:
                worst = {loss: float(design[size + place]) * unit for place, (loss, unit) in enumerate(held)}
                yield replace(each, design=design[:size], worst=worst, evaluated=False)
    except UnboundedIfFeasible as error:
        raise GivesUp("a scenario is unbounded") from error


def _searching(
    oracle: Oracle, context: Context, known: Progress, has_improving_ray: Callable[[], bool] = lambda: False
) -> Steps:
    search = Search(oracle, context, has_improving_ray, known)

    def progress() -> Progress:
        cost = math.inf if search.design is None else search.cost
        return Progress(search.design, cost, search.bound, search.evaluated, search.planned, state=search.state)

    while True:
        try:
            for _ in search.run():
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


def joint_plans(model: Expectations, constant: float, context: Context) -> Floats | None:
    """For a fixed design under a coupled goal, every column's value in each scenario; None if none were found."""
    with suppress(Stalled, Infeasible, UnboundedIfFeasible):
        oracle = CoupledOracle(model, constant, context)
        design: Floats | None = oracle.first.col_lower
        if (oracle.first.col_lower < oracle.first.col_upper).any():  # a measure has added a threshold
            *_, last = _searching(oracle, context, Progress())
            design = last.design
        return None if design is None else oracle.plans(design)
    return None
