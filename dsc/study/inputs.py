"""What a run was started from, so that it is never resumed on something else."""

import hashlib
import os
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy import sparse

from dsc.errors import listed
from dsc.model.problem import Problem
from dsc.model.process import Unlisted
from dsc.search.operative import Operative
from dsc.search.subrun import Subrun
from dsc.study.target import Study

LIBRARIES = ("dsc", "pyomo", "highspy", "mpi-sppy", "distributed", "numpy", "scipy")


def fingerprint(study: Study, subruns: list[Subrun]) -> dict[str, str]:
    """A hash for each input. The name, the analysis and the validation are left out: no search depends on them.

    Only what differs from a default counts, so a key that a later version adds changes no hash.
    """
    spec = study.spec
    hashes = {
        "the model's options": _digest(spec.model.options),
        "[scenarios]": _digest(spec.scenarios.model_dump(exclude_defaults=True, exclude={"file"})),
        "[solve]": _digest(spec.solve.model_dump(exclude_defaults=True)),
        "[[search]]": _digest([search.model_dump(exclude_defaults=True) for search in spec.search]),
        "the scenarios' values": _digest([study.source.problem().features, study.source.problem().probabilities]),
    }
    if losses := {(t.loss.outcome, t.loss.sign) for subrun in subruns if subrun.goal for t in subrun.goal.terms}:
        hashes["[outcomes]"] = _digest(sorted(losses))
    for number, search in enumerate(spec.search, 1):
        if isinstance(search, Operative) and search.design is not None:
            hashes[f"the design of search no. {number}"] = _digest(study.design(search.design, search.candidate))
    for path in sorted(study.source.files()):
        name = os.path.relpath(path, study.folder) if path.is_relative_to(study.folder) else path.name
        if name in hashes and isinstance(spec.scenarios.file, list):  # tables in other folders may share a name
            name = f"{name} no. {1 + sum(other.startswith(name) for other in hashes)}"
        with path.open("rb") as file:
            hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
    if study.live.model is not None or study.live.sampler is not None:
        hashes["the model or its sampler"] = _digest([problem_hash(study.source.problem()), study.live.code()])
    program = study.source.problem().program
    rows = [program.row_lower, program.row_upper, program.entry_value]
    return hashes | {"the model's numbers": _digest([*rows, program.col_lower, program.col_upper, program.cost])}


def problem_hash(problem: Problem) -> str:
    parts = [problem.program, problem.features, problem.probabilities, problem.nodes]
    return _digest([*parts, problem.process] if isinstance(problem, Unlisted) else parts)


def changes(stored: dict[str, str], present: dict[str, str]) -> str:
    return listed(name for name in {**stored, **present} if stored.get(name) != present.get(name))


def versions() -> dict[str, str]:
    return {name: version(name) for name in LIBRARIES}


def _digest(value: Any) -> str:
    if isinstance(value, np.ndarray):
        # Single precision, because the last digits of a draw can differ from one processor to another.
        with np.errstate(over="ignore"):
            return hashlib.sha256((value.astype("<f4") + 0).tobytes()).hexdigest()
    if sparse.issparse(value):
        return _digest(value.data)
    if is_dataclass(value):
        return _digest([getattr(value, field.name) for field in fields(value)])
    if isinstance(value, dict):
        return _digest([[str(key), value[key]] for key in sorted(value, key=str)])
    if isinstance(value, list | tuple):
        return hashlib.sha256("".join(map(_digest, value)).encode()).hexdigest()
    return hashlib.sha256(str(value).encode()).hexdigest()
