"""Loose big-M coefficients, cut down to what the other variables' bounds imply (Savelsbergh, 1994).

The points that satisfy the problem, with whole integers, stay the same in each scenario by itself.
"""

from dataclasses import replace

import numpy as np

from dsc.model.program import Affine, Program
from dsc.model.transforms import INFINITE
from dsc.solvers.scaling.extents import Extents
from dsc.solvers.scaling.implied import implied_bounds, least_terms, stated_bounds
from dsc.solvers.tolerances import ROUNDING

_LOOSE = 1000  # times what is needed. A MILP solver copes with less, and tightens it itself
_MARGIN = 1.001  # so that the row stays clear of the points that it is to allow


def tightened(program: Program, extents: Extents) -> Program:
    lower_span, upper_span = extents.span(program.row_lower), extents.span(program.row_upper)
    at_most, at_least = lower_span[1] <= -INFINITE, upper_span[0] >= INFINITE
    row, column, value = program.entry_row, program.entry_col, program.entry_value
    # With the row written as `sum <= limit`, an integer tightens it most at this end of its range.
    sign = np.where(at_most, 1.0, -1.0)
    slope = sign[row] * value.base
    lower, upper = stated_bounds(program, extents)
    end = np.where(slope > 0, upper[column], lower[column])
    candidates = np.flatnonzero((at_most != at_least)[row] & program.integer[column] & ~value.random & np.isfinite(end))
    if not len(candidates):
        return program

    low, high = extents.span(value)
    count = len(program.row_names)
    least, most = implied_bounds(program, extents, safe=True)
    # An integer keeps its stated range: the row that is changed may be the one that implies a narrower one.
    least, most = np.where(program.integer, lower, least), np.where(program.integer, upper, most)
    flipped = sign[row] > 0
    terms = -least_terms(np.where(flipped, -high, low), np.where(flipped, -low, high), least[column], most[column])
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
