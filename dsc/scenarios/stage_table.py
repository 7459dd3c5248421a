"""Tables of each stage's outcomes, such as a history by year and month, in which a column gives the stage."""

from __future__ import annotations

import logging
from collections.abc import Collection, Sequence

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.errors import InputError, listed
from dsc.scenarios.headers import Headers
from dsc.scenarios.parameter import Key, Parameter, Timing, first_cells
from dsc.scenarios.sets import ScenarioSet, checked_probabilities
from dsc.scenarios.spec import ScenarioSpec
from dsc.scenarios.stagewise import fan
from dsc.scenarios.strays import Wanting
from dsc.scenarios.table import Reader


class StageTable:
    """Each Param is read as if it were indexed by the chain's state, the stage's number and the rest of its index.

    A *slot* is a state and a number. A scenario gives all the cells of a slot, or none.
    """

    def __init__(
        self,
        tables: Sequence[Headers],
        parameters: Sequence[Parameter],
        timing: Timing,
        spec: ScenarioSpec,
        certain: Collection[str],
    ) -> None:
        self._timing, self._spec, self._name = timing, spec, listed(headers.table.name for headers in tables)
        by_state = any(headers.find("state") for headers in tables)
        self._states: Sequence[str | None] = spec.markov.states if spec.markov and by_state else [None]
        self._numbers = range(1, (spec.cycle or timing.stages) + 1)
        self._slots = len(self._states) * len(self._numbers)
        starts, rests = first_cells(parameters), []
        self._written: list[Parameter] = []
        for parameter in parameters:
            names, keys = _without_period(parameter, timing.revealed[starts[parameter.name] :][: parameter.size])
            distinct = {key: place for place, key in enumerate(dict.fromkeys(keys))}
            rests.append(np.array([distinct[key] for key in keys]) + sum(p.size for p in self._written) // self._slots)
            self._written.append(self._by_slot(parameter.name, names, list(distinct)))
        self._rest: Ints = np.concatenate(rests)  # each cell's place among those of a slot
        self._weight = self._by_slot("probability", (), [()])
        self.scenarios, self._values, self._weights = self._read(tables, certain)

    def outcomes(self, stage: int, state: str | None) -> tuple[Floats, Floats]:
        slot = self._slot(stage, state)
        values = self._values[:, slot, self._rest[self._timing.revealed == stage]]
        given, number = np.asarray(~np.isnan(values).all(axis=1)), self._numbers[stage % len(self._numbers)]
        place = f"stage {number}" + f" in the state {state!r}" * (self._states != [None])
        if not given.any():
            fix = "Add its rows" + ", or set `cycle` under [scenarios] to repeat the stages" * (not self._spec.cycle)
            raise InputError(f"{self._name} has no outcome for {place}. {fix}.")
        self._require_whole(values, given, stage, place)
        weights = self._weights[given, slot]
        if np.isnan(weights).all():
            return values[given], np.full(len(weights), 1 / len(weights))
        return values[given], checked_probabilities(weights, f"{self._name}, in {place}", self._spec.rescale)

    def paths(self) -> ScenarioSet:
        """Each scenario from its start. With a cycle, a path goes on through the scenarios that follow."""
        timing, period = self._timing, len(self._numbers)
        by_state = self._values.reshape(len(self.scenarios), len(self._states), period, -1)
        for scenario, number in np.argwhere((~np.isnan(by_state)).any(axis=3).sum(axis=1) > 1)[:1]:
            raise InputError(
                f"{self._name}: scenario {self.scenarios[scenario]!r} has several states in stage {number + 1}, so it "
                "is no path. Give it one in each stage."
            )
        if self._states != [None]:
            logging.getLogger("dsc").warning(
                "%s: the column 'state' has no effect. A path takes the state of the nearest outcome.", self._name
            )
        by_number = np.fmax.reduce(by_state, axis=1)
        count = len(self.scenarios) - (timing.stages - 1) // period
        if count < 1:
            raise InputError(f"{self._name} has {len(self.scenarios)} cycles, too few for {timing.stages} stages.")
        if (self._spec.count or count) > count:
            raise InputError(
                f"{self._name} has {count:,} paths, but {self._spec.count:,} are asked for. Ask for no more."
            )
        count = self._spec.count or count
        values = np.empty((count, len(self._rest)))
        for stage in np.unique(timing.revealed).tolist():
            own, turn = timing.revealed == stage, stage // period
            table, used = by_number[:, stage % period, self._rest[own]], np.arange(len(self.scenarios)) - turn
            self._require_whole(table, (used >= 0) & (used < count), stage, f"stage {stage % period + 1}")
            values[:, own] = table[turn : turn + count]
        return ScenarioSet(tuple(self.scenarios[:count]), np.full(count, 1 / count), values, fan(timing.stages, count))

    def _require_whole(self, values: Floats, needed: Mask, stage: int, place: str) -> None:
        for scenario, cell in np.argwhere(np.isnan(values) & needed[:, None])[:1]:
            rest = int(self._rest[self._timing.revealed == stage][cell])
            names = [
                (p.name, key[1 + (self._states != [None]) :])
                for p in self._written
                for key in p.keys[: p.size // self._slots]
            ]
            name, index = names[rest]
            raise InputError(
                f"{self._name}: scenario {self.scenarios[scenario]!r} has no {name}"
                f"{f' for {listed(map(str, index))}' if index else ''} in {place}. Give every value of that stage."
            )

    def _slot(self, stage: int, state: str | None) -> int:
        return (self._states.index(state) if self._states != [None] else 0) * len(self._numbers) + stage % len(
            self._numbers
        )

    def _by_slot(self, name: str, index_names: tuple[str, ...], rests: list[Key]) -> Parameter:
        heads = [(n,) if state is None else (state, n) for state in self._states for n in self._numbers]
        keys = tuple((*head, *rest) for head in heads for rest in rests)
        return Parameter(name, keys, (*("state", "stage")[-len(heads[0]) :], *index_names), np.full(len(keys), np.nan))

    def _read(self, tables: Sequence[Headers], certain: Collection[str]) -> tuple[list[str], Floats, Floats]:
        """The scenarios' names, their values by slot and cell, and their probabilities by slot."""
        wanted = [*self._written, self._weight]
        readers = [Reader(headers, wanted, self._spec) for headers in tables]
        lacking = [p for p in self._written if not any(p in reader.sources for reader in readers)]
        blocks = [reader.values(Wanting(lacking, False, certain)) for reader in readers]
        for parameter in lacking[:1]:
            raise InputError(f"{self._name} has no column for the uncertain Param {parameter.name}. Add one.")
        names = list(dict.fromkeys(name for reader in readers for name in reader.scenario.labels))
        places = {name: place for place, name in enumerate(names)}
        joined = {parameter: np.full((len(names), parameter.size), np.nan) for parameter in wanted}
        for reader, own in zip(readers, blocks, strict=True):
            rows = [places[name] for name in reader.scenario.labels]
            for parameter, block in own.items():
                if (np.abs(joined[parameter][rows] - block) > 0).any():
                    raise InputError(f"{reader.table.name} and another table disagree on {parameter.name}. Keep one.")
                joined[parameter][rows] = np.fmax(joined[parameter][rows], block)
        values = np.concatenate([joined[p].reshape(len(names), self._slots, -1) for p in self._written], axis=2)
        return names, values, joined[self._weight]


def _without_period(parameter: Parameter, stages: Ints) -> tuple[tuple[str, ...], list[Key]]:
    """The names of its index, and each cell's key, less the part that says no more than the cell's stage does."""
    candidates = [
        position
        for position, members in enumerate(parameter.members)
        if len(set(zip(stages.tolist(), (key[position] for key in parameter.keys), strict=True)))
        == len(set(stages.tolist()))
        == len(members)
    ]
    for at in candidates[:1]:
        return parameter.index_names[:at] + parameter.index_names[at + 1 :], [
            k[:at] + k[at + 1 :] for k in parameter.keys
        ]
    return parameter.index_names, list(parameter.keys)
