"""A study's own process: `python -m dsc.service.runner check|run|ask`. Whatever a model does, it does here."""

import ctypes
import gc
import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path


def _end_with_server(pipe: int) -> None:
    def watch() -> None:
        while os.read(pipe, 1):
            pass
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":  # the thread cannot act while a model holds the interpreter's lock
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)


def _yield_to_server(niceness: int) -> None:
    """When cores or memory run short. Workers inherit both settings."""
    with suppress(OSError):
        os.nice(niceness)
        Path("/proc/self/oom_score_adj").write_text("500")


def main() -> None:
    orders = sys.stdin.buffer.readline()
    _end_with_server(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    only_check = sys.argv[1] == "check"
    _yield_to_server(10 if sys.argv[1] == "run" else 0)  # someone is waiting for the others
    gc.set_threshold(100_000)

    from dsc.service.working import carry_out

    carry_out(orders, only_check=only_check)
    sys.stdout.flush()
    os._exit(0)  # a thread that a model left behind must not hold up the queue


if __name__ == "__main__":
    main()
