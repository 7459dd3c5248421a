"""A model's rows in the form that the commercial solvers take."""

import numpy as np
from numpy.typing import ArrayLike

from dsc.arrays import Floats
from dsc.model.transforms import INFINITE
from dsc.solvers.kernel.matrices import Matrices


class OneSided:
    """Each row has one limit. A row between two becomes two rows, and a free one is left out."""

    def __init__(self, model: Matrices) -> None:
        lower, upper = model.row_lower, model.row_upper
        equal = lower == upper
        groups = [np.flatnonzero(kind) for kind in ((upper < INFINITE) & ~equal, (lower > -INFINITE) & ~equal, equal)]
        self._origins, self._counts, self._height = np.concatenate(groups), list(map(len, groups)), len(lower)
        self.matrix = model.matrix[self._origins]
        self.limits = np.concatenate([upper[groups[0]], lower[groups[1]], lower[groups[2]]])

    def senses(self, letters: str) -> np.ndarray:
        """Given the solver's letters for at most, at least and equal."""
        return np.repeat(list(letters), self._counts)

    def duals(self, own: ArrayLike) -> Floats:
        """For the model's rows, from those of these."""
        return np.bincount(self._origins, np.asarray(own, dtype=float), self._height).astype(float)
