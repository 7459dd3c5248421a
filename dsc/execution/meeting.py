"""Whether the processes that mpiexec or srun started are making one call together.

The environment cannot tell: a task farm's tasks have ranks too, and their children inherit them. So a call that could
use the other ranks meets them, for a limited time, and they join only if all have come with the same problem.
"""

import atexit
import hashlib
import logging
import math
import os
import select
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from dsc.errors import DscError, Exit
from dsc.execution.mpi import launched_size, load_mpi

T = TypeVar("T")
log = logging.getLogger("dsc")

# The wait for the others is the time limit, held within these seconds, and as long again as the model took to build.
_PATIENCE = (10.0, 30.0)
_POLL_SECONDS = 0.005
_TAG = 32_001
_MOST_LETTERS = 800  # of an error: MPI sends a short message without waiting for its receiver
_NO_LIBRARY = "no MPI library matches the launcher (srun may need --mpi=pmi2)"
_NO_CONNECTION = "its connection to the launcher was closed, by a wrapper or by an earlier MPI program"
_ABSENT = "the other ranks did not all make this call in time"
_DIFFERENT = "the ranks have different problems or settings"

on_becoming_spare: list[Callable[[], None]] = []  # called on every rank but the first, once they have joined


@dataclass(frozen=True)
class _Card:
    call: str
    subject: str | None = None
    failure: tuple[Exit, str] | None = None


@dataclass(frozen=True)
class _Verdict:
    apart: str = ""  # why the ranks do not join
    failure: tuple[Exit, str] | None = None


_verdict: ContextVar[_Verdict | None] = ContextVar("verdict", default=None)
_given_up: list[_Verdict] = []  # after which the ranks may be out of step, so they never meet again


def joined() -> bool:
    return (verdict := _verdict.get()) is not None and not verdict.apart


def why_apart() -> str:
    """Empty unless this call looked for the other ranks, and goes on without them."""
    return "" if (verdict := _verdict.get()) is None else verdict.apart


@contextmanager
def one_call() -> Iterator[None]:
    """A meeting inside holds until the end of this block."""
    token = _verdict.set(None)
    try:
        yield
    finally:
        _verdict.reset(token)


def has_company() -> bool:
    """Whether there may be ranks to meet. A Dask worker's threads run calls of their own."""
    return launched_size() > 1 and threading.current_thread() is threading.main_thread() and not _typed_at_a_prompt()


def meet(build: Callable[[], T], describe: Callable[[T], str], call: str, time_limit: float | None) -> T:
    """What `build` gives. Ranks join if they `describe` it alike, and fail together if they made the same `call`."""
    started, call = time.monotonic(), _digest(call)

    def attend(card: _Card) -> _Verdict:
        patience = min(max(time_limit or math.inf, _PATIENCE[0]), _PATIENCE[1]) + time.monotonic() - started
        _verdict.set(verdict := _given_up[0] if _given_up else _attend(card, patience))
        return verdict

    try:
        built = build()
        card = _Card(call, _digest(describe(built)))
    except Exception as error:
        text = str(error) if isinstance(error, DscError) else f"{type(error).__name__}: {error}"
        attend(_Card(call, failure=(getattr(error, "exit_status", Exit.FAILED), text[:_MOST_LETTERS])))
        raise
    if failure := attend(card).failure:
        shared = DscError(failure[1])
        shared.exit_status = failure[0]
        raise shared
    return built


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _typed_at_a_prompt() -> bool:
    """As in `srun --pty bash`. A shell gives the terminal to each command that it starts, and no launcher does."""
    with suppress(OSError, AttributeError):  # there is no terminal, or this is Windows
        return os.tcgetpgrp(0) == os.getpid() != os.getsid(0)
    return False


def _attend(card: _Card, patience: float) -> _Verdict:
    deadline = time.monotonic() + patience
    try:
        mpi = load_mpi()
    except (ImportError, RuntimeError):
        return _give_up(_NO_LIBRARY)
    if ours := not mpi.Is_initialized():
        if mpi.get_vendor()[0] == "Open MPI" and not {"PMIX_RANK", "PMI_RANK"} & os.environ.keys():
            return _give_up(_NO_LIBRARY)  # it would abort the process, where MPICH finds itself alone
        if _connection_is_closed():
            return _give_up(_NO_CONNECTION)
        if not _initialise(mpi, deadline):
            return _give_up(_ABSENT)
    if mpi.Is_finalized():
        return _give_up(_NO_CONNECTION)
    if (world := mpi.COMM_WORLD).size == 1:
        return _Verdict(_NO_LIBRARY)
    # Not a collective operation: one that is left waiting would upset those of the user's own program.
    deadline = max(deadline, time.monotonic() + _PATIENCE[0] * ours)
    verdict = _ask(world, card, deadline) if world.rank else _preside(world, card, deadline)
    if verdict.apart == _ABSENT:
        return _give_up(_ABSENT)
    if verdict.apart and ours:
        mpi.Finalize()  # now, or each task of a farm would wait at its end for the slowest
        return _give_up(verdict.apart)
    for callback in on_becoming_spare if world.rank and not verdict.apart else ():
        callback()
    return verdict


def _give_up(reason: str) -> _Verdict:
    if reason == _ABSENT:
        log.warning("This process goes on alone, as %s.", reason)
    if (mpi := sys.modules.get("mpi4py.MPI")) and (not mpi.Is_initialized() or mpi.Is_finalized()):
        # Importing mpi-sppy would abort the process, were it to find mpi4py loaded and MPI not running.
        for name in [name for name in sys.modules if name.partition(".")[0] == "mpi4py"]:
            del sys.modules[name]
    _given_up.append(_Verdict(reason))
    return _given_up[0]


def _connection_is_closed() -> bool:
    """MPI_Init would abort the process. A launcher that hands down a socket says nothing on it until it is asked."""
    if not (descriptor := os.environ.get("PMI_FD", "")).isdecimal() or sys.platform == "win32":
        return False
    try:
        poll = select.poll()
        poll.register(int(descriptor), select.POLLIN)
        return not stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode) or bool(poll.poll(0))
    except OSError:
        return True


def _initialise(mpi: Any, deadline: float) -> bool:
    """MPI_Init waits for every rank, and mpi4py holds the interpreter meanwhile. Through ctypes, a thread can wait."""
    import ctypes

    library, done = ctypes.CDLL(mpi.__file__), threading.Event()

    def initialise() -> None:
        if sys.platform == "win32":  # where a module does not pass on the functions of its libraries
            mpi.Init_thread()
        else:
            library.MPI_Init_thread(None, None, mpi.THREAD_MULTIPLE, ctypes.byref(ctypes.c_int()))
        mpi.COMM_WORLD.Set_errhandler(mpi.ERRORS_RETURN)
        done.set()

    def finalise() -> None:
        if done.is_set() and not mpi.Is_finalized():
            mpi.Finalize()

    atexit.register(finalise)
    threading.Thread(target=initialise, name="dsc-mpi-init", daemon=True).start()
    return done.wait(deadline - time.monotonic())


def _ask(world: Any, card: _Card, deadline: float) -> _Verdict:
    world.send(card, 0, _TAG)
    while (answer := world.improbe(0, _TAG)) is None:
        if time.monotonic() > deadline:
            world.send(None, 0, _TAG)  # takes the card back
            return _Verdict(_ABSENT)
        time.sleep(_POLL_SECONDS)
    verdict: _Verdict = answer.recv()
    return verdict


def _preside(world: Any, own: _Card, deadline: float) -> _Verdict:
    cards: dict[int, _Card | None] = {0: own}
    while len(cards) < world.size and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        for rank in range(1, world.size):
            while (message := world.improbe(rank, _TAG)) is not None:
                cards[rank] = message.recv()
    present = {rank: card for rank, card in sorted(cards.items()) if card is not None}
    verdict = _judge(present) if len(present) == world.size else _Verdict(_ABSENT)
    for rank in range(1, world.size):
        world.send(verdict, rank, _TAG)
    return verdict


def _judge(cards: dict[int, _Card]) -> _Verdict:
    if len({card.subject for card in cards.values() if card.failure is None}) > 1:
        return _Verdict(_DIFFERENT)
    for rank, card in cards.items():
        if card.failure is not None:
            status, text = card.failure
            same_call = len({each.call for each in cards.values()}) == 1
            return _Verdict(failure=(status, f"MPI rank {rank} failed. {text}")) if same_call else _Verdict(_DIFFERENT)
    return _Verdict()
