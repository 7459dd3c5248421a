"""Files that appear whole or not at all."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import IO, Any

from dsc.errors import InputError
from dsc.portable import patiently
from dsc.tables.column import FORMULA_START

# Apostrophes in front count too, so that a reader can always take exactly one away.
_FORMULA = re.compile(rf"\s*(?:'+\s*)?{FORMULA_START}")
# More than csv.writer would quote: whatever a reader might take for a delimiter or a line end.
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]')
_SIGNED_NUMBER = re.compile(r"[+-][0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")


def write_text(path: str | Path, text: str) -> None:
    with replacing(Path(path)) as file:
        file.write(text)


def write_csv(path: str | Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 CSV in which no text can run as a spreadsheet formula. None and NaN become empty cells."""
    with replacing(Path(path)) as file:
        # An empty line would not count as a row.
        file.writelines((",".join(map(_cell, row)) or '""') + "\n" for row in chain([header], rows))


def _cell(value: object) -> str:
    if type(value) is float:
        return repr(value) if value == value else ""
    if isinstance(value, str):
        return _text_cell(value)
    if isinstance(value, float | int | Real):
        return str(value) if value == value else ""
    return "" if value is None else _text_cell(str(value))


@lru_cache(maxsize=4096)
def _text_cell(text: str) -> str:
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = "'" + text.lstrip()
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


@contextmanager
def replacing(path: Path, mode: str = "x") -> Iterator[IO[Any]]:
    draft = path.parent / f".{path.name}.{os.urandom(4).hex()}.tmp"
    try:
        with draft.open(mode) if "b" in mode else draft.open(mode, encoding="utf-8", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        patiently(lambda: draft.replace(path))
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Check that its folder exists, has room and is writable, "
            "and that no other program has the file open."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()
