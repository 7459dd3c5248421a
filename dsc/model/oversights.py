"""What each stage holds, and later-stage variables that look like design choices left out of the first."""

import numpy as np

from dsc.arrays import Ints, Mask
from dsc.model.program import Affine, Program
from dsc.model.transforms import INFINITE


def family(name: str) -> str:
    """`flow` for flow[a,b], and `site[:].size` for site[north].size."""
    stems = [piece.partition("[")[0] for piece in name.split("].")]
    return "[:].".join(stems)


def families_by_stage(program: Program, stages: int) -> list[list[str]]:
    names, of_column = _families(program)
    return [[names[n] for n in dict.fromkeys(of_column[program.stage == stage].tolist())] for stage in range(stages)]


def forgotten_choices(program: Program) -> list[str]:
    """Families that are paid for, and do nothing but cap other later-stage variables, as a capacity does."""
    names, of_column = _families(program)
    row, column, count = program.entry_row, program.entry_col, len(program.row_names)
    at_most = _is(program.row_upper, 0) & ~program.row_lower.random & (program.row_lower.base <= -INFINITE)
    at_least = _is(program.row_lower, 0) & ~program.row_upper.random & (program.row_upper.base >= INFINITE)
    value = program.entry_value.base + program.entry_value.slope.sum(axis=1)
    push = np.sign(value) * (at_most.astype(int) - at_least)[row]  # negative where more of a variable makes room
    later = program.stage[column] > 0

    def in_row(entries: Mask) -> Ints:
        return np.bincount(row[entries], minlength=count)[row]

    caps = (push < 0) & (in_row(push < 0) == 1) & (in_row(push > 0) > 0) & (in_row(~later) == 0)
    # Rows among the design and the family itself, such as a budget, fit a design choice too.
    kind = np.where(later, of_column[column], -1)
    lowest, highest = np.full(count, len(names)), np.full(count, -1)
    np.minimum.at(lowest, row[later], kind[later])
    np.maximum.at(highest, row[later], kind[later])
    certain = ~(program.row_lower.random | program.row_upper.random)
    own = (lowest == highest)[row] & certain[row]

    def some(families: Ints) -> Mask:
        return np.bincount(families, minlength=len(names)) > 0

    costs = program.cost.coefficients
    paid = (program.stage > 0) & (costs.base + costs.slope.sum(axis=1) > 0)
    uncertain = program.col_lower.random | program.col_upper.random
    unlike = some(kind[later & ~caps & ~own]) | some(of_column[uncertain | (program.stage == 0)])
    found = np.flatnonzero(some(kind[later & caps]) & some(of_column[paid]) & ~unlike)
    return [names[n] for n in found]


def _families(program: Program) -> tuple[list[str], Ints]:
    numbers: dict[str, int] = {}
    of_column = [numbers.setdefault(family(name), len(numbers)) for name in program.column_names]
    return list(numbers), np.array(of_column, dtype=np.int64)


def _is(side: Affine, value: float) -> Mask:
    return ~side.random & (side.base == value)
