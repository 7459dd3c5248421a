"""One branch-and-bound tree over the integer design columns, kept while cuts are added.

Solving the master MILP afresh after each cut costs far more than the recourse LPs do. A node's bound stays valid as
cuts arrive, so the search simply goes on from its open nodes, best first. It branches by pseudo-costs (Bénichou et al.,
1971): what moving a column has gained before.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.solvers.methods.lshaped.master import Box, Proposal

_WHOLE = 1e-9
_GUESS_WEIGHT = 1e-3


@dataclass(frozen=True)
class _Branch:
    up: int
    place: int
    distance: float
    bound: float  # before it was taken


class Tree:
    def __init__(self, root: Box, integer: Ints, bound: float, costs: Floats, least_gain: float) -> None:
        self._integer = integer
        self._tickets = itertools.count()
        self._open: list[tuple[float, int, Box]] = []
        self._settled: dict[bytes, float] = {}
        # Down and up: the bound gained and the distance moved. A column's own cost is the first guess.
        self._gained = np.tile(np.abs(costs[integer]), (2, 1)) * _GUESS_WEIGHT
        self._moved = np.full((2, len(integer)), _GUESS_WEIGHT)
        self._least_gain = least_gain
        self._untried: dict[Box, _Branch] = {}
        self.visits = self.dived = 0
        self._push(bound, root)

    @property
    def bound(self) -> float:
        return self._open[0][0] if self._open else math.inf

    def settle(self, design: Floats, bound: float) -> None:
        """Records a bound for all designs with these integers. `step` does not offer them again below it."""
        self._settled[self._key(design)] = bound

    def step(self, propose: Callable[[Box], Proposal], cutoff: float) -> Floats | None:
        """Works on the most promising node. Returns its design if that is whole and worth a closer look."""
        bound, _, box = self._open[0]
        proposal = propose(box)
        heapq.heappop(self._open)
        self.visits += 1
        if (branch := self._untried.pop(box, None)) and math.isfinite(gain := proposal.bound - branch.bound):
            self._gained[branch.up, branch.place] += max(gain, 0)
            self._moved[branch.up, branch.place] += branch.distance
        bound, design = max(bound, proposal.bound), proposal.design
        if design is None or bound >= cutoff or bound > self.bound:
            self._push(bound, box)
            return None
        values = np.clip(design, box.lower, box.upper)[self._integer]
        if (fractional := np.abs(values - np.round(values)) > _WHOLE).any():
            shares = values - np.floor(values)
            gains = np.maximum(self._gained / self._moved * [shares, 1 - shares], self._least_gain)
            place = int(np.argmax(gains.prod(axis=0) * fractional))
            for up, child in enumerate(self._branch(bound, box, self._integer[place], math.floor(values[place]))):
                self._untried[child] = _Branch(up, place, abs(up - shares[place]), bound)
            return None
        settled = self._settled.get(self._key(design), -math.inf)
        if settled < cutoff:
            self._push(bound, box)
            return design
        free = np.flatnonzero(box.lower[self._integer] < box.upper[self._integer])
        if len(free):
            place = free[np.abs(values[free]).argmax()]
            column = self._integer[place]
            self._branch(bound, box, column, min(round(values[place]), box.upper[column] - 1))
        else:
            self._push(max(bound, settled), box)
        return None

    def dive(self, propose: Callable[[Box], Proposal], cutoff: float) -> Floats | None:
        """Rounds the most promising node to a whole design, a column at a time. The tree is left as it is.

        Best-first search among many integers can go on for long without meeting one.
        """
        box, other = self._open[0][2], None
        for _ in range(3 * len(self._integer)):
            proposal = propose(box)
            self.dived += 1
            if proposal.design is None or proposal.bound >= cutoff:
                if other is None:
                    return None
                box, other = other, None
                continue
            values = np.clip(proposal.design, box.lower, box.upper)[self._integer]
            shares = values - np.floor(values + _WHOLE)
            if shares.max() <= _WHOLE:
                return None if self._key(proposal.design) in self._settled else proposal.design
            # Upwards first, as an integer mostly pays for something that is in use.
            place = int(shares.argmax())
            other, box = _halves(box, self._integer[place], math.floor(values[place]))
        return None

    def _key(self, design: Floats) -> bytes:
        return np.round(design[self._integer]).astype(np.int64).tobytes()

    def _branch(self, bound: float, box: Box, column: int, at_most: float) -> tuple[Box, Box]:
        children = _halves(box, column, at_most)
        for child in children:
            self._push(bound, child)
        return children

    def _push(self, bound: float, box: Box) -> None:
        if bound < math.inf:
            heapq.heappush(self._open, (bound, -next(self._tickets), box))


def _halves(box: Box, column: int, at_most: float) -> tuple[Box, Box]:
    upper, lower = box.upper.copy(), box.lower.copy()
    upper[column], lower[column] = at_most, at_most + 1
    return Box(box.lower, upper), Box(lower, box.upper)
