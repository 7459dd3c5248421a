"""How soon a cluster with `adapt(0, 8)` and Dask's default settings grows for a study and a solve, and shrinks."""

import threading
import time
from collections.abc import Callable
from typing import Any

import dsc
from benchmarks.dask_rig import wait_until
from benchmarks.harness import ROOT, Setting, Table

MOST = 8
EUROPE = ROOT / "examples/europe"


def watched(work: Callable[[Any], object]) -> list[str]:
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster:
        cluster.adapt(minimum=0, maximum=MOST)
        began, over, first = time.monotonic(), threading.Event(), dict[int, float]()

        def watch() -> None:
            while not over.wait(0.1):
                asked, joined = len(cluster.plan), len(cluster.scheduler.workers)
                for mark, reached in enumerate((asked > 1, asked >= MOST, joined >= MOST)):
                    if reached:
                        first.setdefault(mark, time.monotonic() - began)

        threading.Thread(target=watch, daemon=True).start()
        work(cluster)
        over.set()
        ended = time.monotonic()
        wait_until(lambda: not cluster.scheduler.workers, "the cluster to shrink")
        times = [*(first.get(mark) for mark in range(3)), ended - began, time.monotonic() - ended]
    return ["never" if seconds is None else f"{seconds:.1f} s" for seconds in times]


def run(setting: Setting) -> Table:
    few, many = (3, 30) if setting.quick else (50, 1000)
    study = watched(lambda on: dsc.run(EUROPE / "study.toml", setting.scratch / "out", scenarios=few, scheduler=on))
    solve = watched(lambda on: dsc.solve(EUROPE, options={"min_satisfaction": 0.4}, scenarios=many, scheduler=on))
    return Table(
        f"An adaptive cluster of 0 to {MOST} workers",
        ["Work", "Asks for more than one", f"Asks for {MOST}", f"Has {MOST}", "The work ends", "Then none after"],
        [[f"The European study, {few} scenarios", *study], [f"One solve, {many:,} scenarios", *solve]],
    )
