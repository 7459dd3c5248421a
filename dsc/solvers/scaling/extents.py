"""How large a problem's numbers are, over its scenarios."""

from functools import cached_property

import numpy as np

from dsc.arrays import Floats
from dsc.model.problem import Problem
from dsc.model.program import Affine
from dsc.model.transforms import INFINITE

_SAMPLE = 64  # scenarios from which a typical size is taken
_NOISE = 1e-9  # beside the same number in other scenarios, unless it is large there only because it means "no limit"


class Extents:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        possible = np.flatnonzero(problem.probabilities)
        self._sample = problem.features[possible[:: -(-len(possible) // _SAMPLE)]]

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        return self._problem.feature_range

    def span(self, numbers: Affine) -> tuple[Floats, Floats]:
        """Limits that each number keeps to in every scenario."""
        return numbers.span(*self._box) if numbers.slope.nnz else (numbers.base, numbers.base)

    def sizes(self, numbers: Affine) -> Floats:
        """Each number's geometric mean where it is neither negligible nor infinite; zero if it always is."""
        sizes = np.abs(numbers.base)
        if len(random := np.flatnonzero(numbers.random)):
            with np.errstate(invalid="ignore", over="ignore"):
                table = np.abs(numbers[random].at(self._sample))
            table[~(table < INFINITE)] = 0.0
            counted = table > _NOISE * np.minimum(table.max(axis=0), 1e3)
            means = np.log2(np.where(counted, table, 1.0)).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
            sizes[random] = 2.0**means
            if len(rare := random[~counted.any(axis=0)]):
                sizes[rare] = np.abs(self.span(numbers)).max(axis=0)[rare]
        return np.where(sizes < INFINITE, sizes, 0.0)
