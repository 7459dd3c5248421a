"""One rank's part in a run. Importing this starts MPI.

The solving is done in a second thread. The main one carries news to rank 0 and the order to stop back, even during a
long solve. Its polling also lets MPI serve the other ranks' reads of this one's window, with no thread that spins.
"""

import atexit
import math
import os
import queue
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from mpi4py import MPI

from dsc.errors import Exit, InputError
from dsc.execution.budget import Budget
from dsc.execution.mpi import unlink_shared_memory
from dsc.solvers.method import Progress, Steps
from dsc.solvers.methods.hedging.ledger import Interruption, Listener
from dsc.solvers.methods.hedging.team import Orders
from dsc.solvers.methods.hedging.wheel import spin

_POLL_SECONDS = 0.002
_PULSE_SECONDS = 1.0
_SILENCE_SECONDS = 15.0  # srun lets a job run on when one of its ranks has died
_GRACE_SECONDS = 3.0
_ARRIVAL_SECONDS = 120.0  # for ranks that have met to load mpi-sppy, which a cold file system makes slow


class Signal(Enum):
    ALIVE = auto()
    HALT = auto()
    HALTED = auto()


@dataclass(frozen=True)
class Farewell:
    outcome: Progress
    orderly: bool


class Leash(Budget):
    """Unlimited until it is pulled."""

    pulled = False

    @property
    def remaining(self) -> float:
        return 0.0 if self.pulled else math.inf


class Post:
    """Messages to and from some ranks. Nothing here waits, as the other side may be dead."""

    def __init__(self, communicator: Any, peers: range) -> None:
        self._communicator = communicator
        self._heard = dict.fromkeys(peers, time.monotonic())
        self._pulsed = time.monotonic()
        self._sending: list[Any] = []

    def send(self, message: object) -> None:
        self._sending += [self._communicator.isend(message, peer) for peer in self._heard]

    def arrivals(self) -> Iterator[object]:
        self._sending = [request for request in self._sending if not request.Test()]
        status = MPI.Status()
        while (message := self._communicator.improbe(status=status)) is not None:
            self._heard[status.source] = time.monotonic()
            if (content := message.recv()) is not Signal.ALIVE:
                yield content

    def pulse(self) -> None:
        if time.monotonic() > self._pulsed + _PULSE_SECONDS:
            self._pulsed = time.monotonic()
            self.send(Signal.ALIVE)

    def silent(self) -> int | None:
        return next((peer for peer, at in self._heard.items() if time.monotonic() > at + _SILENCE_SECONDS), None)

    def flush(self) -> None:
        deadline = time.monotonic() + _GRACE_SECONDS
        while not MPI.Request.Testall(self._sending) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)


class Worker(threading.Thread):
    def __init__(self, world: Any, orders: Orders) -> None:
        super().__init__(daemon=True)
        self._world, self._orders = world, orders
        self._news: queue.SimpleQueue[object] = queue.SimpleQueue()
        self.leash, self.succeeded = Leash(), False

    def run(self) -> None:
        try:
            spin(self._world, self._orders, self.leash, self._news.put)
            self.succeeded = True
        except BaseException as error:
            self._news.put(Interruption(f"MPI rank {self._world.rank} failed ({type(error).__name__}: {error})."))

    def news(self) -> list[object]:
        return [self._news.get() for _ in range(self._news.qsize())]


def take_part(orders: Orders | None, listener: Listener, budget: Budget, *, joined: bool = False) -> Steps:
    """Called on every rank, and ends with the same on each. Only rank 0's orders and listener are used."""
    if MPI.Query_thread() < MPI.THREAD_MULTIPLE:
        raise InputError("This MPI library was started without MPI_THREAD_MULTIPLE. Enable it, or give --ranks 1.")
    if not _all_arrive(budget, _ARRIVAL_SECONDS if joined else math.inf):
        atexit.register(_abort, Exit.PARTIAL)
        listener.take(
            Interruption("" if budget.stopped else "An MPI rank ended or stood still before the solve began.")
        )
        yield listener.progress()
        return
    unlink_shared_memory(os.getpid())
    world, mail = MPI.COMM_WORLD.Dup(), MPI.COMM_WORLD.Dup()
    orders = world.bcast(orders)
    assert orders is not None
    worker = Worker(world, orders)
    worker.start()
    farewell = Farewell(Progress(), orderly=False)
    try:
        if world.rank == 0:
            post = Post(mail, range(1, world.size))
            try:
                yield from _lead(post, worker, listener)
            finally:
                farewell = _dismiss(post, worker, replace(listener.progress(), state=None), world.size)
        else:
            farewell = _assist(Post(mail, range(1)), worker, budget, world.rank)
    finally:
        worker.leash.pulled = True
        if farewell.orderly:
            world.Free()
            mail.Free()
        else:
            solved = orders.gap.closed(farewell.outcome.cost, farewell.outcome.bound)
            atexit.register(_abort, Exit.DONE if solved else Exit.PARTIAL)
    yield listener.progress() if MPI.COMM_WORLD.rank == 0 else farewell.outcome


def _all_arrive(budget: Budget, patience: float) -> bool:
    barrier = MPI.COMM_WORLD.Ibarrier()
    deadline = time.monotonic() + min(patience, max(budget.remaining, _SILENCE_SECONDS))
    while not barrier.Test():
        if budget.stopped or time.monotonic() > deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True


def _lead(post: Post, worker: Worker, listener: Listener) -> Steps:
    while not listener.finished:
        time.sleep(_POLL_SECONDS)
        post.pulse()
        heard = [*worker.news(), *post.arrivals()]
        if (rank := post.silent()) is not None:
            heard.append(Interruption(f"MPI rank {rank} was killed or stopped answering.", by_loss=True))
        for news in heard:
            listener.take(news)
        if heard:
            yield listener.progress()


def _dismiss(post: Post, worker: Worker, outcome: Progress, size: int) -> Farewell:
    worker.leash.pulled = True
    post.send(Signal.HALT)
    deadline, running = time.monotonic() + _GRACE_SECONDS, size - 1
    while (running or not worker.succeeded) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        running -= sum(message is Signal.HALTED for message in post.arrivals())
    farewell = Farewell(outcome, orderly=worker.succeeded and not running)
    post.send(farewell)
    post.flush()
    return farewell


def _assist(post: Post, worker: Worker, budget: Budget, rank: int) -> Farewell:
    asked_to_stop = reported = False
    while post.silent() is None:
        time.sleep(_POLL_SECONDS)
        for message in post.arrivals():
            if isinstance(message, Farewell):
                post.flush()
                return message
            worker.leash.pulled = True
        if not worker.leash.pulled:
            post.pulse()
            for news in worker.news():
                post.send(news)
            if not budget.remaining and not asked_to_stop:
                asked_to_stop = True
                post.send(Interruption(""))
        elif worker.succeeded and not reported:
            reported = True
            post.send(Signal.HALTED)
    return Farewell(Progress(note=f"MPI rank {rank} lost touch with rank 0."), orderly=False)


def _abort(status: int) -> None:
    """Some rank is stuck, so MPI cannot be finalised. Rank 0 ends the job once it has written its results."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2 if MPI.COMM_WORLD.rank == 0 else _GRACE_SECONDS)  # the launcher forwards output with a delay
    MPI.COMM_WORLD.Abort(status)
