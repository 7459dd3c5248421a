"""The independent sources of randomness in a stoch file, and how each is drawn."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import prod, sqrt

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.model.smps.core import Datum
from dsc.model.smps.records import UNLIMITED

# How a realisation combines with the core's value.
MODES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "REPLACE": lambda _, new: new,
    "ADD": np.add,
    "MULTIPLY": np.multiply,
}


@dataclass(frozen=True)
class Family:
    parameters: str
    allows: Callable[[float, float], bool]
    draw: Callable[[np.random.Generator, float, float, int], Floats]


FAMILIES = {
    "UNIFORM": Family(
        "the lower end, then an upper end that is no smaller",
        lambda low, high: low <= high,
        lambda rng, low, high, count: low + (high - low) * rng.random(count),
    ),
    "NORMAL": Family(
        "the mean, then a variance that is not negative",
        lambda _, variance: variance >= 0,
        lambda rng, mean, variance, count: rng.normal(mean, sqrt(abs(variance)), count),
    ),
    "LOGNORM": Family(
        "the logarithm's mean, then its variance, which is not negative",
        lambda _, variance: variance >= 0,
        lambda rng, mean, variance, count: rng.lognormal(mean, sqrt(abs(variance)), count),
    ),
    "GAMMA": Family(
        "a positive scale, then a positive shape",
        lambda scale, shape: scale > 0 and shape > 0,
        lambda rng, scale, shape, count: rng.gamma(shape, scale, count),
    ),
    "BETA": Family(
        "two positive shapes",
        lambda first, second: first > 0 and second > 0,
        lambda rng, first, second, count: rng.beta(first, second, count),
    ),
}


@dataclass(frozen=True, eq=False)
class Discrete:
    """A tree of realisations. That of a block or an independent value branches in one stage only."""

    place: str
    mode: str
    cells: Ints
    values: Floats  # realisation by cell
    probabilities: Floats
    nodes: Ints  # stage by realisation, with each subtree's realisations together
    names: tuple[str, ...] = ()  # of SCENARIOS

    @property
    def stages(self) -> list[int]:
        """Those in which something becomes known."""
        return (np.flatnonzero(np.diff(self.nodes[:, -1])) + 1).tolist()

    def draw(self, rng: np.random.Generator, factors: Sequence[int]) -> Floats:
        """A row for each leaf of an even tree. Each node is drawn given what its parent knows."""
        chosen: Ints = np.zeros(1, dtype=np.int64)
        for stage in self.stages:
            chosen = self.redraw(rng, np.repeat(chosen, prod(factors[:stage]) // len(chosen)), stage - 1)
        return self.values[np.repeat(chosen, prod(factors) // len(chosen))]

    def redraw(self, rng: np.random.Generator, chosen: Ints, stage: int) -> Ints:
        """For each of these realisations, a random one through the same node of this stage."""
        edges = np.concatenate([[0], np.cumsum(self.probabilities)])
        nodes = self.nodes[stage]
        first, end = np.searchsorted(nodes, nodes[chosen]), np.searchsorted(nodes, nodes[chosen], side="right")
        points = edges[first] + rng.random(len(chosen)) * (edges[end] - edges[first])
        return np.clip(np.searchsorted(edges, points, side="right") - 1, first, end - 1)


@dataclass(frozen=True, eq=False)
class Continuous:
    place: str
    mode: str
    cells: Ints  # two for a fixed bound, else one
    family: str
    parameters: tuple[float, float]
    stage: int

    @property
    def stages(self) -> list[int]:
        return [self.stage]

    def draw(self, rng: np.random.Generator, factors: Sequence[int]) -> Floats:
        drawn = FAMILIES[self.family].draw(rng, *self.parameters, prod(factors[: self.stage]))
        return np.repeat(drawn, prod(factors[self.stage :]))[:, None]


Law = Discrete | Continuous


@dataclass(frozen=True, eq=False)
class Randomness:
    """A *cell* is the position in `data` of a datum that the stoch file mentions."""

    data: list[Datum]
    nominal: Floats  # the core's value of each cell
    laws: list[Law]  # in the order in which they apply
    stages: int

    def combined(self, count: int, drawn: Iterable[tuple[Law, Floats]]) -> Floats:
        """The value of each cell in each scenario, given the realisations of some of the laws."""
        values, given = np.tile(self.nominal, (count, 1)), dict(drawn)
        for law in filter(given.__contains__, self.laws):
            combined = MODES[law.mode](values[:, law.cells], np.clip(given[law], -UNLIMITED, UNLIMITED))
            values[:, law.cells] = np.clip(combined, -UNLIMITED, UNLIMITED)
        return values
