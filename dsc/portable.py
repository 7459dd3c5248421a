"""Operations on files and processes whose plain form fails on Windows."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, TypeVar

T = TypeVar("T")
_BUSY_SECONDS = 2.0


def patiently(action: Callable[[], T]) -> T:
    """Windows refuses to replace, move or delete a file while a reader or a virus scanner has it open."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            return action()
        except PermissionError:
            if sys.platform != "win32" or time.monotonic() > deadline:
                raise
        time.sleep(0.02)


def sqlite_uri(path: PurePath) -> str:
    """Of an absolute path. SQLite takes no host, so a network share's goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def path_from(start: PurePath, path: PurePath) -> str:
    """With forward slashes, which every system reads. It is absolute where the two lie on different drives."""
    try:
        return os.path.relpath(path, start).replace(os.sep, "/")
    except ValueError:
        return path.as_posix()


def apart_from_terminal() -> dict[str, Any]:
    """Arguments for Popen that keep Ctrl-C from the new process."""
    import subprocess

    return {"start_new_session": True, "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}


def take_stdin() -> int:
    """Moves the input to a descriptor of its own. On Windows, importing SciPy hangs while a thread waits on stdin."""
    own, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return own
