"""Numbers as people write them: decimal commas, thousands separators, percentages, currencies."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import Literal, NamedTuple

import numpy as np

from dsc.arrays import Floats
from dsc.tables.column import SEPARATOR, TYPED, Column, as_label
from dsc.tables.patterns import pattern

Mark = Literal[".", ","]
_OTHER: dict[Mark, Mark] = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}

_LONGEST = 400  # characters, enough for any float written in full
_SPELLINGS = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '")
_SPELLINGS |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width forms
_NUMERAL = pattern(
    r"(?P<sign>[+-]?) ?(?P<before>[$€£¥]?) *(?P<late_sign>-?)(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)"
    r"(?P<exponent>[eE][+-]?\d+)?(?P<last_sign>-?) *(?P<after>[%$€£¥]?)"
)


def _digits_pattern(decimal: Mark) -> re.Pattern[str]:
    other = _OTHER[decimal]
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other}' ])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return pattern(rf"(?:\d*|{grouped}|{lakhs})(?:[{decimal}]\d*)?")


_DIGITS = {mark: _digits_pattern(mark) for mark in _OTHER}
_THREE_DECIMALS = pattern(rf"[.,]\d{{3}}(?![\d{TYPED}])")
# A cell that holds a number in which this mark can only be the decimal one.
_PROOF = {
    mark: pattern(
        rf"\0[ +$€£¥-]*(?![1-9]\d{{0,2}}[{mark}]\d{{3}}[ %$€£¥]*\0)"
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' \xa0\u202f]\d{{3}})+)[{mark}]\d+(?:[eE][+-]?\d+)?[ %$€£¥]*\0"
        rf"|\0[ +$€£¥-]*[1-9]\d{{0,2}}(?:[{other}]\d{{3}}){{2,}}[ $€£¥]*\0"
    )
    for mark, other in _OTHER.items()
}
_ALL_GROUPED = {
    mark: pattern(rf"(?:(?:-?(?:[1-9]\d{{0,2}}(?:[{other}' \xa0\u202f]\d{{3}})+|\d+)(?:[{mark}]\d+)?)?\0)*+")
    for mark, other in _OTHER.items()
}
_ENDS_IN_ZERO = {mark: pattern(rf"\0[ +$€£¥-]*[1-9]\d{{0,2}}[{mark}]\d\d0[ $€£¥]*\0") for mark in _OTHER}
_SMALL_WHOLE = pattern(r"\0[ +$€£¥-]*\d{1,3}[ $€£¥]*\0")
_UNGROUPED = pattern(r"\d{4}")


class UnclearNumber(Exception):
    """A cell is a number, but which one cannot be told."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def is_number(cell: str) -> bool:
    return bool(_readings(cell)[0])


def sole_number(cell: str) -> float:
    """The cell's value if it has just one, whatever the decimal mark. Otherwise NaN."""
    values = set(_readings(cell)[0].values())
    return values.pop() if len(values) == 1 else np.nan


class Evidence(NamedTuple):
    """The decimal marks that some cell of a table proves, and those that the style of some column points to."""

    proven: set[Mark]
    likely: set[Mark]


def decimal_marks(columns: Collection[Column], delimiter: str) -> Evidence:
    proven = {mark for column in columns if _marks(column) for mark in _OTHER if column.has(_PROOF[mark])}
    # Whoever puts commas between cells does not put points between thousands.
    suspects: list[Mark] = [] if proven else [","] if delimiter == "," else [",", "."]
    return Evidence(proven, {_OTHER[mark] for mark in suspects for column in columns if _looks_grouped(column, mark)})


def _looks_grouped(column: Column, mark: Mark) -> bool:
    """As in 1,200 beside 950: a format that wrote the zeros of 1,200 as decimals would write 950,000."""
    return column.has(_ENDS_IN_ZERO[mark]) and column.has(_SMALL_WHOLE) and not column.has(_UNGROUPED)


def parse_numbers(column: Column, delimiter: str, table_marks: Callable[[], Evidence]) -> Floats:
    """A column's numbers, with NaN where a cell holds none.

    `table_marks` gives the decimal marks of the whole table, and is called only if the column leaves a doubt.
    """
    usual: Mark = "," if delimiter == ";" else "."
    plain = _plain_numbers(column)
    if plain is not None:
        mark = next(iter(_marks(column)), None)
        if mark is None or column.has(_PROOF[mark]) or not column.has(_THREE_DECIMALS):
            return plain
        if _mark_from_context(column, mark, usual, table_marks()) == mark:
            return plain
    elif (grouped := _grouped_numbers(column)) is not None:
        return grouped

    cells = list(column)
    readings: dict[str, dict[Mark, float]] = {}
    proofs: dict[Mark, str] = {}
    currency = unclear = ""
    for cell in dict.fromkeys(cells):
        found, symbol = _readings(cell)
        if cell.endswith(TYPED) and "." in found:
            found[","] = found["."]
        readings[cell] = found
        currency = currency or symbol
        if symbol and symbol != currency:
            raise UnclearNumber(cells.index(cell), f"is in {symbol}, but cells above are in {currency}. Use one unit.")
        if len(found) == 1:
            (mark,) = found
            proofs.setdefault(mark, cell)
            if len(proofs) == 2:
                raise UnclearNumber(
                    cells.index(cell),
                    f"needs a decimal {_MARK_NAMES[mark]}, but {proofs[_OTHER[mark]].strip()!r} above needs a decimal "
                    f"{_MARK_NAMES[_OTHER[mark]]}. Use one of the two throughout.",
                )
        elif found and found["."] != found[","]:
            unclear = unclear or cell

    decimal = next(iter(proofs), None)
    if decimal is None and unclear:
        decimal = _mark_from_context(column, "." if "." in unclear else ",", usual, table_marks())
        if decimal is None:
            small, large = sorted(readings[unclear].values(), key=abs)
            raise UnclearNumber(
                cells.index(unclear),
                f"could be {small:g} or {large:g}. Remove the thousands separators, or add a fourth decimal.",
            )
    values = {cell: found.get(decimal or ".", np.nan) for cell, found in readings.items()}
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def _plain_numbers(column: Column) -> Floats | None:
    """The fast path: a column that Python reads as it stands, or once its decimal commas are points."""
    blocks = column.blocks
    if any("_" in block for block in blocks):  # float() would take 1_000
        return None
    if len(_marks(column)) > 1:
        return None
    try:
        return _floats(block.replace(",", ".") for block in blocks)
    except ValueError:
        return None


def _grouped_numbers(column: Column) -> Floats | None:
    """The other fast path: thousands separators and nothing else, in a column that proves its decimal mark."""
    for mark in _marks(column):
        if all(_ALL_GROUPED[mark].fullmatch(block + SEPARATOR) for block in column.blocks) and column.has(_PROOF[mark]):
            plain = str.maketrans(mark, ".", _OTHER[mark] + " '\xa0\u202f")
            return _floats(block.translate(plain) for block in column.blocks)
    return None


def _floats(blocks: Iterable[str]) -> Floats:
    parts = [np.array([cell or "nan" for cell in block.split(SEPARATOR)], dtype=float) for block in blocks]
    return np.concatenate(parts) if parts else np.empty(0)


def _marks(column: Column) -> list[Mark]:
    return [mark for mark in _OTHER if any(mark in block for block in column.blocks)]


def _mark_from_context(column: Column, mark: Mark, usual: Mark, table: Evidence) -> Mark | None:
    """The decimal mark of a column in which `mark` could always separate thousands, as in 1.234."""
    shown = table.proven or table.likely
    if mark == usual:
        if mark in shown or not shown:
            return mark
        # It takes two signs to overrule the delimiter.
        return _OTHER[mark] if table.proven and column.has(_SMALL_WHOLE) else None
    return next(iter(shown)) if len(shown) == 1 else None


def _readings(cell: str) -> tuple[dict[Mark, float], str]:
    """The cell's value under each decimal mark that fits it, and its currency symbol."""
    text = as_label(cell).translate(_SPELLINGS)
    if len(text) > _LONGEST:
        return {}, ""
    if "(" in text and text.endswith(")"):  # an accountant's negative
        text = text[:-1].replace("(", "-", 1)
    match = _NUMERAL.fullmatch(text)
    if not match:
        return {}, ""
    sign = match["sign"] + match["late_sign"] + match["last_sign"]
    percent = match["after"] == "%"
    if len(sign) > 1 or (match["before"] and match["after"]) or (percent and match["exponent"]):
        return {}, ""
    exponent = "e-2" if percent else match["exponent"] or ""
    found = {}
    for mark, form in _DIGITS.items():
        if form.fullmatch(match["digits"]):
            digits = match["digits"].replace(_OTHER[mark], "").replace(" ", "").replace("'", "").replace(",", ".")
            found[mark] = float(sign + digits + exponent)
    return found, "" if percent or not found else match["before"] + match["after"]
