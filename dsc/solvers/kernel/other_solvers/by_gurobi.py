"""Gurobi, through gurobipy."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from dsc.errors import SolverError
from dsc.solvers.kernel.highs import Verdict
from dsc.solvers.kernel.other_solvers.call import Call, Claim, LicenceError, as_bound
from dsc.solvers.kernel.other_solvers.rows import OneSided

_VERDICTS: dict[int, Verdict] = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.INF_OR_UNBD: "unbounded",
    GRB.UNBOUNDED: "unbounded",
    GRB.TIME_LIMIT: "stopped",
    GRB.INTERRUPTED: "stopped",
}
_idle_environments: list[Any] = []


def solve(call: Call) -> Claim:
    try:
        with _environment() as environment, gurobipy.Model(env=environment) as solver:
            return _solve(solver, call)
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise LicenceError.too_small("Gurobi", call.model, error) from error
        if error.errno == GRB.Error.NO_LICENSE:
            raise LicenceError.missing("Gurobi", error) from error
        raise SolverError(f"Gurobi failed with error {error.errno}. {error}".strip()) from error


@contextmanager
def _environment() -> Iterator[Any]:
    """Starting one may ask a licence server, so each is used again, though by one solve at a time."""
    try:
        environment = _idle_environments.pop()
    except IndexError:
        try:
            environment = gurobipy.Env(params={"LogToConsole": 0})
        except gurobipy.GurobiError as error:
            raise LicenceError.missing("Gurobi", error) from error
    try:
        yield environment
    finally:
        _idle_environments.append(environment)


def _solve(solver: Any, call: Call) -> Claim:
    model, rows = call.model, OneSided(call.model)
    kinds = np.where(np.asarray(model.integer), GRB.INTEGER, GRB.CONTINUOUS) if model.is_mip else GRB.CONTINUOUS
    columns = solver.addMVar(len(model.cost), model.col_lower, model.col_upper, model.cost, kinds)
    constraints = solver.addMConstr(rows.matrix, columns, rows.senses("<>="), rows.limits)
    solver.ObjCon = model.constant
    if model.start is not None and model.is_mip:
        columns[: len(model.start)].Start = model.start
    settings = {
        "Threads": call.threads,
        "TimeLimit": call.budget.remaining,
        "MIPGap": call.relative_gap,
        "MIPGapAbs": call.absolute_gap,
        "IntFeasTol": call.integer_tolerance,
        "FeasibilityTol": call.lp_tolerance,
        "OptimalityTol": call.lp_tolerance,
    }
    for name, value in settings.items():
        solver.setParam(name, value)

    def listen(solver: Any, where: int) -> None:
        call.take_back_ctrl_c()
        if where == GRB.Callback.MIP:
            call.bound = solver.cbGet(GRB.Callback.MIP_OBJBND)
        elif where == GRB.Callback.MIPSOL:
            call.found(solver.cbGetSolution(columns))

    with call.stopped_by(solver.terminate):
        solver.optimize(listen)
    if (verdict := _VERDICTS.get(solver.Status)) is None:
        raise SolverError(f"Gurobi ended with status {solver.Status}.")
    if verdict in ("infeasible", "unbounded"):
        return Claim(verdict)
    values = columns.X if solver.SolCount else None
    if model.is_mip:
        return Claim(verdict, values, as_bound(getattr(solver, "ObjBound", -np.inf)))
    return Claim(verdict, values, duals=rows.duals(constraints.Pi) if verdict == "optimal" else None)
