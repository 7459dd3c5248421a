"""A stoch file's laws as a process, for a tree that is too large to list."""

import logging
from math import prod
from pathlib import Path

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError
from dsc.model.smps.laws import Discrete, Law, Randomness
from dsc.scenarios.process import Process
from dsc.scenarios.spec import ScenarioSpec
from dsc.scenarios.stagewise import DEFAULT_DRAWS, process_from

_MOST_OUTCOMES = 10_000  # of one stage, past which they are sampled


def is_stagewise(randomness: Randomness) -> bool:
    """Whether each value is settled in one stage."""
    settled = [(cell, stage) for law in randomness.laws for cell in law.cells.tolist() for stage in law.stages]
    return len(set(settled)) == len(dict(settled))


def as_process(randomness: Randomness, spec: ScenarioSpec, path: Path) -> Process:
    if not is_stagewise(randomness):
        raise InputError(f"{path}: its periods are not independent, so `draws` does not apply. Remove it.")
    revealed, rng, sampled = np.zeros(len(randomness.data), dtype=np.int64), np.random.default_rng(spec.seed), []
    for law in randomness.laws:
        revealed[law.cells] = np.maximum(revealed[law.cells], max(law.stages, default=0))

    def outcomes(stage: int, _: str | None) -> tuple[Floats, Floats]:
        laws = [law for law in randomness.laws if law.stages == [stage]]
        discrete = [law for law in laws if isinstance(law, Discrete)]
        count, draws = prod(len(law.values) for law in discrete), spec.draws or DEFAULT_DRAWS
        drawn: dict[Law, Floats]
        if len(discrete) == len(laws) and count <= (spec.draws or _MOST_OUTCOMES):
            chosen = np.unravel_index(np.arange(count), [len(law.values) for law in discrete] or [1])
            drawn = {law: law.values[each] for law, each in zip(discrete, chosen, strict=False)}
            chances = np.ones(count) * np.prod(
                [law.probabilities[e] for law, e in zip(discrete, chosen, strict=False)], axis=0
            )
        else:
            factors = [draws if later == stage else 1 for later in range(1, randomness.stages)]
            drawn, chances = {law: law.draw(rng, factors) for law in laws}, np.full(draws, 1 / draws)
            sampled.append(stage)
        drawn |= {law: law.values[:1] for law in randomness.laws if isinstance(law, Discrete) and not law.stages}
        return randomness.combined(len(chances), drawn.items())[:, revealed == stage], chances

    process = process_from(outcomes, revealed, randomness.stages, spec)
    if sampled and not spec.draws:
        logging.getLogger("dsc").warning(
            "%s: %d period(s) have too many outcomes to list, so %d are drawn for each. The results, the bound "
            "included, hold for that sample. Set `draws` under [scenarios] for another number.",
            *(path, len(sampled), DEFAULT_DRAWS),
        )
    return process
