"""Right-hand sides that are zero but for rounding, as `0.1 + 0.2 - 0.3` is."""

from dataclasses import replace

import numpy as np

from dsc.model.program import Affine, Program
from dsc.solvers.scaling.extents import Extents
from dsc.solvers.scaling.implied import stated_bounds

_RESIDUE = 1e-11  # at most, both by itself and beside the largest term that its row's bounds allow


def without_residues(program: Program, extents: Extents) -> Program:
    """Taken at its word, such a side would pin variables to its own size, or make a row infeasible."""
    sides = {name: getattr(program, name) for name in ("row_lower", "row_upper")}
    tiny = {name: ~side.random & (side.base != 0) & (np.abs(side.base) < _RESIDUE) for name, side in sides.items()}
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
