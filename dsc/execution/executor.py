"""The protocol that every place to run tasks follows, and the two that need no cluster."""

import math
import os
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, Generic, Protocol, TypeVar

from dsc.errors import DscError

T = TypeVar("T")
TOOK_DOWN_WORKERS = "It took down its worker each time it was tried, by a crash or lack of memory."
TASK_SECONDS = 0.008  # that the coordinator and a Dask scheduler spend on a task, one after another


class WorkerLost(DscError):
    """A task took its worker down each time it was tried."""


class ClusterLost(DscError):
    """The scheduler went away. No task is to blame."""


class Pass(Protocol[T]):
    """Tasks that are under way, whose results are needed together."""

    def results(self, check: Callable[[], None]) -> list[T]:
        """In order. `check` may raise to give up the wait."""

    def cancel(self) -> None: ...


class Executor(Protocol):
    @property
    def local(self) -> bool:
        """Whether its workers are this machine's cores. Any others may come late, lag or hang."""

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""

    def share(self, value: Any) -> Any:
        """A stand-in for a large argument, which then travels to each worker once."""

    def send_ahead(self, shared: Any) -> None:
        """Sends a shared value to every worker now, for the passes to come."""

    def want(self, workers: int) -> None:
        """Says how many the work at hand could use. A cluster that can grow does so."""

    def await_worker(self, check: Callable[[], None]) -> None: ...

    def start(self, task: Callable[..., T], shared: Any, calls: Iterable[tuple[Any, ...]], pieces: int) -> Pass[T]:
        """Starts `task(shared, *call)` for each call. The work could be split into as many as `pieces` calls."""

    def submit(self, task: Callable[..., T], *arguments: Any) -> Future[T]: ...

    def wait(self, futures: Collection[Future[T]], seconds: float) -> set[Future[T]]:
        """Those that are done, as soon as one is or the time is up."""


class Submitted(Generic[T]):
    """A pass whose tasks are left to the executor."""

    def __init__(
        self, executor: Executor, task: Callable[..., T], shared: Any, calls: Iterable[tuple[Any, ...]]
    ) -> None:
        self._executor, self._futures = executor, [executor.submit(task, shared, *call) for call in calls]

    def results(self, check: Callable[[], None]) -> list[T]:
        pending = set(self._futures)
        try:
            while pending := pending - self._executor.wait(pending, 0.2):
                check()
        finally:
            self.cancel()
        return [future.result() for future in self._futures]

    def cancel(self) -> None:
        for future in self._futures:
            future.cancel()


class Inline:
    """Runs each task at once, in the caller."""

    local = True
    workers = 1

    def share(self, value: Any) -> Any:
        return value

    def send_ahead(self, shared: Any) -> None:
        pass

    def want(self, workers: int) -> None:
        pass

    def await_worker(self, check: Callable[[], None]) -> None:
        pass

    def start(self, task: Callable[..., T], shared: Any, calls: Iterable[tuple[Any, ...]], pieces: int) -> Pass[T]:
        return Submitted(self, task, shared, calls)

    def submit(self, task: Callable[..., T], *arguments: Any) -> Future[T]:
        future: Future[T] = Future()
        try:
            future.set_result(task(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    def wait(self, futures: Collection[Future[T]], seconds: float) -> set[Future[T]]:
        return wait(futures, seconds, FIRST_COMPLETED).done


class Threads(Inline):
    """HiGHS releases the interpreter lock, so threads fill one machine with no start-up cost."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="dsc")

    def submit(self, task: Callable[..., T], *arguments: Any) -> Future[T]:
        return self._pool.submit(task, *arguments)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class _Fewer(Inline):
    def __init__(self, whole: Executor, workers: int) -> None:
        self.workers, self._whole = workers, whole

    def share(self, value: Any) -> Any:
        return self._whole.share(value)

    def submit(self, task: Callable[..., T], *arguments: Any) -> Future[T]:
        return self._whole.submit(task, *arguments)

    def wait(self, futures: Collection[Future[T]], seconds: float) -> set[Future[T]]:
        return self._whole.wait(futures, seconds)


def leaving_free(executor: Executor, workers: int) -> Executor:
    """For work that is to leave so many of this machine's cores to other work."""
    if not executor.local:
        return executor
    return _Fewer(executor, executor.workers - workers) if executor.workers - workers > 1 else Inline()


def workers_for(seconds: float) -> int:
    """On how many of a cluster's workers so much work ends soonest."""
    return max(1, round(math.sqrt(seconds / TASK_SECONDS)))


def run_all(
    executor: Executor,
    task: Callable[..., T],
    shared: Any,
    calls: Iterable[tuple[Any, ...]],
    check: Callable[[], None] = lambda: None,
    pieces: int | None = None,
) -> list[T]:
    """A whole pass. Without `pieces`, its calls cannot be split further."""
    listed = list(calls)
    return executor.start(task, shared, listed, pieces or len(listed)).results(check)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
