"""The one corner that talks to highspy."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.errors import SolverError
from dsc.execution.budget import Budget
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.result import Work

Verdict = Literal["optimal", "infeasible", "unbounded", "stopped"]

_STATUS = highspy.HighsModelStatus
_VERDICTS: dict[Any, Verdict] = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
    _STATUS.kTimeLimit: "stopped",
    _STATUS.kInterrupt: "stopped",
    _STATUS.kSolutionLimit: "stopped",
}
# Tried in turn when a solve ends without a verdict, as a warm start on a badly scaled LP can.
_RESCUES: list[dict[str, Any]] = [
    {},
    {"simplex_strategy": 4, "presolve": "off"},
    {"presolve": "on"},
    {"primal_feasibility_tolerance": 1e-7, "simplex_scale_strategy": 4},
]
_LP_PARTS = (
    *("num_col_", "num_row_", "offset_", "col_cost_", "col_lower_", "col_upper_"),
    *("row_lower_", "row_upper_", "a_matrix_", "integrality_"),
)
_NONBASIC_BASIC = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], dtype=object)
# With few integers the tree is small, and these searches for a first solution take several times as long as it does.
FEW_INTEGERS = 50
_BRANCH_ONLY = {
    "mip_allow_restart": False,
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")},
}
# On a small MILP, strong branching and a large pool of cuts also cost more time than they save.
LEAN_SEARCH: dict[str, Any] = _BRANCH_ONLY | {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}
# Without this heuristic, a search of few nodes can end at a very poor solution.
SHORT_SEARCH: dict[str, Any] = LEAN_SEARCH | {"mip_heuristic_run_rens": True, "mip_max_nodes": 500}
RESOLVING: dict[str, Any] = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}
STRICT: dict[str, Any] = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# An LP that takes more pivots than this is going round in circles.
_LEAST_PIVOTS, _PIVOTS_PER_LINE = 20_000, 50
_WORTH_TAKING = 1e-4  # of the cost, by which another method's design must be better
_MOST_IPM_STEPS = 1000
_MOST_IDLE_POLLS = 100_000
# Work is counted in pivots times the matrix's entries, and these put the other steps on that scale.
_PIVOT_OVERHEAD, _PIVOTS_PER_START, _PIVOTS_PER_POLL = 2000, 20, 50
_PIVOTS_PER_ROOT_ROW = 0.2  # in a round of cuts or heuristics


def cost_scale(costs: Floats) -> float:
    """A factor that lifts small costs, which the solver's absolute tolerances would take for zero."""
    sizes = np.abs(costs[costs != 0])
    if not len(sizes):
        return 1.0
    return float(2.0 ** np.clip(np.round(-np.log2(max(np.median(sizes), sizes.max() / 1e9))), 0, 50))


class _Wandering:
    """Among integers without bounds, a search that finds no solution and does not lift its bound may never end."""

    def __init__(self, possible: bool) -> None:
        self.possible = possible
        self.start()

    def start(self) -> None:
        self._bound, self._polls, self.lost = -math.inf, 0, False

    def see(self, search: Any) -> None:
        if self.possible and search.mip_primal_bound == math.inf:
            self._polls = 0 if search.mip_dual_bound > self._bound else self._polls + 1
            self._bound, self.lost = max(self._bound, search.mip_dual_bound), self._polls > _MOST_IDLE_POLLS


class Highs:
    """A model kept in HiGHS, to be changed and solved again. Only HiGHS sees the costs multiplied by `scale`."""

    def __init__(self, model: Matrices, scale: float = 1.0, **options: Any) -> None:
        self._highs = highspy.Highs()
        self._scale = scale
        self.set(output_flag=False, threads=1, small_matrix_value=1e-12, **options)
        self.is_mip, self._limited = model.is_mip, False
        self.pivots = 0  # of all its LP solves
        matrix = sparse.csc_array(model.matrix)
        rows, columns = matrix.shape
        pivots = min(_LEAST_PIVOTS + _PIVOTS_PER_LINE * (rows + columns), 2**31 - 1)
        self.set(simplex_iteration_limit=pivots, ipm_iteration_limit=_MOST_IPM_STEPS)
        integer = np.zeros(columns) if model.integer is None else model.integer
        self._wandering = _Wandering(not np.isfinite(model.col_upper - model.col_lower)[integer > 0].all())
        if np.count_nonzero(integer) <= FEW_INTEGERS:
            self.set(**_BRANCH_ONLY)
        status = self._highs.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
            *(model.constant * scale, model.cost * scale),
            *(model.col_lower, model.col_upper, model.row_lower, model.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, integer.astype(np.int32)),
        )
        self._require(status, "load the model (it takes no coefficient of 1e15 or more)")
        if model.start is not None and self.is_mip:
            self._highs.setSolution(len(model.start), np.arange(len(model.start), dtype=np.int32), model.start)

    @staticmethod
    def _require(status: Any, action: str) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS could not {action}.")

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            scaled = value * self._scale if name == "mip_abs_gap" else value
            self._require(self._highs.setOptionValue(name, scaled), f"set {name} to {value!r}")

    def run(self, budget: Budget) -> Verdict:
        """The solver's own word, which proves nothing yet."""
        self._wandering.start()
        status = self._run(budget)
        if self._wandering.lost:
            raise SolverError("The search made no progress among integers that have no bounds. Give them bounds.")
        for rescue in _RESCUES:
            if status == _STATUS.kUnboundedOrInfeasible:
                return self._unbounded_or_infeasible(budget)
            if status in _VERDICTS:
                break
            status = self._run_afresh(rescue, budget)
        if status not in _VERDICTS:
            raise SolverError(f"HiGHS ended with status '{self._highs.modelStatusToString(status)}'.")
        return _VERDICTS[status]

    def _run(self, budget: Budget) -> Any:
        seconds = budget.remaining
        if seconds < math.inf or self._limited:
            # An LP's limit counts all runs of this object, a MIP's only the next.
            self.set(time_limit=seconds + (0 if self.is_mip else self._highs.getRunTime()))
            self._limited = seconds < math.inf
        if self._highs.run() == highspy.HighsStatus.kError and self._highs.getModelStatus() == _STATUS.kNotset:
            # Other code in this thread has sized HiGHS's scheduler for another thread count.
            highspy.Highs.resetGlobalScheduler(True)
            self._highs.run()
        self.pivots += self._highs.getInfoValue("simplex_iteration_count")[1]
        return self._highs.getModelStatus()

    def refactor(self) -> None:
        """The next solve works its values out anew from the present basis."""
        basis = self._highs.getBasis()
        self._highs.clearSolver()
        if basis.valid:
            self._highs.setBasis(basis)

    def _run_afresh(self, options: dict[str, Any], budget: Budget) -> Any:
        before = {name: self._highs.getOptionValue(name)[1] for name in options}
        self.set(**options)
        # Loaded anew, as HiGHS otherwise keeps the scaling that it chose before rows were added.
        old, new = self._highs.getLp(), highspy.HighsLp()
        for part in _LP_PARTS:
            setattr(new, part, getattr(old, part))
        self._require(self._highs.passModel(new), "load the model again")
        status = self._run(budget)
        self.set(**before)
        return status

    def _unbounded_or_infeasible(self, budget: Budget) -> Verdict:
        cost = np.array(self._highs.getLp().col_cost_)
        if not cost.any():
            return "infeasible"
        columns = np.arange(len(cost), dtype=np.int32)
        self._highs.changeColsCost(len(cost), columns, np.zeros(len(cost)))
        verdict = Highs.run(self, budget)
        self._highs.changeColsCost(len(cost), columns, cost)
        return "unbounded" if verdict == "optimal" else verdict

    def watch(self, budget: Budget, work: Work, on_bounds: Callable[[float, float], None] | None = None) -> None:
        """For long solves: obey a request to stop, count a MIP's work, and report its bounds as they move."""

        def poll(event: Any) -> None:
            event.interrupt(not budget.remaining)

        self._highs.cbSimplexInterrupt.subscribe(poll)
        self._highs.cbIpmInterrupt.subscribe(poll)
        self.watch_search(budget, work, on_bounds)

    def watch_search(self, budget: Budget, work: Work, on_bounds: Callable[[float, float], None] | None = None) -> None:
        """HiGHS polls at the same points of a MIP's search in every run: at each node and round of cuts."""
        highs, scale, wandering = weakref.proxy(self._highs), self._scale, self._wandering

        def poll(event: Any) -> None:
            if on_bounds is not None:
                on_bounds(event.data_out.mip_primal_bound / scale, event.data_out.mip_dual_bound / scale)
            at_root = _PIVOTS_PER_ROOT_ROW * highs.getNumRow() * (event.data_out.mip_node_count == 0)
            work.done += (_PIVOTS_PER_POLL + at_root) * (_PIVOT_OVERHEAD + highs.getNumNz())
            wandering.see(event.data_out)
            event.interrupt(work.used_up or wandering.lost or not budget.remaining)

        self._highs.cbMipInterrupt.subscribe(poll)

    @property
    def work(self) -> float:
        """Of the last LP solve."""
        pivots = _PIVOTS_PER_START + self._highs.getInfoValue("simplex_iteration_count")[1]
        return float(pivots * (_PIVOT_OVERHEAD + self._highs.getNumNz()))

    def on_improvement(self, listener: Callable[[Floats, float], None]) -> None:
        def tell(event: Any) -> None:
            listener(np.array(event.data_out.mip_solution), event.data_out.objective_function_value / self._scale)

        self._highs.cbMipImprovingSolution.subscribe(tell)

    def take_designs(self, rival: Callable[[], tuple[Floats | None, float]]) -> None:
        """Has a MIP's search complete the leading columns of a cheaper solution, once for each."""
        scale, tried = self._scale, [math.inf]

        def offer(event: Any) -> None:
            design, cost = rival()
            if design is not None and cost + _WORTH_TAKING * abs(cost) < min(
                tried[0], event.data_out.mip_primal_bound / scale
            ):
                tried[0] = cost
                event.data_in.setSolution(np.arange(len(design), dtype=np.int32), design)
                event.data_in.repairSolution()

        self._highs.cbMipUserSolution.subscribe(offer)

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue()) / self._scale

    @property
    def bound(self) -> float:
        if self.is_mip:
            return float(self._highs.getInfo().mip_dual_bound) / self._scale
        return self.objective if self._highs.getModelStatus() == _STATUS.kOptimal else -math.inf

    @property
    def has_solution(self) -> bool:
        return bool(self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)

    def values(self) -> Floats:
        return np.fromiter(self._highs.getSolution().col_value, float)

    def solution(self) -> tuple[Floats, Floats]:
        """The values and the row duals."""
        solution = self._highs.getSolution()
        values, duals = np.fromiter(solution.col_value, float), np.fromiter(solution.row_dual, float)
        return values, duals if self._scale == 1 else duals / self._scale

    def row_duals(self) -> Floats:
        return np.fromiter(self._highs.getSolution().row_dual, float) / self._scale

    def dual_ray(self) -> Floats | None:
        _, found, ray = self._highs.getDualRay()
        return np.array(ray) if found else None

    def rows(self, chosen: Ints) -> Matrices:
        """The model as it stands now, with these rows alone."""
        highs, count = self._highs, self._highs.getNumCol()
        _, _, cost, lower, upper, _ = highs.getCols(count, np.arange(count, dtype=np.int32))
        if not len(chosen):
            return Matrices(cost / self._scale, lower, upper, sparse.csr_array((0, count)), cost[:0], cost[:0])
        _, _, row_lower, row_upper, entries = highs.getRows(len(chosen), chosen.astype(np.int32))
        _, starts, columns, values = highs.getRowsEntries(len(chosen), chosen.astype(np.int32))
        parts = (values[:entries], columns[:entries], np.append(starts, entries))
        matrix = sparse.csr_array(parts, shape=(len(chosen), count))
        return Matrices(cost / self._scale, lower, upper, matrix, row_lower, row_upper)

    @property
    def height(self) -> int:
        return int(self._highs.getNumRow())

    def basis(self) -> Ints:
        """The basic variables: a column's position, or -1 minus a row's."""
        if not self._highs.getNumNz():  # HiGHS then keeps no factors, and would crash
            return -1 - np.arange(self._highs.getNumRow())
        return np.array(self._highs.getBasicVariables()[1])

    def set_basis(self, basic: Ints) -> None:
        basis = highspy.HighsBasis()
        columns, rows = np.zeros(self._highs.getNumCol(), dtype=np.int8), np.zeros(len(basic), dtype=np.int8)
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = 1
        basis.col_status, basis.row_status = _NONBASIC_BASIC[columns].tolist(), _NONBASIC_BASIC[rows].tolist()
        basis.alien = False
        self._require(self._highs.setBasis(basis), "take a basis")

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        status = self._highs.changeColsCost(len(columns), columns.astype(np.int32), costs * self._scale)
        self._require(status, "change costs")

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        self._require(status, "change column bounds")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._require(
            self._highs.changeRowsBounds(len(rows), rows.astype(np.int32, copy=False), lower, upper),
            "change row bounds",
        )

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for status in set(map(self._highs.changeCoeff, rows.tolist(), columns.tolist(), values.tolist())):
            self._require(status, "change a coefficient")

    def set_integer(self, columns: Ints, integer: bool) -> None:
        """Makes the model a MIP in these columns, or an LP again."""
        kinds = np.full(len(columns), integer, dtype=np.uint8)
        self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds)
        self.is_mip = integer and len(columns) > 0
        if self.is_mip:
            _, _, _, lower, upper, _ = self._highs.getCols(len(columns), columns.astype(np.int32))
            self._wandering.possible = not np.isfinite(upper - lower).all()

    def add_rows(self, matrix: Floats, lower: Floats, upper: Floats) -> None:
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix))).astype(np.int32)
        entries = (len(rows), starts, columns.astype(np.int32), matrix[rows, columns])
        self._require(self._highs.addRows(len(matrix), lower, upper, *entries), "add rows")

    def add_sparse_rows(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        entries = (rows.nnz, rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32), rows.data)
        self._require(self._highs.addRows(len(lower), lower, upper, *entries), "add rows")

    def add_capped_rows(self, columns: Ints, matrix: Floats, upper: Floats) -> None:
        """Rows with an entry in each of these columns, and no lower side."""
        count, width = matrix.shape
        starts, places = np.arange(0, count * width, width, dtype=np.int32), np.concatenate([columns] * count)
        entries = (matrix.size, starts, places.astype(np.int32, copy=False), matrix.ravel())
        self._require(self._highs.addRows(count, np.full(count, -np.inf), upper, *entries), "add rows")

    def add_columns(
        self, entries: tuple[Ints, Ints, Floats] | None, cost: Floats, lower: Floats, upper: Floats
    ) -> None:
        """The entries are each column's start, and the rows and values."""
        starts, rows, values = entries or (np.zeros(len(cost)), np.zeros(0), np.zeros(0))
        parts = (len(values), starts.astype(np.int32), rows.astype(np.int32), values)
        self._require(self._highs.addCols(len(cost), cost * self._scale, lower, upper, *parts), "add columns")

    def delete_columns(self, columns: Ints) -> None:
        self._require(self._highs.deleteCols(len(columns), columns.astype(np.int32)), "delete columns")

    def delete_rows(self, rows: Ints) -> None:
        self._require(self._highs.deleteRows(len(rows), rows.astype(np.int32)), "delete rows")


@contextmanager
def leaving_threads_free() -> Iterator[None]:
    """A thread's first solve fixes how many threads HiGHS gives it. Afterwards the caller's own may choose anew."""
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
