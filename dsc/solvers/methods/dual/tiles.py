"""Boxes of tenders on which a step function is bounded by its value at the upper corner."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.solvers.methods.dual.listing import Steps

_CHUNK = 2_000_000  # numbers compared at once


@dataclass(frozen=True, eq=False)
class Tiles:
    """A row each. A tile spans from the level `low` up to, but not including, the one after `high`."""

    low: Ints
    high: Ints
    used: Ints  # the least corner at which the cost is that of `high`
    plans: Ints  # by case, which stay the best while they fit
    costs: Floats
    needs: Floats  # the levels at `low`

    def __getitem__(self, index: Ints | Mask) -> Tiles:
        return Tiles(*(part[index] for part in vars(self).values()))

    def __len__(self) -> int:
        return len(self.costs)

    @staticmethod
    def join(*parts: Tiles) -> Tiles:
        return Tiles(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def exact(self) -> Mask:
        return np.asarray((self.used <= self.low).all(axis=1))


def whole(steps: Steps) -> Tiles:
    high, cases = np.array([[len(levels) - 1 for levels in steps.levels]]), np.arange(len(steps.costs))
    plans = steps.cheapest(cases, np.repeat(high, len(cases), axis=0))[None].astype(np.int16)
    return _made(steps, np.zeros_like(high), high, plans)


def _made(steps: Steps, low: Ints, high: Ints, plans: Ints) -> Tiles:
    """Without those in which some case has no plan."""
    possible = (plans >= 0).all(axis=1)
    low, high, plans = low[possible], high[possible], plans[possible]
    places = plans + np.arange(plans.shape[1]) * steps.costs.shape[1]
    used = np.stack([needs.ravel()[places].max(axis=1) for needs in steps.needs], axis=1)
    return Tiles(low, high, used, plans, steps.costs.ravel()[places].sum(axis=1), levels_at(steps, low))


def levels_at(steps: Steps, ranks: Ints) -> Floats:
    return np.stack([levels[rank] for levels, rank in zip(steps.levels, ranks.T, strict=True)], axis=1)


def below(steps: Steps, tiles: Tiles, tenders: Ints, ranks: Ints) -> Tiles:
    """Of each tile, the part under a rank of one tender."""
    high, plans, rows = tiles.high.copy(), tiles.plans.copy(), np.arange(len(tiles))
    high[rows, tenders] = np.minimum(high[rows, tenders], ranks - 1)
    needs = steps.needs[tenders[:, None], np.arange(plans.shape[1]), plans]
    tile, case = np.nonzero(needs >= ranks[:, None])
    step = max(1, _CHUNK // steps.costs.shape[1])
    for start in range(0, len(tile), step):
        some = slice(start, start + step)
        plans[tile[some], case[some]] = steps.cheapest(case[some], high[tile[some]])
    return _made(steps, tiles.low, high, plans)


def above(steps: Steps, tiles: Tiles, tenders: Ints, ranks: Ints) -> Tiles:
    """And the rest."""
    low, rows = tiles.low.copy(), np.arange(len(tiles))
    low[rows, tenders] = np.maximum(low[rows, tenders], ranks)
    return Tiles(low, tiles.high, tiles.used, tiles.plans, tiles.costs, levels_at(steps, low))


def halved(steps: Steps, tiles: Tiles, worth: Floats) -> Tiles:
    """Each along the tender on which most is at stake, given what a unit of each is worth. None may be exact."""
    stakes = np.maximum(levels_at(steps, tiles.used) - tiles.needs, 0) * worth
    tenders, rows = stakes.argmax(axis=1), np.arange(len(tiles))
    low, used = tiles.low[rows, tenders], tiles.used[rows, tenders]
    middles = (tiles.needs + levels_at(steps, tiles.used)) / 2
    ranks = np.stack([np.searchsorted(levels, each) for levels, each in zip(steps.levels, middles.T, strict=True)], 1)
    ranks = np.clip(ranks[rows, tenders], low + 1, used)
    return Tiles.join(below(steps, tiles, tenders, ranks), above(steps, tiles, tenders, ranks))


def parted(steps: Steps, tiles: Tiles, tender: int, rank: int) -> tuple[Tiles, Tiles]:
    """All that lies under a rank of one tender, and the rest."""
    under, over = tiles.high[:, tender] < rank, tiles.low[:, tender] >= rank
    across = tiles[~under & ~over]
    cut = np.full(len(across), tender), np.full(len(across), rank)
    return Tiles.join(tiles[under], below(steps, across, *cut)), Tiles.join(tiles[over], above(steps, across, *cut))
