"""A process with all that it has started: its workers, and whatever its model runs."""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress

import psutil


class Family:
    def __init__(self, pid: int) -> None:
        """The process leads a group of its own, and has not been waited for."""
        self._pid, self._head = pid, []
        self._others: set[psutil.Process] = set()
        with suppress(psutil.NoSuchProcess):
            self._head.append(psutil.Process(pid))

    def _members(self) -> list[psutil.Process]:
        """The head comes last. One that was seen before stays a member when its parent has gone."""
        self._others = {member for member in self._others if member.is_running()}
        for head in self._head:
            with suppress(psutil.Error):
                self._others.update(head.children(recursive=True))
        return [*self._others, *self._head]

    def memory_above(self, limit: int) -> int | None:
        """The bytes that they hold, if those are more than `limit`."""
        members = self._members()
        if _total(members, _resident) <= limit:  # which is quick to read, and never too low
            return None
        return used if (used := _total(members, _fair_share)) > limit else None

    def kill(self) -> None:
        members = self._members()
        for member in members:
            if member.pid != os.getpid():
                with suppress(psutil.Error):
                    member.kill()
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._pid, signal.SIGKILL)
        if self._pid == os.getpid():
            os._exit(1)


def _total(members: list[psutil.Process], measure: Callable[[psutil.Process], int]) -> int:
    total = 0
    for member in members:
        with suppress(psutil.Error):
            total += measure(member)
    return total


def _resident(process: psutil.Process) -> int:
    return int(process.memory_info().rss)


def _fair_share(process: psutil.Process) -> int:
    """Where the system can tell, a page that several processes share is split among them."""
    try:
        memory = process.memory_full_info()
    except (psutil.AccessDenied, OSError):
        return _resident(process)
    return int(getattr(memory, "pss", memory.rss))
