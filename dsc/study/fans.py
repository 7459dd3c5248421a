"""How a policy's variables and marginal values spread over paths, stage by stage."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.errors import InputError, suggest
from dsc.model.problem import Problem
from dsc.model.program import Program
from dsc.solvers import trace
from dsc.solvers.result import Gap
from dsc.solvers.rules import Rule

MOST_FANS = 12
_PATHS = 100
_LEVELS = {"low": 0.1, "y": 0.5, "high": 0.9}
_INDEX = re.compile(r"\[([^\]]*)\]")


def chosen_columns(program: Program, names: Sequence[str]) -> Mask:
    """Those of the variables that are named, with or without the index that the stages share."""
    if not names:
        return np.zeros(len(program.stage), dtype=bool)
    chosen, lines = np.zeros(len(program.stage), dtype=bool), series(program)
    for name in names:
        found = [columns for line, columns in lines.items() if name in (line, _INDEX.sub("", line))]
        if not found:
            known = dict.fromkeys(_INDEX.sub("", line) for line in lines)
            raise InputError(f"[analysis] fans names {name!r}, which is no variable. {suggest(name, [*known, *lines])}")
        chosen[np.concatenate(found)] = True
    return chosen


def series(program: Program) -> dict[str, Ints]:
    """The columns that are one quantity in different stages, by their name without the stage's part of it."""
    families: dict[str, list[int]] = defaultdict(list)
    for column, name in enumerate(program.column_names):
        families[_INDEX.sub("[]", name) if "[" in name else re.sub(r"\d+", "#", name)].append(column)
    lines: dict[str, list[int]] = defaultdict(list)
    for members in families.values():
        names = [program.column_names[column] for column in members]
        for column, name in zip(members, _without_stage(names, program.stage[members].tolist()), strict=True):
            lines[name].append(column)
    return {name: np.array(members) for name, members in lines.items()}


def _without_stage(names: list[str], stages: list[int]) -> list[str]:
    """stored[3,north] becomes stored[north], and X12 becomes X*."""
    indexed = "[" in names[0]
    parts = [re.split(r"([\[\],])" if indexed else r"(\d+)", name) for name in names]
    for at in range(min(map(len, parts))):
        labels = [part[at] for part in parts]
        if 1 < len(set(stages)) == len(set(labels)) == len(set(zip(labels, stages, strict=True))):
            rests = ("".join([*part[:at], "" if indexed else "*", *part[at + 1 :]]) for part in parts)
            return [r.replace("[,", "[").replace(",]", "]").replace(",,", ",").replace("[]", "") for r in rests]
    return names


def fans(problem: Problem, design: Floats, gap: Gap, rule: Rule, names: Sequence[str]) -> dict[str, Any]:
    """Without `names`, the variables are the states."""
    program = problem.program
    paths = np.random.default_rng(0).choice(problem.size, _PATHS, p=problem.probabilities)
    even = problem.size >= _PATHS and not np.ptp(problem.probabilities) and problem.branches == problem.size
    values, worth = trace(problem, design, np.arange(_PATHS) if even else paths, gap, rule)
    states = np.asarray(~np.isnan(worth).all(axis=0))
    lines, chosen = series(program), chosen_columns(program, names) if names else states

    def spread(table: Floats, wanted: Mask, whole: bool) -> dict[str, Any]:
        kept = {name: own if whole else own[wanted[own]] for name, own in lines.items() if wanted[own].any()}
        longest = sorted(kept, key=lambda name: -len(kept[name]))[: MOST_FANS * bool(len(table))]
        return {
            name: {"x": (program.stage[kept[name]] + 1).tolist()}
            | {key: np.quantile(table[:, kept[name]], level, axis=0).tolist() for key, level in _LEVELS.items()}
            for name in longest
            if len(kept[name]) > 1 or (whole and bool(names))
        }

    return {"paths": len(values), "variables": spread(values, chosen, True), "worth": spread(worth, states, False)}
