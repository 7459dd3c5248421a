"""Operative curves (Guillén et al., 2005): one design, held fixed, run under each value of a model option."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from dsc.arrays import Floats
from dsc.errors import InputError, SolverError
from dsc.model.problem import Problem
from dsc.model.transforms import with_design
from dsc.search.compromise import outline
from dsc.search.subrun import Brief, Option, OwnWay, Rounds, Search, Subrun, describe
from dsc.solvers import broken_rule, evaluate, solve
from dsc.solvers.evaluation import Fate, scenario_batches
from dsc.solvers.goals.goal import Goal
from dsc.solvers.plan import choose
from dsc.solvers.result import Context, Result
from dsc.solvers.settings import Settings


class Operative(Search):
    """Every value is tried, as a design that fails under one is not thereby proven to fail under the next."""

    type: Literal["operative"]
    option: str
    values: list[Option] = Field(min_length=1, max_length=1000)
    design: dict[str, float] | Path | None = None
    candidate: str | None = None  # the row to take from a run's designs.csv
    design_at: Option | None = None  # the value of the option whose optimum is the design

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if len(set(self.values)) < len(self.values):
            raise ValueError("a value is listed twice")
        if (self.design is None) == (self.design_at is None):
            raise ValueError("give either design, or design_at to take the optimum at that value of the option")
        if self.candidate is not None and not isinstance(self.design, Path):
            raise ValueError("candidate picks a row of a design file. Give that file as design, or leave it out")
        return self

    def options(self) -> list[tuple[str, Option]]:
        return [(self.option, value) for value in (*self.values, self.design_at) if value is not None]

    def cells(self) -> int:
        return len(self.values)

    def rounds(self, brief: Brief) -> Rounds:
        goal, settings = brief.goal(), brief.settings.with_method("auto")
        policies = [{self.option: value} for value in self.values]
        problems = [_same_shape(brief, policy) for policy in policies]
        for problem in problems:
            choose(problem, settings, goal)
        optimum = None
        if self.design is not None:
            design = brief.read_design(self.design, self.candidate)
        else:
            at = {self.option: self.design_at}
            label, problem = f"design for {describe(at)}", brief.source.problem(at)
            (optimum,) = yield [Subrun(label, "solve", problem, brief.settings, policy=at, goal=goal)]
            if optimum.design is None:
                return None
            design = optimum.design
        method = OwnWay("fixed design", partial(_run, design, settings, goal))
        subruns = [
            Subrun(describe(at), "operative", problem, settings, policy=at, axes=at, goal=goal, method=method)
            for at, problem in zip(policies, problems, strict=True)
        ]
        if optimum is not None and optimum.status == "optimal" and self.design_at in self.values:
            place = self.values.index(self.design_at)
            subruns[place] = replace(subruns[place], known=optimum)
        results = yield subruns
        points = [
            {"value": value, **outline(subrun.label, result, subrun.sign)}
            for value, subrun, result in zip(self.values, subruns, results, strict=True)
        ]
        return {
            "type": "operative",
            "option": self.option,
            "design_at": self.design_at,
            "measure": f"mean({next(iter(brief.senses))})" if goal is None else goal.measures[0].name,
            "points": points,
            "first_infeasible": next((point["value"] for point in points if point["status"] == "infeasible"), None),
        }


def _same_shape(brief: Brief, policy: dict[str, Option]) -> Problem:
    problem = brief.source.problem(policy)
    own, other = brief.source.problem().program, problem.program
    if (own.design_names, list(own.outcomes), own.sense) != (other.design_names, list(other.outcomes), other.sense):
        raise InputError(
            f"With {describe(policy)} the model has other first-stage variables, outcomes or sense than the study's "
            "own, so one design cannot run under both. Leave that value out."
        )
    return problem


def _run(design: Floats, settings: Settings, goal: Goal | None, problem: Problem, context: Context) -> Result:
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
