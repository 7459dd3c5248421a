"""Xpress, through its Python package."""

import warnings
from typing import Any

import numpy as np
import xpress
from scipy import sparse

from dsc.errors import SolverError
from dsc.solvers.kernel.highs import Verdict
from dsc.solvers.kernel.other_solvers.call import Call, Claim, LicenceError, as_bound
from dsc.solvers.kernel.other_solvers.rows import OneSided

_VERDICTS: dict[str, Verdict] = {"OPTIMAL": "optimal", "INFEASIBLE": "infeasible", "UNBOUNDED": "unbounded"}
_ERRORS = (RuntimeError, xpress.InterfaceError, xpress.ModelError, xpress.SolverError)


def solve(call: Call) -> Claim:
    try:
        with warnings.catch_warnings(action="ignore", category=xpress.LicenseWarning):  # that it is the free one
            solver = xpress.problem()
    except _ERRORS as error:
        raise LicenceError.missing("Xpress", error) from error
    try:
        return _solve(solver, call)
    except _ERRORS as error:
        if "too many rows and columns" in str(error):
            raise LicenceError.too_small("Xpress", call.model, error) from error
        raise SolverError(f"Xpress failed: {error}") from error
    finally:
        solver.reset()


def _solve(solver: Any, call: Call) -> Claim:
    model, rows = call.model, OneSided(call.model)
    solver.setOutputEnabled(False)
    solver.setControl(
        {
            "threads": call.threads,
            "timelimit": min(call.budget.remaining, xpress.infinity),
            "miprelstop": call.relative_gap,
            "mipabsstop": call.absolute_gap,
            # These would drop solutions that are a little better, without counting them in the bound.
            "miprelcutoff": 0.0,
            "mipaddcutoff": 0.0,
            "miptol": call.integer_tolerance,
            "feastol": call.lp_tolerance,
            "optimalitytol": call.lp_tolerance,
        }
    )
    matrix = sparse.csc_array(rows.matrix)
    lower, upper = (np.clip(side, -xpress.infinity, xpress.infinity) for side in (model.col_lower, model.col_upper))
    entries = matrix.indptr, None, matrix.indices, matrix.data
    solver.loadLP("", rows.senses("LGE").tolist(), rows.limits, None, model.cost, *entries, lower, upper)
    solver.chgObj([-1], [-model.constant])

    def on_solution(search: Any, _data: None) -> None:
        call.found(search.getCallbackSolution())

    def on_node(search: Any, _data: None) -> None:
        call.bound = search.attributes.bestbound

    if model.is_mip:
        integers = np.flatnonzero(np.asarray(model.integer)).tolist()
        solver.chgColType(integers, ["I"] * len(integers))
        solver.addIntsolCallback(on_solution)
        solver.addMiplogCallback(on_node)
        if model.start is not None and len(model.start):
            solver.addMipSol(model.start, np.arange(len(model.start)))
    solver.addMessageCallback(lambda *_: call.take_back_ctrl_c())  # which Xpress would let kill the process
    with call.stopped_by(solver.interrupt):
        ending, found = solver.optimize()
    if ending.name not in ("COMPLETED", "STOPPED"):
        raise SolverError(f"Xpress ended with status '{ending.name}'.")
    if (verdict := _VERDICTS.get(found.name, "stopped")) in ("infeasible", "unbounded"):
        return Claim(verdict)
    values = None if found.name == "NOTFOUND" else np.array(solver.getSolution())
    if model.is_mip:
        return Claim(verdict, values, as_bound(solver.attributes.bestbound))
    return Claim(verdict, values, duals=rows.duals(solver.getDuals()) if verdict == "optimal" else None)
