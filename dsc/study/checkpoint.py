"""A solve's state as bytes: NumPy's own format, never pickles."""

import io
import os
import zipfile
from pathlib import Path

import numpy as np

from dsc.errors import InputError
from dsc.portable import patiently
from dsc.solvers.result import State

_OWNER = "_owner"


def packed(state: State) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **state)
    return buffer.getvalue()


def unpacked(data: bytes) -> State:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return dict(arrays)


def write_whole(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_bytes(data)
    patiently(lambda: draft.replace(path))


class CheckpointFile:
    """`owner` names the problem and the method, so that no other solve takes this one's state."""

    def __init__(self, path: Path, owner: str) -> None:
        self._path, self._owner = path, owner
        if not path.parent.is_dir():
            raise InputError(f"There is no folder {path.parent} to keep the checkpoint in.")

    def is_own(self) -> bool:
        try:
            return self.read() is not None
        except InputError:
            return False

    def read(self) -> State | None:
        if not self._path.exists():
            return None
        try:
            state = unpacked(self._path.read_bytes())
            owner = str(state.pop(_OWNER))
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self._path} is not a dsc checkpoint, and was left as it is. Give another file."
            ) from error
        if owner != self._owner:
            raise InputError(f"{self._path} belongs to another problem or method. Delete it, or give another file.")
        return state

    def write(self, state: State) -> None:
        write_whole(self._path, packed({**state, _OWNER: np.array(self._owner)}))
