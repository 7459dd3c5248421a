"""How far a model's numbers lie apart, as written and once scaled."""

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats
from dsc.model.problem import Problem
from dsc.model.program import Affine
from dsc.model.transforms import INFINITE
from dsc.solvers.scaling import Scaled
from dsc.solvers.scaling.extents import Extents

_EXTREME_ENTRIES = 1e6  # within one row: its small terms are then near the tolerance to which its large ones are held
_EXTREME_SIDES = (1e-4, 1e10)
_EXTREME_COSTS = 1e9  # beside a cheap variable's
_CELLS = 2_000_000  # numbers that are worked out at once


@dataclass(frozen=True)
class Extreme:
    kind: str  # "row" or "variable"
    name: str
    reason: str


def ranges(problem: Problem) -> dict[str, list[float]]:
    """The least and greatest size of each kind of number, over all scenarios. Zeros and infinities are left out."""
    program = problem.program
    kinds = {
        "coefficients": [program.entry_value],
        "right-hand sides": [program.row_lower, program.row_upper],
        "bounds": [program.col_lower, program.col_upper],
        "costs": [program.cost.coefficients],
    }
    ends = {kind: _ends(Affine.join(*parts), problem.features) for kind, parts in kinds.items()}
    return {kind: [min(found), max(found)] for kind, found in ends.items() if found}


def _ends(numbers: Affine, features: Floats) -> list[float]:
    random, found = numbers[numbers.random], []
    chunks = np.array_split(features, 1 + len(features) * len(random.base) // _CELLS)
    for table in (numbers.base[~numbers.random], *map(random.at, chunks)):
        if len(sizes := np.abs(table[(table != 0) & (np.abs(table) < INFINITE)])):
            found += [float(sizes.min()), float(sizes.max())]
    return found


def extremes(scaled: Scaled) -> list[Extreme]:
    """The rows and variables that no choice of units brings near the others, worst first."""
    program, extents = scaled.problem.program, Extents(scaled.problem)
    found: list[tuple[float, Extreme]] = []
    entries = (
        extents.sizes(program.entry_value) * np.broadcast_to(scaled.units.spared, len(program.stage))[program.entry_col]
    )
    given = np.flatnonzero(entries)
    given = given[np.lexsort((entries[given], program.entry_row[given]))]
    rows, starts, counts = np.unique(program.entry_row[given], return_index=True, return_counts=True)
    least, greatest = given[starts], given[starts + counts - 1]
    ratios = entries[greatest] / entries[least]
    for place in np.flatnonzero(ratios > _EXTREME_ENTRIES):
        large, small = (program.column_names[program.entry_col[entry[place]]] for entry in (greatest, least))
        reason = f"the coefficient of {large} is {ratios[place]:.0e} times that of {small}"
        found.append((ratios[place] / _EXTREME_ENTRIES, Extreme("row", program.row_names[rows[place]], reason)))
    low, high = _EXTREME_SIDES
    for kind, names, what, sides in (
        ("row", program.row_names, "right-hand side", (program.row_lower, program.row_upper)),
        ("variable", program.column_names, "bound", (program.col_lower, program.col_upper)),
    ):
        sizes = np.array([extents.sizes(side) for side in sides])
        beyond = np.where(sizes > 0, np.maximum(sizes / high, low / np.maximum(sizes, 1e-300)), 0.0)
        for place in np.flatnonzero(beyond.max(axis=0) > 1):
            side = int(beyond[:, place].argmax())
            reason = f"its {what} is far {'above' if sizes[side, place] > high else 'below'} the model's other numbers"
            found.append((beyond[side, place], Extreme(kind, names[place], reason)))
    costs = extents.sizes(program.cost.coefficients) / scaled.units.cost.cheap
    for place in np.flatnonzero(costs > _EXTREME_COSTS):
        reason = f"its cost is {costs[place]:.0e} times a cheap variable's"
        found.append((costs[place] / _EXTREME_COSTS, Extreme("variable", program.column_names[place], reason)))
    return [extreme for _, extreme in sorted(found, key=lambda pair: -pair[0])]
