"""The master LP: the first stage, a cost estimate for each group of scenarios, and the cuts that hold them up.

Cuts have sizes of their own, so it is scaled again inside. Nothing passed in or out shows that.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.errors import SolverError
from dsc.execution.budget import OutOfTime
from dsc.solvers.kernel.checks import shortfall
from dsc.solvers.kernel.estimates import Estimates
from dsc.solvers.kernel.highs import RESOLVING, STRICT, Highs
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.proofs import infeasibility
from dsc.solvers.methods.lshaped.sizes import Sizes
from dsc.solvers.result import Context

ESTIMATE_RANGE = 1e4  # an estimate's gross size, in the units in which the master holds it
_IDLE_SOLVES = 60  # a cut that was slack for this long may go
_SPARE_CUTS = 150
_CROWDED_ENTRIES, _CROWDED_IDLE_SOLVES = 30_000, 6
_LARGEST_ENTRY = 16
_STEEPEST = 1e9
_PENALTY = 1e5  # for passing a soft limit, in the scaled units


class Stalled(Exception):
    """Rounding errors keep the cuts from making progress."""


class TurnOver(Exception):
    """The master's MILP has used up the turn's work."""


@dataclass(frozen=True, eq=False)
class Box:
    lower: Floats
    upper: Floats

    def around(self, centre: Floats, reach: Floats) -> "Box":
        centre = np.clip(centre, self.lower, self.upper)
        return Box(np.maximum(self.lower, centre - reach), np.minimum(self.upper, centre + reach))


@dataclass(frozen=True, eq=False)
class Proposal:
    """The master's optimum in a box. With no design, the bound is infinite: plus if infeasible, minus if unbounded."""

    bound: float
    design: Floats | None = None
    estimates: Floats | None = None
    columns: Floats | None = None  # all of the master's
    prices: Floats | None = None  # of an LP's priced rows: what loosening each by one would save


def _power_of_two(sizes: Floats) -> Floats:
    return 2.0 ** np.round(np.log2(np.where(sizes > 0, sizes, 1.0)))


def _row_sizes(largest_entries: Floats) -> Floats:
    """What to divide rows by. The tolerance is absolute, and finer than a row in millions can be held."""
    return _power_of_two(largest_entries) / _LARGEST_ENTRY


class Master:
    """Its columns are the design, the estimates, and any that are added."""

    def __init__(self, first: Matrices, estimates: Estimates, sizes: Sizes, context: Context) -> None:
        self._budget, self._work = context.budget, context.work
        self._scale = _power_of_two(sizes.columns)
        self._units = _power_of_two(sizes.estimates / ESTIMATE_RANGE)
        self._estimate_bounds = (estimates.floors / self._units, estimates.limits / self._units)
        groups = len(self._units)
        self._unit = float(_power_of_two(np.array(sizes.cost / ESTIMATE_RANGE)))
        self._design = np.arange(len(first.cost))
        self.estimates = len(first.cost) + np.arange(groups)
        self._integer = np.flatnonzero(first.integer) if first.integer is not None else self._design[:0]
        self._scale[self._integer] = 1.0
        self._column_scales = np.append(self._scale, self._units)
        self._excesses = self._design[:0]  # by which estimates pass their soft limits
        self._waiting_rows: list[tuple[Floats, Floats, Floats]] = []
        self._first_cut = len(first.row_lower)
        self._idle = np.zeros(0)  # solves since each cut last bound; minus infinity if it stays for good
        self._priced = self._design[:0]
        self._priced_sizes: Floats = np.zeros(0)
        self.has_estimates = False
        matrix = first.matrix @ sparse.diags_array(self._scale)
        rows = _row_sizes(abs(matrix).max(axis=1).toarray() if matrix.nnz else np.zeros(matrix.shape[0]))
        matrix = sparse.diags_array(1 / rows) @ matrix
        scaled = Matrices(
            np.append(estimates.design_cost * self._scale, estimates.weights * self._units) / self._unit,
            np.append(first.col_lower / self._scale, np.zeros(groups)),
            np.append(first.col_upper / self._scale, np.zeros(groups)),
            sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], groups))], format="csr"),
            first.row_lower / rows,
            first.row_upper / rows,
            constant=estimates.constant / self._unit,
        )
        self._highs = Highs(scaled, **RESOLVING, **STRICT, mip_feasibility_tolerance=1e-8)
        self._highs.watch_search(self._budget, self._work)

    def solve(self, box: Box, integer_gap: float | None = None, cutoff: float = math.inf) -> Proposal:
        """The LP's optimum or, given an absolute gap, the MILP's. At or above the cutoff, only its bound counts."""
        proposal, excesses = self._solve(box, integer_gap), self._excesses
        if proposal.design is None or proposal.bound >= cutoff or not len(excesses):
            return proposal
        if not self._highs.values()[excesses].any():
            return proposal
        none = np.zeros(len(excesses))
        self._highs.set_column_bounds(excesses, none, none)
        try:
            return self._solve(box, integer_gap)
        except Stalled:
            return proposal  # its bound holds all the same
        finally:
            self._highs.set_column_bounds(excesses, none, none + np.inf)

    def _solve(self, box: Box, integer_gap: float | None) -> Proposal:
        self._budget.check()
        highs = self._highs
        highs.set_column_bounds(self._design, box.lower / self._scale, box.upper / self._scale)
        if integer_gap is None:
            proposal = self._run()
            if proposal.design is None:
                return proposal
            duals = highs.row_duals()
            self._idle = np.where(duals[self._first_cut :] != 0, np.minimum(self._idle, 0), self._idle + 1)
            return replace(proposal, prices=-duals[self._priced] * self._unit / self._priced_sizes)
        highs.set_integer(self._integer, True)
        highs.set(presolve="on", mip_rel_gap=0.0, mip_abs_gap=integer_gap / self._unit)
        try:
            return self._run()
        finally:
            highs.set_integer(self._integer, False)
            highs.set(presolve="off")

    def _run(self) -> Proposal:
        highs = self._highs
        try:
            verdict = highs.run(self._budget)
            self._work.done += 0.0 if highs.is_mip else highs.work
            if verdict == "infeasible" and highs.is_mip:  # no proof is short, so a second search must agree
                highs.set(presolve="off")
                verdict = highs.run(self._budget)
            elif verdict == "infeasible" and not self._is_infeasible():
                raise Stalled
        except SolverError as error:
            with suppress(SolverError):  # HiGHS can end without a verdict where a certificate is still found
                if infeasibility(highs.rows(np.arange(highs.height)), None, self._budget)[0]:
                    return Proposal(math.inf)
            raise Stalled from error
        if verdict == "stopped":
            raise TurnOver if highs.is_mip and self._work.used_up and self._budget.remaining else OutOfTime
        if verdict != "optimal":
            return Proposal(math.inf if verdict == "infeasible" else -math.inf)
        values = self._highs.values() * self._column_scales
        bound = self._highs.bound * self._unit if self.has_estimates else -math.inf
        return Proposal(bound, values[self._design], values[self.estimates], values)

    def _is_infeasible(self) -> bool:
        highs = self._highs
        if (ray := highs.dual_ray()) is not None:
            used = np.flatnonzero(ray)
            if shortfall(highs.rows(used), ray[used])[0]:
                return True
        return bool(infeasibility(highs.rows(np.arange(highs.height)), None, self._budget)[0])

    def free_estimates(self) -> None:
        """Until now they were held at zero, as nothing bounded them."""
        self._highs.set_column_bounds(self.estimates, *self._estimate_bounds)
        self.has_estimates = True
        while self._waiting_rows:
            self.add_rows(*self._waiting_rows.pop(0))

    def add_optimality_cuts(self, groups: Ints, constants: Floats, gradients: Floats) -> None:
        """`estimate[group] >= constant + gradient @ x`. The first call must cover every group."""
        if not self.has_estimates:
            self.free_estimates()
        self._drop_idle_cuts()
        units = self._units[groups]
        rows = np.hstack([-gradients * self._scale / units[:, None], np.eye(len(self.estimates))[groups]])
        # A cut can be far steeper than the cost is large, as where a penalty meets a big-M.
        sizes = _power_of_two(np.maximum(np.abs(rows).max(axis=1, initial=0) / _STEEPEST, 1.0))
        self._highs.add_rows(rows / sizes[:, None], constants / units / sizes, np.full(len(rows), np.inf))
        self._idle = np.append(self._idle, np.zeros(len(rows)))

    def add_cuts(self, rows: sparse.csr_array, lower: Floats) -> None:
        """Over all columns, with terms of about the estimates' range. They go when they have long been slack."""
        if len(lower):
            self._drop_idle_cuts()
            rows, sizes = self._in_own_units(rows, lambda largest: _power_of_two(np.maximum(largest / _STEEPEST, 1.0)))
            self._highs.add_sparse_rows(rows, lower / sizes, np.full(len(lower), np.inf))
            self._idle = np.append(self._idle, np.zeros(len(lower)))

    def add_priced_rows(self, rows: sparse.csr_array, upper: Floats) -> None:
        """Over all columns, for good, and before any cut that may go. Proposals then carry their prices."""
        rows, self._priced_sizes = self._in_own_units(rows, _row_sizes)
        self._priced = self._highs.height + np.arange(len(upper))
        self._highs.add_sparse_rows(rows, np.full(len(upper), -np.inf), upper / self._priced_sizes)
        self._keep_last(len(upper))

    def _in_own_units(
        self, rows: sparse.csr_array, size_for: Callable[[Floats], Floats]
    ) -> tuple[sparse.csr_array, Floats]:
        """Also returns what each row was divided by, given its largest entry. No row is empty."""
        entries = rows.data * self._column_scales[rows.indices]
        sizes = size_for(np.maximum.reduceat(np.abs(entries), rows.indptr[:-1]))
        entries /= np.repeat(sizes, np.diff(rows.indptr))
        return sparse.csr_array((entries, rows.indices, rows.indptr), rows.shape), sizes

    def add_feasibility_cut(self, constant: float, gradient: Floats) -> None:
        """`constant + gradient @ x <= 0`, for good."""
        row = gradient * self._scale
        size = np.abs(row).max(initial=0) / 1e3 or 1.0
        full = np.append(row / size, np.zeros(len(self.estimates)))
        self._highs.add_rows(full[None, :], np.array([-np.inf]), np.array([-constant / size]))
        self._idle = np.append(self._idle, -np.inf)

    def solve_inside(self, box: Box, constant: float, gradient: Floats) -> Proposal:
        """The optimum under one more feasibility cut, which is then taken back. Its bound proves nothing."""
        self.add_feasibility_cut(constant, gradient)
        try:
            return self.solve(box)
        finally:
            self._idle = self._idle[:-1]
            self._highs.delete_rows(np.array([self._first_cut + len(self._idle)]))

    def add_columns(self, lower: Floats, upper: Floats, scale: float, cost: float = 0.0) -> Ints:
        """Returns their places."""
        count = len(lower)
        costs = np.full(count, cost * scale / self._unit)
        self._highs.add_columns(None, costs, lower / scale, upper / scale)
        self._column_scales = np.append(self._column_scales, np.full(count, scale))
        return np.arange(self.width - count, self.width)

    def add_rows(self, rows: Floats, lower: Floats, upper: Floats) -> None:
        """Over the leading columns, for good. Rows on the estimates wait for the first cuts, which set those free."""
        if not self.has_estimates and rows[:, self.estimates].any():
            self._waiting_rows.append((rows, lower, upper))
            return
        rows = rows * self._column_scales[: rows.shape[1]]
        sizes = _row_sizes(np.abs(rows).max(axis=1, initial=0))
        self._highs.add_rows(rows / sizes[:, None], lower / sizes, upper / sizes)
        self._keep_last(len(rows))

    def _keep_last(self, rows: int) -> None:
        if len(self._idle):
            self._idle = np.append(self._idle, np.full(rows, -np.inf))
        else:
            self._first_cut += rows

    def soften_limits(self) -> None:
        """Passing an estimate's limit is then first only penalised: HiGHS finds a high bound far more surely than a
        proof that nearly parallel cuts leave no room."""
        floors, limits = self._estimate_bounds
        self._estimate_bounds = floors, np.full(len(limits), np.inf)
        free = np.full(1, np.inf)
        for place in np.flatnonzero(np.isfinite(limits)):
            unit = self._units[place]
            excess = self.add_columns(np.zeros(1), free, unit, _PENALTY * self._unit / unit)
            self._excesses = np.append(self._excesses, excess)
            row = np.zeros((1, self.width))
            row[0, self.estimates[place]], row[0, excess] = 1, -1
            self.add_rows(row, -free, limits[[place]] * unit)

    @property
    def width(self) -> int:
        return len(self._column_scales)

    @property
    def continuous_scale(self) -> float:
        """That of a typical continuous design column."""
        scales = np.sort(np.delete(self._scale, self._integer))
        return float(scales[len(scales) // 2]) if len(scales) else 1.0

    def keep_binding_cuts(self) -> None:
        """The cuts that bound the last solve stay for good, so that the master never turns unbounded again."""
        self._idle[self._idle == 0] = -np.inf

    def _drop_idle_cuts(self) -> None:
        # Dense cuts make every solve slower, and a dropped one is soon made again, so a large master forgets sooner.
        crowded = len(self._idle) * len(self._design) > _CROWDED_ENTRIES
        idle = self._idle > (_CROWDED_IDLE_SOLVES if crowded else _IDLE_SOLVES)
        if idle.sum() > _SPARE_CUTS:
            self._highs.delete_rows(self._first_cut + np.flatnonzero(idle))
            self._idle = self._idle[~idle]
