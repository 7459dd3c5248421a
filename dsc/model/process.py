"""A problem over a tree that is too large to list, and a listed tree with its equal futures folded together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError
from dsc.model.problem import Problem
from dsc.model.program import Affine
from dsc.scenarios.process import Level, Process
from dsc.scenarios.stagewise import Sampled, fan

_DIGITS = 11  # to which the chances of two nodes' children must agree for their futures to be the same


@dataclass(frozen=True, eq=False)
class Unlisted(Problem):
    """A problem over a whole process. Its scenarios are only some `paths`, on which policies are compared."""

    process: Process
    paths: Ints  # stage by scenario

    @cached_property
    def feature_stage(self) -> Ints:
        return self.process.known

    @property
    def feature_range(self) -> tuple[Floats, Floats]:
        low, high = super().feature_range
        for level in self.process.levels:
            low[level.columns] = np.minimum(low[level.columns], level.values.min(axis=0))
            high[level.columns] = np.maximum(high[level.columns], level.values.max(axis=0))
        return low, high

    def subset(self, scenarios: Ints) -> Problem:
        raise InputError("The tree is too large to list, so it has no scenarios to solve apart.")


def leaves(problem: Problem) -> int:
    return problem.process.nodes[-1] if isinstance(problem, Unlisted) else problem.size


def unlisted(listed: Problem, process: Process, paths: Ints) -> Unlisted:
    nodes = fan(listed.stages, listed.size)
    return Unlisted(listed.program, listed.scenario_names, listed.probabilities, listed.features, nodes, process, paths)


def over_features(
    listed: Problem, sample: Sampled, covered: Floats, names: Sequence[str], spans: tuple[Ints, Ints]
) -> Unlisted:
    """The problem over the process that its scenarios are a sample of, given the features on the covering paths.

    `spans` are the first and the last of the cells behind each feature that vary, by stage; -1 where none does.
    """
    cells, (first, last) = sample.process, spans
    known = np.append(cells.known, 0)[last]
    problem, levels = unlisted(listed, Process([], known), sample.paths), []
    for stage, (level, columns) in enumerate(zip(cells.levels, stage_uses(problem), strict=True)):
        for feature in columns[np.append(cells.known, stage)[first[columns]] < stage]:
            raise InputError(
                f"The data of stage {stage + 1} depend on {names[first[feature]]}, which becomes known in stage "
                f"{cells.known[first[feature]] + 1}. In a tree that is too large to list, only variables may carry the "
                "past. Add a variable for the quantity, such as the inflow, set it by a constraint in each stage, like "
                "inflow[t] == 0.6 * inflow[t - 1] + shock[t], and use it in place of the Param. A past value that "
                "multiplies a variable, as a price does, needs a Markov chain instead."
            )
        levels.append(replace(level, columns=columns, values=covered[: len(level.future), columns]))
    return replace(problem, process=Process(levels, known, cells.seed))


def stage_uses(problem: Problem) -> list[Ints]:
    """The features that each stage's numbers depend on. A number belongs to the stage by which it is known."""
    program, uses = problem.program, np.zeros((problem.stages, problem.program.feature_count), dtype=bool)

    def note(numbers: Affine, stages: Ints) -> None:
        uses[np.repeat(stages, np.diff(numbers.slope.indptr)), numbers.slope.indices] = True

    for numbers in (program.col_lower, program.col_upper, program.cost.coefficients):
        note(numbers, np.maximum(program.stage, problem.known_by(numbers)))
    note(program.row_lower, problem.row_stage)
    note(program.row_upper, problem.row_stage)
    note(program.entry_value, problem.row_stage[program.entry_row])
    constant = program.cost.constant.slope.indices
    uses[problem.feature_stage[constant], constant] = True
    return [np.flatnonzero(row) for row in uses]


_folded: WeakKeyDictionary[Problem, tuple[Process, Ints]] = WeakKeyDictionary()


def process_of(problem: Problem) -> tuple[Process, Ints]:
    """With the realisation that each scenario takes in each stage."""
    if isinstance(problem, Unlisted):
        return problem.process, problem.paths
    if problem not in _folded:
        _folded[problem] = _fold(problem)
    return _folded[problem]


def _fold(problem: Problem) -> tuple[Process, Ints]:
    """From the leaves up, nodes with equal data and equal futures become one realisation."""
    nodes, levels, paths = problem.nodes, [], np.empty_like(problem.nodes)
    future: Ints = np.zeros(int(nodes[-1].max()) + 1, dtype=np.int64)
    for stage, columns in reversed(list(enumerate(stage_uses(problem)))):
        firsts = problem.first_scenarios(stage)
        values = problem.features[np.ix_(firsts, columns)] + 0.0
        distinct, realisation = distinct_rows(np.c_[values, future])
        paths[stage] = realisation[nodes[stage]]
        parent = nodes[stage - 1][firsts] if stage else np.zeros(1, dtype=np.int64)
        reach = np.bincount(nodes[stage], problem.probabilities).astype(float)
        children, chances, before = _families(parent, realisation, reach)
        levels.append(Level(columns, values[distinct], future[distinct], children, chances))
        future = before
    return Process(levels[::-1], problem.feature_stage), paths


def _families(parent: Ints, realisation: Ints, reach: Floats) -> tuple[list[Ints], list[Floats], Ints]:
    """The distinct sets of children with their chances, and which of them each parent has."""
    weights = np.where(np.bincount(parent, reach)[parent] > 0, reach, 1.0)
    width = int(realisation.max()) + 1
    pairs, place = np.unique(parent * width + realisation, return_inverse=True)
    owner, child = np.divmod(pairs, width)
    chance = np.bincount(place, weights) / np.bincount(parent, weights)[owner]
    digits, power = np.frexp(chance)
    marks = np.c_[child, np.ldexp(digits.round(_DIGITS), power)]
    ends = np.cumsum(np.bincount(owner)).tolist()
    known: dict[bytes, int] = {}
    children, chances, futures = list[Ints](), list[Floats](), []
    for start, end in zip([0, *ends], ends, strict=False):
        futures.append(known.setdefault(marks[start:end].tobytes(), len(known)))
        if futures[-1] == len(children):
            children.append(child[start:end])
            chances.append(chance[start:end])
    return children, chances, np.array(futures, dtype=np.int64)


def distinct_rows(table: Floats) -> tuple[Ints, Ints]:
    """The first of each distinct row, and which of those each row equals."""
    if not table.size:
        return np.zeros(min(len(table), 1), dtype=np.int64), np.zeros(len(table), dtype=np.int64)
    rows = np.ascontiguousarray(table + 0.0).view(np.dtype((np.void, 8 * table.shape[1]))).ravel()
    _, first, kind = np.unique(rows, return_index=True, return_inverse=True)
    return first, kind
