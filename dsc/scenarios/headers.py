"""What each column of a scenario table holds: what its header says, or what [scenarios.columns] says of it."""

from __future__ import annotations

import json
import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from dsc.arrays import Ints, Mask
from dsc.errors import InputError, listed, suggest
from dsc.scenarios.parameter import Parameter, by_alias, locate, not_listed
from dsc.tables import Table
from dsc.tables.spelling import Spellings, fold

_ROLES = ("scenario", "probability", "node", "parent", "stage", "state")


class Headers:
    def __init__(self, table: Table, columns: Mapping[str, str]) -> None:
        self.table = table
        self.given = {name: column for name, header in columns.items() if (column := table.find(header))}
        self._spellings = Spellings(self.given)

    def find(self, name: str) -> str | None:
        if (given := self._spellings.find(name)) is not None:
            return self.given[given]
        column = self.table.find(name)
        return None if column in self.given.values() else column

    def meanings(self) -> list[tuple[str, str]]:
        """Each column after the name that it stands for."""
        taken = set(self.given.values())
        own = [c for c in self.table.columns if c not in taken and self._spellings.find(c) is None]
        return [*self.given.items(), *zip(own, own, strict=True)]


def setting(name: str, column: str) -> str:
    """How a study says that this column holds that name."""
    key = name if name.isidentifier() and name.isascii() else json.dumps(name, ensure_ascii=False)
    return f"columns.{key} = {json.dumps(column, ensure_ascii=False)} under [scenarios]"


def check_columns(
    columns: Mapping[str, str], tables: Sequence[Table], parameters: Sequence[Parameter], certain: Collection[str]
) -> None:
    """Each entry must name something of the model, and a column of one of these tables."""
    known = dict.fromkeys([*_ROLES, *(n for p in parameters for n in (p.name, *p.index_names) if n)])
    spellings, names = Spellings(known), listed(table.name for table in tables)
    for name, header in columns.items():
        if not (spellings.find(name) or spellings.find(name.rpartition("[")[0]) or by_alias(parameters, name)):
            fix = f"{unlisted}: add it there." if (unlisted := not_listed(name, certain)) else suggest(name, known)
            raise InputError(f"[scenarios.columns]: {name!r} is no uncertain Param, nor a set that indexes one. {fix}")
        if any(table.find(header) for table in tables):
            continue
        fault = f"[scenarios.columns]: {name} is to be in the column {header!r}, which is not in {names}."
        if not any(table.find(name) for table in tables):
            raise InputError(f"{fault} {suggest(header, dict.fromkeys(c for t in tables for c in t.columns))}")
        logging.getLogger("dsc").warning("%s The column %r is used.", fault, name)


@dataclass(frozen=True, eq=False)
class Series:
    """A column of numbers. A header such as demand[north] fixes a part of the index, and the rows give the rest."""

    column: str
    rest: Parameter | None  # indexed by what the rows give; None where the header names one cell
    cells: Ints  # of the whole Param


@dataclass(eq=False)
class ValueColumns:
    series: list[Series] = field(default_factory=list)
    covered: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))


def value_columns(
    headers: Headers, parameters: Sequence[Parameter], day_first: bool | None
) -> dict[Parameter, ValueColumns]:
    found: dict[Parameter, ValueColumns] = {}
    named = {parameter.name: parameter for parameter in parameters}
    spellings, table = Spellings(named), headers.table
    for text, column in headers.meanings():
        stem, bracket, index = (text, "", "") if text in named else text.rpartition("[")
        stem, index = (stem, bracket + index) if stem and index.endswith("]") else (text, "")
        if text not in named and (aliased := by_alias(parameters, text)):
            parameter, series = aliased[0], Series(column, None, np.array([aliased[1]]))
        elif (name := spellings.find(stem)) is not None:
            try:
                parameter, series = named[name], _series(column, named[name], index, day_first)
            except InputError as error:
                unit = f" If that is a unit, set {setting(name, column)}." if fold(index) != index else ""
                raise InputError(f"{table.name}, in the header: {error}{unit}") from None
        else:
            continue
        if parameter not in found:
            found[parameter] = ValueColumns([], np.zeros(parameter.size, dtype=bool))
        own = found[parameter]
        if own.covered[series.cells].any():
            other = next(each.column for each in own.series if np.isin(each.cells, series.cells).any())
            raise InputError(f"{table.name}: the columns {other!r} and {column!r} overlap. Keep one.")
        own.series.append(series)
        own.covered[series.cells] = True
    return found


def _series(column: str, parameter: Parameter, index: str, day_first: bool | None) -> Series:
    if not index:
        return Series(column, parameter if parameter.index_names else None, np.arange(parameter.size))
    labels, width = [label.strip().strip("'\"") for label in index[1:-1].split(",")], len(parameter.index_names)
    fitting = []
    for positions in combinations(range(width), len(labels)) if len(labels) < width else ():
        fixed = [parameter.member(p, label, day_first) for p, label in zip(positions, labels, strict=True)]
        if None not in fixed:
            cells = [c for c, key in enumerate(parameter.keys) if [key[p] for p in positions] == fixed]
            fitting += [(positions, cells)] * bool(cells)
    if len(fitting) > 1:
        raise InputError(f"{parameter.name}{index} fits several parts of the index. Give the index in columns.")
    if not fitting:
        return Series(column, None, np.array([locate([parameter], parameter.name + index, day_first)[1]]))
    ((positions, cells),) = fitting
    others = [position for position in range(width) if position not in positions]
    keys = tuple(tuple(parameter.keys[cell][position] for position in others) for cell in cells)
    names = tuple(parameter.index_names[position] for position in others)
    return Series(column, Parameter(parameter.name + index, keys, names, parameter.nominal[cells]), np.array(cells))
