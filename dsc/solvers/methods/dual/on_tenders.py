"""Branching on the tenders of a listed recourse (Ahmed, Tawarmalani and Sahinidis, 2004).

A node's LP mixes tiles of each step function, and so bounds it by its convex envelope. That is far tighter than a bound
scenario by scenario. Tiles are halved where the LP's prices favour them, and dropped where those rule them out.
"""

import heapq
import itertools
import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, Mask
from dsc.solvers.kernel.highs import RESOLVING, STRICT, Highs, cost_scale
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.proofs import infeasibility
from dsc.solvers.method import GivesUp, Job, Progress
from dsc.solvers.methods.dual.listing import Steps
from dsc.solvers.methods.dual.tiles import Tiles, halved, levels_at, parted, whole
from dsc.solvers.tolerances import RESOLUTION

_WORKING = 60  # tiles of each function in an LP, before others are priced
_HALVED = 48  # of each function in a round
_WORTH_HALVING = 0.15  # of a node's distance from the cutoff. A smaller error is left to branching
_MOST_NUMBERS = 400_000_000  # in the open nodes
_IDLE_ROUNDS = 500
_WHOLE = 1e-9
_WORK = 3e5  # of a round, on the scale of a solver's


@dataclass(frozen=True, eq=False)
class _Node:
    lower: Floats
    upper: Floats
    tiles: list[Tiles]
    prices: list[Floats]  # of each function's tenders, from the last LP

    @property
    def numbers(self) -> int:
        return sum(each.plans.size for each in self.tiles)


@dataclass(frozen=True, eq=False)
class _Relaxed:
    bound: float
    design: Floats
    prices: list[Floats]
    excesses: list[Floats]  # what each tile would add to the bound
    shares: list[Floats]


class TenderSearch:
    def __init__(self, job: Job, first: Matrices, functions: list[Steps]) -> None:
        self._job, self._first, self._functions = job, first, functions
        self._integer = np.flatnonzero(np.asarray(first.integer))
        self._best, self._tickets = Progress(), itertools.count()
        self._closed = math.inf  # the least bound of what has been set aside
        self._scale = cost_scale(first.cost)
        self._sums = np.vstack([each.sums for each in functions])
        self._ends = np.cumsum([len(each.sums) for each in functions])
        root = _Node(
            first.col_lower, first.col_upper, list(map(whole, functions)), [np.zeros(len(f.sums)) for f in functions]
        )
        self._open, self._numbers = [(-math.inf, 0, root)], root.numbers

    @property
    def _cutoff(self) -> float:
        cost = min(self._best.cost, self._job.known().cost)
        allowed = max(0.98 * self._job.context.gap.allowed(cost), RESOLUTION * abs(cost))
        return cost - allowed if cost < math.inf else cost

    def steps(self) -> Generator[Progress, None, None]:
        idle, reached = 0, (math.inf, -math.inf)
        while self._open:
            bound, _, node = heapq.heappop(self._open)
            self._numbers -= node.numbers
            for child_bound, child in self._work_on(bound, node) if bound < self._cutoff else self._close(bound):
                heapq.heappush(self._open, (child_bound, -next(self._tickets), child))
                self._numbers += child.numbers
            if (bound := min(self._closed, self._open[0][0] if self._open else math.inf)) < math.inf:
                yield replace(self._best, bound=min(bound, self._best.cost))
            idle, reached = (idle + 1) * (reached == (self._best.cost, bound)), (self._best.cost, bound)
            if idle > _IDLE_ROUNDS:
                raise GivesUp("branching found no better design or bound")
            if self._numbers > _MOST_NUMBERS:
                raise GivesUp("its tree outgrew the memory")
        if self._closed == math.inf:
            yield Progress(proof="infeasible")

    def _close(self, bound: float) -> list[tuple[float, _Node]]:
        self._closed = min(self._closed, bound)
        return []

    def _work_on(self, bound: float, node: _Node) -> list[tuple[float, _Node]]:
        """One round: it gives the node back with finer tiles, or its two halves."""
        self._job.context.work.done += _WORK
        if (found := self._relax(node)) is None:
            return []
        bound, values = max(bound, found.bound), found.design[self._integer]
        self._offer(node, found)
        if bound >= (cutoff := self._cutoff):
            return self._close(bound)
        kept = [found.bound + excess < cutoff for excess in found.excesses]
        self._close(found.bound + min(e[~k].min(initial=np.inf) for e, k in zip(found.excesses, kept, strict=True)))
        errors = self._errors(node, found)
        fractions = np.abs(values - np.round(values))
        spread, function, tender, rank = self._widest(node, found)
        can_branch = spread > 0 or fractions.max(initial=0) > _WHOLE
        rough = any((share > 0)[~tiles.exact].any() for share, tiles in zip(found.shares, node.tiles, strict=True))
        if rough and (not can_branch or errors > _WORTH_HALVING * min(cutoff - bound, 0.1 * abs(bound))):
            parts = zip(self._functions, node.tiles, kept, found.excesses, found.shares, found.prices, strict=True)
            return [(bound, replace(node, tiles=[_refined(*part) for part in parts], prices=found.prices))]
        node = replace(node, tiles=[tiles[k] for tiles, k in zip(node.tiles, kept, strict=True)], prices=found.prices)
        if fractions.max(initial=0) > _WHOLE:
            column = self._integer[(fractions * (1e-9 + np.abs(self._first.cost[self._integer]))).argmax()]
            column = column if fractions[self._integer == column] > _WHOLE else self._integer[fractions.argmax()]
            upper, lower = node.upper.copy(), node.lower.copy()
            upper[column] = math.floor(found.design[column])
            lower[column] = upper[column] + 1
            return [(bound, replace(node, upper=upper)), (bound, replace(node, lower=lower))]
        if not spread:
            return self._close(bound)  # the LP's design costs just this, but for rounding
        halves = parted(self._functions[function], node.tiles[function], tender, rank)
        others = node.tiles
        return [(bound, replace(node, tiles=[*others[:function], half, *others[function + 1 :]])) for half in halves]

    def _errors(self, node: _Node, found: _Relaxed) -> float:
        """What the tiles in use would add if they were charged for all that their cost needs."""
        total = 0.0
        for steps, tiles, shares, prices in zip(self._functions, node.tiles, found.shares, found.prices, strict=True):
            used = np.flatnonzero(shares)
            lacking = np.maximum(levels_at(steps, tiles.used[used]) - tiles.needs[used], 0)
            total += float(shares[used] @ lacking @ prices)
        return total

    def _widest(self, node: _Node, found: _Relaxed) -> tuple[float, int, int, int]:
        """Where the tiles that are mixed lie furthest apart: that distance's worth, the function, tender and rank."""
        best = (0.0, 0, 0, 0)
        for place, (tiles, shares, prices) in enumerate(zip(node.tiles, found.shares, found.prices, strict=True)):
            used = np.flatnonzero(shares)
            needs = tiles.needs[used]
            mean = shares[used] @ needs
            spreads = shares[used] @ np.abs(needs - mean) * (prices + 1e-6 * (prices.max() or 1.0))
            spreads[np.ptp(tiles.low[used], axis=0) == 0] = 0.0
            if spreads.max() > best[0]:
                tender = int(spreads.argmax())
                lows = tiles.low[used, tender]
                rank = np.searchsorted(self._functions[place].levels[tender], mean[tender], "right")
                best = (float(spreads.max()), place, tender, int(np.clip(rank, lows.min() + 1, lows.max())))
        return best

    def _offer(self, node: _Node, found: _Relaxed) -> None:
        design = np.clip(found.design, node.lower, node.upper)
        if np.abs(design - np.round(design))[self._integer].max(initial=0) > _WHOLE:
            return
        design[self._integer] = np.round(design[self._integer])
        cost = self._first.constant + self._first.cost @ design + sum(each.cost(design) for each in self._functions)
        if cost < self._best.cost:
            self._best = Progress(design + 0.0, float(cost), evaluated=True, planned=True)

    def _relax(self, node: _Node) -> _Relaxed | None:
        """None if the node is infeasible."""
        if not all(map(len, node.tiles)):
            return None
        budget, size = self._job.context.budget, len(node.lower)
        guesses = [tiles.costs + tiles.needs @ prices for tiles, prices in zip(node.tiles, node.prices, strict=True)]
        working: list[Ints] = [np.argsort(guess, kind="stable")[:_WORKING] for guess in guesses]
        while True:
            budget.check()
            model = self._model(node, working)
            highs = Highs(model, self._scale, **RESOLVING, **STRICT)
            if (verdict := highs.run(budget)) == "infeasible":
                if any(len(own) < len(tiles) for own, tiles in zip(working, node.tiles, strict=True)):
                    working = [np.arange(len(tiles)) for tiles in node.tiles]
                    continue
                if infeasibility(model, highs.dual_ray(), budget)[0]:
                    return None
            if verdict != "optimal":
                budget.check()
                raise GivesUp(f"the solver called a relaxation {verdict}")
            values, duals = highs.solution()
            prices = np.split(np.maximum(duals[len(self._first.row_lower) :][: len(self._sums)], 0), self._ends[:-1])
            charges = [tiles.costs + tiles.needs @ own for tiles, own in zip(node.tiles, prices, strict=True)]
            gains = [charge[own].min() - charge.min() for charge, own in zip(charges, working, strict=True)]
            if not any(gains):
                break
            working = [
                np.union1d(own, np.argsort(charge, kind="stable")[:_WORKING])
                for own, charge in zip(working, charges, strict=True)
            ]
        shares: list[Floats] = [np.zeros(len(tiles)) for tiles in node.tiles]
        found = np.split(values[size:], np.cumsum(list(map(len, working)))[:-1])
        for share, own, part in zip(shares, working, found, strict=True):
            share[own] = np.where(part > _WHOLE, part, 0.0)
        return _Relaxed(highs.objective, values[:size], prices, [charge - charge.min() for charge in charges], shares)

    def _model(self, node: _Node, working: list[Ints]) -> Matrices:
        """The design, then a share for each tile. Each tender covers its mix's needs, and each mix is whole."""
        first, tenders, count = self._first, len(self._sums), sum(map(len, working))
        (height, size), functions = first.matrix.shape, len(working)
        matrix = np.zeros((height + tenders + functions, size + count))
        matrix[:height, :size], matrix[height : height + tenders, :size] = first.matrix.toarray(), self._sums
        start = size
        for place, (tiles, own, end) in enumerate(zip(node.tiles, working, height + self._ends, strict=True)):
            matrix[end - tiles.needs.shape[1] : end, start : start + len(own)] = -tiles.needs[own].T
            matrix[height + tenders + place, start : start + len(own)] = 1
            start += len(own)
        return Matrices(
            np.concatenate([first.cost, *(tiles.costs[own] for tiles, own in zip(node.tiles, working, strict=True))]),
            np.append(node.lower, np.zeros(count)),
            np.append(node.upper, np.full(count, np.inf)),
            sparse.csr_array(matrix),
            np.r_[first.row_lower, np.zeros(tenders), np.ones(functions)],
            np.r_[first.row_upper, np.full(tenders, np.inf), np.ones(functions)],
            constant=first.constant,
        )


def _refined(steps: Steps, tiles: Tiles, kept: Mask, excesses: Floats, shares: Floats, prices: Floats) -> Tiles:
    rough = np.flatnonzero(kept & ~tiles.exact)
    chosen = rough[np.argsort((excesses - shares)[rough], kind="stable")[:_HALVED]]
    rest = kept.copy()
    rest[chosen] = False
    return Tiles.join(tiles[rest], halved(steps, tiles[chosen], prices + 0.05 * (prices.max() or 1.0)))
