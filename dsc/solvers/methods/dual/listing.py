"""A small integer recourse with all its plans listed, so that it is known without a solver.

The recourse splits into independent blocks. The design reaches a block only through a few sums, its *tenders*, and each
plan needs so much of each. So the expected cost of the blocks on the same tenders is a step function of those.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dsc.arrays import Floats, Ints, grouped
from dsc.model.problem import Problem
from dsc.solvers.kernel.matrices import whole_bounds
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.tolerances import NEGLIGIBLE

_MOST_PLANS = 5000  # of a block, also while they are built up
_MOST_NUMBERS = 2_500_000  # blocks times scenarios times plans times tenders, which take about a second to list
_MOST_TENDERS = 4  # of a block
_MOST_BLOCKS = 200
_MOST_COLUMNS = 300  # of the design, whose LP is built anew for each round


@dataclass(frozen=True, eq=False)
class Steps:
    """The blocks on the same tenders. A *case* is one of them in one scenario, and has its plans cheapest first."""

    sums: Floats  # tender by column of the design
    levels: list[Floats]  # for each tender, all that a plan needs of it, rising
    needs: Ints  # tender by case by plan, as a place among the levels; past the last for a plan that is none
    costs: Floats  # case by plan, times the scenario's probability

    def cheapest(self, cases: Ints, ranks: Ints) -> Ints:
        """Each case's best plan within its row of ranks, or -1."""
        fits = np.ones((len(cases), self.needs.shape[2]), dtype=bool)
        for needs, rank in zip(self.needs, ranks.T, strict=True):
            fits &= needs[cases] <= rank[:, None]
        plans = fits.argmax(axis=1)
        return np.where(fits[np.arange(len(cases)), plans], plans, -1)

    def cost(self, design: Floats) -> float:
        pairs = zip(self.levels, self.sums @ design, strict=True)
        ranks = np.array([np.searchsorted(levels, given + NEGLIGIBLE, "right") - 1 for levels, given in pairs])
        cases = np.arange(len(self.costs))
        plans = self.cheapest(cases, np.tile(ranks, (len(cases), 1)))
        return float(self.costs[cases, plans].sum()) if plans.min() >= 0 else np.inf


@dataclass(frozen=True, eq=False)
class _Block:
    columns: Ints
    rows: Ints
    plans: Floats  # plan by column
    sides: list[
        tuple[int, float, bytes]
    ]  # a row, the sign that makes a side of it an upper one, and that side's tender

    @property
    def tenders(self) -> tuple[bytes, ...]:
        return tuple(sorted({tender for *_, tender in self.sides}))


def can_be_listed(problem: Problem) -> bool:
    return _blocks(SecondStage(problem)) is not None


def listed(problem: Problem) -> list[Steps] | None:
    stage = SecondStage(problem)
    if (kinds := _blocks(stage)) is None:
        return None
    return [_steps(stage, problem.probabilities, blocks[0].tenders, blocks) for blocks in kinds]


def _blocks(stage: SecondStage) -> list[list[_Block]] | None:
    """Grouped by their tenders."""
    (height, width), recourse, technology = stage.recourse.fixed.shape, stage.recourse, stage.technology.fixed
    if (
        not stage.integer.all()
        or len(stage.technology.rows)
        or not stage.has_finite_data
        or technology.shape[1] > _MOST_COLUMNS
    ):
        return None
    pattern = abs(recourse.fixed) + sparse.csr_array(
        (np.ones(len(recourse.rows)), (recourse.rows, recourse.columns)), (height, width)
    )
    count, labels = connected_components(sparse.block_array([[None, pattern.T], [pattern, None]]), directed=False)
    lower, upper = whole_bounds(*_loosest(stage, "col"), np.arange(width))
    if count > _MOST_BLOCKS or not np.isfinite(upper - lower).all():
        return None
    row_lower, row_upper = whole_bounds(*_loosest(stage, "row"), np.zeros(0, dtype=int))
    linking = np.diff(technology.indptr) > 0
    steady = ~linking & ~np.isin(np.arange(height), recourse.rows)
    blocks: list[_Block] = []
    for members in grouped(np.argsort(labels, kind="stable"), labels):
        columns, rows = members[members < width], members[members >= width] - width
        own = rows[steady[rows]]
        matrix = recourse.fixed[own][:, columns].toarray()
        if (plans := _plans(matrix, row_lower[own], row_upper[own], lower[columns], upper[columns])) is None:
            return None
        sides = [
            (row, sign, (-sign * technology[[row]].toarray()[0] + 0.0).tobytes())
            for row in rows[linking[rows]]
            for sign, limits in ((1.0, row_upper), (-1.0, row_lower))
            if np.isfinite(limits[row])
        ]
        blocks.append(_Block(columns, rows, plans, sides))
        if len(blocks[-1].tenders) > _MOST_TENDERS or not len(plans):
            return None
    kinds: dict[tuple[bytes, ...], list[_Block]] = {}
    for block in blocks:
        kinds.setdefault(block.tenders, []).append(block)
    numbers = sum(len(own) * max(len(each.plans) for each in own) * max(len(key), 1) for key, own in kinds.items())
    return list(kinds.values()) if numbers * len(stage.features) <= _MOST_NUMBERS else None


def _loosest(stage: SecondStage, kind: str) -> tuple[Floats, Floats]:
    ends = stage.features.min(axis=0), stage.features.max(axis=0)
    return getattr(stage, f"{kind}_lower").span(*ends)[0], getattr(stage, f"{kind}_upper").span(*ends)[1]


def _plans(matrix: Floats, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Built up a column at a time, without those that the later columns cannot bring within the rows."""
    least, most = np.minimum(matrix * lower, matrix * upper), np.maximum(matrix * lower, matrix * upper)
    plans, sums = np.zeros((1, 0)), np.zeros((1, len(matrix)))
    for column, count in enumerate(upper - lower + 1):
        if count * len(plans) > 4 * _MOST_PLANS:
            return None
        values = np.tile(np.arange(lower[column], upper[column] + 1), len(plans))
        plans = np.column_stack([np.repeat(plans, max(int(count), 0), axis=0), values])
        sums = np.repeat(sums, max(int(count), 0), axis=0) + np.outer(values, matrix[:, column])
        low, high = sums + least[:, column + 1 :].sum(axis=1), sums + most[:, column + 1 :].sum(axis=1)
        room = 1e-6 * (1 + np.abs(sums))  # each scenario checks the rows again
        possible = ((low <= row_upper + room) & (high >= row_lower - room)).all(axis=1)
        plans, sums = plans[possible], sums[possible]
    return plans if len(plans) <= _MOST_PLANS else None


def _steps(stage: SecondStage, chances: Floats, tenders: tuple[bytes, ...], blocks: list[_Block]) -> Steps:
    size, count = len(chances), max(len(block.plans) for block in blocks)
    needs: Floats = np.full((len(tenders), len(blocks), size, count), -np.inf)
    costs: Floats = np.full((len(blocks), size, count), np.inf)
    for place, block in enumerate(blocks):
        found = len(block.plans)
        costs[place, :, :found] = _tabulate(stage, block, needs[:, place, :, :found], tenders)
    needs, costs = needs.reshape(len(tenders), len(blocks) * size, count), costs.reshape(-1, count)
    order = np.argsort(costs, axis=1, kind="stable")
    costs, needs = np.take_along_axis(costs, order, axis=1), np.take_along_axis(needs, order[None], axis=2)
    allowed = np.isfinite(costs)
    # Without a tender, one that is always zero tells plans from those that are none.
    sums = np.array([np.frombuffer(tender) for tender in tenders] or [np.zeros(stage.technology.fixed.shape[1])])
    needs = needs if tenders else np.zeros((1, *costs.shape))
    levels = [np.unique(each[allowed]) for each in needs]
    ranks = [np.where(allowed, np.searchsorted(own, each), len(own)) for own, each in zip(levels, needs, strict=True)]
    weighted = np.where(allowed, costs, 0.0) * np.tile(chances, len(blocks))[:, None]
    return Steps(sums, levels, np.array(ranks, dtype=np.int32), weighted)


def _tabulate(stage: SecondStage, block: _Block, needs: Floats, tenders: tuple[bytes, ...]) -> Floats:
    """Fills in what each plan needs, and returns its cost: infinite where a scenario does not allow it."""
    features, plans, recourse = stage.features, block.plans, stage.recourse
    lower, upper = (side[block.columns].at(features) for side in (stage.col_lower, stage.col_upper))
    lower, upper = whole_bounds(lower, upper, np.arange(plans.shape[1]))
    allowed = np.ones((len(features), len(plans)), dtype=bool)
    for column in np.flatnonzero((stage.col_lower.random | stage.col_upper.random)[block.columns]):
        allowed &= (lower[:, [column]] <= plans[:, column]) & (plans[:, column] <= upper[:, [column]])
    for row in block.rows:
        entries = np.flatnonzero(recourse.rows == row)
        values = plans[:, np.searchsorted(block.columns, recourse.columns[entries])]
        sums = recourse.varying[entries].at(features) @ values.T
        sums = sums + plans @ recourse.fixed[[row]][:, block.columns].toarray()[0]
        limits = {1.0: stage.row_upper, -1.0: stage.row_lower}
        excesses = {sign: sign * (sums - side[np.array([row])].at(features)) for sign, side in limits.items()}
        for _, sign, tender in (side for side in block.sides if side[0] == row):
            place = tenders.index(tender)
            needs[place] = np.maximum(needs[place], excesses.pop(sign))
        for excess in excesses.values():
            allowed &= excess <= NEGLIGIBLE * (1 + np.abs(sums))
    return np.where(allowed, stage.cost[block.columns].at(features) @ plans.T, np.inf)
