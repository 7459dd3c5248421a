"""When to stop: a time limit, or a request from outside."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_OVERTIME_SECONDS, _OVERTIME_SHARE = 1.2, 0.06  # of a time limit, whichever is more
_STOP_SECONDS = 5.0  # of overtime after a request to stop
STOP = threading.Event()  # for the whole process
_own_stops: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("stops", default=())


class OutOfTime(Exception):
    """Unwinds a computation to the place that reports what was found so far."""


class Interrupted(BaseException):
    """Like KeyboardInterrupt, for either signal."""


class Budget:
    def __init__(self, seconds: float | None = None) -> None:
        self._started = time.monotonic()
        self._seconds = math.inf if seconds is None else seconds
        self._stops: tuple[Callable[[], bool], ...] = (STOP.is_set, *_own_stops.get())
        self._overtime: Budget | None = None

    def __reduce__(self) -> tuple[type, tuple[float]]:
        """Another process gets the time that is left."""
        return Budget, (self.remaining,)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def stopped(self) -> bool:
        """Whether a stop was asked for."""
        return any(asked() for asked in self._stops)

    @property
    def remaining(self) -> float:
        return 0.0 if self.stopped else max(0.0, self._seconds - self.elapsed)

    def check(self) -> None:
        if not self.remaining:
            raise OutOfTime

    @property
    def overtime(self) -> "Budget":
        """For checking what has been found. It ends a little after this budget does, and once only."""
        if self._overtime is None:
            self._overtime = _Overtime(self, max(_OVERTIME_SECONDS, _OVERTIME_SHARE * self._seconds))
        return self._overtime


class Unlimited(Budget):
    """For short work that is to be finished even after a request to stop."""

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return Unlimited, (math.inf,)

    @property
    def stopped(self) -> bool:
        return False


class Shortened(Budget):
    """Ends `reserve` seconds before another budget does, or at once when it is `halted`."""

    def __init__(self, main: Budget) -> None:
        super().__init__()
        self._main, self._started, self.reserve = main, main._started, 0.0
        self.halted = False

    @property
    def stopped(self) -> bool:
        return self._main.stopped

    @property
    def remaining(self) -> float:
        return 0.0 if self.halted else max(0.0, self._main.remaining - self.reserve)

    @property
    def overtime(self) -> Budget:
        return self._main.overtime


class _Overtime(Budget):
    def __init__(self, main: Budget, extra: float) -> None:
        super().__init__()
        self._main, self._extra, self._end = main, extra, math.inf

    @property
    def remaining(self) -> float:
        main = self._main
        if self._end == math.inf:
            if left := main.remaining:
                return left + self._extra
            self._end = main.elapsed + _STOP_SECONDS if main.stopped else min(main._seconds, main.elapsed) + self._extra
        return max(0.0, self._end - main.elapsed)

    @property
    def overtime(self) -> Budget:
        return self


@contextmanager
def stop_when(asked: Callable[[], bool]) -> Iterator[None]:
    """Ends the budgets made inside once `asked` says so, and leaves the process's other work alone."""
    token = _own_stops.set((*_own_stops.get(), asked))
    try:
        yield
    finally:
        _own_stops.reset(token)


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Ctrl-C and SIGTERM use up every budget, so that work ends with its results kept. A second Ctrl-C is obeyed."""

    def request_stop(number: int, _frame: object) -> None:
        if STOP.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        STOP.set()

    with _handling_signals(request_stop):
        yield


@contextmanager
def interrupt_on_signals() -> Iterator[None]:
    """Ctrl-C and SIGTERM raise `Interrupted`. Should something swallow that, budgets are still used up."""

    def interrupt(_number: int, _frame: object) -> None:
        STOP.set()
        raise Interrupted

    with _handling_signals(interrupt):
        yield


@contextmanager
def _handling_signals(handler: Callable[[int, object], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        STOP.clear()
        for number, earlier in previous.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)
