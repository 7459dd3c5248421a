"""Any other solver that Pyomo can call."""

import io
import math
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

import numpy as np

from dsc.errors import SolverError
from dsc.solvers.kernel.other_solvers.call import PATIENCE_SECONDS, Call, Claim, LicenceError

# Each solver's names for the relative gap, the time limit and, if it would take more than one, the threads.
# Pyomo passes options on unchecked.
_OPTION_NAMES = {
    "cbc": ("ratioGap", "seconds", None),
    "cplex": ("mip_tolerances_mipgap", "timelimit", "threads"),
    "glpk": ("mipgap", "tmlim", None),
    "gurobi": ("MIPGap", "TimeLimit", "Threads"),
    "highs": ("mip_rel_gap", "time_limit", "threads"),
    "scip": ("limits/gap", "limits/time", None),
    "xpress": ("miprelstop", "timelimit", "threads"),
}
_USUAL_GAP = 1e-4
# CBC tells Ctrl-C as a limit on iterations.
_CUT_SHORT = ("feasible", "maxTimeLimit", "maxIterations", "userInterrupt", "intermediateNonInteger")


@contextmanager
def _overheard() -> Iterator[io.StringIO]:
    """Pyomo's log would go to standard output, where it spoils a command's results."""
    from pyomo.common.log import LoggingIntercept

    with LoggingIntercept(log := io.StringIO(), "pyomo"), redirect_stdout(sys.stderr):
        yield log


def find(name: str) -> Any:
    """The solver, or None."""
    from pyomo.common import Executable

    if (solver := _if_available(name)) is None:
        Executable.rehash()  # Pyomo remembers that a program was missing, also once it is installed or on PATH
        solver = _if_available(name)
    return solver


def _if_available(name: str) -> Any:
    import pyomo.environ as pyo

    with _overheard(), suppress(Exception):
        solver = pyo.SolverFactory(name)
        return solver if solver.available(exception_flag=False) else None
    return None


def solve(name: str, solver: Any, call: Call) -> Claim:
    from dsc.solvers.kernel.pyomo_form import pyomo_form

    model, form = call.model, pyomo_form(call.model)
    call.budget.check()
    gap, seconds = _USUAL_GAP, math.inf
    if names := next((names for family, names in _OPTION_NAMES.items() if family in name), None):
        gap, seconds = call.relative_gap / 2, call.budget.remaining
        if model.is_mip:
            solver.options[names[0]] = gap
        if math.isfinite(seconds):
            solver.options[names[1]] = math.ceil(seconds)
        if names[2]:
            solver.options[names[2]] = call.threads
    if name == "cbc":
        solver.options["timeMode"] = "elapsed"  # or its limit is in processor time
    with _overheard() as log:
        try:
            if hasattr(solver, "set_instance") and "persistent" in name:
                solver.set_instance(form)
            with call.stopped_by(_Interrupter(solver, call, seconds)):
                results = solver.solve(form, load_solutions=False)
        except Exception as error:  # each of Pyomo's interfaces raises its solver's own
            call.budget.check()
            said = [*str(error).splitlines(), *log.getvalue().splitlines()]
            if about_licence := [line for line in said if "licens" in line.lower()]:
                raise LicenceError.missing(f"The solver {name}", about_licence[0]) from error
            raise SolverError(f"The solver {name} failed: {error}") from error
        condition = str(results.solver.termination_condition)
        if condition == "infeasible":
            return Claim("infeasible")
        if condition in ("unbounded", "infeasibleOrUnbounded") or (condition == "other" and "glpk" in name):
            return Claim("unbounded")
        if condition == "licensingProblems":
            raise LicenceError.missing(f"The solver {name}", results.solver.termination_message)
        if condition not in ("optimal", *_CUT_SHORT):
            call.budget.check()
            raise SolverError(f"The solver {name} ended with status '{condition}'.")
        if not len(results.solution) or condition == "intermediateNonInteger":
            return Claim("stopped")
        form.solutions.load_from(results)
    values = np.clip([x.value or 0.0 for x in form.x.values()], model.col_lower, model.col_upper)
    if condition != "optimal":
        return Claim("stopped", values)
    # Pyomo reports bounds in too many ways to trust, so take what "optimal" promises at the gap that was set.
    cost = float(model.cost @ values + model.constant)
    return Claim("optimal", values, cost - gap * model.is_mip * abs(cost))


class _Interrupter:
    """Does what Ctrl-C would to a solver that is a program, and kills one that goes on regardless."""

    def __init__(self, solver: Any, call: Call, own_seconds: float) -> None:
        self._solver, self._budget = solver, call.budget
        self._own_end = time.monotonic() + own_seconds
        self._kill_at = math.inf

    def __call__(self) -> None:
        import psutil

        now, command = time.monotonic(), getattr(getattr(self._solver, "_command", None), "cmd", None)
        # GLPK writes its solution at its own time limit, and not when it is interrupted.
        ends_itself = now > self._own_end - PATIENCE_SECONDS and not self._budget.stopped
        if not command or ends_itself or now < self._kill_at < math.inf:
            return
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if child.cmdline()[-len(command) :] != command:
                    continue
                self._kill_at = min(self._kill_at, now + PATIENCE_SECONDS)
                for process in (child, *child.children(recursive=True)):
                    if now < self._kill_at and psutil.POSIX:
                        process.send_signal(signal.SIGINT)
                    else:
                        process.kill()
