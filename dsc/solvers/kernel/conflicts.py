"""Why one model has no optimum: an irreducible set of its rules, or a ray that moves few variables."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.errors import SolverError
from dsc.execution.budget import Budget, OutOfTime
from dsc.solvers.kernel.checks import is_improving_ray
from dsc.solvers.kernel.highs import STRICT, Highs
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.proofs import infeasibility
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.result import Context

T = TypeVar("T")
_MOST_NODES = 2000  # of one test. Integers that have lost their bounds can keep a search going for ever
_MOVING = 1e-9  # of a ray's largest part


class Member(NamedTuple):
    kind: Literal["row", "lower", "upper", "integer"]
    place: int


def shrinking(items: Sequence[T], conflicts: Callable[[list[T]], bool], run: int) -> Iterator[list[T]]:
    """Drops runs of items that the conflict can do without, and then shorter runs. The last set is irreducible."""
    kept, run = list(items), max(1, run)
    yield kept
    while True:
        start = 0
        while start < len(kept):
            if conflicts(rest := kept[:start] + kept[start + run :]):
                yield (kept := rest)
            else:
                start += run
        if run == 1:
            return
        run = max(1, min(run, len(kept)) // 2)


def conflict(model: Matrices, budget: Budget) -> tuple[list[Member], bool] | None:
    """Rules that cannot all hold, and whether each is proven to be needed. None if no such set was confirmed.

    HiGHS has a routine for this, but it takes no integers, and counts each side of an equation by itself.
    """
    model = replace(model, cost=0 * model.cost, constant=0.0, start=None)
    for column in np.flatnonzero(model.col_lower > model.col_upper).tolist():
        return [Member("lower", column), Member("upper", column)], True
    members = _behind_a_ray(replace(model, integer=None), budget)
    linear = members is not None
    if members is None:
        rows = [Member("row", row) for row in range(len(model.row_lower))]
        members = rows + _bounds(model, np.ones(len(model.cost))) + _bounds(model, -np.ones(len(model.cost)))
    trial, whole, finished = _Trial(model, members, budget), list[Member](), False
    with suppress(OutOfTime):
        if linear or not trial.integers:
            for kept in shrinking(members, trial.conflicts, 1 if linear else len(members) // 2):
                members = kept
        trial = _Trial(model, members, budget, sure=trial.sure)
        if integers := trial.integers:
            whole, count = ([] if linear else integers), len(members)
            for kept in shrinking(members, lambda rest: trial.conflicts(rest + integers), 1 if linear else count // 2):
                members, whole = kept, integers if len(kept) < count else whole
            for kept in shrinking(whole, lambda rest: trial.conflicts(members + rest), len(whole) // 2):
                whole = kept
        finished = trial.sure
    if not finished and not linear:
        whole = whole or trial.integers
    confirmed = solve_matrices(trial.restricted(members + whole), Context(budget=budget.overtime))
    return (members + whole, finished) if confirmed.verdict == "infeasible" else None


def _behind_a_ray(relaxed: Matrices, budget: Budget) -> list[Member] | None:
    highs = Highs(relaxed, presolve="off")
    if highs.run(budget) != "infeasible":
        budget.check()
        return None
    violation, ray = infeasibility(relaxed, highs.dual_ray(), budget)
    rows = np.flatnonzero((ray != 0) | (relaxed.row_lower > relaxed.row_upper))
    members = [Member("row", row) for row in rows.tolist()] + _bounds(relaxed, -ray @ relaxed.matrix)
    return members if violation and _Trial(relaxed, members, budget).conflicts(members) else None


def _bounds(model: Matrices, weights: Floats) -> list[Member]:
    lower = np.flatnonzero((weights > 0) & np.isfinite(model.col_lower)).tolist()
    upper = np.flatnonzero((weights < 0) & np.isfinite(model.col_upper)).tolist()
    return [*(Member("lower", column) for column in lower), *(Member("upper", column) for column in upper)]


class _Trial:
    """The part of a model that some members touch, in which subsets of them are tried."""

    def __init__(self, model: Matrices, members: list[Member], budget: Budget, *, sure: bool = True) -> None:
        self._model, self._budget = model, budget
        self.sure = sure  # whether every test has ended with a verdict
        self._rows = np.array([member.place for member in members if member.kind == "row"], dtype=np.int64)
        matrix = model.matrix[self._rows]
        self._columns = np.union1d(matrix.indices, [0]).astype(np.int64)  # HiGHS solves no model without columns
        self._matrix = sparse.csr_array(matrix[:, self._columns])
        self._warm: Highs | None = None

    @property
    def integers(self) -> list[Member]:
        whole = [] if self._model.integer is None else self._columns[self._model.integer[self._columns]].tolist()
        return [Member("integer", column) for column in whole]

    def restricted(self, members: list[Member]) -> Matrices:
        model, rows, columns = self._model, self._rows, self._columns
        held = {
            kind: np.isin(places, [member.place for member in members if member.kind == kind])
            for kind, places in (("row", rows), ("lower", columns), ("upper", columns), ("integer", columns))
        }
        return Matrices(
            np.zeros(len(columns)),
            np.where(held["lower"], model.col_lower[columns], -np.inf),
            np.where(held["upper"], model.col_upper[columns], np.inf),
            self._matrix,
            np.where(held["row"], model.row_lower[rows], -np.inf),
            np.where(held["row"], model.row_upper[rows], np.inf),
            held["integer"],
        )

    def conflicts(self, members: list[Member]) -> bool:
        self._budget.check()
        part = self.restricted(members)
        if (part.row_lower > part.row_upper).any():
            return True
        if part.is_mip:
            highs = Highs(part, mip_max_nodes=_MOST_NODES)
        else:
            highs = self._warm = self._warm or Highs(part, presolve="off")
            highs.set_column_bounds(np.arange(len(part.cost)), part.col_lower, part.col_upper)
            highs.set_row_bounds(np.arange(len(part.row_lower)), part.row_lower, part.row_upper)
        try:
            verdict = highs.run(self._budget)
        except SolverError:
            verdict = "stopped"
        self.sure &= verdict != "stopped"
        return verdict == "infeasible"


def sparse_ray(model: Matrices, budget: Budget) -> Floats | None:
    """The direction of least total movement along which the cost falls for ever."""
    size = len(model.cost)
    if not model.cost.any():
        return None
    rows = sparse.vstack(
        [model.matrix, sparse.csr_array(model.cost[None] / np.median(np.abs(model.cost[model.cost != 0])))]
    )
    cone = Matrices(
        np.ones(2 * size),
        np.zeros(2 * size),
        np.where(np.isfinite(np.append(model.col_upper, model.col_lower)), 0.0, np.inf),
        sparse.hstack([rows, -rows], format="csr"),
        np.append(np.where(np.isfinite(model.row_lower), 0.0, -np.inf), -np.inf),
        np.append(np.where(np.isfinite(model.row_upper), 0.0, np.inf), -1.0),
    )
    highs = Highs(cone, **STRICT)
    if highs.run(budget) != "optimal":
        budget.check()
        return None
    rises, falls = np.split(highs.values(), 2)
    ray = rises - falls
    return ray * (np.abs(ray) > _MOVING * np.abs(ray).max()) if is_improving_ray(model, ray) else None
