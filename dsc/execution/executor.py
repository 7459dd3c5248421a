"""The protocol that every place to run tasks follows, and the two that need no cluster."""

import os
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, Protocol, TypeVar

from dsc.errors import DscError

T = TypeVar("T")


class WorkerLost(DscError):
    """A task took its worker down each time it was tried."""


class ClusterLost(DscError):
    """The scheduler went away. No task is to blame."""


class Executor(Protocol):
    @property
    def workers(self) -> int:
        """How many tasks can run at once."""

    def share(self, value: Any) -> Any:
        """A stand-in for a large argument, which then travels to each worker once."""

    def submit(self, task: Callable[..., T], *arguments: Any) -> Future[T]: ...

    def wait(self, futures: Collection[Future[T]], seconds: float) -> set[Future[T]]:
        """Those that are done, as soon as one is or the time is up."""


class Inline:
    """Runs each task at once, in the caller."""

    workers = 1

    def share(self, value: Any) -> Any:
        return value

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


class _Fewer:
    def __init__(self, whole: Executor, workers: int) -> None:
        self.workers, self.share, self.submit, self.wait = workers, whole.share, whole.submit, whole.wait


def leaving_free(executor: Executor, workers: int) -> Executor:
    """For work that is to leave so many cores to other work."""
    return _Fewer(executor, executor.workers - workers) if executor.workers - workers > 1 else Inline()


def gather(executor: Executor, futures: Iterable[Future[T]], check: Callable[[], None] = lambda: None) -> list[T]:
    """All results, in order. `check` may raise to give up the wait."""
    ordered = list(futures)
    pending = set(ordered)
    try:
        while pending := pending - executor.wait(pending, 0.2):
            check()
    finally:
        for future in pending:
            future.cancel()
    return [future.result() for future in ordered]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
