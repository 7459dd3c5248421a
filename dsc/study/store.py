"""The coordinator's reads and writes of the run's record. Nothing is stored until `commit`."""

import json
import math
import sqlite3
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.search.subrun import Subrun
from dsc.solvers.evaluation import Evaluation
from dsc.solvers.result import Result
from dsc.study.candidates import Candidate, Proposal


def _design(row: sqlite3.Row) -> Floats:
    return np.frombuffer(row["design"], "<f8")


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

    def meta(self, key: str, default: Any) -> Any:
        row = self._db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
        return json.loads(row["value"]) if row else default

    def keep_trials(self, search_number: int, kind: str, subjects: dict[str, str]) -> None:
        """Drops each subrun of a search on the short list, unless `subjects` gives its label the candidate it had."""
        stale = [(search_number, label) for label, was in self.meta(kind, {}).items() if subjects.get(label) != was]
        self._db.executemany("DELETE FROM subruns WHERE search_number = ? AND label = ?", stale)
        self._db.executemany("DELETE FROM checkpoints WHERE subrun = ? || ': ' || ?", stale)
        self.set_meta(**{kind: subjects})

    def add_to_message(self, key: str, text: str) -> None:
        self._db.execute("UPDATE subruns SET message = trim(message || ' ' || ?) WHERE key = ?", (text, key))

    def proposals(self) -> list[Proposal]:
        """The candidates from before the run grew, each subrun's design, the incumbents on the way, the given ones."""
        kept = self._db.execute("SELECT * FROM candidates WHERE number <= ? ORDER BY number", (self.meta("kept", 0),))
        found = [Proposal(None, _design(row), json.loads(row["policy"]), json.loads(row["rule"])) for row in kept]
        rows = self._db.execute(
            "SELECT key, design, policy, extras, label, 2 * (role = 'given') AS late, search_number, position,"
            " 0 AS turn FROM subruns WHERE design IS NOT NULL AND proposes UNION ALL"
            " SELECT NULL, incumbents.design, policy, extras, label, 1, search_number, position, incumbents.rowid"
            " FROM incumbents JOIN subruns ON subrun = key ORDER BY late, search_number, position, turn"
        )
        for row in rows:
            rule, name = json.loads(row["extras"]).get("rule"), row["label"] if row["late"] == 2 else None
            found.append(Proposal(row["key"], _design(row), json.loads(row["policy"]), rule, name))
        return found

    def set_candidates(self, candidates: Iterable[Candidate]) -> None:
        self._db.execute("DELETE FROM candidates")
        self._db.execute("DELETE FROM proposals")
        for number, candidate in enumerate(candidates, 1):
            texts = (json.dumps(candidate.policy), json.dumps(candidate.rule))
            row = (candidate.key, number, *texts, candidate.design.astype("<f8").tobytes())
            self._db.execute("INSERT INTO candidates VALUES (?, ?, ?, ?, ?)", row)
            self._db.executemany("INSERT INTO proposals VALUES (?, ?)", [(s, candidate.key) for s in candidate.subruns])

    def evaluated(self) -> Callable[[str, Ints], Ints]:
        """Tells which of some scenarios a candidate still lacks. A batch with a failure does not count."""
        done: dict[str, list[Ints]] = {}
        for candidate, scenarios in self._db.execute(
            "SELECT candidate, scenarios FROM evaluations WHERE reasons = '{}'"
        ):
            done.setdefault(candidate, []).append(np.frombuffer(scenarios, "<i8"))
        joined = {candidate: np.concatenate(parts) for candidate, parts in done.items()}
        return lambda candidate, batch: batch[~np.isin(batch, joined[candidate])] if candidate in joined else batch

    def add_evaluation(self, candidate: str, batch: Evaluation) -> None:
        arrays = (batch.scenarios.astype("<i8"), batch.fates.astype("i1"), batch.outcomes.astype("<f8"))
        self._db.execute(
            "INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?, ?)",
            (candidate, int(batch.scenarios[0]), *(array.tobytes() for array in arrays), json.dumps(batch.reasons)),
        )
