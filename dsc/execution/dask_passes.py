"""A pass's tasks on a cluster whose workers come, go and lag.

Left to Dask, a few tasks that share a large value all go to the worker that holds it, and wait there for one that has
hung. Here each task is given to a worker, and a late one is given to a second.
"""

import math
import statistics
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from dsc.execution.executor import TOOK_DOWN_WORKERS, WorkerLost, workers_for

T = TypeVar("T")

_AHEAD = 2  # tasks for each thread, so that it has work while the caller is busy
_LATE_FACTOR, _LATE_SECONDS = 2.0, 0.1  # a task is late after so many times its pass's median, and this much more
_UNKNOWN_SECONDS = 1.0  # is added while none of its pass has ended
# A worker that was overtaken is left out for so many times as long as it had the task, and that again at each repeat.
_BENCH_FACTOR = 8
_MOST_TRIES, _MOST_LOSSES = 3, 4  # of one task: at a time, and of workers that went away with it
_LOOK_SECONDS, _COPY_SECONDS = 0.05, 3.0


class Workers(Protocol):
    @property
    def threads(self) -> Mapping[str, int]:
        """By each worker's address."""

    def copy_to(self, address: str, shared: Any, *, direct: bool = False) -> Any:
        """A Dask future of the value on that worker, which fetches it from another unless it is sent `direct`."""

    def submit_to(self, address: str | None, task: Callable[..., T], *arguments: Any) -> Future[T]: ...

    def wait(self, futures: Collection[Future[T]], seconds: float) -> set[Future[T]]: ...

    def want(self, workers: int) -> None: ...


@dataclass(eq=False)
class _Lane:
    threads: int
    tries: list["_Try"] = field(default_factory=list)  # oldest first
    # Dask drops the spare replicas of a value that no task waits for, so each worker has one under a key of its own.
    copies: weakref.WeakKeyDictionary[Any, Any] = field(default_factory=weakref.WeakKeyDictionary)
    free_at: float = 0.0
    benched_until: float = 0.0
    strikes: int = 0  # times in a row that it was overtaken

    def bench(self, now: float, held: float) -> None:
        self.strikes += 1
        self.benched_until = now + _BENCH_FACTOR**self.strikes * held

    @property
    def load(self) -> float:
        return len(self.tries) / self.threads


@dataclass(eq=False)
class _Job:
    owner: "DaskPass[Any]"
    arguments: tuple[Any, ...]
    tries: list["_Try"] = field(default_factory=list)
    answer: Future[Any] | None = None
    losses: int = 0
    moves: int = 0  # of its last try


@dataclass(eq=False)
class _Try:
    job: _Job
    lane: _Lane
    future: Future[Any]
    sent: float
    _ends: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        ends = self._ends
        self.future.add_done_callback(lambda _: ends.append(time.monotonic()))

    @property
    def ended(self) -> float:
        return min(self._ends, default=math.inf)

    def seconds(self, now: float) -> float:
        """For which its worker has been at it."""
        return max(0.0, min(now, self.ended) - max(self.sent, self.lane.free_at if self.lane.threads == 1 else 0.0))


class DaskPass(Generic[T]):
    def __init__(
        self, lanes: "Lanes", task: Callable[..., T], shared: Any, calls: Iterable[tuple[Any, ...]], pieces: int
    ) -> None:
        self._lanes, self.task, self.shared, self.pieces = lanes, task, shared, pieces
        self.jobs = [_Job(self, arguments) for arguments in calls]
        self.seconds: list[float] = []  # of the jobs that have ended
        self.began = time.monotonic()
        self.resent = 0  # times that the shared value was sent again

    def results(self, check: Callable[[], None]) -> list[T]:
        try:
            while any(job.answer is None for job in self.jobs):
                self._lanes.wait()
                check()
            return [job.answer.result() for job in self.jobs if job.answer is not None]
        finally:
            self.cancel()

    def cancel(self) -> None:
        self._lanes.forget(self)
        self.jobs = []  # they point back here, and would keep large values until the garbage collector came by


class Lanes:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._lanes: dict[str, _Lane] = {}
        self._waiting: deque[_Job] = deque()
        self._usual_seconds = 0.0  # of a task in the last pass
        self._equipped_at = -math.inf
        self._ready_now: dict[Any, dict[str, _Lane]] = {}
        self._lock = threading.RLock()

    def start(self, task: Callable[..., T], shared: Any, calls: Iterable[tuple[Any, ...]], pieces: int) -> DaskPass[T]:
        started = DaskPass(self, task, shared, calls, pieces)
        with self._lock:
            self._waiting.extend(started.jobs)
            self._tend()
        return started

    def send_ahead(self, shared: Any) -> None:
        with self._lock:
            self._call_the_roll()
            self._equip(shared, len(self._lanes))

    def wait(self) -> None:
        with self._lock:
            running = [each.future for each in self._tries()]
        if not self._workers.wait(running, _LOOK_SECONDS) and not running:
            time.sleep(_LOOK_SECONDS / 5)
        with self._lock:
            self._tend()

    def forget(self, ended: DaskPass[Any]) -> None:
        with self._lock:
            self._waiting = deque(job for job in self._waiting if job.owner is not ended)
            for each in [each for job in ended.jobs for each in job.tries]:
                self._withdraw(each)
            if ended.seconds:
                self._usual_seconds = statistics.median(ended.seconds)

    def close(self) -> None:
        with self._lock:
            self._lanes.clear()

    def _tries(self) -> list[_Try]:
        return [each for lane in self._lanes.values() for each in lane.tries]

    def _tend(self) -> None:
        now = time.monotonic()
        self._ready_now.clear()
        self._take_answers(now)
        self._call_the_roll()
        unanswered = {*self._waiting, *(each.job for each in self._tries())}
        for owner in {job.owner for job in unanswered}:
            spent = sum(owner.seconds) + sum(each.seconds(now) for job in owner.jobs for each in job.tries[:1])
            self._workers.want(min(owner.pieces, workers_for(spent)))
            # One more each second, as those that were sent the value may never answer.
            self._equip(owner.shared, len(unanswered) + 1 + int(now - owner.began))
            self._resend_if_stuck(owner, now)
        # Rather than queue behind another, a task waits a little for the workers that are being sent its value.
        coming = now < self._equipped_at + _COPY_SECONDS and any(
            not copy.done() for lane in self._lanes.values() for copy in lane.copies.values()
        )
        while self._waiting and (address := self._freest(self._waiting[0], 1 if coming else _AHEAD, now)):
            self._send(self._waiting.popleft(), address)
        if not self._waiting:
            self._second_late_tasks(now)
        self._ready_now.clear()

    def _take_answers(self, now: float) -> None:
        for winner in sorted((each for each in self._tries() if each.future.done()), key=lambda each: each.ended):
            if (job := winner.job).answer is None:
                job.answer = winner.future
                if job.owner.seconds and not self._is_late(winner, now):
                    winner.lane.strikes = 0
                job.owner.seconds.append(winner.seconds(now))
                for other in list(job.tries):
                    if other.sent < winner.sent and other in other.lane.tries[: other.lane.threads]:
                        other.lane.bench(now, other.seconds(now))
                    self._withdraw(other)

    def _withdraw(self, each: _Try) -> None:
        if each is each.lane.tries[0]:
            each.lane.free_at = min(each.ended, time.monotonic())
        each.future.cancel()
        each.job.tries.remove(each)
        each.lane.tries.remove(each)

    def _call_the_roll(self) -> None:
        present = self._workers.threads
        for address in self._lanes.keys() - present.keys():
            lane = self._lanes.pop(address)
            for place, each in reversed(list(enumerate(lane.tries))):
                self._withdraw(each)
                each.job.losses += place < lane.threads
                if each.job.losses >= _MOST_LOSSES and not each.job.tries:
                    each.job.answer = Future()
                    each.job.answer.set_exception(WorkerLost(TOOK_DOWN_WORKERS))
                elif not each.job.tries:
                    self._waiting.appendleft(each.job)
        for address in sorted(present.keys() - self._lanes.keys()):
            self._lanes[address] = _Lane(max(1, present[address]))

    def _equip(self, shared: Any, count: int) -> None:
        now = time.monotonic()
        have = sum(shared in lane.copies and lane.benched_until <= now for lane in self._lanes.values())
        lacking = [address for address, lane in self._lanes.items() if shared not in lane.copies]
        for address in lacking[: max(0, count - have)]:
            self._lanes[address].copies[shared] = self._workers.copy_to(address, shared)
            self._equipped_at = now

    def _resend_if_stuck(self, owner: DaskPass[Any], now: float) -> None:
        """The worker from which all others fetch the shared value may be one that hangs."""
        copies = [lane.copies[owner.shared] for lane in self._lanes.values() if owner.shared in lane.copies]
        if copies and now > owner.began + _COPY_SECONDS * 2**owner.resent and not any(each.done() for each in copies):
            addresses = sorted(self._lanes, key=lambda address: self._lanes[address].benched_until)
            address, owner.resent = addresses[owner.resent % len(addresses)], owner.resent + 1
            self._lanes[address].copies[owner.shared] = self._workers.copy_to(address, owner.shared, direct=True)

    def _ready(self, shared: Any) -> dict[str, _Lane]:
        """The workers that have the shared value. Finding them for each task would cost more than sending it."""
        if shared not in self._ready_now:
            copies = {at: lane.copies.get(shared) for at, lane in self._lanes.items()}
            self._ready_now[shared] = {at: self._lanes[at] for at, copy in copies.items() if copy and copy.done()}
        return self._ready_now[shared]

    def _freest(self, job: _Job, most_load: int, now: float) -> str | None:
        """A benched worker is taken only for want of any other."""
        ready, tried = self._ready(job.owner.shared), {each.lane for each in job.tries}
        others = [at for at, lane in ready.items() if lane not in tried]
        fit = [at for at in others if ready[at].benched_until <= now] or others
        address = min(fit, key=lambda at: ready[at].load, default=None)
        return address if address and ready[address].load < most_load else None

    def _send(self, job: _Job, address: str) -> None:
        lane, owner = self._lanes[address], job.owner
        future = self._workers.submit_to(address, owner.task, lane.copies[owner.shared], *job.arguments)
        sent = _Try(job, lane, future, time.monotonic())
        job.tries.append(sent)
        lane.tries.append(sent)

    def _second_late_tasks(self, now: float) -> None:
        """Only idle workers repeat a task, and also those that are queued behind it."""
        stuck = {lane for lane in self._lanes.values() if lane.tries and self._is_late(lane.tries[0], now)}
        for job in sorted({each.job for lane in stuck for each in lane.tries}, key=lambda job: job.owner.began):
            if not all(each.lane in stuck for each in job.tries) or not (address := self._freest(job, 1, now)):
                continue
            if len(job.tries) < _MOST_TRIES:
                self._send(job, address)
            elif (last := job.tries[-1]).seconds(now) > _COPY_SECONDS * 2**job.moves:
                # The first try goes on, as the task may just be long.
                last.lane.bench(now, last.seconds(now))
                job.moves += 1
                self._withdraw(last)
                self._send(job, address)

    def _is_late(self, each: _Try, now: float) -> bool:
        ended = each.job.owner.seconds
        usual = statistics.median(ended) if ended else self._usual_seconds + _UNKNOWN_SECONDS
        return each.seconds(now) > _LATE_FACTOR * usual + _LATE_SECONDS
