"""The epsilon-constraint method where the model itself holds the constraint, and an option sets its level."""

import math
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from dsc.errors import listed
from dsc.model.problem import Problem
from dsc.search.subrun import Brief, Option, Rounds, Search, Subrun, describe


def distinct(values: list[Option]) -> list[Option]:
    if len(set(values)) < len(values):
        raise ValueError("a value is listed twice")
    return values


class Sweep(Search):
    type: Literal["sweep"]
    option: str
    values: list[Option] = Field(min_length=1, max_length=1000)
    mean_value: bool = False  # design for the mean data, then evaluate under uncertainty

    _distinct = field_validator("values")(distinct)

    def options(self) -> list[tuple[str, Option]]:
        return [(self.option, value) for value in self.values]

    def cells(self) -> int:
        return len(self.values)

    @property
    def takes_unlisted(self) -> bool:
        return not self.mean_value

    def rounds(self, brief: Brief) -> Rounds:
        source, settings = brief.source, brief.settings
        levels = [{self.option: value} for value in self.values]
        posed, role = (source.mean_value, "mean-value") if self.mean_value else (source.problem, "front")
        subruns = [
            Subrun(describe(at), role, posed(at), settings, policy=at, axes=at, goal=brief.goal()) for at in levels
        ]
        if priced := _repriced([subrun.problem for subrun in subruns]):
            brief.warn(
                f"The sweep of {self.option} changes the objective's own coefficients ({listed(priced, 3)}). "
                "Each design is ranked at its own value, so the kindest value wins: that is a sensitivity, and not a "
                "choice. For every design at every value, use [[sensitivity]]."
            )
        yield subruns
        return None


def _repriced(problems: list[Problem]) -> list[str]:
    """The variables whose mean cost is not the same in all the problems that have them."""
    first: dict[str, float] = {}
    changed: dict[str, None] = {}
    for problem in problems:
        cost, possible = problem.program.cost, problem.probabilities > 0
        mean = problem.probabilities[possible] @ problem.features[possible]
        names = (*problem.program.column_names, "the constant")
        for name, value in zip(
            names, np.append(cost.coefficients.at(mean), cost.constant.at(mean)).tolist(), strict=True
        ):
            if not math.isclose(first.setdefault(name, value), value, rel_tol=1e-9):
                changed[name.partition("[")[0]] = None
    return list(changed)
