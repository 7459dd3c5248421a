"""Sifting: a wide LP is solved on the few columns that recent solves used, and the others are only priced.

The answers are those of the whole LP. Network recourse uses a small part of its arcs, and solves 2 to 3 times faster.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, Mask
from dsc.execution.budget import Budget
from dsc.solvers.kernel.highs import Highs, Verdict
from dsc.solvers.kernel.matrices import Matrices

_WORTHWHILE = 1000  # spare columns, beyond one for each row
_MEMORY = 40  # solves for which an unused column stays in


def worth_sifting(model: Matrices, pinned: Mask) -> bool:
    spare = np.count_nonzero(~pinned & (model.col_lower == 0))
    return bool(spare > len(model.row_lower) + _WORTHWHILE)


class Sifted(Highs):
    """Only `pinned` columns may have their cost, bounds or entries changed."""

    def __init__(self, model: Matrices, pinned: Mask, **options: Any) -> None:
        self._model = model
        self._by_column = sparse.csr_array(model.matrix.T)
        pinned = pinned | (model.col_lower != 0) | (model.col_upper < 0)
        self._pinned = np.count_nonzero(pinned)
        self._inside = np.argsort(~pinned, kind="stable")
        self._place = np.argsort(self._inside)
        self._solves = 0
        self._duals: Floats = np.zeros(len(model.row_lower))
        self._restored = False
        self._last_used = np.full(len(pinned), -_MEMORY)
        chosen = {name: getattr(model, name)[self._inside] for name in ("cost", "col_lower", "col_upper")}
        # Strategy 0 lets HiGHS take the primal simplex after columns are added.
        super().__init__(replace(model, matrix=model.matrix[:, self._inside], **chosen), simplex_strategy=0, **options)

    def run(self, budget: Budget) -> Verdict:
        if not self._restored:
            self._shrink()
        self._restored = False
        while (verdict := super().run(budget)) in ("optimal", "infeasible"):
            if verdict == "optimal":
                self._duals = super().row_duals()
                reduced = (self._model.cost - self._by_column @ self._duals) * self._scale
                wanted = reduced < -1e-8
            else:
                ray = self.dual_ray()
                reduced = -np.ones(len(self._place)) if ray is None else -(self._by_column @ ray)
                wanted = reduced < -1e-11
            wanted[self._inside] = False
            if not wanted.any():
                if verdict == "optimal":
                    self._solves += 1
                    self._last_used[self._inside[reduced[self._inside] < 1e-6]] = self._solves
                break
            self._take_in(np.flatnonzero(wanted))
        return verdict

    def _take_in(self, new: Ints) -> None:
        model, whole = self._model, self._by_column
        # Indexing the sparse array would take longer than the solve.
        counts = whole.indptr[new + 1] - whole.indptr[new]
        starts = np.cumsum(counts) - counts
        places = np.repeat(whole.indptr[new] - starts, counts) + np.arange(counts.sum())
        entries = starts, whole.indices[places], whole.data[places]
        self.add_columns(entries, model.cost[new], model.col_lower[new], model.col_upper[new])
        self._inside = np.append(self._inside, new)

    def basis(self) -> Ints:
        basic = super().basis()
        return np.where(basic < 0, basic, self._inside[np.maximum(basic, 0)])

    def set_basis(self, basic: Ints) -> None:
        self._shrink()
        place, columns = np.full(len(self._place), -1), basic[basic >= 0]
        place[self._inside] = np.arange(len(self._inside))
        if len(missing := columns[place[columns] < 0]):
            place[missing] = len(self._inside) + np.arange(len(missing))
            self._take_in(missing)
        super().set_basis(np.where(basic < 0, basic, place[np.maximum(basic, 0)]))
        self._restored = True

    def _shrink(self) -> None:
        stale = self._last_used[self._inside] <= self._solves - _MEMORY
        stale[: self._pinned] = False
        if self._solves and stale.mean() > 0.25:
            self.delete_columns(np.flatnonzero(stale))
            self._inside = self._inside[~stale]

    def row_duals(self) -> Floats:
        return self._duals

    def solution(self) -> tuple[Floats, Floats]:
        return self.values(), self._duals

    def values(self) -> Floats:
        values = np.zeros(len(self._place))
        values[self._inside] = super().values()
        return values

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        super().set_costs(self._place[columns], costs)

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        super().set_column_bounds(self._place[columns], lower, upper)

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        super().set_entries(rows, self._place[columns], values)
