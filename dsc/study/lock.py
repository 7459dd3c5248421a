"""One coordinator to a folder, without flock, which Lustre and NFS may lack or keep to one node.

The holder names itself in a file that it creates exclusively, and touches that file as a heartbeat. On the holder's
machine its process is looked up, so a dead one blocks nobody. From any other machine the heartbeat decides.
"""

import hashlib
import json
import math
import os
import socket
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from dsc.errors import DscError, HeldByTwin, InputError
from dsc.execution.budget import stop_when
from dsc.execution.mpi import launched_size
from dsc.portable import patiently

LOCK_NAME, STOP_NAME = "run.lock", "run.stop"
_BEAT_SECONDS = 0.5
_SILENT_SECONDS = 20.0  # without a heartbeat, after which a holder on another machine counts as dead
_UNSIGNED_SECONDS = 2.0  # between creating the file and writing to it
_SETTLE_SECONDS = 0.2


def _twin_mark() -> str:
    if launched_size() == 1:
        return ""
    command = [os.getcwd(), sys.argv[1:], os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_STEP_ID")]
    return hashlib.sha256(json.dumps(command).encode()).hexdigest()[:16] + "-"


@dataclass(frozen=True)
class _Claim:
    pid: int = 0
    host: str = ""
    pid_space: str = ""
    born: float = 0.0
    token: str = ""

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}" if self.pid else "a process that is just starting"

    @property
    def is_local(self) -> bool:
        return (self.host, self.pid_space) == (socket.gethostname(), _pid_space())

    def lives(self, silence: float) -> bool:
        if not self.is_local:
            return silence < (_SILENT_SECONDS if self.pid else _UNSIGNED_SECONDS)
        try:
            return abs(_birth(self.pid) - self.born) < 1 and psutil.Process(self.pid).status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False


def _pid_space() -> str:
    """Containers can share a host name, yet not see each other's processes."""
    if sys.platform == "linux":
        with suppress(OSError):
            return Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip() + os.readlink("/proc/self/ns/pid")
    return ""


def _birth(pid: int) -> float:
    """Tells a process from a later one with its id, also after the clock is set.

    Linux keeps it as the time since the boot. Other systems keep the date, and it is their boot time that moves.
    """
    return float(psutil.Process(pid).create_time() - (psutil.boot_time() if sys.platform == "linux" else 0))


def _read(folder: Path) -> tuple[_Claim, float] | None:
    """The claim and its last heartbeat. Opening the file makes NFS fetch both anew."""
    try:
        with patiently(lambda: (folder / LOCK_NAME).open("rb")) as file:
            text, beat = file.read(), os.fstat(file.fileno()).st_mtime
    except (FileNotFoundError, NotADirectoryError):
        return None
    try:
        return _Claim(**json.loads(text)), beat
    except (ValueError, TypeError):
        return _Claim(), 0.0 if text else beat  # an empty file is about to be signed


def holder(folder: Path) -> str | None:
    """The coordinator at work in a folder, in words. Answers at once, and writes nothing."""
    found = _read(folder)
    return str(found[0]) if found and found[0].lives(time.time() - found[1]) else None


def held_from_afar(folder: Path) -> bool:
    found = _read(folder)
    return found is not None and not found[0].is_local and holder(folder) is not None


def request_stop(folder: Path) -> None:
    """Asks the folder's coordinator, on whichever machine, to save and end. A later run is not affected."""
    if found := _read(folder):
        (folder / STOP_NAME).write_bytes(found[0].token.encode())


@contextmanager
def hold(folder: Path) -> Iterator[Callable[[], None]]:
    """Budgets made inside end on `request_stop`. Yields a check before writing, which raises if the lock is lost."""
    claim = _Claim(
        os.getpid(), socket.gethostname(), _pid_space(), _birth(os.getpid()), _twin_mark() + uuid.uuid4().hex
    )
    _acquire(folder, claim)
    stop, released, last_beat = threading.Event(), threading.Event(), time.monotonic()

    def beat() -> None:
        nonlocal last_beat
        while not released.wait(_BEAT_SECONDS):
            with suppress(OSError):  # a file server's hiccup, or simply no request to stop
                if not _owns(folder, claim):
                    last_beat = -math.inf
                    stop.set()
                    return
                os.utime(folder / LOCK_NAME)
                last_beat = time.monotonic()
                if (folder / STOP_NAME).read_bytes() == claim.token.encode():
                    stop.set()

    def confirm() -> None:
        if time.monotonic() - last_beat > _SILENT_SECONDS / 2 and not _owns(folder, claim):
            raise DscError(f"This run lost its lock on {folder}, and has ended. Another run may have taken over.")

    heart = threading.Thread(target=beat, name="dsc-heartbeat", daemon=True)
    heart.start()
    try:
        with stop_when(stop.is_set):
            yield confirm
    finally:
        released.set()
        heart.join()
        with suppress(OSError):
            if _owns(folder, claim):
                _remove(folder / STOP_NAME)
                _remove(folder / LOCK_NAME)


def _remove(path: Path) -> None:
    patiently(lambda: path.unlink(missing_ok=True))


def _owns(folder: Path, claim: _Claim) -> bool:
    found = _read(folder)
    return found is not None and found[0] == claim


def _acquire(folder: Path, claim: _Claim) -> None:
    contested = False
    while True:
        if _create(folder / LOCK_NAME, claim):
            # Two runs can clear one dead claim together, and the slower then removes the faster's.
            time.sleep(_SETTLE_SECONDS * contested)
            if _owns(folder, claim):
                return
        contested = True
        clear_if_dead(folder)


def _create(path: Path, claim: _Claim) -> bool:
    try:
        with patiently(lambda: path.open("x", encoding="ascii")) as file:
            json.dump(asdict(claim), file)
    except FileExistsError:
        return False
    except OSError as error:
        with suppress(OSError):
            path.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from error
    return True


def clear_if_dead(folder: Path) -> None:
    """Waits for a distant holder's next heartbeat, which refuses this run, or until its silence is long enough."""
    if (found := _read(folder)) is None:
        return
    claim, beat = found
    silent_since = time.monotonic() - (0 if claim.is_local else max(0.0, _file_system_time(folder) - beat))
    while (latest := _read(folder)) is not None and latest[0] == claim:
        if not claim.lives(time.monotonic() - silent_since) and latest == found:
            _remove(folder / LOCK_NAME)
        elif (mark := _twin_mark()) and claim.token.startswith(mark):
            raise HeldByTwin(f"Another task with the same command ({claim}) runs the study into {folder}.")
        elif claim.is_local or latest != found:
            raise InputError(f"{folder} is in use by another run ({claim}). Wait for it to end, or use dsc cancel.")
        else:
            time.sleep(_BEAT_SECONDS / 2)


def _file_system_time(folder: Path) -> float:
    """Heartbeats carry the file server's time, which need not be this machine's."""
    with tempfile.TemporaryFile(dir=folder) as file:
        return os.fstat(file.fileno()).st_mtime
