"""Numbers that are zero but for rounding, as `0.1 + 0.2 - 0.3` is."""

from dataclasses import replace

import numpy as np

from dsc.arrays import Mask
from dsc.model.program import Affine, Formula, Linear, Outcome, Program
from dsc.solvers.scaling.extents import Extents
from dsc.solvers.scaling.fit import priced_entries
from dsc.solvers.scaling.implied import implied_bounds, stated_bounds
from dsc.solvers.scaling.units import linear_parts

_RESIDUE = 1e-11  # at most, both by itself and beside the largest term that its row's bounds allow
_LAST_DIGITS = 1e-15
_FAR = 1e6  # a bound past this may mean that there is no limit, or that its variable counts in a tiny unit


def without_residues(program: Program, extents: Extents) -> Program:
    return _with_clean_outcomes(_with_clean_switches(_with_clean_sides(program, extents), extents), extents)


def _with_clean_switches(program: Program, extents: Extents) -> Program:
    """An integer has no unit that could make its entry this small. Taken at its word, it could forbid that integer."""
    values, row, column = program.entry_value, program.entry_row, program.entry_col
    if not (tiny := _is_tiny(values) & program.integer[column]).any():
        return program
    # Beside a side of its own size it is no rounding, and beside a larger one it does no harm.
    tiny &= ((extents.sizes(program.row_lower) == 0) & (extents.sizes(program.row_upper) == 0))[row]
    sizes, reach = extents.sizes(values), np.abs(stated_bounds(program, extents)).max(axis=0)
    largest = np.zeros(len(program.row_names))
    np.maximum.at(largest, row, sizes * np.minimum(reach, 1.0)[column])
    with np.errstate(invalid="ignore"):
        cleared = (
            tiny & (sizes * reach[column] < _LAST_DIGITS * largest[row]) & ~priced_entries(program, extents, reach)
        )
    return replace(program, entry_value=Affine(np.where(cleared, 0.0, values.base), values.slope))


def _with_clean_outcomes(program: Program, extents: Extents) -> Program:
    """Taken at its word, such a coefficient would set the unit of its outcome, or decide a limit that is just met."""
    linear = [part for outcome in (program.cost, *program.outcomes.values()) for part in linear_parts(outcome)]
    if not any(_is_tiny(part.coefficients).any() for part in linear):
        return program
    reach = np.abs(implied_bounds(program, extents, safe=True)).max(axis=0)
    reach[reach > _FAR] = np.inf
    steps = np.minimum(reach, 1.0)  # as a bound may be loose

    def clean(outcome: Outcome) -> Outcome:
        if not isinstance(outcome, Linear):
            return (
                Formula(outcome.operation, tuple(map(clean, outcome.arguments))) if linear_parts(outcome) else outcome
            )
        numbers = outcome.coefficients
        tiny, terms, base = _is_tiny(numbers), extents.sizes(numbers) * steps, numbers.base.copy()
        # Beside the least of the other terms, as the largest may be a penalty.
        # A variable without bounds may count in any unit, so it cannot be the only witness.
        if ((others := (terms > 0) & ~tiny) & (np.isfinite(reach) | program.integer)).any():
            base[tiny] *= ~(np.abs(base[tiny]) * reach[tiny] < _RESIDUE * terms[others].min())
        return Linear(Affine(base + 0.0, numbers.slope), outcome.constant)

    cost = clean(program.cost)
    assert isinstance(cost, Linear)
    return replace(program, cost=cost, outcomes={name: clean(each) for name, each in program.outcomes.items()})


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
