"""Feeds an executor a few tasks ahead, and hands each result to whoever asked for it."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

from dsc.errors import DscError
from dsc.execution.budget import Budget
from dsc.execution.executor import ClusterLost, Executor, WorkerLost

_AHEAD = 3  # tasks for each worker: enough to hide the round trip, few enough to keep the scheduler light
_GROUP_SECONDS = 0.2  # of tiny jobs in one task, against the few milliseconds that Dask and a commit take for each
_WORKER_SECONDS = 2.0  # of waiting work, for which a cluster that can grow is asked for a worker


@dataclass(frozen=True)
class Job:
    task: Callable[..., Any]
    shared: Any  # the first argument, which travels to each worker once
    arguments: tuple[Any, ...]
    on_result: Callable[[Any], None]
    on_failure: Callable[[Exception], None]
    alone: bool = False  # has a task to itself
    suspect: bool = False  # has the cluster to itself, so that a dying worker can be laid at its door

    @property
    def kind(self) -> tuple[Callable[..., Any], int]:
        """Jobs of one kind can share a task, and are taken to last about as long as each other."""
        return self.task, id(self.shared)


def run_jobs(task: Callable[..., Any], shared: Any, arguments: list[tuple[Any, ...]]) -> tuple[list[Any], float]:
    """The results of the first jobs, and their seconds. A group that proves slow hands the rest back."""
    clock, results = Budget(), []
    for each in arguments:
        results.append(task(shared, *each))
        if clock.elapsed > 2 * _GROUP_SECONDS or clock.stopped:
            break
    return results, clock.elapsed


def describe_failure(error: Exception) -> str:
    return str(error) if isinstance(error, DscError) else f"{type(error).__name__}: {error}"


class Queue:
    def __init__(self, executor: Executor, after_results: Callable[[], None]) -> None:
        self._executor = executor
        self._after_results = after_results
        self._waiting: deque[Job] = deque()
        self._suspects: deque[Job] = deque()
        self._running: dict[Future[Any], list[Job]] = {}
        self._seconds_each: dict[object, float] = {}
        self._shared: dict[int, tuple[Any, Any]] = {}

    def add(self, job: Job, *, first: bool = False) -> None:
        line = self._suspects if job.suspect else self._waiting
        (line.appendleft if first else line.append)(job)

    def withdraw(self, job: Job) -> bool:
        """Takes back a job that waits, or that runs by itself. Returns whether it could."""
        for future, group in self._running.items():
            if len(group) == 1 and group[0] is job:
                return future.cancel() and bool(self._running.pop(future))
        before, self._waiting = len(self._waiting), deque(other for other in self._waiting if other is not job)
        return len(self._waiting) < before

    def drain(self, budget: Budget, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Returns when no job is left, those added meanwhile included."""
        clock = Budget()
        try:
            while self._waiting or self._running or self._suspects:
                budget.check()
                self._top_up()
                self._executor.want(self._workers_wanted(clock.elapsed))
                done = self._executor.wait(self._running, 0.2)
                budget.check()  # a task in this process has seen the stop too, and its result is cut short
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    self._deliver(future, self._running.pop(future))
                if done:
                    self._after_results()
                meanwhile()
        finally:
            for future in self._running:
                future.cancel()

    def _workers_wanted(self, waited: float) -> int:
        """Jobs of a kind that has not yet ended last at least as long as has been `waited`."""
        lines = [line for line in (self._waiting, *self._running.values()) if line]
        seconds = sum(len(line) * self._seconds_each.get(line[-1].kind, waited) for line in lines)
        return min(len(self._waiting) + len(self._running), math.ceil(seconds / _WORKER_SECONDS))

    def _top_up(self) -> None:
        while self._waiting and len(self._running) < _AHEAD * self._executor.workers:
            self._submit(self._next_group())
        if self._suspects and not self._running:
            self._submit([self._suspects.popleft()])

    def _submit(self, group: list[Job]) -> None:
        task, shared = group[0].task, group[0].shared
        if id(shared) not in self._shared:
            self._shared[id(shared)] = (shared, self._executor.share(shared))
        arguments = [job.arguments for job in group]
        self._running[self._executor.submit(run_jobs, task, self._shared[id(shared)][1], arguments)] = group

    def _next_group(self) -> list[Job]:
        """One job, and more of its kind if those have proved tiny."""
        fair_share = len(self._waiting) // (_AHEAD * self._executor.workers)
        first = self._waiting.popleft()
        seconds = _GROUP_SECONDS if first.alone else self._seconds_each.get(first.kind, _GROUP_SECONDS)
        full = int(_GROUP_SECONDS / max(seconds, 1e-4))
        size, group = min(max(fair_share, full // 4), full, 1 + len(self._waiting)), [first]
        while len(group) < size and self._waiting[0].kind == first.kind and not self._waiting[0].alone:
            group.append(self._waiting.popleft())
        return group

    def _deliver(self, future: Future[Any], group: list[Job]) -> None:
        error = future.exception()
        if isinstance(error, WorkerLost):
            self._shared.pop(id(group[0].shared), None)  # Dask may have given up on that too
        if error is None:
            results, seconds = future.result()
            self._seconds_each[group[0].kind] = seconds / len(results)
            self._waiting.extendleft(reversed(group[len(results) :]))
            for job, result in zip(group, results, strict=False):
                job.on_result(result)
        elif not isinstance(error, Exception) or isinstance(error, ClusterLost):
            raise error
        elif isinstance(error, WorkerLost) and not group[0].suspect:
            # Dask blames every task that was queued on the dying workers.
            self._suspects.extend(replace(job, suspect=True) for job in group)
        elif len(group) == 1:
            group[0].on_failure(error)
        else:
            self._waiting.extendleft(replace(job, alone=True) for job in reversed(group))
