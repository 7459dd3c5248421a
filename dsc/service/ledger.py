"""service.sqlite: every accepted study and its state. Each change is on the disk before its method returns."""

import sqlite3
import threading
from collections.abc import Callable, Collection
from dataclasses import astuple, dataclass, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from dsc.errors import InputError
from dsc.portable import sqlite_uri

State = Literal["queued", "running", "stopping", "done", "stopped", "failed"]
FORMAT = 1
_APPLICATION = int.from_bytes(b"dscs")
_SCHEMA = f"""
BEGIN;
CREATE TABLE studies (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    request TEXT NOT NULL, -- JSON
    digest TEXT NOT NULL, -- of the request and its files
    idempotency_key TEXT UNIQUE,
    submitted TEXT NOT NULL,
    queued TEXT NOT NULL, -- when it last joined the queue, which sets its turn
    started TEXT,
    ended TEXT,
    state TEXT NOT NULL,
    message TEXT NOT NULL,
    crashes INTEGER NOT NULL
);
CREATE INDEX by_state ON studies (state, queued);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


@dataclass(frozen=True)
class Entry:
    id: str
    name: str
    request: str
    digest: str
    idempotency_key: str | None
    submitted: str
    queued: str
    started: str | None = None
    ended: str | None = None
    state: State = "queued"
    message: str = ""
    crashes: int = 0


_COLUMNS = [field.name for field in fields(Entry)]


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


class Ledger:
    def __init__(self, path: Path, confirm_lock: Callable[[], None] = lambda: None) -> None:
        self._lock, self._confirm_lock = threading.Lock(), confirm_lock
        # The root's own lock keeps other servers out, also where the file system has no locks for SQLite.
        uri = f"{sqlite_uri(path)}?nolock=1"
        self._db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
        try:
            self._db.execute("PRAGMA synchronous = EXTRA")
            if not self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                self._db.executescript(_SCHEMA)
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} cannot be opened ({error}). Restore it, or give another --root.") from error
        if self._db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise InputError(f"{path} is not the queue of a dsc server. Give another --root.")
        if (found := self._db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise InputError(f"{path} has format {found}, and this dsc reads up to {FORMAT}. Upgrade dsc to open it.")

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def add(self, entry: Entry) -> None:
        self._write(f"INSERT INTO studies ({', '.join(_COLUMNS)}) VALUES ({_places(_COLUMNS)})", *astuple(entry))

    def get(self, id: str) -> Entry | None:
        return next(iter(self._read("WHERE id = ?", id)), None)

    def with_key(self, key: str) -> Entry | None:
        return next(iter(self._read("WHERE idempotency_key = ?", key)), None)

    def newest(self, limit: int, offset: int) -> list[Entry]:
        return self._read("ORDER BY rowid DESC LIMIT ? OFFSET ?", limit, offset)

    def in_state(self, state: State) -> list[Entry]:
        """In the order of their turns."""
        return self._read("WHERE state = ? ORDER BY queued, rowid", state)

    def change(self, id: str, only_from: Collection[State], **values: Any) -> bool:
        """Whether the study was in one of those states, so that of two racing changes only one applies."""
        settings = ", ".join(f"{column} = ?" for column in values)
        statement = f"UPDATE studies SET {settings} WHERE id = ? AND state IN ({_places(only_from)})"
        return self._write(statement, *values.values(), id, *only_from)

    def remove(self, id: str, only_from: Collection[State]) -> bool:
        return self._write(f"DELETE FROM studies WHERE id = ? AND state IN ({_places(only_from)})", id, *only_from)

    def _read(self, clause: str, *values: Any) -> list[Entry]:
        with self._lock:
            rows = self._db.execute(f"SELECT {', '.join(_COLUMNS)} FROM studies {clause}", values).fetchall()
        return [Entry(*row) for row in rows]

    def _write(self, statement: str, *values: Any) -> bool:
        self._confirm_lock()
        with self._lock:
            return self._db.execute(statement, values).rowcount > 0


def _places(values: Collection[object]) -> str:
    return ", ".join("?" * len(values))
