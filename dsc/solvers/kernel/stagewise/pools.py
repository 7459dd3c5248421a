"""What has been learnt: cuts on the cost of a future, and dual solutions of a stage."""

import numpy as np

from dsc.arrays import Floats, Ints

_GAIN = 1e-10  # of a future's cost, by which a new cut must raise it
_MOST_DUALS = 384


class Cuts:
    """Rows `slope . state - weight * future cost + level <= 0`. A cut on feasibility has no weight.

    Each is divided by its steepest slope, so that a tolerance on it is one on the state.
    """

    def __init__(self, states: int, unit: float, floor: float) -> None:
        self.unit, self.floor = unit, floor  # the future cost is held as a multiple of `unit`
        self._table, self.count = np.empty((4, states + 2)), 0
        self.own = 0  # the count after the last one that was not heard from another learner
        self.has_floor, self._refusals = floor > -np.inf, False

    @property
    def table(self) -> Floats:
        return self._table[: self.count]

    def add(self, cut: Floats) -> None:
        """`cut` is a slope, a weight of 1 or 0, and a level."""
        if self.count == len(self._table):
            self._table = np.concatenate([self._table, np.empty_like(self._table)])
        row = self._table[self.count]
        row[:] = cut
        row[-2] *= -self.unit
        row /= np.abs(row[:-1]).max() or 1.0
        self.count, self.has_floor = self.count + 1, self.has_floor or cut[-2] > 0
        self._refusals = self._refusals or not cut[-2]

    def plain(self) -> Floats:
        """As they were added, but for the size of those on feasibility."""
        cuts = self.table * np.r_[np.ones(self._table.shape[1] - 2), -1 / self.unit, 1.0]
        return np.asarray(cuts / np.where(cuts[:, -2] > 0, cuts[:, -2], 1.0)[:, None])

    def value(self, states: Floats) -> Floats:
        """The least that the future can cost from each state."""
        table = self.table[self.table[:, -2] < 0]
        table = table * (-self.unit / table[:, -2:-1])
        step = max(1, 2_000_000 // max(len(table), 1))
        parts = (states[start : start + step] @ table[:, :-2].T + table[:, -1] for start in range(0, len(states), step))
        return np.concatenate([part.max(axis=1, initial=self.floor) for part in parts])

    def raised_by(self, state: Floats, value: float) -> bool:
        lowered, table = value - _GAIN * (abs(value) + self.unit), self.table
        if self._refusals:
            table = table[table[:, -2] < 0]
        excess = table @ np.array([*state.tolist(), lowered / self.unit, 1.0])
        return bool(lowered > self.floor and excess.max(initial=-1.0) < 0)


class Duals:
    """Rows of multipliers for a layer's sides, and then a level. Each bounds the cost of its kind at any sides.

    Old ones stay valid, as cuts only raise a cost. A new one takes the place of the one longest unused.
    """

    def __init__(self, sides: int) -> None:
        self._table, self._used = np.empty((16, sides + 1)), np.zeros(16, dtype=np.int64)
        self.count = self._clock = 0

    def add(self, dual: Floats) -> None:
        if self.count == len(self._table) < _MOST_DUALS:
            more = min(self.count, _MOST_DUALS - self.count)
            self._table, self._used = np.r_[self._table, self._table[:more]], np.r_[self._used, self._used[:more]]
        place = self.count if self.count < len(self._table) else int(self._used.argmin())
        self._clock += 1
        self._table[place], self._used[place], self.count = dual, self._clock, max(self.count, place + 1)

    def best(self, sides: Floats) -> tuple[Ints, Floats, Floats]:
        """For each row of sides: the dual that gives the highest bound, that bound, and its multipliers."""
        table = self._table[: self.count]
        bounds = sides @ table[:, :-1].T
        bounds += table[:, -1]
        chosen = bounds.argmax(axis=1)
        self._used[chosen] = self._clock
        return chosen, bounds[np.arange(len(sides)), chosen], table[chosen, :-1]
