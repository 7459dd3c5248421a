"""A master holds its rows in units of its own, so its design can miss one by a little in the problem's."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.errors import SolverError
from dsc.execution.budget import Budget, OutOfTime
from dsc.solvers.kernel.highs import STRICT, Highs
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.tolerances import TYPICAL, WHOLE

_LITTLE = 1e-4  # of a variable's size: the most that it may move


def mended(first: Matrices, design: Floats, budget: Budget) -> Floats | None:
    """The nearest design with the same whole numbers that keeps to the first stage; None if there is none close by."""
    integer = np.asarray(first.integer)
    start = np.clip(np.where(integer, np.round(design), design), first.col_lower, first.col_upper)
    reach, sums = np.where(integer, 0.0, _LITTLE * (TYPICAL + np.abs(start))), first.matrix @ start
    if (np.abs(start - design) > np.where(integer, WHOLE, reach)).any():
        return None
    room = np.minimum(np.tile(reach, 2), np.append(first.col_upper - start, start - first.col_lower))
    both_ways = sparse.hstack([first.matrix, -first.matrix], format="csr")
    moves = Matrices(np.ones(len(room)), 0 * room, room, both_ways, first.row_lower - sums, first.row_upper - sums)
    with suppress(OutOfTime, SolverError):
        if (highs := Highs(moves, **STRICT)).run(budget) == "optimal":
            up, down = np.split(highs.values(), 2)
            return start + up - down
    return None
