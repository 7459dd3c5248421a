"""Numbers that are zero but for rounding, as `0.1 + 0.2 - 0.3` is."""

from dataclasses import replace

import numpy as np

from dsc.arrays import Ints, Mask
from dsc.model.program import Affine, Formula, Linear, Outcome, Program
from dsc.solvers.scaling.extents import Extents
from dsc.solvers.scaling.implied import implied_bounds, stated_bounds
from dsc.solvers.scaling.units import linear_parts

_RESIDUE = 1e-11  # at most, both by itself and beside the largest term that its row's bounds allow
_FAR = 1e6  # a bound past this may mean that there is no limit, or that its variable counts in a tiny unit


def without_residues(program: Program, extents: Extents) -> Program:
    return _with_clean_coefficients(_with_clean_sides(program, extents), extents)


def _with_clean_coefficients(program: Program, extents: Extents) -> Program:
    """Taken at its word, such a coefficient would set the unit of its outcome, or decide a limit that is just met.

    Only a variable with bounds shows that its term is nothing.
    """
    linear = [part for outcome in (program.cost, *program.outcomes.values()) for part in linear_parts(outcome)]
    if not any(_is_tiny(numbers).any() for numbers in (program.entry_value, *(part.coefficients for part in linear))):
        return program
    reach = np.abs(implied_bounds(program, extents, safe=True)).max(axis=0)
    reach[reach > _FAR] = np.inf
    sure = np.where(np.isfinite(reach), reach, program.integer)

    def cleaned(numbers: Affine, columns: Ints, groups: Ints) -> Affine:
        # Beside the least of the other terms, as the largest may be a big-M or a penalty.
        terms, least = extents.sizes(numbers) * sure[columns], np.full(groups.max(initial=0) + 1, np.inf)
        others = (terms > 0) & ~_is_tiny(numbers)
        np.minimum.at(least, groups[others], terms[others])
        tiny, base = np.flatnonzero(_is_tiny(numbers) & np.isfinite(least[groups])), numbers.base.copy()
        base[tiny[np.abs(base[tiny]) * reach[columns[tiny]] < _RESIDUE * least[groups[tiny]]]] = 0.0
        return Affine(base, numbers.slope)

    def clean(outcome: Outcome) -> Outcome:
        if isinstance(outcome, Linear):
            every = np.arange(len(reach))
            return Linear(cleaned(outcome.coefficients, every, 0 * every), outcome.constant)
        return Formula(outcome.operation, tuple(map(clean, outcome.arguments))) if linear_parts(outcome) else outcome

    cost, entries = clean(program.cost), cleaned(program.entry_value, program.entry_col, program.entry_row)
    assert isinstance(cost, Linear)
    outcomes = {name: clean(outcome) for name, outcome in program.outcomes.items()}
    return replace(program, entry_value=entries, cost=cost, outcomes=outcomes)


def _is_tiny(numbers: Affine) -> Mask:
    return ~numbers.random & (numbers.base != 0) & (np.abs(numbers.base) < _RESIDUE)


def _with_clean_sides(program: Program, extents: Extents) -> Program:
    """Taken at its word, such a side would pin variables to its own size, or make a row infeasible."""
    sides = {name: getattr(program, name) for name in ("row_lower", "row_upper")}
    tiny = {name: _is_tiny(side) for name, side in sides.items()}
    if not any(each.any() for each in tiny.values()):
        return program
    bounds = np.abs(stated_bounds(program, extents))
    reach = np.maximum(np.where(np.isfinite(bounds), bounds, 0.0).max(axis=0), program.integer)
    largest = np.zeros(len(program.row_names))
    np.maximum.at(largest, program.entry_row, extents.sizes(program.entry_value) * reach[program.entry_col])
    largest[np.bincount(program.entry_row, minlength=len(largest)) == 0] = 1.0
    for name, side in sides.items():
        sides[name] = Affine(
            np.where(tiny[name] & (np.abs(side.base) < _RESIDUE * largest), 0.0, side.base), side.slope
        )
    return replace(program, **sides)
