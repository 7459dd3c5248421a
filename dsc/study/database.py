"""Opening run.sqlite. It uses a rollback journal, as WAL needs shared memory that NFS and Lustre do not give."""

import errno
import json
import sqlite3
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from dsc.errors import DscError, InputError
from dsc.portable import sqlite_uri
from dsc.study import lock

if sys.platform != "win32":
    import fcntl

FORMAT = 1
FILE_NAME = "run.sqlite"
_APPLICATION = int.from_bytes(b"dsc\0")
_PATIENCE = 60


@contextmanager
def connect(folder: Path, *, create: bool = False) -> Iterator[sqlite3.Connection]:
    path = folder / FILE_NAME
    if not create and not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no {FILE_NAME}. Make one with: dsc run STUDY -o DIR")
    try:
        with closing(_open(path, writes=create)) as connection:
            connection.row_factory = sqlite3.Row
            if create and not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                schema = files("dsc.study").joinpath("schema.sql").read_text(encoding="utf-8")
                marks = f"PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {FORMAT};"
                connection.executescript(f"BEGIN; {schema} {marks} COMMIT;")
            _check_format(connection, path)
            yield connection
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
            raise InputError(f"{path} is damaged or is no dsc record ({error}). Use another folder.") from error
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY")):
            raise DscError(
                f"Cannot use {path}: {error}. Check the disk's free space, quota and permissions. "
                "Finished work is saved: run the same command again to go on."
            ) from error
        raise


def _open(path: Path, *, writes: bool) -> sqlite3.Connection:
    """Where a reader cannot see the writer's locks, it would take the journal for a crash's and roll it back."""
    folder, locks, deadline = path.parent, _has_locks(path.parent), time.monotonic() + _PATIENCE
    uri = f"{sqlite_uri(path.absolute())}?nolock={int(not locks)}"
    while not writes and (lock.held_from_afar(folder) if locks else lock.holder(folder)):
        copy = sqlite3.connect(":memory:")
        try:
            with closing(sqlite3.connect(f"{uri}&mode=ro", timeout=_PATIENCE, uri=True)) as source:
                before = source.execute("PRAGMA data_version").fetchone()
                source.backup(copy)
                if locks or source.execute("PRAGMA data_version").fetchone() == before or time.monotonic() > deadline:
                    return copy
        except sqlite3.DatabaseError:  # caught in the middle of a commit
            if time.monotonic() > deadline:
                raise
        copy.close()
        time.sleep(0.02)
    return sqlite3.connect(uri, timeout=_PATIENCE, uri=True)


def _has_locks(folder: Path) -> bool:
    """Lustre without `flock` and NFS without its lock daemon refuse SQLite's locks. The run's own lock is enough."""
    if sys.platform != "win32":
        try:
            with tempfile.TemporaryFile(dir=folder) as file:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
        raise InputError(f"{path} holds no dsc run.")
    if (found := connection.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
        raise InputError(f"{path} has format {found}, and this dsc reads up to {FORMAT}. Upgrade dsc to open it.")


def read_meta(connection: sqlite3.Connection) -> dict[str, Any]:
    return {key: json.loads(value) for key, value in connection.execute("SELECT key, value FROM meta")}
