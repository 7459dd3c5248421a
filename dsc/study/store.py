"""The coordinator's reads and writes of the run's record. Nothing is stored until `commit`."""

import json
import math
import sqlite3
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dsc.arrays import Floats
from dsc.search.subrun import Subrun
from dsc.solvers.evaluation import Evaluation
from dsc.solvers.result import Result
from dsc.study.candidates import Candidate, Proposal


class Store:
    def __init__(self, connection: sqlite3.Connection, confirm_lock: Callable[[], None] = lambda: None) -> None:
        self._db, self._confirm_lock = connection, confirm_lock

    def commit(self) -> None:
        self._confirm_lock()
        self._db.commit()

    def set_meta(self, **values: Any) -> None:
        rows = [(key, json.dumps(value, default=str)) for key, value in values.items()]
        self._db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)

    def plan(self, key: str, search_number: int, position: int, search: str, subrun: Subrun) -> None:
        alone = subrun.role == "scenario" and subrun.scenarios is not None and len(subrun.scenarios) == 1
        row = {
            "key": key,
            "search_number": search_number,
            "position": position,
            "search": search,
            "label": subrun.label,
            "role": subrun.role,
            "policy": json.dumps(dict(subrun.policy)),
            "axes": json.dumps(dict(subrun.axes)),
            "scenario": int(subrun.scenarios[0]) if alone and subrun.scenarios is not None else None,
            "proposes": subrun.proposes,
        }
        places = ", ".join(f":{column}" for column in row)
        self._db.execute(
            f"INSERT INTO subruns ({', '.join(row)}) VALUES ({places}) ON CONFLICT DO UPDATE SET position = :position",
            row,
        )

    def result(self, key: str, sign: float) -> Result | None:
        """A finished subrun's result. One that failed is not finished: a resumed run tries it again."""
        row = self._db.execute("SELECT * FROM subruns WHERE key = ?", (key,)).fetchone()
        if row["status"] in ("pending", "failed"):
            return None
        extras = json.loads(row["extras"])
        return Result(
            row["status"],
            math.inf if row["objective"] is None else sign * row["objective"],
            -math.inf if row["bound"] is None else sign * row["bound"],
            None if row["design"] is None else np.frombuffer(row["design"], "<f8"),
            row["message"],
            tuple(extras["values"]) if "values" in extras else None,
            extras.get("rule"),
            extras.get("details"),
        )

    def finish(self, key: str, result: Result, sign: float, method: str, seconds: float) -> None:
        objective, bound = (sign * v + 0.0 if math.isfinite(v) else None for v in (result.cost, result.bound))
        design = None if result.design is None else result.design.astype("<f8").tobytes()
        extras = {name: value for name in ("values", "rule", "details") if (value := getattr(result, name)) is not None}
        if result.interval is not None:
            extras["interval"] = sorted(sign * end for end in result.interval)
        self._db.execute(
            "UPDATE subruns SET status = ?, method = ?, objective = ?, bound = ?, gap = ?, seconds = ?, message = ?,"
            " design = ?, extras = ?, finished = ? WHERE key = ?",
            (
                *(result.status, method, objective, bound, result.gap, seconds, result.note),
                *(design, json.dumps(extras), time.time(), key),
            ),
        )

    def fail(self, key: str, reason: str) -> None:
        self._db.execute("UPDATE subruns SET status = 'failed', message = ? WHERE key = ?", (reason, key))

    def checkpoint(self, key: str) -> tuple[float, bytes | None]:
        row = self._db.execute("SELECT seconds, state FROM checkpoints WHERE subrun = ?", (key,)).fetchone()
        return (0.0, None) if row is None else (row["seconds"], row["state"])

    def set_checkpoint(self, key: str, seconds: float, state: bytes | None) -> None:
        self._db.execute("DELETE FROM checkpoints WHERE subrun = ?", (key,))
        if state is not None:
            self._db.execute("INSERT INTO checkpoints VALUES (?, ?, ?)", (key, seconds, state))

    def add_incumbents(self, key: str, designs: Iterable[Floats]) -> None:
        rows = [(key, design.astype("<f8").tobytes()) for design in designs]
        self._db.executemany("INSERT OR IGNORE INTO incumbents VALUES (?, ?)", rows)

    def set_findings(self, search_number: int, findings: dict[str, Any]) -> None:
        self._db.execute("INSERT OR REPLACE INTO findings VALUES (?, ?)", (search_number, json.dumps(findings)))

    def findings(self, search_number: int) -> dict[str, Any]:
        row = self._db.execute("SELECT content FROM findings WHERE search_number = ?", (search_number,)).fetchone()
        return dict(json.loads(row["content"])) if row else {}

    def drop_abandoned(self, search_number: int, asked: set[str]) -> None:
        """Forgets unfinished subruns that a search no longer asks for, as when one before them failed only at first."""
        query = "SELECT key FROM subruns WHERE search_number = ? AND status IN ('pending', 'failed')"
        stale = [(key,) for (key,) in self._db.execute(query, (search_number,)) if key not in asked]
        self._db.executemany("DELETE FROM subruns WHERE key = ?", stale)

    def drop_findings(self, search_number: int) -> None:
        self._db.execute("DELETE FROM findings WHERE search_number = ?", (search_number,))

    def keep_validation(self, search_number: int, subjects: dict[str, str]) -> None:
        """Drops each subrun of the validation unless `subjects` gives its label the candidate that it had."""
        row = self._db.execute("SELECT value FROM meta WHERE key = 'validated'").fetchone()
        earlier = json.loads(row["value"]) if row else {}
        stale = [(search_number, label) for label, subject in earlier.items() if subjects.get(label) != subject]
        self._db.executemany("DELETE FROM subruns WHERE search_number = ? AND label = ?", stale)
        self.set_meta(validated=subjects)

    def proposals(self) -> list[Proposal]:
        """Each subrun's design, and after them the incumbents met on the way."""
        rows = self._db.execute(
            "SELECT key, design, policy, extras, 0 AS late, search_number, position, 0 AS turn FROM subruns"
            " WHERE design IS NOT NULL AND proposes UNION ALL"
            " SELECT NULL, incumbents.design, policy, extras, 1, search_number, position, incumbents.rowid"
            " FROM incumbents JOIN subruns ON subrun = key ORDER BY late, search_number, position, turn"
        )
        return [
            Proposal(key, np.frombuffer(design, "<f8"), json.loads(policy), json.loads(extras).get("rule"))
            for key, design, policy, extras, *_ in rows
        ]

    def set_candidates(self, candidates: Iterable[Candidate]) -> None:
        self._db.execute("DELETE FROM candidates")
        self._db.execute("DELETE FROM proposals")
        for number, candidate in enumerate(candidates, 1):
            texts = (json.dumps(candidate.policy), json.dumps(candidate.rule))
            row = (candidate.key, number, *texts, candidate.design.astype("<f8").tobytes())
            self._db.execute("INSERT INTO candidates VALUES (?, ?, ?, ?, ?)", row)
            self._db.executemany("INSERT INTO proposals VALUES (?, ?)", [(s, candidate.key) for s in candidate.subruns])

    def evaluated(self) -> set[tuple[str, int]]:
        """Candidate and first scenario of each batch that is done and had no failure."""
        rows = self._db.execute("SELECT candidate, first_scenario FROM evaluations WHERE reasons = '{}'")
        return {(candidate, first) for candidate, first in rows}

    def add_evaluation(self, candidate: str, batch: Evaluation) -> None:
        arrays = (batch.scenarios.astype("<i8"), batch.fates.astype("i1"), batch.outcomes.astype("<f8"))
        self._db.execute(
            "INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?, ?)",
            (candidate, int(batch.scenarios[0]), *(array.tobytes() for array in arrays), json.dumps(batch.reasons)),
        )
