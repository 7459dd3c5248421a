"""One call to another solver. It runs in a thread of its own, so that the caller hears signals and can stop it."""

import ctypes
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsc.arrays import Floats
from dsc.errors import DscError, InputError
from dsc.execution.executor import usable_cores
from dsc.model.transforms import INFINITE
from dsc.solvers.kernel.highs import Verdict
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.other_solvers.rows import OneSided
from dsc.solvers.result import Context
from dsc.solvers.tolerances import FEASIBLE, NEGLIGIBLE

_POLL_SECONDS = 0.05
PATIENCE_SECONDS = 2.0  # with a solver that has been told to stop
_AIM = 0.9  # of the gap, which leaves room for making a solution's integers whole
# Unlike the signal module, these work in any thread.
_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))


class LicenceError(InputError):
    """Another way of solving would meet the same refusal, so this is no SolverError."""

    @classmethod
    def missing(cls, solver: str, said: object) -> "LicenceError":
        return cls(f"{solver} has no valid licence here. Install or renew one, or leave out --solver.{_quoted(said)}")

    @classmethod
    def too_small(cls, solver: str, model: Matrices, said: object) -> "LicenceError":
        rows, columns = OneSided(model).matrix.shape
        return cls(
            f"{solver}'s licence is limited in size, and does not cover {columns:,} variables and {rows:,} "
            f"constraints. Install a full licence, or leave out --solver.{_quoted(said)}"
        )


def _quoted(said: object) -> str:
    words = " ".join(str(said).split())
    return words and f" It said: {words}"


@dataclass(frozen=True, eq=False)
class Claim:
    """The solver's own word, which proves nothing yet."""

    verdict: Verdict
    values: Floats | None = None
    bound: float = -math.inf
    duals: Floats | None = None  # of an optimal LP's rows


def as_bound(value: float) -> float:
    """Each solver has a large number of its own for having none."""
    return float(value) if abs(value) < INFINITE else -math.inf


class Call:
    """What a solver is asked for, and what it has found so far."""

    def __init__(self, model: Matrices, context: Context, *, strict: bool) -> None:
        self.model, self.budget, self.strict, self._context = model, context.budget, strict, context
        # Some solvers divide the gap by the bound, where that is the larger in size.
        self.relative_gap = _AIM * context.gap.relative / (1 + context.gap.relative)
        self.absolute_gap = _AIM * context.gap.absolute
        self.integer_tolerance = NEGLIGIBLE if strict else FEASIBLE
        self.lp_tolerance = NEGLIGIBLE if strict else FEASIBLE / 10  # for rows and reduced costs
        # A task on a Dask worker and an MPI rank have no executor but themselves.
        self.threads = min(context.executor.workers, usable_cores())
        self.bound = -math.inf
        self._best: tuple[Floats | None, float] = None, math.inf
        self._told_cost = math.inf
        self._interrupt: Callable[[], object] | None = None
        self._lock = threading.Lock()
        self._ctrl_c, self._took_back = _get_handler(signal.SIGINT), False

    def take_back_ctrl_c(self) -> None:
        """For a solver that puts in a handler of its own as it starts. Its first callback is the first chance."""
        if not self._took_back:
            self._took_back = True
            _set_handler(signal.SIGINT, self._ctrl_c)

    def found(self, solution: ArrayLike) -> None:
        values = np.array(solution, dtype=float)
        if (cost := float(self.model.cost @ values + self.model.constant)) < self._best[1]:
            self._best = values, cost

    @contextmanager
    def stopped_by(self, interrupt: Callable[[], object]) -> Iterator[None]:
        """Another thread calls `interrupt` again and again once the solve is to end, but never after this block."""
        self._interrupt = interrupt
        try:
            yield
        finally:
            with self._lock:
                self._interrupt = None

    def make(self, solve: Callable[["Call"], Claim], patience: float = PATIENCE_SECONDS) -> Claim:
        """A solver that is slow to stop is left to end by itself, and what it has reported is the answer."""
        answer: Future[Claim] = Future()

        def run() -> None:
            try:
                answer.set_result(solve(self))
            except DscError as error:
                error.__cause__ = error.__context__ = None  # a solver's own errors cannot be sent from a worker
                answer.set_exception(error)
            except BaseException as error:
                answer.set_exception(error)

        threading.Thread(target=run, name="dsc-solver", daemon=True).start()
        deadline = math.inf
        try:
            while not wait([answer], _POLL_SECONDS).done:
                self._tell()
                if not self.budget.remaining:
                    self._stop()
                    if time.monotonic() > (deadline := min(deadline, time.monotonic() + patience)):
                        return Claim("stopped", self._best[0], as_bound(self.bound))
        finally:
            self._stop()
        self._tell()
        return answer.result()

    def _stop(self) -> None:
        with self._lock:
            if self._interrupt is not None:
                self._interrupt()

    def _tell(self) -> None:
        (values, cost), bound = self._best, as_bound(self.bound)
        if values is not None and cost < self._told_cost:
            self._told_cost = cost
            self._context.on_incumbent(values, cost)
        if values is not None or bound > -math.inf:
            self._context.on_bounds(cost, bound)
