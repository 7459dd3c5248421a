"""A subrun that runs a fixed design under the study's goal."""

from dataclasses import replace
from typing import Any

from dsc.arrays import Floats
from dsc.errors import InputError, SolverError
from dsc.model.problem import Problem
from dsc.model.transforms import with_design
from dsc.search.subrun import Brief, Option, describe
from dsc.solvers import broken_rule, evaluate, solve
from dsc.solvers.evaluation import Fate, scenario_batches
from dsc.solvers.goals.goal import Goal
from dsc.solvers.plan import choose
from dsc.solvers.result import Context, Result
from dsc.solvers.settings import Settings


def as_values(design: Any) -> Any:
    """A solution or a Series as a dictionary of values. Anything else stays as it is."""
    design = getattr(design, "first_stage", design) if not hasattr(design, "to_dict") else design
    return {str(name): value for name, value in design.items()} if getattr(design, "ndim", 0) == 1 else design


def same_shape(brief: Brief, policy: dict[str, Option]) -> Problem:
    problem = brief.source.problem(policy)
    own, other = brief.source.problem().program, problem.program
    if (own.design_names, list(own.outcomes), own.sense) != (other.design_names, list(other.outcomes), other.sense):
        raise InputError(
            f"With {describe(policy)} the model has other first-stage variables, outcomes or sense than the study's "
            "own, so one design cannot run under both. Leave that value out."
        )
    return problem


def run_fixed(design: Floats, settings: Settings, goal: Goal | None, problem: Problem, context: Context) -> Result:
    if broken := broken_rule(problem, design):
        return Result("infeasible", note=f"The design breaks the first stage: {broken}.")
    if goal is None and not problem.program.integer_recourse:
        return _scenario_by_scenario(design, problem, context)
    fixed = with_design(problem, design)
    result = solve(fixed, choose(fixed, settings, goal), context)
    return result if result.design is None else replace(result, design=design)


def _scenario_by_scenario(design: Floats, problem: Problem, context: Context) -> Result:
    """Exact, as each scenario's recourse is an LP."""
    mean = 0.0
    for batch in scenario_batches(problem):
        if not context.budget.remaining:
            return Result("unknown")
        part = evaluate(problem, design, batch, context.gap)
        if len(lost := batch[part.fates == Fate.INFEASIBLE]):
            return Result("infeasible", note=f"The design fails in scenario {problem.scenario_names[lost[0]]}.")
        if part.reasons:
            raise SolverError(next(iter(part.reasons.values())))
        mean += float(problem.probabilities[batch] @ part.outcomes[0])
    cost = problem.program.sign * mean
    return Result("optimal", cost, cost, design)
