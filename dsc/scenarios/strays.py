"""Columns of a scenario table that hold neither an uncertain Param nor an index of one."""

from __future__ import annotations

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from dsc.errors import InputError, listed
from dsc.scenarios.coded import Coded
from dsc.scenarios.headers import Headers, setting
from dsc.scenarios.parameter import Parameter, not_listed
from dsc.tables.numerals import is_number
from dsc.tables.spelling import fold

_ROW_NUMBERS = ("column 1", "id", "index", "no", "no.", "nr", "row", "#")  # the first is what pandas leaves unnamed


@dataclass(frozen=True)
class Wanting:
    """What a study still lacks once all its tables' headers are read, and so what a stray column may be meant as."""

    parameters: Sequence[Parameter]
    probability: bool
    certain: Collection[str] = ()

    def advice(self, headers: Headers, columns: Sequence[str], unit: str) -> str:
        """For columns of which one should be renamed."""
        for column in columns:
            if unlisted := not_listed(column, self.certain):
                return f"{unlisted}. Add it there, or remove the column."
        names = [parameter.name for parameter in self.parameters]
        names += ["probability"] * self.probability + [unit] * (headers.find(unit) is None)
        for column in columns:
            within = [name for name in names if fold(name) in fold(column).split() or name.startswith(column)]
            for name in (get_close_matches(column, names, n=1) or within)[:1]:
                return f"Did you mean {name!r}? Rename it, or set {setting(name, column)}."
        if not names:
            return "Remove it."
        return f"There is no column for {listed(names)}. Rename or remove it, or set {setting(names[0], columns[-1])}."

    def indexed_by(self, headers: Headers, column: str, labels: Sequence[str]) -> Parameter | None:
        for parameter in self.parameters:
            for position, name in enumerate(parameter.index_names):
                fits = all(parameter.spelt(position, label) is not None for label in labels if label)
                if fits or (name and headers.find(name) == column):
                    return parameter
        return None


def leave_out(headers: Headers, strays: dict[str, Coded], scenario: Coded, unit: str, wanting: Wanting) -> None:
    """Remarks and row numbers do no harm. Other numbers may be probabilities or a Param under a wrong name."""
    table = headers.table
    owners = {column: wanting.indexed_by(headers, column, coded.labels) for column, coded in strays.items()}
    # An index is left over because its Param is misnamed, so the blame goes to any other column first.
    for column in sorted(strays, key=lambda column: owners[column] is not None):
        coded = strays[column]
        if coded.labels == [""]:
            continue
        numeric = all(is_number(label.replace("/", "", 1)) for label in coded.labels if label)  # 1/3 is a number too
        # Whoever names the columns would have named the probabilities.
        weights = wanting.probability and not headers.given and _one_for_each(coded, scenario)
        fault = f"{table.name}: the column {column!r} is neither an uncertain Param nor an index of one"
        if not numeric or fold(column) in _ROW_NUMBERS or not (weights or wanting.parameters):
            unlisted = not_listed(column, wanting.certain)
            logging.getLogger("dsc").warning("%s, and is left out.%s", fault, f" {unlisted}." if unlisted else "")
        elif (owner := owners[column]) and not not_listed(column, wanting.certain):
            raise InputError(
                f"{table.name}: the column {column!r} is an index of {owner.name}, which has no column. "
                f"Add one for {owner.name}, or remove {column!r}."
            )
        else:
            raise InputError(f"{fault}. {wanting.advice(headers, [column], unit)}")


def _one_for_each(column: Coded, scenario: Coded) -> bool:
    """Whether no scenario has two values in the column."""
    filled = (column.codes != (column.labels.index("") if "" in column.labels else -1)) & (scenario.codes >= 0)
    owners, codes = scenario.codes[filled], column.codes[filled]
    last = np.zeros(len(scenario.labels), dtype=codes.dtype)
    last[owners] = codes
    return bool((last[owners] == codes).all())
