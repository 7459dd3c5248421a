"""Tasks on a Dask cluster, whoever started it."""

import logging
import math
import pickle
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from contextlib import suppress
from typing import Any, TypeVar

from distributed import Client, KilledWorker, Reschedule, get_worker

from dsc.execution.budget import Budget, stop_when
from dsc.execution.dask_demand import Demand
from dsc.execution.dask_passes import Lanes
from dsc.execution.executor import TOOK_DOWN_WORKERS, ClusterLost, Pass, Submitted, WorkerLost
from dsc.execution.survey import Survey
from dsc.execution.versions import installed, require_same

T = TypeVar("T")
_LOST = "The Dask scheduler went away. Once one is up, run the same command again: a run goes on from what it saved."
_FIRST_NOTICE_SECONDS, _NOTICE_SECONDS = 2.0, 60.0
log = logging.getLogger("dsc")


class DaskExecutor:
    def __init__(
        self, client: Client, tend: Callable[[], None] = lambda: None, expected_workers: int = 1, *, local: bool = False
    ) -> None:
        """`tend` is called while waiting, so that whoever owns the workers can replace lost ones.

        A `local` cluster runs on this process's own installation, which needs no checking.
        """
        self._client, self._tend, self._expected_workers, self.local = client, tend, expected_workers, local
        self._demand, self._lanes = Demand(client), Lanes(self)
        self._held: weakref.WeakSet[Any] = weakref.WeakSet()
        self._values: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
        self._survey = Survey(client, vet=not local)
        self._next_notice = math.inf
        self.finished = 0  # tasks, whether they succeeded or not
        self._await_survey()

    @property
    def workers(self) -> int:
        return max(self._expected_workers, sum(self.threads.values()))

    @property
    def threads(self) -> Mapping[str, int]:
        return self._survey.threads

    def share(self, value: Any) -> Any:
        # A task, unlike scattered data, is redone from the scheduler's copy when its worker dies.
        self._values[shared := self._send(pickle.loads, pickle.dumps(value), name="data")] = value
        return shared

    def copy_to(self, address: str, shared: Any, *, direct: bool = False) -> Any:
        if direct:
            return self._send(pickle.loads, pickle.dumps(self._values[shared]), name="copy", address=address)
        return self._send(_same, shared, name="copy", address=address)

    def send_ahead(self, shared: Any) -> None:
        if not self.local:
            self._lanes.send_ahead(shared)

    def want(self, workers: int) -> None:
        if not self.local and self._client.status == "running":
            self._ask(self._demand.want, workers, len(self.threads))

    def await_worker(self, check: Callable[[], None]) -> None:
        while not self.local and not self.threads:
            self.want(1)
            self.wait([Future()], 0.2)
            check()

    def start(self, task: Callable[..., T], shared: Any, calls: Iterable[tuple[Any, ...]], pieces: int) -> Pass[T]:
        return Submitted(self, task, shared, calls) if self.local else self._lanes.start(task, shared, calls, pieces)

    def close(self) -> None:
        """Leaves nothing on the cluster that would keep it from shrinking."""
        self._lanes.close()
        self.want(0)
        if self._client.status == "running":
            for future in list(self._held):
                future.release()

    def submit(self, task: Callable[..., T], *arguments: Any) -> Future[T]:
        return self.submit_to(None, task, *arguments)

    def submit_to(self, address: str | None, task: Callable[..., T], *arguments: Any) -> Future[T]:
        wanted, name = None if self.local else tuple(installed().items()), getattr(task, "__name__", "task")
        remote = self._send(_on_worker, wanted, task, *arguments, name=name, address=address)
        local: Future[T] = Future()
        held = [remote]  # Dask forgets a task once no one holds its future

        async def fetch() -> None:
            with suppress(InvalidStateError):
                try:
                    local.set_result(await self._client.gather(held[0], asynchronous=True))
                except BaseException as error:
                    local.set_exception(self._explained(error, held[0].status))
            if not local.cancelled():
                held.clear()  # now, and not when the garbage collector comes by

        def release(_: Future[T]) -> None:
            if local.cancelled() and self._client.status == "running":
                self._client.loop.add_callback(self._client.cancel, held[0], asynchronous=True)

        local.add_done_callback(release)
        self._client.loop.add_callback(fetch)
        return local

    def wait(self, futures: Collection[Future[T]], seconds: float) -> set[Future[T]]:
        self._tend()
        done = wait(futures, seconds, FIRST_COMPLETED).done
        self.finished += len(done)
        if not self.local and any(future.cancelled() or future.exception() for future in done):
            self._await_survey()  # the cause may be a worker that joined a moment ago, without dsc
        elif not done or self._client.status == "running":
            self._ask(self._survey.refresh)
        self._mention_lack_of_workers()
        return done

    def _await_survey(self) -> None:
        budget = Budget()
        for _ in range(2):  # the first round may have begun too early
            looking = self._ask(self._survey.refresh, now=True)
            while not budget.stopped and not self._ask(wait, [looking], 0.2).done:
                pass
        self._ask(self._survey.refresh)

    def _mention_lack_of_workers(self) -> None:
        now = time.monotonic()
        if self.local or self.threads:
            self._next_notice = math.inf
        elif self._next_notice == math.inf:
            self._next_notice = now + _FIRST_NOTICE_SECONDS
        elif now > self._next_notice:
            log.info("Waiting for a worker: the Dask scheduler has none.")
            self._next_notice = now + _NOTICE_SECONDS

    def _send(self, task: Callable[..., Any], *arguments: Any, name: str, address: str | None = None) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # of a model's data, or a checkpoint
            key = f"{name}-{uuid.uuid4().hex}"
            future = self._ask(self._client.submit, task, *arguments, key=key, workers=address and [address])
        self._held.add(future)
        return future

    def _ask(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        if self._client.status != "running":
            raise ClusterLost(_LOST)
        try:
            return call(*arguments, **options)
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise ClusterLost(_LOST) from error
            raise

    def _explained(self, error: BaseException, status: str) -> BaseException:
        if isinstance(error, KilledWorker):
            return WorkerLost(TOOK_DOWN_WORKERS)
        return error if status == "error" else ClusterLost(_LOST)


def _same(value: T) -> T:
    return value


def _on_worker(wanted: tuple[tuple[str, str], ...] | None, task: Callable[..., T], *arguments: Any) -> T:
    """Dask lets a cancelled task run on, also when its client is gone. Here its budgets end instead."""
    worker = get_worker()
    if wanted is not None:
        require_same(f"The worker at {worker.address}", installed(), dict(wanted))
    record, cut_short = worker.state.tasks.get(worker.get_current_task()), False

    def cancelled() -> bool:
        nonlocal cut_short
        cut_short = cut_short or record is None or record.state == "cancelled"
        return cut_short

    try:
        with stop_when(cancelled):
            # A budget that was unpickled knows nothing of this task.
            return task(*(Budget(each.remaining) if type(each) is Budget else each for each in arguments))
    except RecursionError as error:
        raise error.with_traceback(None) from None  # Dask cannot send one so deep, and would never report the task
    finally:
        if cut_short:
            raise Reschedule  # the scheduler may want the task again, and must not get half an answer
