"""The powers of two in which a problem is solved. They change no digit of its numbers."""

import hashlib
from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats
from dsc.model.program import Affine, Linear, Outcome, Program
from dsc.model.transforms import INFINITE
from dsc.solvers.scaling.extents import Extents
from dsc.solvers.scaling.fit import estimate
from dsc.solvers.tolerances import TYPICAL

# A model whose variables and rows all have such sizes keeps its own units, as whole coefficients help a MILP solver.
_PLAIN_SIZES, _PLAIN_MEDIAN = (2.0**-6, 2.0**22), (1.0, 2.0**17)
_PLAIN_SPREAD = 1e7  # of its continuous costs, past which it does so only if that brings them no further apart
_PLAIN_COEFFICIENTS = (0.25, 1e3)  # with which an outcome keeps its unit
_LARGEST_COEFFICIENT = 1e7  # of an outcome, which may become a row, unless its cheap terms would then be
_SMALLEST_COEFFICIENT = 1e-3  # smaller than this
_NEGLIGIBLE_COEFFICIENT = 1e-12  # beside a middling one
_LEAST_INTEGER_ENTRY = 2.0**-10  # so that a step of one stays well above the tolerances,
_MOST_LIFT = 2.0**12  # but for that a row's other terms grow by no more than this


@dataclass(frozen=True)
class OutcomeUnit:
    unit: float
    cheap: float  # the scaled coefficient of one of its cheaper variables


@dataclass(frozen=True, eq=False)
class Units:
    """What one scaled unit is in the user's."""

    columns: Floats
    rows: Floats
    cost: OutcomeUnit
    outcomes: dict[str, OutcomeUnit]
    spared: Floats | float = 1.0  # for a model that keeps its own units, those that its columns would have had

    @property
    def mark(self) -> str:
        """Differs between any two scalings."""
        others = [each.unit for each in (self.cost, *self.outcomes.values())]
        return hashlib.sha256(np.r_[self.columns, self.rows, others].astype("<f8").tobytes()).hexdigest()


def power_of_two(size: float) -> float:
    return float(2.0 ** np.round(np.log2(size)))


def units_for(program: Program, extents: Extents) -> Units:
    entries = extents.sizes(program.entry_value)
    sizes, integer = estimate(program, extents, entries), program.integer
    columns = np.where(integer, 1.0, 2.0 ** np.round(sizes.columns) / TYPICAL)
    whole, count = integer[program.entry_col] & (entries > 0), len(program.row_names)
    whole_rows, logs = program.entry_row[whole], np.log2(entries[whole])
    members = np.bincount(whole_rows, minlength=count)
    all_whole = members == np.bincount(program.entry_row[entries > 0], minlength=count)
    own = np.bincount(whole_rows, logs, count) / np.maximum(members, 1)
    rows = 2.0 ** np.round(np.where(all_whole, own, sizes.rows - np.log2(TYPICAL)))
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, whole_rows, logs)
    rows = np.where(
        members > 0, np.clip(2.0 ** np.round(largest) / _LEAST_INTEGER_ENTRY, rows / _MOST_LIFT, rows), rows
    )
    if empty := np.flatnonzero(all_whole & (members == 0)).tolist():  # such a row only compares its side with zero
        sides = np.maximum(extents.sizes(program.row_lower), extents.sizes(program.row_upper))[empty]
        rows[empty] = 2.0 ** np.round(np.log2(np.clip(sides, 1e-3, 1.0)))
    columns = np.where(integer, 1.0, np.maximum(columns, _least_units(extents, program.col_lower, program.col_upper)))
    rows = np.maximum(rows, _least_units(extents, program.row_lower, program.row_upper))
    found = np.r_[columns[~integer], rows] * TYPICAL
    costs = extents.sizes(program.cost.coefficients) * ~integer
    plain = not len(found) or (_within(found, _PLAIN_SIZES) and _within(np.median(found), _PLAIN_MEDIAN))
    spared: Floats | float = 1.0
    if plain and _spread(costs) <= max(_PLAIN_SPREAD, _spread(costs * columns)):
        spared, columns, rows = columns, np.ones(len(columns)), np.ones(count)

    def unit_of(outcome: Outcome) -> OutcomeUnit:
        parts = linear_parts(outcome)
        coefficients = np.concatenate([extents.sizes(part.coefficients) * columns for part in parts] or [np.zeros(0)])
        if not coefficients.any():
            return OutcomeUnit(1.0, 1.0)
        coefficients = np.sort(coefficients[coefficients > 0])
        middle = max(coefficients[len(coefficients) // 2], coefficients[-1] / 1e3)
        coefficients = coefficients[coefficients > _NEGLIGIBLE_COEFFICIENT * middle]
        cheap = float(coefficients[(len(coefficients) - 1) // 4])
        unit = 1.0 if _PLAIN_COEFFICIENTS[0] <= cheap <= _PLAIN_COEFFICIENTS[1] else cheap
        unit = power_of_two(max(unit, min(coefficients[-1] / _LARGEST_COEFFICIENT, cheap / _SMALLEST_COEFFICIENT)))
        return OutcomeUnit(unit, cheap / unit)

    outcomes = {name: unit_of(outcome) for name, outcome in program.outcomes.items()}
    return Units(columns, rows, unit_of(program.cost), outcomes, spared)


def _least_units(extents: Extents, *sides: Affine) -> Floats:
    """In which a finite side stays finite."""
    sizes = np.abs([extents.span(side) for side in sides])
    largest = np.where(sizes < INFINITE, sizes, 0.0).max(axis=(0, 1))
    return 2.0 ** np.ceil(np.log2(np.maximum(largest, 1e-200) * 2 / INFINITE))


def _spread(sizes: Floats) -> float:
    return float(sizes.max() / sizes[sizes > 0].min()) if sizes.any() else 1.0


def _within(sizes: Floats | np.floating, limits: tuple[float, float]) -> bool:
    return bool(np.all((sizes >= limits[0]) & (sizes <= limits[1])))


def linear_parts(outcome: Outcome) -> list[Linear]:
    """Of an outcome that scales with them. One that does not cannot be optimised either, and keeps its unit."""
    if isinstance(outcome, Linear):
        return [outcome]
    parts = [linear_parts(argument) for argument in outcome.arguments]
    return [part for each in parts for part in each] if outcome.operation in ("min", "max") and all(parts) else []
