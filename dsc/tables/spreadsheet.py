"""Excel workbooks in which text stays text."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from numbers import Real
from pathlib import Path
from typing import Any

from dsc.errors import InputError
from dsc.tables.writing import replacing, write_csv

Sheet = tuple[Sequence[str], Iterable[Iterable[object]]]  # a header and rows
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_NAME, _LONGEST_TEXT = 1_048_575, 16_384, 31, 32_767
_OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods")


def is_workbook(path: str | Path) -> bool:
    """Refuses the name of a workbook that dsc cannot write, so that no CSV text goes under it."""
    if (suffix := Path(path).suffix.lower()) in _OTHER_WORKBOOKS:
        raise InputError(f"{path}: dsc writes workbooks as .xlsx only. End the name in .xlsx or .csv.")
    return suffix == ".xlsx"


def write_table(path: str | Path, name: str, sheet: Sheet) -> None:
    write_workbook(path, {name: sheet}) if is_workbook(path) else write_csv(path, *sheet)


def write_workbook(path: str | Path, sheets: Mapping[str, Sheet]) -> None:
    """A table that is too long or too wide for a sheet goes on in further ones."""
    from xlsxwriter import Workbook

    if not is_workbook(path):
        raise InputError(f"{path}: a workbook's name must end in .xlsx.")
    with replacing(Path(path), "xb") as file, Workbook(file, {"constant_memory": True}) as book:
        bold, taken = book.add_format({"bold": True}), {"history"}  # which Excel keeps for itself
        for name, (header, rows) in sheets.items():
            left, starts = iter(rows), range(0, len(header), _MOST_COLUMNS)
            head = list(islice(left, 1))
            while True:
                pages = [book.add_worksheet(_sheet_name(name, taken)) for _ in starts]
                for page, start in zip(pages, starts, strict=True):
                    page.freeze_panes(1, 0)
                    for column, title in enumerate(header[start : start + _MOST_COLUMNS]):
                        page.set_column(column, column, min(max(len(title) + 2, 12), 40))
                        page.write_string(0, column, title, bold)
                for number, row in enumerate(islice(chain(head, left), _MOST_ROWS), 1):
                    for column, value in enumerate(row):
                        _write(pages[column // _MOST_COLUMNS], number, column % _MOST_COLUMNS, value)
                if not (head := list(islice(left, 1))):
                    break


def _write(page: Any, row: int, column: int, value: object) -> None:
    if isinstance(value, bool):
        page.write_boolean(row, column, value)
    elif isinstance(value, float | int | Real) and not math.isinf(value):
        if value == value:
            page.write_number(row, column, float(value))
    elif value is not None and (text := str(value)[:_LONGEST_TEXT]):
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup of its own
            text += " "
        page.write_string(row, column, text)


def _sheet_name(wanted: str, taken: set[str]) -> str:
    stem, number = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", wanted).strip() or "table", 1
    while (name := stem[: _LONGEST_NAME - len(end := f" {number}" * (number > 1))] + end).casefold() in taken:
        number += 1
    taken.add(name.casefold())
    return name


def sheet_of(frame: Any) -> Sheet:
    """A DataFrame or a Series, with its index as columns unless that only counts the rows."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise InputError(f"A sheet must be a DataFrame or a Series, not a {type(frame).__name__}.")
    table = frame.to_frame() if isinstance(frame, pd.Series) else frame
    titles = [", ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in table.columns]
    table = table.set_axis(titles, axis=1)
    if any(table.index.names) or not table.index.equals(pd.RangeIndex(len(table))):
        table = table.reset_index(allow_duplicates=True)
    return list(map(str, table.columns)), table.astype(object).where(table.notna(), None).to_numpy().tolist()
