"""The short list under each value of a model option, beside the best design for that value: [[sensitivity]]."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator

from dsc.search.fixed import same_shape
from dsc.search.subrun import Brief, Option, Rounds, Subrun, describe
from dsc.search.sweep import distinct
from dsc.search.trials import fared, trial
from dsc.search.validation import Finalist
from dsc.solvers.goals.parsing import parse_goal
from dsc.solvers.result import Result


class Sensitivity(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    option: str
    values: list[Option] = Field(min_length=1, max_length=100)

    _distinct = field_validator("values")(distinct)


@dataclass(frozen=True, eq=False)
class World:
    """One value of the option, and the other options that some finalists share."""

    option: str
    value: Option
    best: Subrun
    trials: dict[str, list[Subrun]]  # by finalist

    @property
    def subruns(self) -> list[Subrun]:
        return [self.best, *(subrun for subruns in self.trials.values() for subrun in subruns)]


def worlds(brief: Brief, asked: Sequence[Sensitivity], finalists: Sequence[Finalist]) -> list[World]:
    found: dict[str, World] = {}
    for each, finalist in ((each, finalist) for each in asked for finalist in finalists):
        for value in each.values:
            policy = {**finalist.policy, each.option: value}
            problem, where = same_shape(brief, policy), f"at {describe(policy)} (by {each.option})"
            if (key := json.dumps([each.option, policy], sort_keys=True)) not in found:
                best = Subrun(f"best {where}", "statistic", problem, brief.settings, goal=brief.goal(), proposes=False)
                found[key] = World(each.option, value, replace(best, policy=policy), {})
            tried = trial(
                f"{finalist.id} {where}", problem, brief.settings, finalist.design, finalist.rule, len(brief.senses)
            )
            found[key].trials[finalist.id] = [replace(subrun, policy=policy) for subrun in tried]
    return list(found.values())


def rounds(brief: Brief, tried: Sequence[World]) -> Rounds:
    results = iter((yield [subrun for world in tried for subrun in world.subruns]))
    goal = brief.goal() or parse_goal(None, [], brief.senses)
    designs, best = [], []
    for world in tried:
        own, optimum = _compared(brief, world, results)
        designs += own
        best.append(optimum)
    return {"type": "sensitivity", "measure": goal.measures[0].name, "designs": designs, "best": best}


def _compared(brief: Brief, world: World, results: Iterator[Result]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A design that passes one of the study's bounds has no regret, as it is no rival of the best."""
    goal, problem, solved = brief.goal() or parse_goal(None, [], brief.senses), world.best.problem, next(results)
    where, rows, costs = {"option": world.option, "value": world.value}, [], {}
    for name, subruns in world.trials.items():
        found = fared(subruns, results)
        status, cost = "failed" if found is None else "infeasible" if found.infeasible else "beyond its limits", None
        if found is not None and not found.infeasible + found.beyond_rule:
            outcomes = dict(zip(brief.senses, found.outcomes, strict=True))
            values = tuple(measure.value(outcomes, problem.probabilities) for measure in goal.measures)
            cost = goal.cost(values)
            if all(v <= m.limit + 1e-6 * max(abs(v), 1e-3) for m, v in zip(goal.measures, values, strict=True)):
                status, costs[name] = "feasible", cost
        rows.append(where | {"design": name, "status": status, "objective": None if cost is None else goal.sign * cost})
    least = min([solved.cost, *costs.values()])  # a solve that stops at its gap can fall short of a finalist
    for row, name in zip(rows, world.trials, strict=True):
        row["regret"] = costs[name] - least if name in costs and solved.design is not None else None
    names, design = problem.program.design_names, solved.design
    return rows, where | {
        "options": dict(world.best.policy),
        "status": solved.status,
        "objective": goal.sign * least + 0.0 if design is not None else None,
        "bound": goal.sign * solved.bound + 0.0 if np.isfinite(solved.bound) else None,
        "first_stage": {} if design is None else dict(zip(names, (design + 0.0).tolist(), strict=True)),
    }
