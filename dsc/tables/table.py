"""A table in memory. Its cells stay text until a column is asked for as labels or as numbers."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError, suggest
from dsc.tables.column import Column, as_label
from dsc.tables.numerals import Evidence, UnclearNumber, decimal_marks, parse_numbers
from dsc.tables.spelling import Spellings

log = logging.getLogger(__name__)

_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,99})(?:[.,]00?)?")


class Table:
    """Named columns of equal length. `name` stands for the table in messages."""

    def __init__(self, name: str, cells: dict[str, Column], lines: Ints, unit: str, delimiter: str = "") -> None:
        self.name = name
        self.columns = list(cells)
        self._cells = cells
        self._lines = lines
        self._unit = unit  # what the source calls a row
        self._delimiter = delimiter
        self._spellings = Spellings(cells)

    def __len__(self) -> int:
        return len(self._lines)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self):,} rows of {', '.join(self.columns)}>"

    def find(self, name: str) -> str | None:
        """The column of this name, ignoring case, stray spaces and underscores for spaces. An exact match wins."""
        if name in self._cells:
            return name
        matches = self._spellings.matches(as_label(name))
        if len(matches) > 1:
            raise InputError(f"{self.name}: {name!r} could be column {matches[0]!r} or {matches[1]!r}. Rename one.")
        return matches[0] if matches else None

    def require(self, name: str) -> str:
        """As `find`, but a missing column is an error."""
        column = self.find(name)
        if column is None:
            raise InputError(f"{self.name} has no column {name!r}. {suggest(name, self.columns)}")
        return column

    def where(self, row: int) -> str:
        """The place of a row, counted from 0, in the words of a message."""
        return f"{self.name}, {self._unit} {self._lines[row]}"

    def labels(self, column: str) -> list[str]:
        """A column as text. An empty cell gives an empty string."""
        return self._cells[self.require(column)].labels()

    def coded(self, column: str) -> tuple[list[str], Ints]:
        """A column's distinct labels, and the number of each row's label."""
        return self._cells[self.require(column)].coded()

    def row(self, row: int) -> list[str]:
        """The labels of one row. It is quick near the end."""
        return [as_label(column.from_end(len(self) - row)) for column in self._cells.values()]

    def first(self, column: str) -> str:
        return as_label(self._cells[column].head(1)[0])

    def head(self, rows: int) -> list[tuple[str, ...]]:
        """The labels of the first rows."""
        return list(zip(*(map(as_label, column.head(rows)) for column in self._cells.values()), strict=True))

    def drop_first(self) -> None:
        for column in self._cells.values():
            column.drop_first()
        self._lines = self._lines[1:]
        self.__dict__.pop("_decimal_marks", None)

    def follows_gap(self, row: int) -> bool:
        return bool(self._lines[row] > self._lines[row - 1] + 1)

    def truncate(self, rows: int) -> None:
        for column in self._cells.values():
            for _ in range(rows, len(self)):
                column.pop()
        self._lines = self._lines[:rows]
        self.__dict__.pop("_decimal_marks", None)

    def numbers(self, column: str) -> Floats:
        """A column as finite numbers."""
        column = self.require(column)
        values = self.numbers_or_nan(column)
        bad = np.flatnonzero(~np.isfinite(values))
        if bad.size:
            row = int(bad[0])
            label = self.labels(column)[row]
            fault = f"holds {label!r}, which is not a finite number" if label else "is empty"
            raise InputError(f"{self.where(row)}: column {column!r} {fault}. Put a number there, or remove the row.")
        return values

    def lookup(self, keys: str | Sequence[str], value: str) -> dict[Any, float]:
        """The column `value` by key, or by tuple of keys, as a Pyomo Param takes it.

        A key column that holds only whole numbers gives ints, and any other gives text.
        """
        names = [keys] if isinstance(keys, str) else list(keys)
        columns = [self._keys(name) for name in names]
        if not columns:
            raise InputError(f"{self.name}: name at least one key column to look {value!r} up by.")
        if len(columns) > 1:
            columns = self._respelled(names, columns)
        index = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
        found = dict(zip(index, self.numbers(value).tolist(), strict=True))
        if len(found) < len(index):
            first_rows: dict[Any, int] = {}
            for row, key in enumerate(index):
                if (first := first_rows.setdefault(key, row)) != row:
                    raise InputError(f"{self.where(row)}: {key!r} repeats {self.where(first)}. Keep one row per key.")
        return found

    def _keys(self, column: str) -> list[Any]:
        labels = self.labels(column)
        if "" in labels:
            raise InputError(f"{self.where(labels.index(''))}: column {column!r} is empty. Every row needs its key.")
        whole = {label: _WHOLE_NUMBER.fullmatch(label) for label in set(labels)}
        numbers = {label: int(match[1]) for label, match in whole.items() if match}
        # 1.0 is how a column of floats writes 1, but beside 1 it is a label.
        return [numbers[label] for label in labels] if len(set(numbers.values())) == len(whole) else labels

    def _respelled(self, names: list[str], columns: list[list[Any]]) -> list[list[Any]]:
        """BA among Ba may be a slip or another key. It is surely a slip if it fills the one gap in a full grid."""
        slips = [_rarer_spellings(column) for column in columns]
        if not any(slips):
            return columns
        mended = [[found.get(key, key) for key in column] for found, column in zip(slips, columns, strict=True)]
        if len(set(zip(*mended, strict=True))) < len(self):  # they tell rows apart
            return columns
        sizes = [len(set(column)) for column in mended]
        fits = prod(sizes) == len(self) and min(sizes) > 1
        for name, column, found in zip(names, columns, slips, strict=True):
            for slip, usual in list(found.items())[:1]:
                verdict = "is read as" if fits else "is read as another key than"
                log.warning(f"{self.where(column.index(slip))}: {slip!r} in column {name!r} {verdict} {usual!r}.")
        return mended if fits else columns

    @cached_property
    def _decimal_marks(self) -> Evidence:
        return decimal_marks(self._cells.values(), self._delimiter)

    def numbers_or_nan(self, column: str) -> Floats:
        try:
            return parse_numbers(self._cells[column], self._delimiter, lambda: self._decimal_marks)
        except UnclearNumber as unclear:
            label = self.labels(column)[unclear.row]
            raise InputError(f"{self.where(unclear.row)}: {label!r} in column {column!r} {unclear}") from None


def _rarer_spellings(keys: list[Any]) -> dict[Any, Any]:
    common_first = (key for key, _ in Counter(keys).most_common() if isinstance(key, str))
    return {rare: usual for usual, *others in Spellings(common_first).groups.values() for rare in others}
