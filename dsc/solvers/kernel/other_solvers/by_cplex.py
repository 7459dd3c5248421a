"""CPLEX, through its Python package."""

from contextlib import nullcontext
from itertools import pairwise
from typing import Any
from unittest.mock import patch

import cplex
import numpy as np
from cplex.callbacks import Context as Where
from cplex.exceptions import CplexError, CplexSolverError, error_codes

from dsc.errors import SolverError
from dsc.solvers.kernel.highs import Verdict
from dsc.solvers.kernel.other_solvers.call import Call, Claim, LicenceError, as_bound
from dsc.solvers.kernel.other_solvers.rows import OneSided

_STATUSES: dict[Verdict, tuple[str, ...]] = {
    "optimal": ("optimal", "optimal_infeasible", "MIP_optimal", "optimal_tolerance", "MIP_optimal_infeasible"),
    "infeasible": ("infeasible", "MIP_infeasible"),
    "unbounded": ("unbounded", "infeasible_or_unbounded", "MIP_unbounded", "MIP_infeasible_or_unbounded"),
    "stopped": (
        *("abort_time_limit", "MIP_time_limit_feasible", "MIP_time_limit_infeasible"),
        *("abort_user", "MIP_abort_feasible", "MIP_abort_infeasible"),
    ),
}


def solve(call: Call) -> Claim:
    try:
        # CPLEX would keep Ctrl-C to itself. Its public switch for that is read only when it is first imported.
        with patch("cplex._internal._procedural.SigIntHandler", nullcontext, create=True), cplex.Cplex() as solver:
            return _solve(solver, call)
    except CplexError as error:
        if isinstance(error, CplexSolverError) and error.args[2] == error_codes.CPXERR_RESTRICTED_VERSION:
            raise LicenceError.too_small("CPLEX", call.model, error) from error
        if "licens" in str(error).lower():
            raise LicenceError.missing("CPLEX", error) from error
        raise SolverError(f"CPLEX failed: {error}") from error


class _Listener:
    def __init__(self, call: Call) -> None:
        self._call, self._cost = call, np.inf

    def invoke(self, where: Any) -> None:
        self._call.bound = where.get_double_info(where.info.best_bound)
        if where.get_int_info(where.info.feasible) and (cost := where.get_incumbent_objective()) < self._cost:
            self._cost = cost
            self._call.found(where.get_incumbent())


def _solve(solver: Any, call: Call) -> Claim:
    model, rows, settings, solution = call.model, OneSided(call.model), solver.parameters, solver.solution
    for silence in (solver.set_log_stream, solver.set_results_stream, solver.set_warning_stream):
        silence(None)
    solver.set_error_stream(None)
    kinds = "".join(np.where(np.asarray(model.integer), "I", "C")) if model.is_mip else ""
    solver.variables.add(model.cost.tolist(), model.col_lower.tolist(), model.col_upper.tolist(), kinds)
    solver.objective.set_offset(model.constant)
    places, weights = rows.matrix.indices.tolist(), rows.matrix.data.tolist()
    terms = [[places[start:end], weights[start:end]] for start, end in pairwise(rows.matrix.indptr.tolist())]
    solver.linear_constraints.add(terms, "".join(rows.senses("LGE")), rows.limits.tolist())
    settings.threads.set(call.threads)
    settings.timelimit.set(min(call.budget.remaining, settings.timelimit.max()))
    settings.mip.tolerances.mipgap.set(call.relative_gap)
    settings.mip.tolerances.absmipgap.set(call.absolute_gap)
    settings.mip.tolerances.integrality.set(call.integer_tolerance)
    settings.simplex.tolerances.feasibility.set(call.lp_tolerance)
    settings.simplex.tolerances.optimality.set(call.lp_tolerance)
    if model.is_mip:
        solver.set_callback(_Listener(call), Where.id.global_progress)
        if model.start is not None and len(model.start):
            start = [list(range(len(model.start))), model.start.tolist()]
            solver.MIP_starts.add(start, solver.MIP_starts.effort_level.solve_MIP)
    with cplex.Aborter() as aborter, call.stopped_by(solver.use_aborter(aborter).abort):
        solver.solve()
    status = solution.status[solution.get_status()]
    if (verdict := next((each for each, names in _STATUSES.items() if status in names), None)) is None:
        raise SolverError(f"CPLEX ended with status '{solution.get_status_string()}'.")
    if verdict in ("infeasible", "unbounded"):
        return Claim(verdict)
    values = np.array(solution.get_values()) if verdict == "optimal" or solution.is_primal_feasible() else None
    if model.is_mip:
        return Claim(verdict, values, as_bound(solution.MIP.get_best_objective()))
    return Claim(verdict, values, duals=rows.duals(solution.get_dual_values()) if verdict == "optimal" else None)
