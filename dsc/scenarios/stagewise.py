"""A process from each stage's own outcomes. Stages are independent, or depend on one another through a Markov chain."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError
from dsc.scenarios.process import Level, Process
from dsc.scenarios.sets import ScenarioSet, check_size, checked_probabilities, numbered_names
from dsc.scenarios.spec import Markov, ScenarioSpec

DEFAULT_DRAWS, DEFAULT_PATHS = 50, 1000
# Given a stage and a state of the chain: the values of that stage's cells in each outcome, and their chances.
Outcomes = Callable[[int, str | None], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Sampled(ScenarioSet):
    """Paths through a process that is not listed."""

    process: Process
    paths: Ints


def fan(stages: int, count: int) -> Ints:
    """The nodes of paths that share only the root."""
    return np.outer(np.arange(stages) > 0, np.arange(count))


def scenarios_of(process: Process, spec: ScenarioSpec) -> ScenarioSet:
    """The whole tree if it is small and no count is given, or else so many paths."""
    if spec.count is None and process.can_be_listed:
        if spec.stagewise and "seed" in spec.model_fields_set:
            logging.getLogger("dsc").warning("Without a count the whole tree is listed, so the seed has no effect.")
        return process.listed()
    count, stages = spec.count or DEFAULT_PATHS, len(process.levels)
    check_size(count, max(len(process.known), stages))
    paths = process.draw(np.random.default_rng([spec.seed, 2]), count)
    return Sampled(
        numbered_names(count), np.full(count, 1 / count), process.along(paths), fan(stages, count), process, paths
    )


def process_from(outcomes: Outcomes, revealed: Ints, stages: int, spec: ScenarioSpec) -> Process:
    """`revealed` is each cell's stage. A future is a state that the chain can be in."""
    first = np.zeros(1, dtype=np.int64)
    root = outcomes(0, None)[0] if (revealed == 0).any() else np.empty((1, 0))
    levels = [Level(np.flatnonzero(revealed == 0), root, first, [first], [np.ones(1)])]
    before: Sequence[str | None] = [spec.markov.start if spec.markov else None]
    for stage in range(1, stages):
        moves = [_moves(spec.markov, stage, stages, state, spec.rescale) for state in before]
        states = list(dict.fromkeys(state for move in moves for state, chance in move.items() if chance > 0))
        columns = np.flatnonzero(revealed == stage)
        own = [_merged(*outcomes(stage, state)) if len(columns) else (np.empty((1, 0)), np.ones(1)) for state in states]
        future = np.repeat(np.arange(len(states)), [len(chances) for _, chances in own])
        within = np.concatenate([chances for _, chances in own])
        entered = [np.array([move.get(state, 0.0) for state in states])[future] for move in moves]
        children: list[Ints] = [np.flatnonzero(each) for each in entered]
        chances = [(each * within)[chosen] for each, chosen in zip(entered, children, strict=True)]
        values = np.vstack([values for values, _ in own])
        levels.append(Level(columns, values, future * (stage < stages - 1), children, chances))
        before = states
    return Process(levels, revealed, spec.seed)


def _merged(values: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """Equal outcomes become one, in the order in which they first come."""
    _, first, kind = np.unique(values + 0.0, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return values[first[order]], np.bincount(kind.ravel(), chances)[order].astype(float)


def _moves(markov: Markov | None, stage: int, stages: int, state: str | None, rescale: bool) -> dict[str | None, float]:
    if markov is None or state is None:
        return {None: 1.0}
    tables = markov.transitions if isinstance(markov.transitions, list) else [markov.transitions]
    if len(tables) >= stages:
        raise InputError(f"[scenarios.markov] has {len(tables)} tables of transitions, for {stages - 1} moves.")
    if state not in (table := tables[(stage - 1) % len(tables)]):
        raise InputError(
            f"[scenarios.markov]: the chain can be in the state {state!r} in stage {stage}, but the transitions do not "
            "say where it goes from there. Add that state."
        )
    where = f"[scenarios.markov], from {state!r}"
    return dict(
        zip(table[state], checked_probabilities(list(table[state].values()), where, rescale).tolist(), strict=True)
    )
