"""The limits that a variable keeps to in every scenario, by its own bounds and by those that its rows pass on."""

import numpy as np

from dsc.arrays import Floats
from dsc.model.program import Program
from dsc.model.transforms import INFINITE
from dsc.solvers.scaling.extents import Extents
from dsc.solvers.tolerances import ROUNDING

_ROUNDS, _ROUGH_ROUNDS = 12, 3  # of passing bounds from row to row


def stated_bounds(program: Program, extents: Extents) -> tuple[Floats, Floats]:
    lower, upper = unlimited(extents.span(program.col_lower)[0]), unlimited(extents.span(program.col_upper)[1])
    integer = program.integer
    return np.where(integer, np.ceil(lower - 1e-9), lower), np.where(integer, np.floor(upper + 1e-9), upper)


def unlimited(bounds: Floats) -> Floats:
    return np.where(np.abs(bounds) >= INFINITE, np.copysign(np.inf, bounds), bounds)


def least_terms(low: Floats, high: Floats, lower: Floats, upper: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        corners = np.array([low * lower, low * upper, high * lower, high * upper])
    return np.where(np.isnan(corners), 0.0, corners).min(axis=0)  # zero times no limit


def implied_bounds(program: Program, extents: Extents, *, safe: bool) -> tuple[Floats, Floats]:
    """Safe bounds leave a margin for rounding. The others give sizes, so what is zero but for rounding is zero."""
    # Each finite side of a row as `sum <= limit`, at its loosest over the scenarios.
    limits = unlimited(np.r_[extents.span(program.row_upper)[1], -extents.span(program.row_lower)[0]])
    rows, (least, most) = (
        np.r_[program.entry_row, program.entry_row + len(limits) // 2],
        extents.span(program.entry_value),
    )
    kept = np.isfinite(limits)[rows]
    row, column = rows[kept], np.tile(program.entry_col, 2)[kept]
    low, high = np.r_[least, -most][kept], np.r_[most, -least][kept]
    (lower, upper), count, limit = stated_bounds(program, extents), len(limits), limits[row]
    for _ in range(_ROUNDS if safe else _ROUGH_ROUNDS):
        terms = least_terms(low, high, lower[column], upper[column])
        endless = ~np.isfinite(terms)
        terms = np.where(endless, 0.0, terms)
        others = np.bincount(row, terms, count)[row] - terms
        room, gross = limit - others, np.bincount(row, np.abs(terms), count)[row] + np.abs(limit)
        if safe:
            room += ROUNDING * gross
        else:
            room[np.abs(room) <= ROUNDING * (gross - np.abs(terms))] = 0.0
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
