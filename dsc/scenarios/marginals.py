"""Turns standard normal scores into draws from the distribution of each cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.errors import InputError
from dsc.scenarios.parameter import Parameter
from dsc.scenarios.sets import checked_probabilities
from dsc.scenarios.spec import Argument, Distribution


@dataclass(frozen=True, eq=False)
class Marginal:
    """One entry of [scenarios.distributions], with the cells of its Param that it governs."""

    where: str
    distribution: Distribution
    parameter: Parameter
    cells: Ints
    rescale: bool = False
    day_first: bool | None = None

    def draws(self, scores: Floats) -> Floats:
        """Values that rise with the scores (scenario by cell), so that a positive correlation stays positive."""
        given = self.distribution
        with np.errstate(all="ignore"):
            if given.type in ("normal", "lognormal"):
                values = self._bell(scores)
            else:
                from scipy.special import ndtr

                values = self._discrete(ndtr(scores)) if given.type == "discrete" else self._bounded(ndtr(scores))
        floor, ceiling = self._interval(given.min, given.max, "min exceeds max")
        values = np.clip(values, floor, ceiling)
        self._require(np.isfinite(values).all(axis=0), "the draws overflow")
        return values

    def _bell(self, scores: Floats) -> Floats:
        given = self.distribution
        mean = self._nominal() if given.mean is None else self._by_cell(given.mean) * self._unit()
        spread = self._by_cell(given.cv if given.sd is None else given.sd)
        self._require(spread >= 0, "sd or cv is negative")
        sd = spread * np.abs(mean if given.sd is None else self._unit())
        if given.type == "normal":
            return mean + sd * scores
        self._require((mean > 0) | ((mean == 0) & (sd == 0)), "the mean of a lognormal is not positive")
        variance = np.log1p(np.where(mean > 0, sd / mean, 0) ** 2)
        return mean * np.exp(np.sqrt(variance) * scores - variance / 2)

    def _bounded(self, levels: Floats) -> Floats:
        given = self.distribution
        low, high = self._interval(given.low, given.high, "low exceeds high")
        width = high - low
        if given.type == "uniform":
            return low + width * levels
        mode = self._nominal() if given.mode is None else self._by_cell(given.mode) * self._unit()
        self._require((low <= mode) & (mode <= high), "the mode (by default the Param's value) is outside low to high")
        rising = low + np.sqrt(levels * width * (mode - low))
        falling = high - np.sqrt((1 - levels) * width * (high - mode))
        return np.where(levels * width < mode - low, rising, falling)

    def _discrete(self, levels: Floats) -> Floats:
        given = self.distribution
        options = np.array([self._by_cell(value) * self._unit() for value in given.values or ()])
        weights = checked_probabilities(
            given.probabilities or [1 / len(options)] * len(options), self.where, self.rescale
        )
        options, weights = options[weights > 0], weights[weights > 0]
        values = np.empty_like(levels)
        for cell in range(len(self.cells)):
            order = np.argsort(options[:, cell], kind="stable")
            steps = np.cumsum(weights[order])[:-1]
            values[:, cell] = options[order[np.searchsorted(steps, levels[:, cell], side="right")], cell]
        return values

    def _interval(self, low: Argument | None, high: Argument | None, fault: str) -> tuple[Floats, Floats]:
        lower, upper = self._by_cell(-np.inf if low is None else low), self._by_cell(np.inf if high is None else high)
        self._require(lower <= upper, fault)
        unit = self._unit()
        # A negative unit swaps the ends, and a unit of zero leaves an open end open.
        ends = [end * np.where(np.isinf(end) & (unit == 0), 1, unit) for end in (lower, upper)]
        return np.minimum(*ends), np.maximum(*ends)

    def _unit(self) -> Floats:
        return self._nominal() if self.distribution.relative else np.ones(len(self.cells))

    def _nominal(self) -> Floats:
        nominal = self.parameter.nominal[self.cells]
        self._require(np.isfinite(nominal), "the Param has no value", "Initialise it, or state every argument in full.")
        return nominal

    def _by_cell(self, argument: Argument | None) -> Floats:
        if not isinstance(argument, dict):
            return np.full(len(self.cells), argument, dtype=float)
        values = np.full(self.parameter.size, np.nan)
        for index, number in argument.items():
            cell = self.parameter.find(index, self.day_first)
            if cell is None or not np.isnan(values[cell]):
                fault = f"{self.parameter.name} has no uncertain entry" if cell is None else "a table repeats the index"
                raise InputError(f"{self.where}: {fault} {index!r}. Correct or remove it.")
            values[cell] = number
        self._require(~np.isnan(values[self.cells]), "a table by index has no entry", "Add one.")
        return values[self.cells]

    def _require(self, holds: Mask | np.bool_, fault: str, fix: str = "Correct the arguments.") -> None:
        if not holds.all():
            cell = self.parameter.cell_name(self.cells[np.argmin(holds)])
            raise InputError(f"{self.where}: {fault} for {cell}. {fix}")
