"""A study's own process: `python -m dsc.service.runner check|run|ask`. Whatever a model does, it does here."""

import ctypes
import gc
import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import psutil

from dsc.portable import take_stdin
from dsc.service.family import Family


def _obey_server(pipe: BinaryIO) -> None:
    """A byte is a request to stop, as Windows has no signal for that. The pipe's end is the server's."""

    def watch() -> None:
        while pipe.read(1):
            signal.raise_signal(signal.SIGTERM)
        Family(os.getpid()).kill()

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":
        prctl, set_parent_death_signal, set_child_subreaper = ctypes.CDLL(None).prctl, 1, 36
        prctl(set_parent_death_signal, signal.SIGKILL)  # the thread cannot act while a model holds the interpreter
        prctl(set_child_subreaper, 1)  # orphans stay in the family


def _yield_to_server(*, cores_too: bool) -> None:
    """When cores or memory run short. Workers inherit both settings."""
    with suppress(OSError, psutil.Error):
        if cores_too:
            own = psutil.Process()
            own.nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", None) or min(own.nice() + 10, 19))
        if sys.platform == "linux":
            Path("/proc/self/oom_score_adj").write_bytes(b"500")


def main() -> None:
    pipe = os.fdopen(take_stdin(), "rb")
    orders = pipe.readline()
    _obey_server(pipe)
    only_check = sys.argv[1] == "check"
    _yield_to_server(cores_too=sys.argv[1] == "run")  # someone is waiting for the others
    gc.set_threshold(100_000)

    from dsc.service.working import carry_out

    carry_out(orders, only_check=only_check)
    sys.stdout.flush()
    os._exit(0)  # a thread that a model left behind must not hold up the queue


if __name__ == "__main__":
    main()
