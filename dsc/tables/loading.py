"""Tables from files and DataFrames, and DataFrames from files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError
from dsc.tables.column import Column, as_cell
from dsc.tables.delimited import read_delimited
from dsc.tables.files import SizeLimit, read_bytes
from dsc.tables.footer import drop_notes, drop_total
from dsc.tables.layout import name_columns
from dsc.tables.numerals import is_number
from dsc.tables.table import Table
from dsc.tables.text import decode
from dsc.tables.units import drop_units

if TYPE_CHECKING:
    from pandas import DataFrame

TABLE = SizeLimit(512, "a table", "Use fewer rows, or fewer digits.")
_WITH_SHEET = re.compile(r"(.*\.(?:xls[xmb]?|ods))#([^/]+)", re.IGNORECASE)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CODE = re.compile(r"0\d+|\d{16,}")  # as a number it would lose its zeros or its last digits


def load(source: str | Path | DataFrame, *, encoding: str | None = None) -> Table:
    """Read a CSV, TSV or Excel file, or take a DataFrame. `book.xlsx#Costs` names a sheet.

    `encoding` is that of a text file that is not Unicode, such as "cp1251".
    """
    if not isinstance(source, str | Path):
        return from_frame(source)
    table = load_with_total(source, encoding)
    drop_total(table)
    return table


def load_with_total(path: str | Path, encoding: str | None = None) -> Table:
    """For where Total is known to be the name of an item."""
    table = _read(*split_sheet(path), encoding)
    drop_notes(table)
    drop_units(table)
    return table


def split_sheet(path: str | Path) -> tuple[str, str | None]:
    match = _WITH_SHEET.fullmatch(str(path))
    return (match[1], match[2]) if match else (str(path), None)


def _read(name: str, sheet: str | None, encoding: str | None) -> Table:
    data = read_bytes(name, TABLE)
    if data.startswith(_WORKBOOK_SIGNATURES):
        from dsc.tables.workbook import read_workbook

        return read_workbook(data, name, sheet)
    if sheet is not None:
        raise InputError(f"{name} is text and has no sheets. Leave out {'#' + sheet!r}.")
    text = decode(data, name, encoding)
    del data  # a large file is then held once, not twice
    return read_delimited(text, name)


def read_table(path: str | Path, *, labels: str | Sequence[str] = (), encoding: str | None = None) -> DataFrame:
    """Read a table as a DataFrame. A column of numbers becomes numeric, unless `labels` names it."""
    import pandas as pd

    table = load(path, encoding=encoding)
    text = {table.require(name) for name in ([labels] if isinstance(labels, str) else labels)}
    return pd.DataFrame({name: table.labels(name) if name in text else _typed(table, name) for name in table.columns})


def _typed(table: Table, column: str) -> list[str] | Floats | Ints:
    labels = table.labels(column)
    distinct = set(labels) - {""}
    if not distinct or not all(is_number(label) and not _CODE.fullmatch(label) for label in distinct):
        return labels
    values = table.numbers_or_nan(column)
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values


def from_frame(frame: DataFrame, name: str = "the DataFrame") -> Table:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"A table must be a file's path or a DataFrame, not a {type(frame).__name__}.")
    index_has_data = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    if index_has_data and not any(level in frame.columns for level in frame.index.names if level is not None):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [Column() for _ in frame.columns]
    if len(frame):
        for column, (_, series) in zip(columns, frame.items(), strict=True):
            column.extend(map(as_cell, series.astype(object).where(series.notna(), None).tolist()))
    table = Table(name, name_columns(name, list(map(as_cell, frame.columns)), columns), np.arange(len(frame)), "row")
    drop_units(table)
    return table
