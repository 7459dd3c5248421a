"""A layer's LP in HiGHS. It holds a few of its future's cuts, and takes up others as its solutions break them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.errors import SolverError
from dsc.execution.budget import Budget, OutOfTime, Unlimited
from dsc.solvers.kernel.checks import missed
from dsc.solvers.kernel.highs import RESOLVING, Highs, Verdict
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.proofs import infeasibility
from dsc.solvers.kernel.stagewise.layers import Layer
from dsc.solvers.kernel.stagewise.pools import Cuts
from dsc.solvers.tolerances import FEASIBLE, ROUNDING

TOLERANCE = 1e-8
_HELD, _HELD_PER_STATE = 24, 3  # cuts that the LP holds before the slack ones go
_TAKEN = 8  # cuts at a time
_BRIEF = 5000  # entries up to which an LP ends too soon to need a time limit
_DENSE = 200_000
_NO_LIMIT = Unlimited()


@dataclass(eq=False, slots=True)
class Plan:
    value: float  # the stage's cost and the future's bound
    cost: float
    columns: Floats  # and then the future cost, in its unit
    duals: Floats  # of the moving rows
    bound: float  # less than the value only by a MILP's gap


@dataclass(frozen=True, eq=False)
class Refusal:
    """There is no plan. Any state needs `duals . (sides at it - sides here) + shortfall <= 0` to have one."""

    shortfall: float  # zero if only the integers are to blame
    duals: Floats


class NodeLp:
    def __init__(self, layer: Layer, unit: float, gap: float) -> None:
        model = layer.model
        self._layer, self._unit = layer, unit
        self.model = model = replace(
            model,
            cost=np.append(model.cost, unit),
            col_lower=np.append(model.col_lower, 0.0),
            col_upper=np.append(model.col_upper, 0.0),
            matrix=_widened(model.matrix),
            row_lower=model.row_lower.copy(),
            row_upper=model.row_upper.copy(),
            integer=None,
        )
        tolerances = dict.fromkeys((f"{kind}_feasibility_tolerance" for kind in ("primal", "dual", "mip")), TOLERANCE)
        self.highs = Highs(model, **RESOLVING, **tolerances, mip_rel_gap=gap, mip_abs_gap=FEASIBLE / 100)
        self.height, width = model.matrix.shape
        self.dense = model.matrix.toarray() if self.height * width <= _DENSE else None
        self.linked = np.append(layer.passed, width - 1).astype(np.int32)
        self.held: list[int] = []
        self._seen = 0  # cuts
        self.cuts = Cuts(0, unit, 0.0)
        self._moving = np.arange(layer.lower.shape[1], dtype=np.int32)
        self._integers = np.flatnonzero(np.asarray(layer.model.integer))
        self._point = np.ones(len(self.linked) + 1)
        self._last: Floats = np.zeros(0)
        self._shift: Floats = np.zeros(0)
        self._realisation, self._kind, self._floored = 0, -1, False
        self._room = _HELD + _HELD_PER_STATE * len(layer.passed)
        self._brief = model.matrix.nnz <= _BRIEF

    def load(self, realisation: int, shift: Floats, cuts: Cuts | None) -> None:
        """`cuts` is None in the last stage."""
        layer, model, moving = self._layer, self.model, len(shift)
        if cuts is not None and (cuts is not self.cuts or cuts.has_floor != self._floored):
            self._switch(cuts)
        elif len(self.held) > self._room:
            self._drop_slack()
        if self.cuts.own > self._seen:  # a change of rows costs about as much as a solve, so others' cuts wait for one
            self._take_latest()
        if (kind := layer.kind[realisation]) != self._kind:
            self._kind, entries, costs = kind, layer.varying_entries, layer.varying_costs
            if len(entries.rows):
                self.highs.set_entries(entries.rows, entries.columns, entries.values[realisation])
                if self.dense is not None:
                    self.dense[entries.rows, entries.columns] = entries.values[realisation]
            if len(costs.rows):
                model.cost[costs.columns] = costs.values[realisation]
                self.highs.set_costs(costs.columns, costs.values[realisation])
        self._realisation, self._shift = realisation, shift
        lower = np.subtract(layer.lower[realisation], shift, out=model.row_lower[:moving])
        upper = np.subtract(layer.upper[realisation], shift, out=model.row_upper[:moving])
        if moving:
            self.highs.set_row_bounds(self._moving, lower, upper)

    def solve(self, budget: Budget, *, whole: bool = False) -> Plan | Refusal | None:
        """None if the cost has no floor. A plan has been checked, and with `whole` it keeps its integers."""
        quick = _NO_LIMIT if self._brief else budget
        for attempt in range(4):
            found = self._solve(quick)
            if whole and len(self._integers) and isinstance(found, Plan):
                found = self._solve_whole(found.duals, budget)
            if not isinstance(found, Plan) or self._holds(found):
                return found
            # Pivots among nearly parallel cuts leave rounding in the values, which new factors take out.
            if attempt == 1:
                self._drop(np.arange(len(self.held)))
            self.highs.refactor()
        raise SolverError("A stage's plan does not keep to its rows.")

    def _solve_whole(self, duals: Floats, budget: Budget) -> Plan | Refusal | None:
        self.highs.set_integer(self._integers, True)
        self.highs.set(presolve="choose")
        try:
            plan = self._solve(budget)
        finally:
            self.highs.set_integer(self._integers, False)
            self.highs.set(**RESOLVING)
        if isinstance(plan, Plan):
            plan.columns[self._integers], plan.duals = plan.columns[self._integers].round(), duals
        return plan

    def solve_within(self, reach: float, budget: Budget) -> Plan | Refusal | None:
        """With the state that is passed on held within a box. The plan only shows where a cut is needed."""
        passed, model = self._layer.passed, self.model
        lower, upper = model.col_lower[passed], model.col_upper[passed]
        centre = np.clip(0.0, lower, upper)
        self.highs.set_column_bounds(passed, np.maximum(lower, centre - reach), np.minimum(upper, centre + reach))
        try:
            return self._solve(budget, prove=False)
        finally:
            self.highs.set_column_bounds(passed, lower, upper)

    def _holds(self, plan: Plan) -> bool:
        layer, model, matrix = self._layer, self.model, self._matrix() if self.dense is None else self.dense
        columns = np.minimum(np.maximum(plan.columns, model.col_lower), model.col_upper)
        sums = matrix @ columns
        if np.maximum(model.row_lower - sums, sums - model.row_upper).max(initial=0.0) <= TOLERANCE:
            return True
        # In the model's own rows, as a side that the state has moved close to zero is no small demand.
        lower, upper, terms = model.row_lower.copy(), model.row_upper.copy(), abs(matrix) @ np.abs(columns)
        lower[self._moving], upper[self._moving] = layer.lower[self._realisation], layer.upper[self._realisation]
        sums[self._moving] += self._shift
        terms[self._moving] += np.abs(self._shift)
        return not missed(sums, terms, lower, upper).any()

    def _solve(self, budget: Budget, *, prove: bool = True) -> Plan | Refusal | None:
        highs, cuts, point = self.highs, self.cuts, self._point
        while True:
            verdict = self._run(budget)
            if verdict == "infeasible":
                refusal = self._refusal(budget) if prove and not highs.is_mip else None
                if not prove or highs.is_mip or refusal is not None:
                    return refusal or Refusal(0.0, np.zeros(0))
                verdict = self._run_tolerantly(budget)
            if verdict == "unbounded":
                if len(self.held) == cuts.count:
                    return None
                self._take(np.setdiff1d(np.arange(cuts.count), self.held))
                continue
            columns, duals = highs.solution()
            if len(self.held) < cuts.count:
                point[:-1] = columns[self.linked]
                excess = cuts.table @ point
                excess[self.held] = 0.0
                if excess[worst := excess.argmax()] > TOLERANCE + ROUNDING * abs(cuts.table[worst, -1]):
                    self._take(self._wanted(excess))
                    continue
            value, constant = highs.objective, self._layer.constant[self._realisation]
            self._last, bound = duals, highs.bound if highs.is_mip else value
            cost = value - self._unit * columns[-1] + constant
            return Plan(value + constant, cost, columns, duals[: len(self._moving)], bound + constant)

    def _wanted(self, excess: Floats) -> Ints:
        """The most broken cut, and those nearest to binding, which the next solution is likely to break."""
        if len(excess) <= _TAKEN:
            return np.flatnonzero(excess > 0)
        chosen = np.argpartition(excess, -_TAKEN)[-_TAKEN:]
        return chosen[excess[chosen] > 0]

    def _run(self, budget: Budget) -> Verdict:
        if (verdict := self.highs.run(budget)) == "stopped":
            raise OutOfTime
        return verdict

    def _run_tolerantly(self, budget: Budget) -> Verdict:
        """A state that lies right on the edge of the feasible ones can be outside it by rounding."""
        self.highs.set(primal_feasibility_tolerance=FEASIBLE)
        try:
            if (verdict := self._run(budget)) == "infeasible":
                raise SolverError("A stage's LP is neither solved nor proved infeasible.")
            return verdict
        finally:
            self.highs.set(primal_feasibility_tolerance=TOLERANCE)

    def _refusal(self, budget: Budget) -> Refusal | None:
        rows = self.cuts.table[self.held]
        held = np.zeros((len(rows), len(self.model.cost)))
        held[:, self.linked] = rows[:, :-1] if len(rows) else 0.0
        model: Matrices = replace(
            self.model,
            matrix=sparse.vstack([self._matrix(), sparse.csr_array(held)], format="csr"),
            row_lower=np.append(self.model.row_lower, np.full(len(rows), -np.inf)),
            row_upper=np.append(self.model.row_upper, -rows[:, -1]),
        )
        shortfall, ray = infeasibility(model, self.highs.dual_ray(), budget)
        if shortfall == np.inf:  # bounds that cross, whatever the state
            return Refusal(1.0, ray[: len(self._moving)])
        return Refusal(shortfall, ray[: len(self._moving)]) if shortfall > FEASIBLE / 10 else None

    def _matrix(self) -> sparse.csr_array:
        entries, matrix = self._layer.varying_entries, self.model.matrix
        if not len(entries.rows):
            return matrix
        places = entries.rows, entries.columns
        return matrix + sparse.csr_array((entries.values[self._realisation], places), shape=matrix.shape)

    def _switch(self, cuts: Cuts) -> None:
        if cuts is not self.cuts:
            self._drop(np.arange(len(self.held)))
            self.cuts, self._seen = cuts, cuts.count
            if cuts.count:
                self._take(np.arange(max(0, cuts.count - self._room // 2), cuts.count))
        self._floored, model = cuts.has_floor, self.model
        model.col_lower[-1], model.col_upper[-1] = (cuts.floor / self._unit, np.inf) if cuts.has_floor else (0.0, 0.0)
        self.highs.set_column_bounds(self.linked[-1:], model.col_lower[-1:], model.col_upper[-1:])

    def _take_latest(self) -> None:
        """The newest cuts, which are the likeliest to bind, before a solve has to find that out."""
        first, self._seen = max(self._seen, self.cuts.count - _TAKEN // 2), self.cuts.count
        if fresh := [cut for cut in range(first, self._seen) if cut not in self.held]:
            self._take(np.array(fresh))

    def _take(self, chosen: Ints) -> None:
        rows = self.cuts.table[chosen]
        self.highs.add_capped_rows(self.linked, rows[:, :-1], -rows[:, -1])
        self.held += chosen.tolist()

    def _drop_slack(self) -> None:
        """The oldest of those that did not bind in the last solve."""
        priced = np.ones(len(self.held), dtype=bool)
        duals = self._last[self.height : self.height + len(self.held)]
        priced[: len(duals)] = duals != 0
        self._drop(np.flatnonzero(~priced)[: len(self.held) - self._room // 2])

    def _drop(self, places: Ints) -> None:
        if len(places):
            self.highs.delete_rows(self.height + places)
            self.held, self._last = np.delete(self.held, places).tolist(), np.zeros(0)


def _widened(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], matrix.shape[1] + 1))
