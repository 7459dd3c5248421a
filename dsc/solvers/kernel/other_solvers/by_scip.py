"""SCIP, through PySCIPOpt."""

import threading
from itertools import pairwise
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_LPSOLSTAT

from dsc.errors import SolverError
from dsc.model.transforms import INFINITE
from dsc.solvers.kernel.highs import Verdict
from dsc.solvers.kernel.other_solvers.call import Call, Claim, as_bound

_VERDICTS: dict[str, Verdict] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "inforunbd": "unbounded",
    "unbounded": "unbounded",
    "timelimit": "stopped",
    "userinterrupt": "stopped",
}
_EVENTS = [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.FIRSTLPSOLVED, SCIP_EVENTTYPE.LPSOLVED]


def solve(call: Call) -> Claim:
    """Its search has one thread. Its presolve leaves no duals, so an LP's bound is its own word too."""
    solver = pyscipopt.Model()
    solver.hideOutput()
    try:
        return _solve(solver, call)
    finally:
        solver.freeProb()  # its listener refers to it, so the memory would wait for the garbage collector


def _solve(solver: Any, call: Call) -> Claim:
    columns, endless = _load(solver, call), threading.Event()
    solver.setParams(
        {
            "misc/catchctrlc": False,
            "lp/threads": call.threads,
            "limits/time": min(call.budget.remaining, solver.infinity()),
            "limits/gap": call.relative_gap,
            "limits/absgap": call.absolute_gap,
            "numerics/feastol": call.integer_tolerance,  # for rows too
        }
    )

    def best() -> list[float]:
        solution = solver.getBestSol()
        return [solver.getSolVal(solution, column) for column in columns]

    def listen(solver: Any, event: Any) -> None:
        call.bound = solver.getDualbound()
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            call.found(best())
        elif solver.getLPSolstat() == SCIP_LPSOLSTAT.UNBOUNDEDRAY:
            endless.set()  # it may go on for ever, though such a model has no optimum
            solver.interruptSolve()

    solver.attachEventHandlerCallback(listen, _EVENTS)
    try:
        with call.stopped_by(solver.interruptSolve):
            solver.optimizeNogil()
    except Exception as error:  # it has no class of its own
        raise SolverError(f"SCIP failed: {error}") from error
    if endless.is_set():
        return Claim("unbounded")
    if (verdict := _VERDICTS.get(solver.getStatus())) is None:
        raise SolverError(f"SCIP ended with status '{solver.getStatus()}'.")
    if verdict in ("infeasible", "unbounded"):
        return Claim(verdict)
    return Claim(verdict, np.array(best()) if solver.getNSols() else None, as_bound(solver.getDualbound()))


def _load(solver: Any, call: Call) -> list[Any]:
    model, columns = call.model, []
    kinds = np.where(np.asarray(model.integer), "I", "C") if model.is_mip else np.full(len(model.cost), "C")
    lower, upper = (np.clip(side, -solver.infinity(), solver.infinity()) for side in (model.col_lower, model.col_upper))
    for kind, low, high, cost in zip(kinds.tolist(), lower.tolist(), upper.tolist(), model.cost.tolist(), strict=True):
        call.budget.check()
        columns.append(solver.addVar(vtype=kind, lb=low, ub=high, obj=cost))
    solver.addObjoffset(model.constant)
    places, weights = model.matrix.indices.tolist(), model.matrix.data.tolist()
    spans = pairwise(model.matrix.indptr.tolist())
    for (start, end), low, high in zip(spans, model.row_lower.tolist(), model.row_upper.tolist(), strict=True):
        call.budget.check()
        if low > -INFINITE or high < INFINITE:
            sides = max(low, -solver.infinity()), min(high, solver.infinity())
            row = solver.addCons(pyscipopt.ExprCons(pyscipopt.Expr(), *sides))
            for place, weight in zip(places[start:end], weights[start:end], strict=True):
                solver.addCoefLinear(row, columns[place], weight)
    if model.start is not None and model.is_mip:
        start = solver.createPartialSol()
        for column, value in zip(columns, model.start.tolist(), strict=False):
            solver.setSolVal(start, column, value)
        solver.addSol(start)
    return columns
