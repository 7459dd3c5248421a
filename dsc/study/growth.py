"""A run that grows by further searches or scenarios. What still holds is kept, and any other change is refused."""

import json
import sqlite3
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsc.arrays import Ints
from dsc.errors import InputError, listed
from dsc.model.process import Unlisted
from dsc.study import inputs
from dsc.study.coordinator import SearchState
from dsc.study.file import StudyFile, validated
from dsc.study.target import Study
from dsc.tables.loading import split_sheet

_AFTER_SEARCHES = 3  # the numbers that the validation, the policies and the sensitivity take
_COUNTS = {"count", "branching", "file"}  # keys of [scenarios] that may change. A file is judged by what it holds


@dataclass(frozen=True, eq=False)
class Growth:
    numbers: dict[int, int]  # of each stored search that goes on, and its number now
    redone: list[int]  # those of them that start again
    more_scenarios: bool
    places: Ints | None  # of the stored scenarios among the present ones, if their results still hold


def growth_of(study: Study, searches: list[SearchState], stored: dict[str, Any], folder: Path) -> Growth:
    """For a run whose inputs' hashes differ from the study's."""
    earlier, problem = validated(StudyFile, stored["study"], str(folder)), study.source.problem()
    numbers = _continued(earlier, study.spec)
    subruns = [subrun for number in numbers.values() for subrun in searches[number - 1].subruns]
    present = inputs.fingerprint(study, {old: study.spec.search[new - 1] for old, new in numbers.items()}, subruns)
    differing = [name for name in {**stored["inputs"], **present} if stored["inputs"].get(name) != present.get(name)]
    if len(numbers) == sum(search.type != "given" for search in earlier.search):
        differing = [name for name in differing if name not in (inputs.SEARCHES, inputs.GIVEN)]
    elif inputs.SEARCHES not in differing:
        differing.append(inputs.SEARCHES)

    more = problem.size > len(stored["scenario_names"]) and not isinstance(problem, Unlisted)
    places = _places(study, stored) if more else None
    texts = set(filter(inputs.is_text, differing))
    if not more and list(problem.scenario_names) != stored["scenario_names"]:
        differing.append("the scenarios' names")
    if list(problem.program.design_names) != stored["design_names"]:
        differing.append("the first-stage variables")
    same = (not more or places is not None) and _same_numbers(study, earlier, stored, places, texts, differing)
    allowed = texts if same else set()
    if earlier.scenarios.model_dump(exclude=_COUNTS) == study.spec.scenarios.model_dump(exclude=_COUNTS):
        allowed = allowed | {inputs.SCENARIOS}
        # More draws may all differ from the earlier ones, as a Latin hypercube's do. More rows of a table may not.
        if more and (same or not (texts - {inputs.LIVE} or earlier.scenarios.tables or study.spec.scenarios.tables)):
            allowed |= {inputs.VALUES, inputs.NUMBERS, inputs.LIVE}
    if set(differing) - allowed:
        raise InputError(
            f"{folder} holds a run with other inputs, and was left as it is. What differs: {listed(differing)}. A run "
            "takes further searches and scenarios. Undo any other change, give another folder with -o, or add --fresh "
            "to start this one anew."
        )
    # No hash covers the samples that a search draws, so a new text may have changed them.
    redone = [old for old in numbers if texts and earlier.search[old - 1].samples()]
    after = range(1, _AFTER_SEARCHES + 1)
    numbers |= {len(earlier.search) + step: len(study.spec.search) + step for step in after}
    return Growth(numbers, redone, more, places if same else None)


def _continued(earlier: StudyFile, present: StudyFile) -> dict[int, int]:
    numbers: dict[int, int] = {}
    for exact in (True, False):
        for old, search in enumerate(earlier.search, 1):
            for new, other in enumerate(present.search, 1):
                free = search.type != "given" and old not in numbers and new not in numbers.values()
                if free and other.continues(search) and (not exact or search.continues(other)):
                    numbers[old] = new
    return numbers


def _places(study: Study, stored: dict[str, Any]) -> Ints | None:
    problem = study.source.problem()
    place = {name: number for number, name in enumerate(problem.scenario_names)}
    if problem.stages > 2 or not place.keys() >= set(stored["scenario_names"]):
        return None
    places = np.array([place[name] for name in stored["scenario_names"]])
    rough = inputs.rough_values(problem.features[places], np.array(stored["probabilities"]))
    return places if rough == stored["inputs"][inputs.VALUES] else None


def _same_numbers(
    study: Study, earlier: StudyFile, stored: dict[str, Any], places: Ints | None, texts: set[str], differing: list[str]
) -> bool:
    """Whether the stored scenarios pose the same problems, under every policy that the run has used."""
    if "numbers" not in stored:  # such a run has only rough hashes, which can speak for a table but not for a model
        tables = {Path(split_sheet(path)[0]).name for spec in (earlier, study.spec) for path in spec.scenarios.tables}
        return inputs.NUMBERS not in differing and all(Path(name).name in tables for name in texts)
    scenarios = None if places is None else (places, np.array(stored["probabilities"]))
    with suppress(InputError):  # as when the model no longer takes an option
        return all(inputs.exact_numbers(study, key, scenarios) == known for key, known in stored["numbers"].items())
    return False


def grow(db: sqlite3.Connection, growth: Growth) -> None:
    """Brings the record up to the present study. The candidates must have been merged just before."""
    _drop_subruns(db, f"role = 'given' OR search_number IN ({', '.join(map(str, growth.redone))})")
    db.executemany("DELETE FROM findings WHERE search_number = ?", [(number,) for number in growth.redone])
    if growth.more_scenarios:
        _drop_subruns(db, "1" if growth.places is None else "scenario IS NULL")
        db.execute("DELETE FROM findings")
        _move_scenarios(db, growth.places)
    # By way of negative numbers, as two searches may change places.
    moves = {old: new for old, new in growth.numbers.items() if old != new}
    for old, new in [*((old, -new) for old, new in moves.items()), *((-new, new) for new in moves.values())]:
        names = {"old": old, "new": new, "was": f"{old}: ", "now": f"{new}: "}
        for table, key in (
            ("subruns", "key"),
            ("incumbents", "subrun"),
            ("checkpoints", "subrun"),
            ("proposals", "subrun"),
        ):
            db.execute(
                f"UPDATE {table} SET {key} = :now || substr({key}, length(:was) + 1)"
                f" WHERE substr({key}, 1, length(:was)) = :was",
                names,
            )
        for table in ("subruns", "findings"):
            db.execute(f"UPDATE {table} SET search_number = :new WHERE search_number = :old", names)


def _drop_subruns(db: sqlite3.Connection, condition: str) -> None:
    for table in ("incumbents", "checkpoints", "proposals"):
        db.execute(f"DELETE FROM {table} WHERE subrun IN (SELECT key FROM subruns WHERE {condition})")
    db.execute(f"DELETE FROM subruns WHERE {condition}")


def _move_scenarios(db: sqlite3.Connection, places: Ints | None) -> None:
    """What was solved for a scenario alone holds whatever the others are."""
    rows = db.execute("SELECT evaluations.*, rule FROM evaluations JOIN candidates ON candidate = key").fetchall()
    db.execute("DELETE FROM evaluations")
    if places is None:
        return
    for row in rows:
        if row["reasons"] == "{}" and not {"goal", "nested"} & set(json.loads(row["rule"]) or {}):
            moved = places[np.frombuffer(row["scenarios"], "<i8")].astype("<i8")
            values = row["candidate"], int(moved[0]), moved.tobytes(), row["fates"], row["outcomes"]
            db.execute("INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, '{}')", values)
    alone = db.execute("SELECT scenario, key FROM subruns").fetchall()
    db.executemany("UPDATE subruns SET scenario = ? WHERE key = ?", [(int(places[old]), key) for old, key in alone])
