"""How large each variable and each row's terms are likely to be, as base-2 logarithms.

The matrix gives sizes relative to each other: a row's terms should be alike (Curtis and Reid, 1972). *Anchors*, which
are right-hand sides, bounds and the coefficients of binaries, then fix each connected part's level. A change of units
moves every estimate by just that change. Where a number may be rounding or real, both readings are tried.
"""

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.model.program import Program
from dsc.solvers.scaling.anchors import DATUM, LIMIT, NONE, Anchors, anchors_of
from dsc.solvers.scaling.extents import Extents
from dsc.solvers.scaling.graph import Graph, connected_parts, least_squares
from dsc.solvers.scaling.implied import implied_bounds

_STRAY = 30  # an entry this many bits below both its row's and its column's largest may be mere rounding
_CLUSTER = 14  # limits more bits than this above the lowest ones are taken for "no limit" or a big-M
_REACH, _NOISE = 10, 40  # an anchor that is off by between these many bits pulls its row or column along
_LAST_DIGITS = 38  # bits below a row's terms, where their rounding lies
_FAINT = -36, -14  # a side below the first may always be rounding, and one above the second never
_OUT_OF_REACH = 14  # bits by which a size passes its variable's bounds, past which the entries are to blame
_TINY, _NOTICED = 1e-11, 1e-7  # an entry that the solver may drop, and a share of the least cost that counts
_CHEAPEST = 10  # bits by which a part without data may cost less than the rest, lest the solver take it for free


@dataclass(frozen=True, eq=False)
class Estimate:
    columns: Floats
    rows: Floats  # NaN for a row without a variable that has a size


def estimate(program: Program, extents: Extents, entries: Floats) -> Estimate:
    """`entries` are the sizes of the matrix's entries."""
    width, count = len(program.stage), len(program.stage) + len(program.row_names)
    lower, upper = extents.span(program.col_lower)[0], extents.span(program.col_upper)[1]
    binary = program.integer & (lower > -1.5) & (upper < 1.5)
    logs = np.log2(np.where(entries > 0, entries, 1.0))
    linked, switched = ((entries > 0) & (binary[program.entry_col] == kind) for kind in (False, True))
    column, row, rise = program.entry_col[linked], program.entry_row[linked] + width, logs[linked]
    graph = Graph(count, column, row, rise)
    anchors = anchors_of(program, extents, program.entry_row[switched] + width, logs[switched])
    reach = np.abs(implied_bounds(program, extents, safe=False)).max(axis=0)
    costs, ceilings = extents.sizes(program.cost.coefficients), np.log2(np.where(reach > 0, reach, np.inf))

    # A term that stays far below the others' reach has an entry that is rounding, or else their bounds are loose.
    terms, greatest = rise + ceilings[column], np.full(count, -np.inf)
    np.maximum.at(greatest, row, np.where(np.isfinite(terms), terms, -np.inf))
    # One that is all that a dear variable has to cover is real.
    tiny = (entries > 0) & (entries < _TINY)
    others = np.bincount(program.entry_row, entries >= _TINY, len(program.row_names))[program.entry_row]
    real = (tiny & (others == 1) & priced_entries(program, extents, reach) if tiny.any() else tiny)[linked]
    real &= ~np.isin(row, anchors.node)
    slight = (terms < greatest[row] - _STRAY) & ~real
    # Likewise a tiny side may be a zero that was worked out by subtraction.
    faint = ~anchors.random & (anchors.size < np.clip(greatest[anchors.node] - _LAST_DIGITS, *_FAINT))
    readings = [
        _sizes(graph.only(kept), points, binary, ceilings, costs, real[kept])
        for kept in (slight | True, ~slight)[: 1 + int(slight.any())]
        for points in (anchors, anchors.only(~faint))[: 1 + int(faint.any())]
    ]
    sizes = min(readings, key=lambda reading: _outliers(reading, graph, anchors, faint, costs))
    return Estimate(sizes[:width], np.where(np.bincount(row, minlength=count) > 0, sizes, np.nan)[width:])


def priced_entries(program: Program, extents: Extents, reach: Floats) -> Mask:
    """Which entries' whole terms would cost something, if the dearest variable in their row had to make up for them."""
    sizes, costs = extents.sizes(program.entry_value), extents.sizes(program.cost.coefficients)
    prices, large, column = np.zeros(len(program.row_names)), sizes >= _TINY, program.entry_col
    np.maximum.at(prices, program.entry_row[large], costs[column[large]] / sizes[large])
    steps = costs * np.minimum(reach, 1.0)
    terms = sizes * np.where(np.isfinite(reach), reach, 1.0)[column] * prices[program.entry_row]
    return np.asarray(terms > _NOTICED * steps[steps > 0].min(initial=np.inf))


def _sizes(graph: Graph, anchors: Anchors, binary: Mask, ceilings: Floats, costs: Floats, real: Mask) -> Floats:
    column, row, rise, width = graph.column, graph.row, graph.rise, len(binary)
    largest = np.full(graph.count, -np.inf)
    np.maximum.at(largest, np.r_[column, row], np.r_[rise, rise])
    stray = (rise < np.minimum(largest[column], largest[row]) - _STRAY) & ~real
    sizes, parts, trust = _fitted(graph.only(~stray), anchors)
    # Units alone can make an entry that small. It is rounding only if its term is that small too,
    rounding = stray & (sizes[column] + rise < sizes[row] - _STRAY)
    rounding &= (parts[column] == parts[row]) | (np.maximum(trust[column], trust[row]) < NONE)
    # or if its variable would have to be far larger than it can be, to weigh as much as the row's other terms.
    rounding |= (sizes[:width] > ceilings + _OUT_OF_REACH)[column]
    if (rounding != stray).any():
        sizes, parts, trust = _fitted(graph.only(~rounding), anchors)
    trust[:width][binary], sizes[:width][binary] = DATUM, 0.0
    sizes += _levels_by_cost(parts, trust, sizes, costs)[parts]
    sizes[:width] = np.minimum(sizes[:width], ceilings + _REACH)
    return sizes


def _outliers(sizes: Floats, graph: Graph, anchors: Anchors, faint: Mask, costs: Floats) -> float:
    """How many of the model's numbers these sizes leave unexplained, the common oddities counting less."""
    spending = np.log2(costs[costs > 0]) + sizes[: len(costs)][costs > 0]
    offsets, loose = anchors.size - sizes[anchors.node], anchors.trust == LIMIT
    return sum(
        float((np.clip(np.abs(misses) / _REACH - 1, 0, 1) * weights).sum())
        for misses, weights in (
            (sizes[graph.row] - sizes[graph.column] - graph.rise, 0.5),
            (
                offsets,
                np.select([faint, offsets < 0, anchors.least, loose], [0.25 / max(1, faint.sum()), 1.0, 4.0, 0.5], 1.0),
            ),
            (spending - np.median(spending) if len(spending) else spending, 1.0),
        )
    )


def _fitted(graph: Graph, anchors: Anchors) -> tuple[Floats, Ints, Ints]:
    """For each node: its size, its connected part, and how far that part's best anchor is trusted."""
    parts, none = connected_parts(graph), np.zeros(graph.count)
    sizes = least_squares(graph, none, none, none)
    best = np.full(graph.count, NONE)
    np.minimum.at(best, parts[anchors.node], anchors.trust)
    levels = _levels(parts[anchors.node], anchors.size - sizes[anchors.node], anchors.trust, best)[parts]
    return _pulled(graph, sizes + np.nan_to_num(levels), anchors), parts, best[parts]


def _quantiles(groups: Ints, values: Floats, share: float, count: int) -> Floats:
    """For each group, and NaN for an empty one."""
    members, found = np.bincount(groups, minlength=count), np.full(count, np.nan)
    places = np.cumsum(members) - members + (share * (members - 1)).astype(int)
    found[members > 0] = values[np.lexsort((values, groups))][places[members > 0]]
    return found


def _levels(parts: Ints, offsets: Floats, trust: Ints, best: Ints) -> Floats:
    """What to add to each part's sizes: the median of what its most trusted anchors ask for."""
    count = len(best)
    counted: Mask = trust == best[parts]
    lowest = _quantiles(parts[counted], offsets[counted], 0.05, count)
    counted &= (trust < LIMIT) | (offsets <= lowest[parts] + _CLUSTER)
    return _quantiles(parts[counted], offsets[counted], 0.5, count)


def _pulled(graph: Graph, sizes: Floats, anchors: Anchors) -> Floats:
    """Where one part holds both large and small quantities, the matrix and the anchors share the difference."""
    offsets = anchors.size - sizes[anchors.node]
    far = (np.abs(offsets) > _REACH) & (offsets > -_NOISE) & ((anchors.trust < LIMIT) | (offsets < 0))
    far &= (offsets < _NOISE) | (anchors.node >= graph.row.min(initial=0))
    if not far.any():
        return sizes
    # The anchors that agree hold the rest in place.
    holding = far | ((np.abs(offsets) <= _REACH) & (anchors.trust < LIMIT)) | (np.abs(offsets) < 1)
    targets = sizes[anchors.node] + offsets - np.clip(offsets, -_REACH, _REACH)
    pulls = np.bincount(anchors.node, holding, graph.count).astype(float)
    means = np.bincount(anchors.node, holding * targets, graph.count) / np.maximum(pulls, 1)
    return least_squares(graph, sizes, pulls, means)


def _levels_by_cost(parts: Ints, trust: Ints, sizes: Floats, costs: Floats) -> Floats:
    """A part without anchors has no size of its own, and takes the one at which it costs as much as the others.

    One whose anchors may be tokens takes at least a size at which its cost counts.
    """
    priced = np.flatnonzero(costs)
    spending, trust = np.log2(costs[priced]) + sizes[priced], trust[priced]
    if (trust == NONE).all():
        return np.zeros(len(parts))
    usual = np.median(spending[trust == trust.min()])
    own = _quantiles(parts[priced], spending, 0.5, len(parts))[parts[priced]]
    levels = np.zeros(len(parts))
    lifts = np.maximum(usual - own - _CHEAPEST, 0.0) * (trust > DATUM)
    levels[parts[priced]] = np.where(trust == NONE, usual - own, lifts)
    return levels
