"""A policy as a user hands it in, and the problem of running it along other scenarios."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError
from dsc.model.problem import Problem
from dsc.model.process import Unlisted, process_of, stage_uses, unlisted
from dsc.scenarios.process import Process
from dsc.solvers.result import State, is_policy
from dsc.study.checkpoint import unpacked


def read_policy(path: Path, candidate: str | None) -> State | None:
    """None for a file of another kind. A solve's checkpoint may have any name."""
    try:
        state = unpacked(path.read_bytes()) if zipfile.is_zipfile(path) else {}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        state = {}
    if not is_policy(state):
        if path.suffix.lower() == ".npz":
            fault = "holds no policy" if path.exists() else "does not exist"
            raise InputError(f"{path} {fault}. The methods nested and sddp make policies.")
        return None
    if candidate is not None:
        raise InputError(f"{path} holds one policy. Leave out --candidate.")
    return state


def followed(problem: Problem, policy: State, name: str, *, chain: bool) -> tuple[Unlisted, Floats, dict[str, Any]]:
    """The problem along its scenarios alone, the policy's design, and the rule that runs it.

    `chain` says whether the scenarios were made by a Markov chain.
    """
    from dsc.solvers.kernel.stagewise.storage import process_in

    process = process_in(policy)
    if str(policy["model"]) == problem.program.outline and len(process.known) == problem.program.feature_count:
        along = unlisted(problem, *process.followed(problem.features, _futures(problem, process, chain)))
        varies = np.ptp(np.vstack(along.feature_range), axis=0) > 0
        uses = zip(stage_uses(along), process.levels, strict=True)
        if all(np.isin(used, level.columns).all() for used, level in uses):
            for _ in np.flatnonzero(varies & (process.known == 0))[:1]:
                raise InputError(f"The scenarios vary a value that {name} was made to take as certain.")
            return along, policy["first stage"], {"nested": policy["risk"].tolist(), "cuts": policy}
    raise InputError(f"{name} was made for a model with other variables or uncertain values. Give the same options.")


def _futures(problem: Problem, trained: Process, chain: bool) -> Ints | None:
    """Stage by scenario, if the problem has the policy's own tree or chain. Data may not tell two states apart."""
    own, paths = process_of(problem)
    for one, other in zip(own.levels, trained.levels, strict=True):
        if one.futures != other.futures:
            return None
        pairs = [(one.moves, other.moves)] if chain else zip(one.parts, other.parts, strict=True)
        if not all(a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs):
            return None
    return np.array([level.future[taken] for level, taken in zip(own.levels, paths, strict=True)])
