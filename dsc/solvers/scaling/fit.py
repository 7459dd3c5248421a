"""How large each variable and each row's terms are likely to be, as base-2 logarithms.

The matrix gives sizes relative to each other: a row's terms should be alike (Curtis and Reid, 1972). *Anchors*, which
are right-hand sides, bounds and the coefficients of binaries, then fix each connected part's level. A change of units
moves every estimate by just that change, so the scaled problem stays the same.
"""

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.model.program import Program
from dsc.solvers.scaling.extents import Extents

_STEPS, _SETTLED = 200, 0.02  # of conjugate gradients; the error left, in bits
_STRAY = 30  # an entry this many bits below both its row's and its column's largest may be mere rounding
_CLUSTER = 14  # limits more bits than this above the lowest ones are taken for "no limit" or a big-M
_REACH, _NOISE = 10, 40  # an anchor that is off by between these many bits pulls its row or column along
_OUT_OF_REACH = 14
_TOKEN = 12  # a range's end that is this many bits below both its other end and 1 may be mere rounding
_CHEAPEST = 10  # bits by which a part without data may cost less than the rest, lest the solver take it for free
# How far an anchor is trusted. Data and balances give true sizes; a limit may be loose, and a least value a token.
_DATUM, _DEMAND, _LIMIT, _NONE = range(4)


@dataclass(frozen=True, eq=False)
class Estimate:
    columns: Floats
    rows: Floats  # NaN for a row without a variable that has a size


@dataclass(frozen=True, eq=False)
class _Graph:
    """Nodes are the columns and then the rows. An edge asks that `size[row] - size[column] = rise`."""

    count: int
    column: Ints
    row: Ints
    rise: Floats

    def only(self, edges: Mask) -> "_Graph":
        return _Graph(self.count, self.column[edges], self.row[edges], self.rise[edges])

    def spread(self, flows: Floats) -> Floats:
        return np.subtract(np.bincount(self.row, flows, self.count), np.bincount(self.column, flows, self.count))


@dataclass(frozen=True, eq=False)
class _Anchors:
    node: Ints
    size: Floats
    trust: Ints
    least: Mask  # whether its node cannot be smaller


def estimate(program: Program, extents: Extents, entries: Floats, reach: Floats) -> Estimate:
    """`entries` are the sizes of the matrix's entries, and `reach` the greatest size that each variable can take."""
    width, count = len(program.stage), len(program.stage) + len(program.row_names)
    lower, upper = extents.span(program.col_lower)[0], extents.span(program.col_upper)[1]
    binary = program.integer & (lower > -1.5) & (upper < 1.5)
    logs = np.log2(np.where(entries > 0, entries, 1.0))
    linked, switched = ((entries > 0) & (binary[program.entry_col] == kind) for kind in (False, True))
    column, row, rise = program.entry_col[linked], program.entry_row[linked] + width, logs[linked]
    graph = _Graph(count, column, row, rise)
    anchors = _anchors(program, extents, program.entry_row[switched] + width, logs[switched])
    costs, ceilings = extents.sizes(program.cost.coefficients), np.log2(np.where(reach > 0, reach, np.inf))

    readings = [_sizes(graph, anchors, binary, ceilings, costs)]
    # A term that stays far below the others' reach has an entry that is rounding, or else their bounds are loose.
    terms, greatest = rise + ceilings[column], np.full(count, -np.inf)
    np.maximum.at(greatest, row, np.where(np.isfinite(terms), terms, -np.inf))
    if (slight := terms < greatest[row] - _STRAY).any():
        readings.append(_sizes(graph.only(~slight), anchors, binary, ceilings, costs))
    sizes = min(readings, key=lambda reading: _outliers(reading, graph, anchors, costs))
    return Estimate(sizes[:width], np.where(np.bincount(row, minlength=count) > 0, sizes, np.nan)[width:])


def _sizes(graph: _Graph, anchors: _Anchors, binary: Mask, ceilings: Floats, costs: Floats) -> Floats:
    column, row, rise, width = graph.column, graph.row, graph.rise, len(binary)
    largest = np.full(graph.count, -np.inf)
    np.maximum.at(largest, np.r_[column, row], np.r_[rise, rise])
    stray = rise < np.minimum(largest[column], largest[row]) - _STRAY
    sizes, parts, trust = _fitted(graph.only(~stray), anchors)
    # Units alone can make an entry that small. It is rounding only if its term is that small too,
    rounding = stray & (sizes[column] + rise < sizes[row] - _STRAY)
    rounding &= (parts[column] == parts[row]) | (np.maximum(trust[column], trust[row]) < _NONE)
    # or if its variable would have to be far larger than it can be, to weigh as much as the row's other terms.
    rounding |= (sizes[:width] > ceilings + _OUT_OF_REACH)[column]
    if (rounding != stray).any():
        sizes, parts, trust = _fitted(graph.only(~rounding), anchors)
    trust[:width][binary], sizes[:width][binary] = _DATUM, 0.0
    sizes += _levels_by_cost(parts, trust, sizes, costs)[parts]
    sizes[:width] = np.minimum(sizes[:width], ceilings + _REACH)
    return sizes


def _outliers(sizes: Floats, graph: _Graph, anchors: _Anchors, costs: Floats) -> float:
    """How many of the model's numbers these sizes leave unexplained, the common oddities counting half."""
    spending = np.log2(costs[costs > 0]) + sizes[: len(costs)][costs > 0]
    offsets, loose = anchors.size - sizes[anchors.node], anchors.trust == _LIMIT
    return sum(
        float((np.clip(np.abs(misses) / _REACH - 1, 0, 1) * weights).sum())
        for misses, weights in (
            (sizes[graph.row] - sizes[graph.column] - graph.rise, 0.5),
            (offsets, np.where(offsets < 0, 1.0, np.where(anchors.least, 4.0, np.where(loose, 0.5, 1.0)))),
            (spending - np.median(spending) if len(spending) else spending, 1.0),
        )
    )


def _fitted(graph: _Graph, anchors: _Anchors) -> tuple[Floats, Ints, Ints]:
    """For each node: its size, its connected part, and how far that part's best anchor is trusted."""
    parts, none = _connected_parts(graph), np.zeros(graph.count)
    sizes = _least_squares(graph, none, none, none)
    best = np.full(graph.count, _NONE)
    np.minimum.at(best, parts[anchors.node], anchors.trust)
    levels = _levels(parts[anchors.node], anchors.size - sizes[anchors.node], anchors.trust, best)[parts]
    return _pulled(graph, sizes + np.nan_to_num(levels), anchors), parts, best[parts]


def _anchors(program: Program, extents: Extents, switched_rows: Ints, switches: Floats) -> _Anchors:
    found = [(switched_rows, switches, np.full(len(switches), _LIMIT), np.zeros(len(switches), dtype=bool))]
    balance = program.row_lower.base == program.row_upper.base
    for lower, upper, is_row in (
        (program.row_lower, program.row_upper, True),
        (program.col_lower, program.col_upper, False),
    ):
        ends = extents.sizes(lower), extents.sizes(upper)
        for side, sign, sizes, other in ((lower, 1, *ends), (upper, -1, *ends[::-1])):
            least = sign * side.base > 0
            demands = is_row & least
            trust = np.where(side.random | (balance if is_row else False), _DATUM, np.where(demands, _DEMAND, _LIMIT))
            given = np.flatnonzero(sizes)
            lifted = np.where(trust == _LIMIT, np.maximum(sizes, np.minimum(other, 1.0) / 2**_TOKEN), sizes)
            found.append((given + is_row * len(program.stage), np.log2(lifted[given]), trust[given], least[given]))
    return _Anchors(*map(np.concatenate, zip(*found, strict=True)))


def _connected_parts(graph: _Graph) -> Ints:
    """For each node, the first node of its part. Importing SciPy's routine takes longer than a small solve."""
    first = np.arange(graph.count)
    while ((one := first[graph.column]) != (other := first[graph.row])).any():
        np.minimum.at(first, np.maximum(one, other), np.minimum(one, other))
        while ((above := first[first]) != first).any():
            first = above
    return first


def _least_squares(graph: _Graph, start: Floats, pulls: Floats, targets: Floats) -> Floats:
    """Fits the edges, and each node to its target with the weight of its pull, by conjugate gradients."""

    def times(sizes: Floats) -> Floats:
        return graph.spread(sizes[graph.row] - sizes[graph.column]) + pulls * sizes

    ends = np.bincount(np.r_[graph.row, graph.column], minlength=graph.count) + pulls
    inverse, sizes = 1 / np.where(ends > 0, ends, 1.0), start.copy()
    residual = graph.spread(graph.rise) + pulls * targets - times(sizes)
    direction, previous = np.zeros(graph.count), 1.0
    for _ in range(_STEPS):
        wanted = residual * inverse
        if np.abs(wanted).max(initial=0) < _SETTLED:
            break
        present = float((residual * wanted).sum())
        direction, previous = wanted + present / previous * direction, present
        change = times(direction)
        step = present / float((direction * change).sum())
        sizes, residual = sizes + step * direction, residual - step * change
    return sizes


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
    counted &= (trust < _LIMIT) | (offsets <= lowest[parts] + _CLUSTER)
    return _quantiles(parts[counted], offsets[counted], 0.5, count)


def _pulled(graph: _Graph, sizes: Floats, anchors: _Anchors) -> Floats:
    """Where one part holds both large and small quantities, the matrix and the anchors share the difference."""
    offsets = anchors.size - sizes[anchors.node]
    far = (np.abs(offsets) > _REACH) & (offsets > -_NOISE) & ((anchors.trust < _LIMIT) | (offsets < 0))
    far &= (offsets < _NOISE) | (anchors.node >= graph.row.min(initial=0))
    if not far.any():
        return sizes
    # The anchors that agree hold the rest in place.
    holding = far | ((np.abs(offsets) <= _REACH) & (anchors.trust < _LIMIT)) | (np.abs(offsets) < 1)
    targets = sizes[anchors.node] + offsets - np.clip(offsets, -_REACH, _REACH)
    pulls = np.bincount(anchors.node, holding, graph.count).astype(float)
    means = np.bincount(anchors.node, holding * targets, graph.count) / np.maximum(pulls, 1)
    return _least_squares(graph, sizes, pulls, means)


def _levels_by_cost(parts: Ints, trust: Ints, sizes: Floats, costs: Floats) -> Floats:
    """A part without anchors has no size of its own, and takes the one at which it costs as much as the others.

    One whose anchors may be tokens takes at least a size at which its cost counts.
    """
    priced = np.flatnonzero(costs)
    spending, trust = np.log2(costs[priced]) + sizes[priced], trust[priced]
    if (trust == _NONE).all():
        return np.zeros(len(parts))
    usual = np.median(spending[trust == trust.min()])
    own = _quantiles(parts[priced], spending, 0.5, len(parts))[parts[priced]]
    levels = np.zeros(len(parts))
    lifts = np.maximum(usual - own - _CHEAPEST, 0.0) * (trust > _DATUM)
    levels[parts[priced]] = np.where(trust == _NONE, usual - own, lifts)
    return levels
