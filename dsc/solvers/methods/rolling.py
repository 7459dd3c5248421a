"""The rolling horizon, or relax and fix (Kostin, 2013).

Every step spans the whole horizon. The integers of earlier periods are fixed, those in a window are integer, and later
ones are continuous. Only a step with nothing fixed is a relaxation, so only such a step gives a bound or proves that
there is no design.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.execution.budget import Budget, stop_when
from dsc.model.problem import Problem
from dsc.model.program import Affine
from dsc.solvers.goals.goal import Goal
from dsc.solvers.kernel.extensive_form import ExtensiveForm, extensive_form
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.method import Job, Method, Progress, Steps
from dsc.solvers.result import Context, Result, State
from dsc.solvers.scaling.lens import Lens

_UNPROVEN = "The rolling horizon's bound does not prove this design best."


@dataclass(frozen=True, eq=False)
class Horizon:
    labels: list[str]
    periods: Ints  # of each column, as a place among the labels; -1 for a column that no step relaxes


@dataclass(frozen=True, eq=False)
class _Step:
    relaxed: Mask
    fixed: Mask
    plan: Floats  # the values to fix: a row per scenario, or one row that holds the design alone


def horizon_of(problem: Problem) -> Horizon:
    program = problem.program
    if program.periods:
        labels = list(dict.fromkeys(program.periods.values()))
        places = {label: place for place, label in enumerate(labels)}
        periods = np.array([places.get(program.periods.get(name, ""), -1) for name in program.column_names])
    else:
        labels, periods = [f"stage {number + 1}" for number in range(problem.stages)], program.stage
    used = np.unique(periods[program.integer & (periods >= 0)])
    rolled = program.integer & np.isin(periods, used)
    return Horizon([labels[place] for place in used], np.where(rolled, np.searchsorted(used, periods), -1))


class Rolling(Method):
    title = "the rolling horizon"
    save_seconds = 0.0
    settles_ties = True

    def refusal(self, problem: Problem, goal: Goal | None, solver: str) -> str | None:
        if not problem.program.integer.any():
            return "the model has no integer variables"
        if not problem.program.periods and problem.stages == 2:
            return "no integer variable has a period. Declare them, as in dsc.Model(..., periods=m.years)"
        return None

    def state_units(self, lens: Lens) -> Mapping[str, Floats | float]:
        return {"period": 1.0, "steps": 1.0, "bound": lens.cost_unit, "plan": 1.0}  # only the plan's integers are read

    def steps(self, job: Job) -> Steps:
        """`auto` takes each step, unless recourse must be fixed node by node, which only the extensive form can do.

        A goal's rule runs the recourse afresh for each design, so under one it turns integer but is never fixed.
        """
        problem, context = job.problem, job.context
        horizon, size = horizon_of(problem), problem.program.design_size
        take = partial(_by_design, job)
        if job.goal is None and (horizon.periods[size:] >= 0).any():
            take = partial(_by_plan, extensive_form(problem), size)
        last = len(horizon.labels) - 1
        first = end = 0
        plan: Floats = np.empty((1, 0))
        bound = -math.inf
        steps: list[dict[str, Any]] = []
        if saved := context.resume:
            first = end = int(saved["period"])
            plan, bound, steps = saved["plan"], float(saved["bound"]), json.loads(str(saved["steps"]))

        def unfinished(state: State | None = None) -> Progress:
            note = f"The rolling horizon stopped at period {horizon.labels[end]}, before it had a whole design."
            return Progress(bound=bound, note=note, details={"steps": steps}, state=state.copy if state else None)

        while True:
            step = _Step(horizon.periods > end, (horizon.periods >= 0) & (horizon.periods < first), plan)
            inner = _step_context(context, last - end + 1, None if first == 0 else bound)
            status, progress, found = take(step, inner)
            cost = progress.cost * job.cost_unit if math.isfinite(progress.cost) else None
            window = horizon.labels[first : end + 1]
            steps.append({"periods": window, "status": status, "cost": cost, "seconds": inner.budget.elapsed})
            if first == 0:
                bound = max(bound, progress.bound)
            if found is not None and end == last:
                yield replace(progress, bound=bound, unless_optimal=_UNPROVEN, details={"steps": steps})
                return
            state = None
            if found is not None:
                plan = found
                first = end = end + 1
                state = {"period": np.array(end), "plan": plan, "bound": np.array(bound)}
                state["steps"] = np.array(json.dumps(steps))
            elif status == "unknown":
                yield unfinished()
                return
            elif first > 0:
                first -= 1
            elif status == "unbounded" and end < last:
                end = last  # an unbounded relaxation leaves open whether any whole-numbered plan exists
            else:
                yield Progress(proof=progress.proof, details={"steps": steps})
                return
            yield unfinished(state)


def shown_steps(result: Result, sign: float) -> list[dict[str, Any]]:
    """The steps behind a result, with objectives in the user's sign. Empty for another method's result."""
    return [
        {
            "periods": step["periods"],
            "status": step["status"],
            "objective": None if step["cost"] is None else sign * step["cost"] + 0.0,
            "seconds": step["seconds"],
        }
        for step in (result.details or {}).get("steps", [])
    ]


def _step_context(context: Context, steps_left: int, bound: float | None) -> Context:
    """A step ends once it has had its share of the time and has a solution. Early steps are harder, and get more."""
    share, clock, costs = context.budget.remaining * 2 / (steps_left + 1), Budget(), [math.inf]

    def on_bounds(cost: float, own_bound: float) -> None:
        costs[0] = cost
        context.on_bounds(cost if steps_left == 1 else math.inf, own_bound if bound is None else bound)

    with stop_when(lambda: context.budget.stopped or (costs[0] < math.inf and clock.elapsed > share)):
        # Other solvers tell nothing until they end.
        budget = Budget(context.budget.remaining if context.solver == "highs" else share)
    inner = Context(context.gap, budget, context.executor, on_bounds, solver=context.solver)
    return replace(inner, on_incumbent=context.on_incumbent) if steps_left == 1 else inner


def _by_design(job: Job, step: _Step, context: Context) -> tuple[str, Progress, Floats | None]:
    program = job.problem.program
    fixed, order = np.flatnonzero(step.fixed[: program.design_size]), np.arange(len(program.stage))
    order[fixed] = len(order) + np.arange(len(fixed))
    values = Affine.fixed(np.round(step.plan[0, fixed]), program.feature_count)
    lower, upper = (Affine.join(side, values)[order] for side in (program.col_lower, program.col_upper))
    posed = replace(program, integer=program.integer & ~step.relaxed, col_lower=lower, col_upper=upper)
    result = job.subsolve(job.problem.with_program(posed), context)
    return result.status, Progress.of(result), None if result.design is None else result.design[None, :]


def _by_plan(form: ExtensiveForm, size: int, step: _Step, context: Context) -> tuple[str, Progress, Floats | None]:
    whole, fixed = form.matrices, np.flatnonzero(step.fixed)
    lower, upper, integer = whole.col_lower.copy(), whole.col_upper.copy(), np.array(whole.integer)
    lower[form.columns[:, fixed]] = upper[form.columns[:, fixed]] = np.round(step.plan[:, fixed])
    integer[form.columns[:, step.relaxed]] = False
    inner = replace(context, on_incumbent=lambda values, cost: None)
    answer = solve_matrices(replace(whole, col_lower=lower, col_upper=upper, integer=integer), inner)
    status = {"solved": "optimal", "open": "unknown" if answer.values is None else "feasible"}
    plan = None if answer.values is None else answer.values[form.columns]
    return status.get(answer.verdict, answer.verdict), Progress.planned_in(answer, size), plan
