"""Copies of one policy on several workers, which tell each other what they learn.

A task takes whichever copy its process has free. Losing a copy loses only time.
"""

from __future__ import annotations

import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dsc.execution.budget import Budget, OutOfTime
from dsc.execution.executor import Executor, Inline, workers_for
from dsc.solvers.kernel.stagewise.layers import Lattice
from dsc.solvers.kernel.stagewise.policy import Policy
from dsc.solvers.kernel.stagewise.risk import NestedRisk
from dsc.solvers.kernel.stagewise.stage import News

Chore = tuple[Any, ...]  # a function of a policy, and its other arguments
# A cluster that can grow is asked for workers as if a round took one such part of the time so far. Each worker takes
# in the cuts of all, so more than the most would add little.
_ROUNDS, _MOST_WANTED = 20, 16
_CREWS_KEPT = 2  # whose copies a process holds on to
_LOG_EACH = 6  # entries for each worker. A copy that is further behind starts again from all the cuts


@dataclass(eq=False)
class _Copy:
    policy: Policy
    name: str
    heard: int  # entries of the log


@dataclass(frozen=True)
class _Briefing:
    crew: str
    risk: NestedRisk
    gap: float
    budget: Budget
    start: int
    log: list[tuple[str, bytes]]  # from `start` on: whose news, and that news
    cuts: bytes | None  # all so far, for a new copy


@dataclass(frozen=True)
class _Report:
    copy: str
    heard: int
    news: bytes
    solves: int
    answer: Any  # None if the time ran out


_idle: OrderedDict[str, list[_Copy]] = OrderedDict()
_lending = threading.Lock()


def _work(lattice: Lattice, briefing: _Briefing, task: Callable[..., Any], *arguments: Any) -> _Report | None:
    """None if the briefing does not reach back far enough."""
    with _lending:
        free, end = _idle.setdefault(briefing.crew, []), briefing.start + len(briefing.log)
        copy = free.pop() if free else None
        _idle.move_to_end(briefing.crew)
        while len(_idle) > _CREWS_KEPT:
            _idle.popitem(last=False)
    if copy is None or copy.heard < briefing.start:
        if briefing.cuts is None:
            return None
        copy = _Copy(Policy(lattice, briefing.risk, briefing.gap, briefing.budget), uuid.uuid4().hex, end)
        copy.policy.hear(News.of(briefing.cuts))
    for author, told in briefing.log[copy.heard - briefing.start :]:
        if author != copy.name:
            copy.policy.hear(News.of(told))
    shared, answer, news = copy.policy.shared, None, News()
    copy.heard, shared.budget, shared.news, shared.solves = max(copy.heard, end), briefing.budget, news, 0
    with suppress(OutOfTime):
        answer = task(copy.policy, *arguments)
    report = _Report(copy.name, copy.heard, news.packed(), shared.solves, answer)
    with _lending:
        _idle.get(briefing.crew, []).append(copy)
    return report


class Crew:
    """`policy` hears all that the copies learn. With one worker in this process, it does the work itself."""

    def __init__(self, policy: Policy, executor: Executor) -> None:
        self._policy, self._executor, self._name = policy, executor, uuid.uuid4().hex
        self._alone = type(executor) is Inline
        self._lattice = executor.share(policy.lattice)
        self._log: list[tuple[str, bytes]] = []
        self._start = 0
        self._heard: dict[str, int] = {}
        self._pending: dict[Future[Any], Chore] = {}
        self._done: list[tuple[Chore, Any]] = []
        if not self._alone:
            policy.shared.news = News()

    @property
    def size(self) -> int:
        return max(1, self._executor.workers)

    @property
    def busy(self) -> int:
        return len(self._pending) + len(self._done)

    def start(self, chore: Chore) -> None:
        if self._alone:
            self._done.append((chore, chore[0](self._policy, *chore[1:])))
        else:
            self._send(chore, everything=len(self._heard) < len(self._pending) + 1)

    def finished(self) -> tuple[Chore, Any]:
        """Waits for a chore, and returns it with its answer."""
        shared = self._policy.shared
        while not self._done:
            shared.budget.check()
            self._executor.want(min(_MOST_WANTED, workers_for(shared.budget.elapsed / _ROUNDS)))
            for future in self._executor.wait(self._pending, 0.1):
                chore = self._pending.pop(future)
                if (report := future.result()) is None:
                    self._send(chore, everything=True)
                    continue
                self._heard[report.copy] = report.heard
                self._log.append((report.copy, report.news))
                news = News.of(report.news)
                self._policy.hear(News(news.cuts))
                shared.solves, shared.added = shared.solves + report.solves, shared.added + len(news.cuts)
                if report.answer is None:
                    raise OutOfTime
                self._done.append((chore, report.answer))
        return self._done.pop(0)

    def each(self, chores: list[Chore]) -> list[Any]:
        """The answers, in order. A chore starts only when a worker is free, so that it hears the latest."""
        answers: dict[int, Any] = {}
        places: dict[int, int] = {}
        waiting = list(enumerate(chores))[::-1]
        while len(answers) < len(chores):
            while waiting and self.busy < self.size:
                place, chore = waiting.pop()
                places[id(chore)] = place
                self.start(chore)
            chore, answer = self.finished()
            if id(chore) in places:
                answers[places[id(chore)]] = answer
        return [answers[place] for place in range(len(chores))]

    def drop(self) -> None:
        """Gives up the chores that are under way."""
        for future in self._pending:
            future.cancel()
        self._pending, self._done = {}, []

    def close(self) -> None:
        self.drop()
        with _lending:
            _idle.pop(self._name, None)

    def _send(self, chore: Chore, *, everything: bool) -> None:
        shared = self._policy.shared
        if shared.news is not None and (shared.news.cuts or shared.news.duals):
            self._log.append(("", shared.news.packed()))
            shared.news = News()
        end = self._start + len(self._log)
        self._heard = {name: heard for name, heard in self._heard.items() if heard >= end - _LOG_EACH * self.size}
        # The log also reaches back a little for copies that have not reported yet.
        start = max(self._start, min(end - 2 * self.size, *self._heard.values(), end))
        self._log, self._start = self._log[start - self._start :], start
        cuts = self._policy.knowledge().packed() if everything else None
        briefing = _Briefing(self._name, shared.risk, shared.gap, shared.budget, start, list(self._log), cuts)
        self._pending[self._executor.submit(_work, self._lattice, briefing, *chore)] = chore
