"""The policies of a run's candidates: their files, and what the report shows of them."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dsc.execution.budget import Budget
from dsc.solvers.result import State, is_policy
from dsc.study.candidates import Candidate
from dsc.study.checkpoint import unpacked, write_whole
from dsc.study.fans import fans
from dsc.study.progress import log
from dsc.study.queue import Job, Queue, describe_failure
from dsc.study.store import Store
from dsc.study.target import Study

FOLDER = "policies"
_POINTS = 60  # of the bound's history


def _policy_of(candidate: Candidate, store: Store) -> tuple[bytes, State] | None:
    for key in candidate.subruns:
        if (saved := store.checkpoint(key)[1]) and is_policy(state := unpacked(saved)):
            return saved, state
    return None


def with_policy(candidate: Candidate, store: Store) -> Candidate:
    """With the cuts in its rule."""
    found = _policy_of(candidate, store)
    return candidate if found is None else replace(candidate, rule=_rule_with(candidate, found[1]))


def _rule_with(candidate: Candidate, policy: State) -> dict[str, Any]:
    return {"nested": [], **(candidate.rule or {}), "cuts": policy}


def remove_files(run_folder: Path) -> None:
    for path in (run_folder / FOLDER).glob("d*.npz"):
        if path.stem[1:].isdecimal():
            path.unlink()


class Policies:
    def __init__(self, study: Study, store: Store, folder: Path) -> None:
        self._study, self._store, self._folder = study, store, folder / FOLDER
        self._number = len(study.spec.search) + 2  # of its findings, after the validation's

    def publish(self, candidates: list[Candidate], queue: Queue, budget: Budget) -> None:
        names, stored = self._study.spec.analysis.fans, self._store.findings(self._number)
        earlier = {each["key"]: each for each in stored.get("policies", []) if stored["fans"] == names}
        entries: list[dict[str, Any]] = []
        for number, candidate in enumerate(candidates, 1):
            if (found := _policy_of(candidate, self._store)) is None:
                continue
            self._folder.mkdir(exist_ok=True)
            write_whole(self._folder / f"d{number}.npz", found[0])
            entries.append(entry := earlier.get(candidate.key, {}) | {"key": candidate.key, "design": f"d{number}"})
            if "paths" not in entry:
                problem = self._study.source.problem(candidate.policy)
                entry |= _history(found[1], problem.program.sign)
                arguments = (
                    candidate.design,
                    self._study.spec.solve.gap_for(problem),
                    _rule_with(candidate, found[1]),
                    names,
                )
                queue.add(Job(fans, problem, arguments, entry.update, partial(_warn, entry["design"])))
        queue.drain(budget)
        if entries:
            self._store.set_findings(self._number, {"type": "policies", "fans": names, "policies": entries})
        elif names:
            log.warning("[analysis] fans has no effect, as no search left a policy. The methods nested and sddp do.")


def _history(policy: State, sign: float) -> dict[str, Any]:
    kept = np.unique(np.linspace(0, len(policy["bounds"]) - 1, _POINTS).round().astype(int))
    return {"iterations": policy["training"][kept, 0].tolist(), "bounds": (sign * policy["bounds"][kept]).tolist()}


def _warn(name: str, error: Exception) -> None:
    log.warning("The report has no fan charts of %s. %s", name, describe_failure(error))
