"""A run from its start, or from where it stopped, to the files in its folder."""

import sqlite3
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dsc.errors import DscError, InputError, listed
from dsc.execution.budget import Budget, OutOfTime, stop_on_signals
from dsc.execution.clusters import Cluster
from dsc.reports.assessment import Assessment
from dsc.reports.outputs import FILE_NAMES, write_outputs
from dsc.reports.record import RunRecord
from dsc.study import inputs, lock
from dsc.study.coordinator import Coordinator, SearchState, start_searches
from dsc.study.database import FILE_NAME, connect, read_meta
from dsc.study.fans import chosen_columns
from dsc.study.progress import Progress
from dsc.study.reading import read_record
from dsc.study.store import Store
from dsc.study.target import Study
from dsc.study.validating import Validator


def run_study(study: Study, folder: Path, cluster: Cluster, progress: Progress) -> tuple[RunRecord, Assessment]:
    clock = Budget()
    description, searches, validator, fingerprint = prepared(study, folder)
    with cluster() as executor, stop_on_signals(), lock.hold(made(folder)) as confirm_lock:
        with connect(folder, create=True) as db:
            store, stored = Store(db, confirm_lock), _resumable(db, folder, fingerprint)
            if not stored:
                started = datetime.now(UTC).isoformat(timespec="seconds")
                store.set_meta(inputs=fingerprint, versions=inputs.versions(), started=started, seconds=0.0)
            store.set_meta(state="running", **description)
            validator.reset(store)
            store.commit()
            coordinator = Coordinator(study, store, executor, progress, folder)
            state = "stopped"
            try:
                coordinator.search(searches)
                coordinator.evaluate()
                validator.run(coordinator, store, folder)
                state = "done"
            except OutOfTime:
                pass
            finally:
                store.set_meta(state=state, seconds=stored.get("seconds", 0.0) + clock.elapsed)
                store.commit()
        record = read_record(folder)
        try:
            return record, write_outputs(record, folder)
        except InputError as error:
            if not isinstance(error.__context__, OSError):
                raise
            raise DscError(f"{error} Finished work is saved: run the same command again to go on.") from error


def prepared(study: Study, folder: Path) -> tuple[dict[str, Any], list[SearchState], Validator, dict[str, str]]:
    """Everything that can refuse a study, with the folder left as it is."""
    description, searches, validator = _description(study), start_searches(study), Validator(study)
    fingerprint = inputs.fingerprint(study, [subrun for search in searches for subrun in search.subruns])
    _check_folder(folder, fingerprint)
    return description, searches, validator, fingerprint


def _check_folder(folder: Path, fingerprint: dict[str, str]) -> None:
    """Refuses before the lock is taken, as even that writes to the folder."""
    if lock.holder(folder):
        lock.clear_if_dead(folder)
    if (folder / FILE_NAME).is_file():
        with connect(folder, create=True) as db:
            _resumable(db, folder, fingerprint)
    elif others := [name for name in FILE_NAMES if (folder / name).exists()]:
        raise InputError(f"{folder} is not a run folder, and a run would replace its {listed(others)}. Give another.")


def _resumable(db: sqlite3.Connection, folder: Path, fingerprint: dict[str, str]) -> dict[str, Any]:
    """What is stored about the run, which must have had the same inputs."""
    stored = read_meta(db)
    if stored and stored["inputs"] != fingerprint:
        raise InputError(
            f"{folder} holds a run with other inputs, and was left as it is. What differs: "
            f"{inputs.changes(stored['inputs'], fingerprint)}. Undo the change, or give another folder with -o."
        )
    return stored


def made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the run folder {folder}: {error.strerror}.") from error
    return folder


def _description(study: Study) -> dict[str, Any]:
    """What a report needs to know of the study."""
    problem, spec = study.source.problem(), study.spec
    senses = study.outcome_senses()
    spec.criteria(senses)
    chosen_columns(problem.program, spec.analysis.fans)
    return {
        "name": study.name,
        "study": spec.model_dump(exclude_unset=True),
        "outcomes": senses,
        "design_names": problem.program.design_names,
        "design_integer": problem.program.integer[: problem.program.design_size].tolist(),
        "scenario_names": problem.scenario_names,
        "probabilities": problem.probabilities.tolist(),
        "gap": spec.solve.gap_for(problem).relative,
        "seed": spec.scenarios.seed,
        "goal": spec.solve.objective,
        "objectives": spec.objectives,
        "analysis": spec.analysis.model_dump(exclude={"fans"}),
    }
