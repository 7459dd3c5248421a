"""A model as sparse matrices whose numbers are affine in a scenario's *features*.

The features are the uncertain values themselves, followed by any non-linear functions of them that the model uses
(a product of two Params, say). A scenario is then one row of numbers, and no later step needs Pyomo.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, Mask, Sense


@lru_cache(maxsize=64)
def _no_slope(count: int, features: int) -> sparse.csr_array:
    return sparse.csr_array((count, features))


@dataclass(frozen=True, eq=False)
class Affine:
    """The vector `base + slope @ features`."""

    base: Floats
    slope: sparse.csr_array

    @staticmethod
    def fixed(values: Any, features: int) -> Affine:
        base = np.asarray(values, dtype=float)
        return Affine(base, sparse.csr_array((len(base), features)))

    @staticmethod
    def join(*parts: Affine) -> Affine:
        return Affine(np.concatenate([p.base for p in parts]), sparse.vstack([p.slope for p in parts], format="csr"))

    def at(self, features: Floats) -> Floats:
        """The vector in one scenario, or a row per scenario for a matrix of features."""
        if not self.slope.nnz:
            return self.base + np.zeros((*features.shape[:-1], 1))
        return self.base + (self.slope @ features.T).T

    def span(self, lowest: Floats, highest: Floats) -> tuple[Floats, Floats]:
        """Limits that each number keeps to while the features keep to theirs."""
        slope, count = self.slope, len(self.base)
        owners = np.repeat(np.arange(count), np.diff(slope.indptr))
        with np.errstate(invalid="ignore", over="ignore"):
            ends = [np.where(slope.data == 0, 0.0, slope.data * end[slope.indices]) for end in (lowest, highest)]
            low, high = (self.base + np.bincount(owners, pick(*ends), count) for pick in (np.minimum, np.maximum))
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    @cached_property
    def random(self) -> Mask:
        return np.diff(self.slope.indptr) > 0

    def __getitem__(self, index: Ints | Mask) -> Affine:
        base = self.base[index]
        varies = self.random[index].any()  # slicing a sparse matrix takes as long as a small solve
        return Affine(base, self.slope[index] if varies else _no_slope(len(base), self.slope.shape[1]))

    def __mul__(self, factor: float) -> Affine:
        return Affine(self.base * factor, self.slope * factor)


@dataclass(frozen=True, eq=False)
class Linear:
    """`coefficients @ columns + constant`, with a coefficient for every column and a constant of length one."""

    coefficients: Affine
    constant: Affine

    def value(self, columns: Floats, features: Floats) -> Floats:
        """One value per scenario, given a row of column values and a row of features for each."""
        random = np.flatnonzero(self.coefficients.random)
        varying = (self._slope_of_random @ features.T).T * columns[:, random]
        return columns @ self.coefficients.base + varying.sum(axis=1) + self.constant.at(features)[:, 0]

    @cached_property
    def _slope_of_random(self) -> sparse.csr_array:
        return self.coefficients[self.coefficients.random].slope

    def __mul__(self, factor: float) -> Linear:
        return Linear(self.coefficients * factor, self.constant * factor)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: reduce(np.add, terms),
    "product": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "min": lambda *terms: reduce(np.minimum, terms),
    "max": lambda *terms: reduce(np.maximum, terms),
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
}


@dataclass(frozen=True, eq=False)
class Formula:
    """An outcome that is not linear in the columns. It can always be measured, but not always optimised."""

    operation: str
    arguments: tuple[Linear | Formula, ...]

    def value(self, columns: Floats, features: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return OPERATIONS[self.operation](*(argument.value(columns, features) for argument in self.arguments))


Outcome = Linear | Formula


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost` subject to `row_lower <= A x <= row_upper` and `col_lower <= x <= col_upper`.

    Columns are sorted by stage, so the design is a prefix of them. No two entries share a row and a column.
    `outcomes` are in the user's own sign, and the first of them is the user's objective.
    """

    column_names: tuple[str, ...]
    row_names: tuple[str, ...]
    stage: Ints  # of each column; the first stage is 0
    integer: Mask
    col_lower: Affine
    col_upper: Affine
    row_lower: Affine
    row_upper: Affine
    entry_row: Ints
    entry_col: Ints
    entry_value: Affine
    cost: Linear
    sense: Sense
    outcomes: dict[str, Outcome]
    periods: dict[str, str] = field(default_factory=dict)  # of integer columns, by their names, earliest first

    @property
    def outline(self) -> str:
        """Equal for programs with the same columns in the same stages."""
        return hashlib.sha256(repr((self.column_names, self.stage.tolist())).encode()).hexdigest()

    @property
    def sign(self) -> float:
        """Turns a cost into the user's objective, and back."""
        return -1.0 if self.sense == "max" else 1.0

    @cached_property
    def design_size(self) -> int:
        return int(np.count_nonzero(self.stage == 0))

    @property
    def integer_recourse(self) -> bool:
        return bool(self.integer[self.design_size :].any())

    @property
    def design_names(self) -> tuple[str, ...]:
        return self.column_names[: self.design_size]

    @property
    def feature_count(self) -> int:
        return int(self.entry_value.slope.shape[1])
