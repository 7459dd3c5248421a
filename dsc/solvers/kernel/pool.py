"""Duals that hold for every scenario, so that one matrix sum finds the best for each."""

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.solvers.kernel.duals import Duals, ScenarioData

_NUMBERS = 4_000_000  # that are kept, all of which are read for each design
_SIZES = (200, 3000)
_PARALLEL = 1e-13


class Pool:
    """A new dual takes the place of one that it makes needless, or else of the one that was used longest ago."""

    def __init__(self, data: ScenarioData) -> None:
        self._data, self._size, self._clock = data, 0, 0
        self._capacity = int(np.clip(_NUMBERS // len(data.features), *_SIZES))
        self._constants = np.empty((len(data.features), 0))  # in each scenario; it grows, as fresh memory is slow
        self._marks, self._last_used = np.zeros(self._capacity), np.zeros(self._capacity, dtype=np.int64)
        self._duals: Duals | None = None
        self._bases: Ints | None = None  # at which they were found; zeros where that is not known

    @property
    def duals(self) -> Duals | None:
        return None if self._duals is None else self._duals[: self._size]

    def add(self, new: Duals, bases: Ints | None) -> None:
        if self._duals is None:
            self._duals = Duals(
                *(np.zeros((self._capacity, *part.shape[1:]), part.dtype) for part in vars(new).values())
            )
        new = new[: self._capacity // (2 if self._size else 1)]
        # Of parallel duals the highest does all the work. A generic projection tells them apart.
        slopes = np.hstack([new.per_feature, new.gradient, new.per_entry])
        old = self._size
        marks = np.append(self._marks[:old], slopes @ np.sin(np.arange(1, slopes.shape[1] + 1) ** 1.5))
        order = np.argsort(marks, kind="stable")
        kinds = np.empty(len(marks), dtype=np.int64)
        kinds[order] = np.cumsum(np.append(False, ~np.isclose(marks[order][1:], marks[order][:-1], _PARALLEL, 0)))
        ranked = np.lexsort((-np.append(self._duals.constant[:old], new.constant), kinds))
        needed = np.zeros(len(marks), dtype=bool)
        needed[ranked[np.append(True, np.diff(kinds[ranked]) > 0)]] = True
        self._last_used[:old][np.isin(kinds[:old], kinds[old:])] = self._clock + 1
        ages = np.append(np.where(needed[:old], self._last_used[:old], -2), np.full(self._capacity - old, -1))
        chosen = np.flatnonzero(needed[old:])
        places, new = np.argsort(ages, kind="stable")[: len(chosen)], new[chosen]
        for part, values in zip(vars(self._duals).values(), vars(new).values(), strict=True):
            part[places] = values
        self._size = max(old, int(places.max(initial=-1)) + 1)
        if self._size > self._constants.shape[1]:
            kept, self._constants = (
                self._constants,
                np.empty((len(self._constants), min(3 * self._size, self._capacity))),
            )
            self._constants[:, :old] = kept[:, :old]
        self._constants[:, places] = new.constant + self._data.features @ new.per_feature.T
        self._marks[places], self._last_used[places] = marks[old:][chosen], self._clock + 1
        if bases is not None and self._bases is None:
            self._bases = np.zeros((self._capacity, bases.shape[1]), dtype=bases.dtype)
        if self._bases is not None:
            self._bases[places] = 0 if bases is None else bases[chosen]

    def take(self, other: "Pool") -> bool:
        """Into an empty pool, those that were used last. Returns whether there were any."""
        if (duals := other.duals) is not None:
            chosen = np.argsort(-other._last_used[: other._size], kind="stable")
            self.add(duals[chosen], None if other._bases is None else other._bases[chosen])
        return duals is not None

    def nearest(self, design: Floats, scenarios: Ints) -> tuple[Floats, Ints] | None:
        """For some scenarios: the highest value, and that dual's basis."""
        if self._bases is None:
            return None
        values = self._values(design, scenarios)
        return values.max(axis=1), self._bases[values.argmax(axis=1)]

    def best(self, design: Floats) -> tuple[Floats, Floats, Ints]:
        """Each scenario's highest value, with that dual's constant and place. The design may have a row for each."""
        count = len(self._constants)
        winners, highest = np.empty(count, dtype=np.int64), np.empty(count)
        step = max(1, 60_000 // self._size)  # a block that stays in the processor's cache
        moved = self._moved(design) if design.ndim == 1 else None
        for start in range(0, count, step):
            block = slice(start, start + step)
            values = self._values(design if design.ndim == 1 else design[block], block, moved)
            winners[block] = values.argmax(axis=1)
            highest[block] = values[np.arange(len(values)), winners[block]]
        self._clock += 1
        self._last_used[winners] = self._clock
        return highest, self._constants[np.arange(count), winners], winners

    def _moved(self, design: Floats) -> Floats:
        assert self._duals is not None
        return design @ self._duals.gradient[: self._size].T

    def _values(self, design: Floats, scenarios: Ints | slice, moved: Floats | None = None) -> Floats:
        assert self._duals is not None
        values = self._constants[scenarios, : self._size] + (self._moved(design) if moved is None else moved)
        if len(columns := self._data.columns):
            values += (self._data.entries[scenarios] * design[..., columns]) @ self._duals.per_entry[: self._size].T
        return values
