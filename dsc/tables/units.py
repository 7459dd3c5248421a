"""A row of units between the header and the data."""

import logging
import re

from dsc.errors import listed
from dsc.tables.dates import is_date
from dsc.tables.numerals import is_number
from dsc.tables.patterns import pattern
from dsc.tables.table import Table

log = logging.getLogger(__name__)

_ROWS_SAMPLED = 20
_UNIT = pattern(
    r"[(\[].+[)\]]|.*[%€$£¥°²³].*|(.*[ /])?("
    r"[kmgt]?(wh?|va|j|t|g|l|eur|usd|gbp|chf|btu)|mmbtu|[kcm]?m[23]?|h|s|min|p\.?u\.?|pcs|ha|bbl|bar|"
    r"(unit|piece|ton|tonne|hour|day|week|year|euro|dollar|litre|liter)s?|percent|share|fraction"
    r")([ /].*)?",
    re.IGNORECASE,
)
# What stands where a number is missing or mistyped: such a row is data, and the reader of its numbers objects.
_FAILED_NUMBER = pattern(
    r"#.*|[-+.,$€£¥]?\d(?!/[a-z]|000 ).*|n\.?/?[ad]\.?|nan|[-+]?inf\w*|null|none|"
    r"tb[acd]|missing|unknown|\?+|a formula.*",
    re.IGNORECASE,
)
_NO_UNIT = ("", "-", "\u2013", "\u2014")


def drop_units(table: Table) -> None:
    """It has words above columns of numbers, and either a well-known unit or nothing above the other columns."""
    if len(table) < 2 or any(is_number(table.first(column)) for column in table.columns):
        return
    first, *below = table.head(_ROWS_SAMPLED)
    units, others = [], []
    for cell, cells in zip(first, zip(*below, strict=True), strict=True):
        if not (any(cells) and all(map(is_number, filter(None, cells)))):
            others.append(cell)
        elif cell:
            units.append(cell)
    if not units or any(map(_FAILED_NUMBER.fullmatch, units)) or any(map(is_date, first)):
        return
    known = any(len(cell) < 50 and _UNIT.fullmatch(cell) for cell in units)
    if known or (others and all(cell in _NO_UNIT or cell.lower() in ("unit", "units") for cell in others)):
        log.warning(f"{table.where(0)}: this row holds units ({listed(units)}), and is left out. Nothing is converted.")
        table.drop_first()
