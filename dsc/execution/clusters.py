"""Opening a place to run tasks: a local Dask cluster, someone else's, or this process's threads."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from dsc.errors import DscError, InputError
from dsc.execution.executor import Executor, Inline, Threads, usable_cores
from dsc.execution.remote import Remote, client_of, connect
from dsc.portable import apart_from_terminal

_QUIET = {"DASK_LOGGING__DISTRIBUTED": "critical"}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_RESTARTS_EACH = 20  # in a row, with no task coming to an end


Cluster = Callable[[], AbstractContextManager[Executor]]


@contextmanager
def open_executor(workers: int | None, scheduler: Any, *preload: str) -> Iterator[Executor]:
    """`scheduler` is an address, a scheduler file, a `Remote`, a Dask cluster or a `distributed.Client`.

    Without one, threads work, or local processes if there are modules for them to `preload`.
    """
    with ExitStack() as stack:
        if scheduler is not None or (preload and _worker_count(workers) > 1):
            yield stack.enter_context(stack.enter_context(prepare_cluster(workers, scheduler, *preload))())
        else:
            count = _worker_count(workers)
            yield Inline() if count == 1 else stack.enter_context(closing(Threads(count)))


@contextmanager
def prepare_cluster(workers: int | None, scheduler: Any, *preload: str) -> Iterator[Cluster]:
    """A Dask cluster to open later. Local workers start now, and import `preload` while the caller gets ready."""
    count = _worker_count(workers)
    if scheduler is not None:
        if workers is not None:
            raise InputError("Give --workers or --scheduler, not both: an existing cluster has its own workers.")
        _require_scheduler(scheduler)
        yield partial(_existing_cluster, scheduler)
        return
    with (
        tempfile.TemporaryDirectory(prefix="dsc-", ignore_cleanup_errors=True) as folder,
        closing(_WorkerProcesses(count, Path(folder) / "scheduler", preload)) as processes,
    ):
        yield partial(_local_cluster, processes)


def _require_scheduler(scheduler: Any) -> None:
    if isinstance(scheduler, str | os.PathLike | Remote):
        return
    if not hasattr(type(scheduler), "scheduler_info") and not hasattr(scheduler, "scheduler_address"):
        raise InputError(
            "scheduler must be an address, a scheduler file, a Dask cluster or a distributed.Client, "
            f"not {type(scheduler).__name__}."
        )
    if getattr(scheduler, "asynchronous", False):
        raise InputError("dsc cannot use an asynchronous Dask cluster or client. Give it the scheduler's address.")


def _worker_count(workers: int | None) -> int:
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}.")
    return workers or usable_cores()


@contextmanager
def _existing_cluster(scheduler: Any) -> Iterator[Executor]:
    from distributed import Client

    from dsc.execution.dask_executor import DaskExecutor

    with ExitStack() as stack:
        if isinstance(scheduler, Client):
            client = scheduler
        elif hasattr(scheduler, "scheduler_address"):
            client = stack.enter_context(client_of(scheduler))
        else:
            remote = scheduler if isinstance(scheduler, Remote) else Remote(os.fspath(scheduler))
            client = stack.enter_context(connect(remote))
        yield stack.enter_context(closing(DaskExecutor(client)))


class _WorkerProcesses:
    def __init__(self, count: int, scheduler_file: Path, preload: tuple[str, ...]) -> None:
        self.count, self._scheduler_file, self._preload = count, scheduler_file, preload
        self._restarts = self._finished = 0
        self._processes = [self._start() for _ in range(count)]

    def _start(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "dsc.execution.worker", str(self._scheduler_file), *self._preload],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=os.environ | _QUIET | _ONE_THREAD,
            **apart_from_terminal(),  # Ctrl-C is for the coordinator to handle
        )

    def send_to(self, address: str) -> None:
        draft = self._scheduler_file.with_suffix(".new")
        draft.write_text(address)
        draft.rename(self._scheduler_file)

    def replace_lost(self, finished_tasks: int) -> None:
        if finished_tasks > self._finished:
            self._restarts, self._finished = 0, finished_tasks
        for place, process in enumerate(self._processes):
            if process.poll() is not None:
                process.communicate()
                if self._restarts == _RESTARTS_EACH * self.count:
                    raise DscError("Local workers keep dying. Check the machine's memory, or try fewer --workers.")
                self._restarts += 1
                self._processes[place] = self._start()

    def close(self) -> None:
        while self._processes:
            process = self._processes.pop()
            process.kill()
            process.communicate()


@contextmanager
def _local_cluster(processes: _WorkerProcesses) -> Iterator[Executor]:
    import dask
    from distributed import Client, LocalCluster

    from dsc.execution.dask_executor import DaskExecutor
    from dsc.execution.worker import LEAN_DASK

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(LEAN_DASK))
        cluster = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=100,
        )
        stack.enter_context(cluster)
        processes.send_to(cluster.scheduler_address)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.callback(processes.close)  # before the scheduler would wait for them
        executor: DaskExecutor = DaskExecutor(
            client, lambda: processes.replace_lost(executor.finished), processes.count, local=True
        )
        yield executor
