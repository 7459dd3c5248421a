"""Operative curves (Guillén et al., 2005): one design, held fixed, run under each value of a model option."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dsc.search.compromise import outline
from dsc.search.fixed import as_values, run_fixed, same_shape
from dsc.search.subrun import Brief, Option, OwnWay, Rounds, Search, Subrun, describe
from dsc.solvers.plan import choose


class Operative(Search):
    """Every value is tried, as a design that fails under one is not thereby proven to fail under the next."""

    type: Literal["operative"]
    option: str
    values: list[Option] = Field(min_length=1, max_length=1000)
    design: Annotated[dict[str, float] | Path | None, BeforeValidator(as_values)] = None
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
        problems = [same_shape(brief, policy) for policy in policies]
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
        method = OwnWay("fixed design", partial(run_fixed, design, settings, goal))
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
