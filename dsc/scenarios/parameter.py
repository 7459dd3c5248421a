"""An uncertain Param as scenarios see it: a name and a list of cells, with no Pyomo attached."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from dsc.arrays import Floats, Ints
from dsc.errors import InputError, suggest
from dsc.scenarios.times import TimeIndex
from dsc.tables.dates import Times, is_time, settled
from dsc.tables.numerals import sole_number
from dsc.tables.spelling import Spellings

Key = tuple[Hashable, ...]


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    keys: tuple[Key, ...]  # one for each cell; a scalar Param has the one key ()
    index_names: tuple[str, ...]  # the set behind each position of a key; "" where it has no name
    nominal: Floats  # NaN where the Param has no value
    aliases: tuple[str, ...] = ()  # for a Reference, each cell's own name, such as site[north].demand

    @property
    def size(self) -> int:
        return len(self.keys)

    @cached_property
    def cells(self) -> dict[Key, int]:
        return {key: cell for cell, key in enumerate(self.keys)}

    @cached_property
    def members(self) -> list[dict[Hashable, int]]:
        """For each position of a key, its values numbered in order of appearance."""
        return [{member: n for n, member in enumerate(dict.fromkeys(axis))} for axis in zip(*self.keys, strict=True)]

    def cell_name(self, cell: int) -> str:
        key = self.keys[cell]
        return f"{self.name}[{','.join(map(str, key))}]" if key else self.name

    def member(self, position: int, label: str, day_first: bool | None = None) -> Hashable | None:
        """The index value that a label stands for, by its spelling or else as a date or a time."""
        if (member := self.spelt(position, label)) is not None or not is_time(label, serials=True):
            return member
        if (index := self.time_index(position, day_first)) is None:
            return None

        def where(_: int) -> str:
            return f"the index {label.strip()!r} of {self.name}"

        def number(times: Times) -> int:
            return int(index.numbers(times, None, where)[0])

        found = number(settled([label], where, day_first, True, lambda times: number(times) >= 0))
        return self._ordered[position][found] if found >= 0 else None

    def time_index(self, position: int, day_first: bool | None) -> TimeIndex | None:
        if (position, day_first) not in self._time_indices:
            self._time_indices[position, day_first] = TimeIndex.of(self._ordered[position], self.name, day_first)
        return self._time_indices[position, day_first]

    def spelt(self, position: int, label: str) -> Hashable | None:
        """The index value that a label stands for: "2" and "2.0" both find the number 2, and "NORTH" finds "north"."""
        members = self.members[position]
        for reading in (str, str.strip, int, float):
            try:
                if (member := reading(label)) in members:
                    return member
            except ValueError:
                continue
        if (printed := self._spellings[position].find(label.strip())) is not None:
            return self._printed[position][printed]
        return number if (number := sole_number(label)) in members else None

    def find(self, text: str, day_first: bool | None = None) -> int | None:
        """The cell whose index is written like "a,2"."""
        labels = [text] if len(self.index_names) == 1 else text.split(",")
        if len(labels) != len(self.index_names):
            return None
        for spelling in (labels, [label.strip().strip("'\"") for label in labels]):
            key = tuple(self.member(position, label, day_first) for position, label in enumerate(spelling))
            if key in self.cells:
                return self.cells[key]
        return None

    def aliased(self, text: str) -> int | None:
        """The cell that has this name of its own."""
        alias = self._alias_spellings.find(_unquoted(text)) if self.aliases else None
        return None if alias is None else self._alias_cells[alias]

    @cached_property
    def _alias_cells(self) -> dict[str, int]:
        return {_unquoted(alias): cell for cell, alias in enumerate(self.aliases)}

    @cached_property
    def _alias_spellings(self) -> Spellings:
        return Spellings(self._alias_cells)

    @cached_property
    def _time_indices(self) -> dict[tuple[int, bool | None], TimeIndex | None]:
        return {}

    @cached_property
    def _ordered(self) -> list[list[Hashable]]:
        return [list(members) for members in self.members]

    @cached_property
    def _printed(self) -> list[dict[str, Hashable]]:
        return [{str(member): member for member in members} for members in self.members]

    @cached_property
    def _spellings(self) -> list[Spellings]:
        return [Spellings(printed) for printed in self._printed]


def _unquoted(name: str) -> str:
    """Pyomo quotes some indices, and people seldom do."""
    return name.replace("'", "").replace('"', "")


@dataclass(frozen=True, eq=False)
class Timing:
    """When the uncertain values become known."""

    stages: int
    revealed: Ints  # the stage of each cell, in the order of a scenario's values; the first stage is 0


def first_cells(parameters: Sequence[Parameter]) -> dict[str, int]:
    """Where each Param starts in a scenario's row of values."""
    starts, start = {}, 0
    for parameter in parameters:
        starts[parameter.name] = start
        start += parameter.size
    return starts


def cell_names(parameters: Sequence[Parameter]) -> list[str]:
    return [parameter.cell_name(cell) for parameter in parameters for cell in range(parameter.size)]


def by_alias(parameters: Sequence[Parameter], text: str) -> tuple[Parameter, int] | None:
    return next(((p, cell) for p in parameters if (cell := p.aliased(text)) is not None), None)


def not_listed(text: str, certain: Collection[str]) -> str | None:
    """What to say of a name that is a Param of the model, or a cell of one, though not an uncertain one."""
    spellings = Spellings(certain)
    name = spellings.find(text) or spellings.find(text.rpartition("[")[0])
    return name and f"The model has a Param {name}, but does not list it in `uncertain`"


def locate(
    parameters: Sequence[Parameter], text: str, day_first: bool | None = None, certain: Collection[str] = ()
) -> tuple[Parameter, int | None]:
    """The Param that "demand" names, or the Param and cell that "demand[a,2]" or "site[a].demand[2]" does."""
    for parameter in parameters:
        if text == parameter.name:
            return parameter, None
    if aliased := by_alias(parameters, text):
        return aliased
    for parameter in parameters:
        if text.startswith(f"{parameter.name}[") and text.endswith("]"):
            cell = parameter.find(text[len(parameter.name) + 1 : -1], day_first)
            if cell is None:
                raise InputError(f"{text} is not an uncertain entry. {suggest(text, cell_names([parameter]))}")
            return parameter, cell
    unlisted = not_listed(text, certain)
    names = (name for parameter in parameters for name in (parameter.name, *parameter.aliases))
    fix = f"{unlisted}: add it there." if unlisted else suggest(text, names)
    raise InputError(f"{text!r} is not an uncertain Param. {fix}")
