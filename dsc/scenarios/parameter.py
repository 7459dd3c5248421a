"""An uncertain Param as scenarios see it: a name and a list of cells, with no Pyomo attached."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from dsc.arrays import Floats, Ints
from dsc.errors import InputError, suggest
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

    def member(self, position: int, label: str) -> Hashable | None:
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

    def find(self, text: str) -> int | None:
        """The cell whose index is written like "a,2"."""
        labels = [text] if len(self.index_names) == 1 else text.split(",")
        if len(labels) != len(self.index_names):
            return None
        for spelling in (labels, [label.strip().strip("'\"") for label in labels]):
            key = tuple(self.member(position, label) for position, label in enumerate(spelling))
            if key in self.cells:
                return self.cells[key]
        return None

    @cached_property
    def _printed(self) -> list[dict[str, Hashable]]:
        return [{str(member): member for member in members} for members in self.members]

    @cached_property
    def _spellings(self) -> list[Spellings]:
        return [Spellings(printed) for printed in self._printed]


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


def locate(parameters: Sequence[Parameter], text: str) -> tuple[Parameter, int | None]:
    """The Param that "demand" names, or the Param and cell that "demand[a,2]" does."""
    for parameter in parameters:
        if text == parameter.name:
            return parameter, None
    for parameter in parameters:
        if text.startswith(f"{parameter.name}[") and text.endswith("]"):
            cell = parameter.find(text[len(parameter.name) + 1 : -1])
            if cell is None:
                raise InputError(f"{text} is not an uncertain cell. {suggest(text, cell_names([parameter]))}")
            return parameter, cell
    raise InputError(f"{text!r} is not an uncertain Param. {suggest(text, (p.name for p in parameters))}")
