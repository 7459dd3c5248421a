"""Parts of a run, each measured in a process of its own: the arguments are PART FOLDER and the part's own."""

import json
import os
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import dsc
from benchmarks.harness import ROOT, BenchmarkError
from dsc.arrays import Floats
from dsc.execution.budget import Budget
from dsc.execution.clusters import prepare_cluster
from dsc.execution.executor import Executor, run_all
from dsc.model.problem import Problem
from dsc.search.subrun import Subrun
from dsc.solvers.evaluation import Evaluation, Fate
from dsc.solvers.kernel.highs import Highs
from dsc.solvers.kernel.two_stage import first_stage
from dsc.solvers.result import Result
from dsc.study import tasks
from dsc.study.coordinator import Coordinator, SearchState
from dsc.study.database import connect
from dsc.study.progress import Progress
from dsc.study.queue import Job, Queue
from dsc.study.store import Store
from dsc.study.target import open_study

NEWSVENDOR = ROOT / "examples/newsvendor"


def _process_id(_shared: None) -> int:
    return os.getpid()


@contextmanager
def ready_workers(count: int) -> Iterator[Executor]:
    with prepare_cluster(count, None, tasks.__name__) as cluster, cluster() as executor:
        while len(set(run_all(executor, _process_id, None, [()] * 4 * count))) < count:
            time.sleep(0.1)
        yield executor


def designs_near(problem: Problem, best: Floats, count: int) -> Floats:
    """Mixtures of a design with the smallest and the largest that have its integers."""
    first = first_stage(problem)
    lower, upper = (np.where(first.integer, best, side) for side in (first.col_lower, first.col_upper))
    corners = [best]
    for sign in (1.0, -1.0):
        highs = Highs(replace(first, cost=np.full(len(best), sign), col_lower=lower, col_upper=upper, integer=None))
        if highs.run(Budget()) == "optimal":
            corners.append(highs.values())
    mixed = np.random.default_rng(1).dirichlet(np.ones(len(corners)), count) @ np.array(corners)
    return np.where(first.integer, best, mixed)


def evaluation(folder: Path, table: str, size: str, workers: str) -> dict[str, object]:
    """The evaluation phase of a run, for `size` designs in as many European scenarios."""
    study = open_study(ROOT / "examples/europe/study.toml", scenario_file=table, scenarios=int(size))
    problem = study.source.problem()
    best = dsc.solve(ROOT / "examples/europe/study.toml", nominal=True).first_stage
    designs = designs_near(problem, np.array(list(best.values())), int(size))
    known = [Result("feasible", 0.0, design=design) for design in designs]
    subruns = [Subrun(str(n), "front", problem, study.spec.solve, known=result) for n, result in enumerate(known)]
    started = time.perf_counter()
    with ready_workers(int(workers)) as executor, connect(folder, create=True) as db:
        start_up = time.perf_counter() - started
        coordinator = Coordinator(study, Store(db), executor, Progress(), folder)
        rounds = (each for each in [subruns])
        coordinator.search([SearchState(1, "given", rounds, next(rounds))])
        started = time.perf_counter()
        coordinator.evaluate()
        seconds = time.perf_counter() - started
        rows = db.execute("SELECT fates, outcomes FROM evaluations ORDER BY candidate, first_scenario").fetchall()
    solved = sum(row["fates"].count(Fate.SOLVED) for row in rows)
    total = sum(np.frombuffer(row["outcomes"]).sum() for row in rows)
    return {"seconds": seconds, "start_up": start_up, "solved": solved, "total": total}


def task_cost(folder: Path, count: str) -> dict[str, object]:
    """Tasks that solve nothing, so that the worker is not the limit. Each returns a batch, stored as in a run."""

    def fail(error: Exception) -> None:
        raise BenchmarkError(str(error))

    with ready_workers(1) as executor, connect(folder, create=True) as db:
        store = Store(db)
        queue = Queue(executor, store.commit)
        for n in range(int(count)):
            keep = partial(store.add_evaluation, str(n))
            queue.add(Job(Evaluation.all, Fate.SOLVED, (np.arange(100), 3), keep, fail, alone=True))
        processor, wall = time.process_time(), time.perf_counter()
        queue.drain(Budget())
        return {"processor": time.process_time() - processor, "wall": time.perf_counter() - wall}


def memory(folder: Path, designs: str, scenarios: str) -> dict[str, object]:
    """A whole run, report included."""
    prices = [2 + n / 100 for n in range(int(designs))]
    study = {
        "model": {"source": str(NEWSVENDOR / "model.py")},
        "scenarios": {
            "count": int(scenarios),
            "distributions": {"demand": {"type": "lognormal", "mean": 100, "sd": 30}},
        },
        "search": [{"type": "sweep", "option": "price", "values": prices, "mean_value": True}],
    }
    record = dsc.run(study, folder)._record
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"pairs": sum(int(candidate.solved.sum()) for candidate in record.candidates), "peak": peak}


if __name__ == "__main__":
    part, place, *given = sys.argv[1:]
    Path(place).mkdir()
    parts = {"evaluation": evaluation, "task_cost": task_cost, "memory": memory}
    print(json.dumps(parts[part](Path(place), *given)))
