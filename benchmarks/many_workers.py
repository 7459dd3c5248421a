"""A simulation of one solve on a large cluster: `python -m benchmarks.many_workers SCENARIOS WORKERS [RECORDING]`.

The solve runs twice. The first time, one core solves every batch of scenarios, as split for that many workers, and
the batch's result and length are recorded. The second time, real Dask workers wait for so long and return that
result. The coordinator, the scheduler and all messages are real. One worker waits ten times as long.
"""

import gc
import hashlib
import json
import math
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import Any

from benchmarks.dask_rig import Rig
from benchmarks.harness import ROOT, BenchmarkError
from dsc import solvers
from dsc.arrays import Floats, Ints
from dsc.execution.budget import Budget
from dsc.execution.dask_executor import DaskExecutor
from dsc.execution.executor import Executor, Inline, run_all
from dsc.execution.remote import Remote, connect
from dsc.solvers.kernel.duals import Batch, solve_batch
from dsc.solvers.methods.lshaped import pace
from dsc.solvers.plan import choose
from dsc.solvers.result import Context, Result
from dsc.study.target import open_study

SLOWDOWN = 10
STRETCH = 10  # of every wait in one further run, which stands for a model with larger scenarios
_RECORDING, _SLOW = "DSC_SIMULATION_RECORDING", "DSC_SIMULATION_SLOWDOWN"
_UNUSED_SECONDS = 10  # of a batch that the solve starts and then cancels
# Left to watch themselves, 32 idle workers fill a core.
_QUIET_DASK = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "30s",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "30s",
}
Calls = Iterable[tuple[Any, ...]]


def _name(design: Floats, scenarios: Ints) -> str:
    return hashlib.sha1(design.tobytes() + scenarios.tobytes()).hexdigest()


@dataclass
class _Deferred:
    """A pass that is solved only if its results are asked for."""

    solve: Callable[[], list[Any]]

    def results(self, check: Callable[[], None]) -> list[Any]:
        return self.solve()

    def cancel(self) -> None:
        pass


class Recorder(Inline):
    """A thread stands for each worker, with a warm solver of its own. One runs at a time."""

    local = False

    def __init__(self, workers: int, folder: Path) -> None:
        self.workers, self._folder = workers, folder
        self._threads = [ThreadPoolExecutor(1) for _ in range(workers)]
        self.solving = self.writing = 0.0
        self.batches = 0

    def start(self, task: Callable[..., Any], shared: Any, calls: Calls, pieces: int) -> _Deferred:
        if task is not solve_batch:
            raise BenchmarkError(f"The simulation has no stand-in for {task.__name__}.")
        listed = list(zip(cycle(self._threads), calls))
        return _Deferred(lambda: [thread.submit(self._solve, shared, *call).result() for thread, call in listed])

    def _solve(self, stage: Any, design: Floats, scenarios: Ints, *rest: Any) -> Batch:
        clock, began = Budget(), time.thread_time()
        batch, seconds = solve_batch(stage, design, scenarios, *rest), time.thread_time() - began
        batch = replace(batch, seconds=batch.seconds * seconds / clock.elapsed)  # as on an idle machine
        (self._folder / _name(design, scenarios)).write_bytes(pickle.dumps((batch, seconds)))
        self.solving, self.writing = self.solving + seconds, self.writing + time.thread_time() - began - seconds
        self.batches += 1
        return batch


def waited(
    _stage: Any, stretch: float, design: Floats, scenarios: Ints, _bases: Any, _check: bool, budget: Budget
) -> Batch:
    clock, path = Budget(), Path(os.environ[_RECORDING], _name(design, scenarios))
    batch, seconds = pickle.loads(path.read_bytes()) if path.exists() else (None, _UNUSED_SECONDS)
    while (left := seconds * stretch * float(os.environ[_SLOW]) - clock.elapsed) > 0 and budget.remaining:
        time.sleep(min(left, 0.1))
    if batch is None:
        raise BenchmarkError("The simulation has left the path of the recorded solve.")
    return batch


class Replayer(DaskExecutor):
    stretch = 1.0

    def start(self, task: Callable[..., Any], shared: Any, calls: Calls, pieces: int) -> Any:
        from benchmarks.many_workers import waited  # by its module's name, which the workers know

        return super().start(waited, shared, ((self.stretch, *call) for call in calls), pieces)


@contextmanager
def cluster(workers: int, recording: Path) -> Iterator[Any]:
    """A client. The workers have imported what they need, as those of a cluster in use have."""
    from benchmarks.many_workers import warm_up

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dsc-many-")))
        settings = {_RECORDING: str(recording), "PYTHONPATH": str(ROOT)}
        # The workers have no cores of their own here, so they go without TLS and give way to the coordinator.
        rig = stack.enter_context(closing(Rig(scratch, settings | _QUIET_DASK, "tcp")))
        rig.scheduler()
        for number in range(workers):
            rig.worker(
                "--preload", "benchmarks.many_workers", before=["nice"], **{_SLOW: str(1 if number else SLOWDOWN)}
            )
            rig.await_workers(number - 2)
        rig.await_workers(workers)
        client = stack.enter_context(connect(Remote(rig.address)))
        executor = DaskExecutor(client)
        nothing, seen = executor.share(None), set[int]()
        while len(seen) < workers:
            seen |= set(run_all(executor, warm_up, nothing, [()] * workers))
        executor.close()
        yield client


def warm_up(_shared: None) -> int:
    return os.getpid()


def timed_solve(scenarios: int, executor: Executor, clock: Callable[[], float]) -> tuple[Result, float]:
    """From the built model to the checked result, by that clock."""
    study = open_study(ROOT / "examples/europe", options={"min_satisfaction": 0.4}, scenarios=scenarios, gap=1e-4)
    problem, settings = study.source.problem(), study.spec.solve
    began = clock()
    result = solvers.solve(problem, choose(problem, settings), Context(settings.gap_for(problem), Budget(), executor))
    if result.status != "optimal":
        raise BenchmarkError(f"The solve ended {result.status}: {result.note}")
    return result, clock() - began


def recorded(scenarios: int, workers: int, folder: Path) -> dict[str, float]:
    if not (summary := folder / "summary.json").exists():
        folder.mkdir(exist_ok=True)
        result, seconds = timed_solve(scenarios, recorder := Recorder(workers, folder), time.process_time)
        figures = {"one core": seconds - recorder.writing, "solving": recorder.solving, "batches": recorder.batches}
        summary.write_text(json.dumps(figures | {"cost": result.cost}))
    return json.loads(summary.read_text())


def simulate(scenarios: int, workers: int, folder: Path, repeats: int = 3) -> dict[str, Any]:
    gc.set_threshold(100_000)  # as the `dsc` command does
    pace._MISJUDGED = math.inf  # the one choice by the coordinator's clock, which would leave the recorded path
    figures, walls = recorded(scenarios, workers, folder), []
    with cluster(workers, folder) as client:
        for stretch in [1] * repeats + [STRETCH]:
            with closing(Replayer(client)) as fresh:  # which does not know the slow worker
                fresh.stretch = stretch
                result, seconds = timed_solve(scenarios, fresh, time.monotonic)
            if result.cost != figures["cost"]:
                raise BenchmarkError(f"The simulation gave {result.cost}, and the recorded solve {figures['cost']}.")
            walls.append(seconds)
    return figures | {"walls": walls[:-1], "stretched": walls[-1], "capacity": workers - 1 + 1 / SLOWDOWN}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="dsc-recording-") as made:
        print(json.dumps(simulate(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3] if sys.argv[3:] else made))))
