"""The design with the greatest weighted sum of fuzzy memberships (Medina-González's thesis, section 4.4)."""

import itertools
import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dsc.arrays import Floats
from dsc.errors import InputError, suggest
from dsc.search.compromise import answer, concluded, outline
from dsc.search.grid import Grid
from dsc.search.membership import Membership
from dsc.search.subrun import Brief, Rounds, Search, Subrun
from dsc.solvers.goals.goal import Goal, Measure
from dsc.solvers.goals.parsing import parse_bound, parse_measure
from dsc.solvers.result import Result

MOST_COMBINATIONS = 256
_ROUNDING = 1e-7  # the worst end taken from a solution is loosened by this share, so that the solution keeps it
_ANSWER = "fuzzy compromise"
Breakpoints = Annotated[list[tuple[float, Annotated[float, Field(ge=0, le=1)]]], Field(min_length=2)]


class Fuzzy(Search):
    """An objective with neither a range nor breakpoints is linear between its ends in the payoff table."""

    type: Literal["fuzzy"]
    objectives: list[str] = Field(min_length=2)
    weights: dict[str, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    memberships: dict[str, Breakpoints] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _keys_are_objectives(self) -> Self:
        for table in ("weights", "ranges", "memberships"):
            for text in getattr(self, table).keys() - self.objectives:
                raise ValueError(f"{table} names {text!r}, which is not an objective. {suggest(text, self.objectives)}")
        for text in self.ranges.keys() & self.memberships.keys():
            raise ValueError(f"{text!r} is in both ranges and memberships. Keep one")
        return self

    def rounds(self, brief: Brief) -> Rounds:
        objectives = [parse_measure(text, brief.senses) for text in self.objectives]
        if len({measure.terms for measure in objectives}) < len(objectives):
            raise InputError("The fuzzy search lists an objective twice. Keep one.")
        bounds = [parse_bound(text, brief.senses) for text in brief.settings.bounds]
        grid = Grid(brief.source.problem(), brief.settings, objectives, bounds)
        given = [self._given(text, measure) for text, measure in zip(self.objectives, objectives, strict=True)]
        if (count := math.prod(len(shape.concave_parts()) for shape in given if shape)) > MOST_COMBINATIONS:
            raise InputError(
                f"The fuzzy search's memberships split into {count:,} combinations of concave parts, each of which is "
                f"a solve, and the limit is {MOST_COMBINATIONS}. Use fewer breakpoints where a membership flattens out."
            )
        if None in given:
            yield from grid.payoff()
        shapes: list[Membership] = []
        if (table := grid.table) is None:
            result = _without_table(grid)
        else:
            shapes = [shape or _linear(table[:, place], grid.least_sizes[place]) for place, shape in enumerate(given)]
            result = yield from self._maximise(brief, grid, shapes)
        yield [answer(_ANSWER, result, -1.0, brief)]
        reached = zip(objectives, self._weights, shapes, result.values or itertools.repeat(None), strict=False)
        return {
            "type": "fuzzy",
            **outline(_ANSWER, result, -1.0),
            "objectives": [
                {
                    "name": measure.name,
                    "sense": "min" if measure.sign > 0 else "max",
                    "weight": weight,
                    "breakpoints": np.column_stack([measure.sign * shape.values + 0.0, shape.degrees]).tolist(),
                    "value": None if value is None else measure.sign * value + 0.0,
                    "membership": None if value is None else shape.at(value),
                }
                for measure, weight, shape, value in reached
            ],
        }

    @property
    def _weights(self) -> list[float]:
        return [self.weights.get(text, 1.0) for text in self.objectives]

    def _given(self, text: str, measure: Measure) -> Membership | None:
        if text in self.ranges:
            shape = Membership(np.sort(measure.sign * np.array(self.ranges[text])), np.array([1.0, 0.0]))
        elif text in self.memberships:
            shape = Membership(*np.array(sorted((measure.sign * v, degree) for v, degree in self.memberships[text])).T)
        else:
            return None
        if not np.diff(shape.values).all():
            raise InputError(f"The fuzzy search gives {text!r} two ends or breakpoints at one value. Move one.")
        if (np.diff(shape.degrees) > 0).any():
            better, must = ("less", "rise") if measure.sign > 0 else ("more", "fall")
            raise InputError(
                f"The fuzzy search: {better} {text} is better, so its membership must never {must} as its value grows. "
                "Correct the breakpoints, or the direction under [outcomes]."
            )
        return shape

    def _maximise(
        self, brief: Brief, grid: Grid, shapes: list[Membership]
    ) -> Generator[list[Subrun], list[Result], Result]:
        weights, count = np.array(self._weights), len(shapes)
        combinations = list(itertools.product(*(shape.concave_parts() for shape in shapes)))
        results = yield [
            self._subrun(f"memberships, part {number} of {len(combinations)}", grid, shapes, parts)
            for number, parts in enumerate(combinations, 1)
        ]
        bound = min(
            math.inf if result.status == "infeasible" else max(result.bound, -weights @ [p.degrees[0] for p in parts])
            for result, parts in zip(results, combinations, strict=True)
        )
        found = [replace(result, values=result.values[:count]) for result in results if result.values is not None]
        if not found and bound == math.inf:
            return Result("infeasible", note="No design keeps every objective within its membership's worst end.")
        if not found:
            return Result("unknown", bound=float(bound))
        values = np.array([result.values for result in found])
        costs = -np.array([[shape.at(value) for shape, value in zip(shapes, row, strict=True)] for row in values])
        costs = costs @ weights
        tied = np.flatnonzero(costs <= costs.min() + 1e-9 * weights.sum())
        best = tied[np.argmin(values[tied] @ [1 / shape.span for shape in shapes])]
        doubt = "A solve left a gap, so a design with greater memberships may exist."
        gap = replace(
            brief.settings.gap_for(grid.problem), absolute=brief.settings.absolute_gap
        )  # degrees have no unit
        result = concluded(found[best], float(costs[best]), float(bound), gap, doubt)
        return replace(result, values=found[best].values, note=result.note or found[best].note)

    def _subrun(self, label: str, grid: Grid, shapes: Sequence[Membership], parts: Sequence[Membership]) -> Subrun:
        held = [replace(m, limit=float(part.values[-1])) for m, part in zip(grid.objectives, parts, strict=True)]
        costs = [part.hinges(m, w) for part, m, w in zip(parts, grid.objectives, self._weights, strict=True)]
        others = [*(hinge for hinges, _ in costs for hinge in hinges), *grid.bounds]
        goal = Goal((*held, *others), -1.0, sum(constant for _, constant in costs))
        # Where a membership is flat it does not reward a better value, so ties are settled by the values themselves.
        tie_break = (*(1 / shape.span for shape in shapes), *(0.0 for _ in others))
        return Subrun(label, "step", grid.problem, grid.settings, goal=goal, tie_breaks=(tie_break,), proposes=False)


def _linear(values: Floats, least_size: float) -> Membership:
    """From an objective's column of the payoff table. One that is the same throughout is fully met."""
    best, worst = values.min(), values.max() + _ROUNDING * abs(values.max())
    if np.ptp(values) <= _ROUNDING * max(least_size, np.abs(values).max()):
        return Membership(np.array([worst]), np.ones(1))
    return Membership(np.array([best, worst]), np.array([1.0, 0.0]))


def _without_table(grid: Grid) -> Result:
    if any(anchor.result.status == "infeasible" for anchor in grid.anchors):
        return Result("infeasible")
    lacking = next(anchor for anchor in grid.anchors if anchor.result.values is None)
    return Result(
        "unknown",
        note=f"There is no payoff table, as {lacking.label} is {lacking.result.status}. "
        "Give every objective a range or breakpoints.",
    )
