"""The cells of one column, stored compactly."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, count

import numpy as np

from dsc.arrays import Ints

SEPARATOR = "\0"  # no text file holds it
TYPED = "\v"  # follows a number that was never text, so its point is surely decimal; float() and strip() ignore it
FORMULA_START = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"  # East Asian spreadsheets also take the full-width forms
_PADDING = re.compile(r"^[\s\u200b\ufeff]+|(?<![\s\u200b\ufeff])[\s\u200b\ufeff]+$")
_DEFUSED_FORMULA = re.compile(rf"'+\s*{FORMULA_START}")
_FORCED_TEXT = re.compile(r'="([^"]*)"')  # how exports keep a spreadsheet from dropping the zeros of 007


class Column:
    """Each block of cells is joined into one string: a string per cell would take ten times the memory."""

    def __init__(self) -> None:
        self.blocks: list[str] = []

    def extend(self, cells: Iterable[str]) -> None:
        self.blocks.append(SEPARATOR.join(cells))

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block.split(SEPARATOR) for block in self.blocks)

    def labels(self) -> list[str]:
        return list(map(_Labels().__getitem__, self))

    def coded(self) -> tuple[list[str], Ints]:
        """The distinct labels in order of appearance, and the number of each cell's label."""
        cells: dict[str, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(cells.__getitem__, self), np.int32)
        labels: dict[str, int] = defaultdict(count().__next__)
        merged = np.array([labels[as_label(cell)] for cell in cells], dtype=np.int32)
        return list(labels), merged[codes]

    def from_end(self, place: int) -> str:
        """The last cell is at place 1."""
        cells: list[str] = []
        for block in reversed(self.blocks):
            cells[:0] = block.rsplit(SEPARATOR, place)
            if len(cells) >= place:
                break
        return cells[-place]

    def pop(self) -> None:
        rest, separator, _ = self.blocks.pop().rpartition(SEPARATOR)
        if separator:
            self.blocks.append(rest)

    def head(self, count: int) -> list[str]:
        cells: list[str] = []
        for block in self.blocks:
            if len(cells) >= count:
                break
            cells += block.split(SEPARATOR, count)
        return cells[:count]

    def drop_first(self) -> None:
        _, separator, rest = self.blocks.pop(0).partition(SEPARATOR)
        if separator:
            self.blocks.insert(0, rest)

    def has(self, pattern: re.Pattern[str]) -> bool:
        """Whether the pattern occurs in the cells, each of which has a separator on both sides."""
        return any(pattern.search(SEPARATOR + block + SEPARATOR) for block in self.blocks)


class _Labels(dict[str, str]):
    """Cleans each distinct cell once, and makes its repeats share one string."""

    def __missing__(self, cell: str) -> str:
        self[cell] = label = as_label(cell)
        return label


def as_label(cell: str) -> str:
    """A cell without its padding, or the apostrophe that kept it from running as a formula."""
    text = cell.strip() if cell.isascii() else unicodedata.normalize("NFC", _PADDING.sub("", cell))
    if forced := _FORCED_TEXT.fullmatch(text):
        return forced[1]
    return text[1:] if _DEFUSED_FORMULA.match(text) else text


def as_cell(value: object) -> str:
    """The text of a value from a workbook or a DataFrame. A number survives it exactly."""
    if isinstance(value, float):
        return str(value).removesuffix(".0") + TYPED
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).replace(SEPARATOR, "")
