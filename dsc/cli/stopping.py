"""Ctrl-C and SIGTERM end a command with status 4, whatever it is doing."""

import json
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec

from dsc.errors import DscError, Exit
from dsc.execution.budget import STOP, Interrupted, interrupt_on_signals

P = ParamSpec("P")
_MESSAGE = "Stopped on request, with no new result. What was saved before is kept."
_GRACE_SECONDS = 3.0


class _Stopped(DscError):
    exit_status = Exit.PARTIAL


def stoppable(command: Callable[P, None]) -> Callable[P, None]:
    """Work that has something to save catches the signals itself. This covers the time before and after it."""

    @wraps(command)
    def guarded(*arguments: P.args, **options: P.kwargs) -> None:
        with interrupt_on_signals(), _exit_if_stuck(bool(options.get("as_json"))):
            try:
                command(*arguments, **options)
            except BaseException as error:
                # An import or a user's model may have turned the interruption into an error of its own.
                if not (STOP.is_set() or isinstance(error, Interrupted | KeyboardInterrupt)):
                    raise
                raise _Stopped(_MESSAGE) from error

    return guarded


@contextmanager
def _exit_if_stuck(as_json: bool) -> Iterator[None]:
    """Python handles no signal inside a long call to a solver, but another thread can hear of it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    import socket

    nothing_to_save, over = signal.getsignal(signal.SIGTERM), threading.Event()
    heard, told = socket.socketpair()  # Windows wakes no pipe

    def watch() -> None:
        while number := heard.recv(1):
            asked = number[0] in (signal.SIGINT, signal.SIGTERM) and signal.getsignal(signal.SIGTERM) is nothing_to_save
            if asked and not over.wait(_GRACE_SECONDS):
                os.write(2, f"Error: {_MESSAGE}\n".encode())
                os.write(1, f"{json.dumps({'error': _MESSAGE})}\n".encode() * as_json)
                os._exit(Exit.PARTIAL)  # workers and ranks end when their input closes
        heard.close()

    told.setblocking(False)
    previous = signal.set_wakeup_fd(told.fileno())
    threading.Thread(target=watch, name="dsc-signals", daemon=True).start()
    try:
        yield
    finally:
        over.set()
        signal.set_wakeup_fd(previous)
        told.close()
