"""A policy as plain arrays: its cuts, and enough of its process to tell which future a new path has."""

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError
from dsc.scenarios.process import Level, Process
from dsc.solvers.kernel.stagewise.layers import Lattice
from dsc.solvers.kernel.stagewise.policy import Policy
from dsc.solvers.kernel.stagewise.risk import NestedRisk
from dsc.solvers.kernel.stagewise.stage import News
from dsc.solvers.result import State

_LEVEL_PARTS = ("columns", "values", "future", "children", "chances", "families")
_OTHER_PARTS = ("model", "known", "risk", "training")


def stored(policy: Policy) -> State:
    """A row of `cuts N` is a slope for each column in `passed N`, a weight of 1 or 0, and a level."""
    risk = policy.shared.risk
    state = {"known": policy.lattice.process.known, "risk": np.array([risk.weight, risk.tail])}
    for stage in policy.stages:
        layer, level, futures = stage.layer, stage.layer.level, sorted(stage.futures)
        tables = [stage.futures[future].plain() for future in futures]
        parts = {
            "passed": layer.columns[layer.passed],
            "cuts": np.vstack([np.zeros((0, len(layer.passed) + 2)), *tables]),
            "owners": np.repeat(np.array(futures, dtype=np.int64), list(map(len, tables))),
            "columns": level.columns,
            "values": level.values,
            "future": level.future,
            "children": np.concatenate(level.children),
            "chances": np.concatenate(level.chances),
            "families": np.array(list(map(len, level.children))),
        }
        state |= {f"{name} {stage.number}": part for name, part in parts.items()}
    return state


def units_of(passed: list[Ints], column_units: Floats, design_size: int, cost_unit: float) -> dict[str, Floats | float]:
    """Of each part of a stored policy, given the columns that each stage passes on."""
    units: dict[str, Floats | float] = dict.fromkeys(_OTHER_PARTS, 1.0)
    units |= {"first stage": column_units[:design_size], "walked": cost_unit, "bounds": cost_unit}
    for stage, columns in enumerate(passed):
        units |= {f"{name} {stage}": 1.0 for name in ("passed", "owners", *_LEVEL_PARTS)}
        units[f"cuts {stage}"] = np.append(cost_unit / column_units[columns], (1.0, cost_unit))
    return units


def stages_in(state: State) -> range:
    return range(sum(key.startswith("cuts ") for key in state))


def risk_in(state: State) -> NestedRisk:
    return NestedRisk(*state["risk"].tolist())


def process_in(state: State) -> Process:
    levels = []
    for stage in stages_in(state):
        columns, values, future, children, chances, families = (state[f"{name} {stage}"] for name in _LEVEL_PARTS)
        ends = np.cumsum(families)[:-1]
        levels.append(Level(columns, values, future, np.split(children, ends), np.split(chances, ends)))
    return Process(levels, state["known"])


def news_in(state: State, lattice: Lattice) -> News:
    news = News()
    for stage, layer in enumerate(lattice.layers):
        wanted, passed, cuts = layer.columns[layer.passed], state[f"passed {stage}"], state[f"cuts {stage}"]
        shared = np.isin(passed, wanted)
        if cuts[:, :-2][:, ~shared].any():
            raise InputError(f"The policy was made for a model whose stage {stage + 1} passes other variables on.")
        rows = np.zeros((len(cuts), len(wanted) + 2))
        rows[:, np.searchsorted(wanted, passed[shared])], rows[:, -2:] = cuts[:, :-2][:, shared], cuts[:, -2:]
        news.cuts += [(stage, future, row) for future, row in zip(state[f"owners {stage}"].tolist(), rows, strict=True)]
    return news
