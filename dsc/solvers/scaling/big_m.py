"""Loose big-M coefficients, cut down to what the other variables' bounds imply (Savelsbergh, 1994).

The points that satisfy the problem, with whole integers, stay the same in each scenario by itself.
"""

from dataclasses import dataclass, replace

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.model.program import Affine, Program
from dsc.model.transforms import INFINITE
from dsc.solvers.scaling.extents import Extents
from dsc.solvers.tolerances import ROUNDING

_LOOSE = 1000  # times what is needed. A MILP solver copes with less, and tightens it itself
_ROUNDS = 12  # of passing bounds from row to row
_MARGIN = 1.001  # so that the row stays clear of the points that it is to allow


@dataclass(frozen=True, eq=False)
class _Rows:
    """Each finite side of a row as `sum <= limit`, at its loosest over the scenarios."""

    row: Ints
    column: Ints
    low: Floats  # each coefficient's least value
    high: Floats
    limit: Floats


def tightened(program: Program, extents: Extents) -> Program:
    lower_span, upper_span = extents.span(program.row_lower), extents.span(program.row_upper)
    at_most, at_least = lower_span[1] <= -INFINITE, upper_span[0] >= INFINITE
    row, column, value = program.entry_row, program.entry_col, program.entry_value
    # With the row written as `sum <= limit`, an integer tightens it most at this end of its range.
    sign = np.where(at_most, 1.0, -1.0)
    slope = sign[row] * value.base
    lower, upper = _whole(program, extents.span(program.col_lower)[0], extents.span(program.col_upper)[1])
    end = np.where(slope > 0, upper[column], lower[column])
    candidates = np.flatnonzero((at_most != at_least)[row] & program.integer[column] & ~value.random & np.isfinite(end))
    if not len(candidates):
        return program

    low, high = extents.span(value)
    count = len(program.row_names)
    both = _Rows(
        np.r_[row, row + count],
        np.r_[column, column],
        np.r_[low, -high],
        np.r_[high, -low],
        _unlimited(np.r_[upper_span[1], -lower_span[0]]),
    )
    least, most = _implied_bounds(both, lower, upper)
    # An integer keeps its stated range: the row that is changed may be the one that implies a narrower one.
    least, most = np.where(program.integer, lower, least), np.where(program.integer, upper, most)
    flipped = sign[row] > 0
    terms = -_least_terms(np.where(flipped, -high, low), np.where(flipped, -low, high), least[column], most[column])
    limit = np.where(at_most, upper_span[0], -lower_span[1])
    with np.errstate(invalid="ignore"):
        rounding = ROUNDING * (np.bincount(row, np.abs(terms), count) + np.abs(limit))[row[candidates]]
        excess = (np.bincount(row, terms, count) - limit)[row[candidates]] * _MARGIN + rounding
    loose = (excess > _LOOSE * rounding) & (np.abs(slope[candidates]) > _LOOSE * excess)
    if not loose.any():
        return program
    changed = candidates[loose]
    base = value.base.copy()
    base[changed] = np.sign(base[changed]) * excess[loose]
    removed, added = (np.bincount(row[changed], part[changed] * end[changed], count) for part in (value.base, base))
    row_lower, row_upper = (
        Affine(side.base - removed + added, side.slope) for side in (program.row_lower, program.row_upper)
    )
    return replace(program, entry_value=Affine(base, value.slope), row_lower=row_lower, row_upper=row_upper)


def _unlimited(bounds: Floats) -> Floats:
    return np.where(np.abs(bounds) < INFINITE, bounds, np.copysign(np.inf, bounds))


def _whole(program: Program, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    lower, upper, integer = _unlimited(lower), _unlimited(upper), program.integer
    return np.where(integer, np.ceil(lower - 1e-9), lower), np.where(integer, np.floor(upper + 1e-9), upper)


def _least_terms(low: Floats, high: Floats, lower: Floats, upper: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        corners = np.array([low * lower, low * upper, high * lower, high * upper])
    return np.where(np.isnan(corners), 0.0, corners).min(axis=0)  # zero times no limit


def _implied_bounds(rows: _Rows, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    kept = np.isfinite(rows.limit)[rows.row]
    row, column, low, high = rows.row[kept], rows.column[kept], rows.low[kept], rows.high[kept]
    lower, upper, count, limit = lower.copy(), upper.copy(), len(rows.limit), rows.limit[row]
    for _ in range(_ROUNDS):
        terms = _least_terms(low, high, lower[column], upper[column])
        endless = ~np.isfinite(terms)
        terms = np.where(endless, 0.0, terms)
        others = np.bincount(row, terms, count)[row] - terms
        room = limit - others + ROUNDING * (np.bincount(row, np.abs(terms), count)[row] + np.abs(limit))
        usable = np.bincount(row, endless, count)[row] == endless
        before = lower.copy(), upper.copy()
        rises, falls = usable & (low > 0), usable & (high < 0)
        np.minimum.at(upper, column[rises], np.maximum(room[rises] / low[rises], room[rises] / high[rises]))
        np.maximum.at(lower, column[falls], np.minimum(room[falls] / low[falls], room[falls] / high[falls]))
        if (lower > upper).any():  # no point satisfies the problem, which is for a solve to prove
            return before
        if np.allclose(before, (lower, upper), rtol=0.01, atol=0):
            break
    return lower, upper
