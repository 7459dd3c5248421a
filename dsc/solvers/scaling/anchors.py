"""The numbers that say how large a row or a column is: right-hand sides, bounds, and the coefficients of binaries."""

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.model.program import Program
from dsc.solvers.scaling.extents import Extents

_TOKEN = 12  # a range's end that is this many bits below both its other end and 1 may be mere rounding
# How far an anchor is trusted. Data and balances give true sizes; a limit may be loose, and a least value a token.
DATUM, DEMAND, LIMIT, NONE = range(4)


@dataclass(frozen=True, eq=False)
class Anchors:
    node: Ints
    size: Floats
    trust: Ints
    least: Mask  # whether its node cannot be smaller
    random: Mask

    def only(self, kept: Mask) -> "Anchors":
        return Anchors(self.node[kept], self.size[kept], self.trust[kept], self.least[kept], self.random[kept])


def anchors_of(program: Program, extents: Extents, switched_rows: Ints, switches: Floats) -> Anchors:
    found = [(switched_rows, switches, np.full(len(switches), LIMIT), *np.zeros((2, len(switches)), dtype=bool))]
    balance = program.row_lower.base == program.row_upper.base
    for lower, upper, is_row in (
        (program.row_lower, program.row_upper, True),
        (program.col_lower, program.col_upper, False),
    ):
        ends = extents.sizes(lower), extents.sizes(upper)
        for side, sign, sizes, other in ((lower, 1, *ends), (upper, -1, *ends[::-1])):
            least = sign * side.base > 0
            demands = is_row & least
            trust = np.where(side.random | (balance if is_row else False), DATUM, np.where(demands, DEMAND, LIMIT))
            given = np.flatnonzero(sizes)
            lifted = np.where(trust == LIMIT, np.maximum(sizes, np.minimum(other, 1.0) / 2**_TOKEN), sizes)
            found.append(
                (
                    given + is_row * len(program.stage),
                    np.log2(lifted[given]),
                    trust[given],
                    least[given],
                    side.random[given],
                )
            )
    return Anchors(*map(np.concatenate, zip(*found, strict=True)))
