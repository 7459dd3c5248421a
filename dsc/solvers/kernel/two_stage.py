"""A two-stage problem cut in two: first-stage rows `A x`, and recourse rows `T x + W y`."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, Mask
from dsc.model.problem import Problem
from dsc.model.program import Affine
from dsc.model.transforms import INFINITE
from dsc.solvers.kernel.checks import missed
from dsc.solvers.kernel.matrices import Matrices, whole_bounds
from dsc.solvers.tolerances import ROUNDING, ROW_SHARE, WHOLE


@dataclass(frozen=True, eq=False)
class Block:
    """A matrix as its fixed part plus the entries that vary."""

    fixed: sparse.csr_array
    rows: Ints
    columns: Ints
    varying: Affine

    def at(self, features: Floats) -> sparse.csr_array:
        if not len(self.rows):
            return self.fixed
        return self.fixed + sparse.csr_array((self.varying.at(features), (self.rows, self.columns)), self.fixed.shape)

    def times(self, values: Floats, features: Floats) -> Floats:
        """The rows' sums in each of some scenarios. `values` has a row for each, or is the same in all."""
        return self._sums(self.fixed, self.varying.at(features), values)

    def sizes(self, values: Floats, features: Floats) -> Floats:
        """The same, with every term taken as positive."""
        return self._sums(abs(self.fixed), np.abs(self.varying.at(features)), np.abs(values))

    def _sums(self, fixed: sparse.csr_array, entries: Floats, values: Floats) -> Floats:
        sums = np.tile(fixed @ values, (len(entries), 1)) if values.ndim == 1 else (fixed @ values.T).T
        if len(self.rows):
            np.add.at(sums.T, self.rows, (entries * values[..., self.columns]).T)
        return sums


def block(problem: Problem, rows: Mask, columns: Mask) -> Block:
    program = problem.program
    inside = rows[program.entry_row] & columns[program.entry_col]
    row, column = (np.cumsum(rows) - 1)[program.entry_row], (np.cumsum(columns) - 1)[program.entry_col]
    fixed, varying = inside & ~program.entry_value.random, inside & program.entry_value.random
    shape = (int(rows.sum()), int(columns.sum()))
    matrix = sparse.csr_array((program.entry_value.base[fixed], (row[fixed], column[fixed])), shape=shape)
    return Block(matrix, row[varying], column[varying], program.entry_value[varying])


def first_stage(problem: Problem) -> Matrices:
    """What a design must satisfy by itself, with its expected cost."""
    program, features = problem.program, problem.features
    rows, columns = problem.row_stage == 0, program.stage == 0
    lower = program.col_lower[columns].at(features).max(axis=0)
    upper = program.col_upper[columns].at(features).min(axis=0)
    return Matrices(
        problem.probabilities @ program.cost.coefficients[columns].at(features),
        *whole_bounds(lower, upper, np.flatnonzero(program.integer[columns])),
        block(problem, rows, columns).at(features[0]),
        program.row_lower[rows].at(features[0]),
        program.row_upper[rows].at(features[0]),
        program.integer[columns],
        float(problem.probabilities @ program.cost.constant.at(features)[:, 0]),
    )


_FIRST_STAGES: WeakKeyDictionary[Problem, Matrices] = WeakKeyDictionary()


def kept_first_stage(problem: Problem) -> Matrices:
    """For those who only read it, and do so for each design."""
    if (first := _FIRST_STAGES.get(problem)) is None:
        first = _FIRST_STAGES[problem] = first_stage(problem)
    return first


def broken_place(problem: Problem, design: Floats) -> tuple[str, int] | None:
    """The kind and the place of a first-stage rule that a design breaks."""
    first = kept_first_stage(problem)
    whole = np.where(np.asarray(first.integer), np.round(design), design)
    sizes = np.abs(whole) * np.where(np.asarray(first.integer), ROUNDING / ROW_SHARE, 1.0)  # whole numbers are exact
    for kind, broken in (
        ("integer", np.abs(design - whole) > WHOLE),
        ("bound", missed(whole, sizes, first.col_lower, first.col_upper)),
        ("row", missed(first.matrix @ whole, abs(first.matrix) @ sizes, first.row_lower, first.row_upper)),
    ):
        if broken.any():
            return kind, int(broken.argmax())
    return None


class SecondStage:
    """The recourse of every scenario. Its cost leaves out the objective's constant, which `first_stage` holds."""

    def __init__(self, problem: Problem) -> None:
        program = problem.program
        rows, columns = problem.row_stage > 0, program.stage > 0
        self.features = problem.features
        self.technology = block(problem, rows, ~columns)
        self.recourse = block(problem, rows, columns)
        self.cost = program.cost.coefficients[columns]
        self.integer = program.integer[columns]
        self.col_lower, self.col_upper = program.col_lower[columns], program.col_upper[columns]
        self.row_lower, self.row_upper = program.row_lower[rows], program.row_upper[rows]

    def row_bounds(self, design: Floats, features: Floats) -> tuple[Floats, Floats]:
        """What a design leaves for the recourse's rows, in each of some scenarios."""
        used = self.technology.times(design, features)
        return self.row_lower.at(features) - used, self.row_upper.at(features) - used

    @cached_property
    def linking(self) -> Ints:
        """The design's columns that the recourse sees."""
        return np.union1d(self.technology.fixed.indices, self.technology.columns).astype(np.int64)

    @cached_property
    def bound_features(self) -> Ints:
        """The features that move a row or column bound."""
        sides = (self.row_lower, self.row_upper, self.col_lower, self.col_upper)
        return np.unique(np.concatenate([side.slope.indices for side in sides]))

    @cached_property
    def has_finite_data(self) -> bool:
        return bool((np.abs(self.features[:, self.bound_features]) < INFINITE).all())

    @cached_property
    def shares_rays(self) -> bool:
        """Whether one scenario's proof of infeasibility gives a valid cut for all."""
        return not len(self.recourse.rows) and self.has_finite_data

    @cached_property
    def shares_duals(self) -> bool:
        """Whether one scenario's dual solution is dual feasible for all."""
        return self.shares_rays and not self.cost.random.any()
