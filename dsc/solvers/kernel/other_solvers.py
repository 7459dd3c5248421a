"""Any solver that Pyomo can call, in place of our own HiGHS."""

import logging
import math
import sys
from contextlib import redirect_stdout
from typing import Any

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError, SolverError
from dsc.solvers.kernel.highs import Verdict
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.result import Context

# Each solver's names for the relative gap and the time limit. Pyomo passes options on unchecked.
_OPTION_NAMES = {
    "cbc": ("ratioGap", "seconds"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "highs": ("mip_rel_gap", "time_limit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "timelimit"),
}


def pyomo_solver(name: str) -> Any:
    from pyomo.common import Executable

    if (solver := _if_available(name)) is None:
        Executable.rehash()  # Pyomo remembers that a program was missing, also once it is installed or on PATH
        solver = _if_available(name)
    if solver is None:
        raise InputError(f"Pyomo cannot run the solver {name!r} here. Install and license it, or leave out --solver.")
    return solver


def _if_available(name: str) -> Any:
    import pyomo.environ as pyo

    logging.disable(logging.WARNING)  # Pyomo logs a traceback for a name that it does not know
    try:
        solver = pyo.SolverFactory(name)
        return solver if solver.available(exception_flag=False) else None
    except Exception:
        return None
    finally:
        logging.disable(logging.NOTSET)


def solve_with(model: Matrices, context: Context) -> tuple[Verdict, Floats | None, float]:
    """The verdict, the columns' values if there are any, and a bound."""
    from dsc.solvers.kernel.pyomo_form import pyomo_form

    solver, form = pyomo_solver(context.solver), pyomo_form(model)
    is_mip = model.is_mip
    names = next((names for family, names in _OPTION_NAMES.items() if family in context.solver), None)
    if names is not None:
        if is_mip:
            solver.options[names[0]] = context.gap.relative / 2
        if math.isfinite(context.budget.remaining):
            solver.options[names[1]] = math.ceil(context.budget.remaining)
    with redirect_stdout(sys.stderr):
        if hasattr(solver, "set_instance") and "persistent" in context.solver:
            solver.set_instance(form)
        results = solver.solve(form, load_solutions=False)
        condition = str(results.solver.termination_condition)
        if condition == "infeasible":
            return "infeasible", None, math.inf
        if condition in ("unbounded", "infeasibleOrUnbounded") or (condition == "other" and "glpk" in context.solver):
            return "unbounded", None, -math.inf
        if condition not in ("optimal", "feasible", "maxTimeLimit", "userInterrupt", "intermediateNonInteger"):
            raise SolverError(f"The solver {context.solver} ended with status '{condition}'.")
        values = None
        if len(results.solution) and condition != "intermediateNonInteger":
            form.solutions.load_from(results)
            values = np.clip([x.value or 0.0 for x in form.x.values()], model.col_lower, model.col_upper)
    if condition != "optimal" or values is None:
        return "stopped", values, -math.inf
    # Solvers report their bounds in too many ways to trust, so take what "optimal" promises at the gap that was set.
    cost = float(model.cost @ values + model.constant)
    slack = (context.gap.relative / 2 if names else 1e-4) * is_mip
    return "optimal", values, cost - slack * abs(cost)
