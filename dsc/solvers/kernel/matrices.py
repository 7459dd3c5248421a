"""One deterministic minimisation, and what a solve of it gives."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, Mask
from dsc.model.transforms import INFINITE


@dataclass(frozen=True, eq=False)
class Matrices:
    cost: Floats
    col_lower: Floats
    col_upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    integer: Mask | None = None
    constant: float = 0.0
    start: Floats | None = None  # the leading columns of a known solution

    @property
    def is_mip(self) -> bool:
        return self.integer is not None and bool(self.integer.any())


@dataclass(frozen=True, eq=False)
class Answer:
    """`values` have passed the check of their rows, and "infeasible" and "unbounded" that of their proof."""

    verdict: Literal["solved", "infeasible", "unbounded", "open"]  # "solved" to the gap that was asked for
    cost: float = math.inf
    bound: float = -math.inf
    values: Floats | None = None
    trouble: str = ""  # why it is open, unless it was stopped


def whole_bounds(lower: Floats, upper: Floats, integer: Ints) -> tuple[Floats, Floats]:
    """Bounds with those of integer columns moved in to whole numbers, and those that mean no limit made infinite."""
    lower, upper = np.where(lower <= -INFINITE, -np.inf, lower), np.where(upper >= INFINITE, np.inf, upper)
    lower[..., integer] = np.ceil(lower[..., integer] - 1e-9)
    upper[..., integer] = np.floor(upper[..., integer] + 1e-9)
    return lower, upper
