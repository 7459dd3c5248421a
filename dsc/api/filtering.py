"""The Pareto filters on anyone's table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dsc.analysis.advice import Advice, Correlation, Outranking, Questions, Reduction, advise
from dsc.analysis.criteria import split_names
from dsc.analysis.pareto import Shortlist, shortlist
from dsc.arrays import Floats, Sense
from dsc.errors import InputError
from dsc.tables import Table, load

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class FilterResult:
    """Ids are text, and are listed in the order of the table's rows."""

    kept: list[str]  # pass the smart filter
    order: dict[str, int]  # the order of efficiency of each kept id
    shortlist: list[str]
    _ids: list[str] = field(repr=False)
    _senses: dict[str, Sense] = field(repr=False)
    _values: Floats = field(repr=False)
    _filtered: Shortlist = field(repr=False)
    _advice: Advice = field(repr=False)

    @property
    def correlations(self) -> list[Correlation] | None:
        return self._advice.correlations

    @property
    def reduction(self) -> Reduction | None:
        return self._advice.reduction

    @property
    def electre(self) -> Outranking | None:
        return self._advice.electre

    @property
    def warnings(self) -> list[str]:
        return self._advice.warnings

    def _repr_html_(self) -> str:
        return str(self.table.loc[self.shortlist].to_html())

    @cached_property
    def table(self) -> DataFrame:
        """A row per id: its criteria, then `kept`, `covered_by`, `order` and `shortlist`."""
        import pandas as pd

        chosen = set(self.shortlist)
        verdicts = {
            "kept": self._filtered.covered_by < 0,
            "covered_by": [self._ids[row] if row >= 0 else None for row in self._filtered.covered_by],
            "order": pd.array([self.order.get(name) for name in self._ids], dtype="Int64"),
            "shortlist": [name in chosen for name in self._ids],
        }
        # The verdicts keep their names whatever the criteria are called.
        columns = [f"{name} (criterion)" if name in verdicts else name for name in self._senses]
        return pd.DataFrame(self._values, index=pd.Index(self._ids, name="id"), columns=columns).assign(**verdicts)


def filter(
    table: str | Path | DataFrame,
    *,
    id: str | None = None,
    max: str | Sequence[str] = (),
    min: str | Sequence[str] = (),
    tolerance: float = 1e-4,
    order: int | None = None,
    correlations: bool = False,
    reduce: float | None = None,
    keep: str | Sequence[str] = (),
    electre: Mapping[str, Sequence[float]] | None = None,
) -> FilterResult:
    """Reduce a table with a row per alternative to a short list.

    `max` and `min` name the columns in which more, or less, is better. `id` names the rows: by default the first
    column does if it can, and otherwise they are numbered from 1. `tolerance` is the share of a column's range that
    counts as no difference. `order` is the highest order of efficiency on the short list: by default the lowest found.

    The rest ask about the rows that pass the smart filter. `reduce` finds the fewest columns within that delta error,
    with `keep` among them. `electre` ranks, given columns' differences for indifference, preference and veto.
    """
    source = load(table)
    senses = _senses(source, max, min)
    if not len(source):
        raise InputError(f"{source.name} has a header but no rows. Add a row for each alternative.")
    values = np.column_stack([source.numbers(column) for column in senses])
    ids = _default_ids(source, senses) if id is None else _ids(source, source.require(id))
    thresholds = {source.require(str(name)): given for name, given in (electre or {}).items()}
    questions = Questions(correlations, reduce, _columns(source, keep), thresholds)
    questions.check(list(senses))
    filtered = shortlist(values, list(senses.values()), tolerance, order)
    orders = {ids[row]: int(filtered.order[row]) for row in filtered.kept}
    chosen, advice = [ids[row] for row in filtered.chosen], advise(questions, ids, senses, values, filtered)
    return FilterResult(list(orders), orders, chosen, ids, senses, values, filtered, advice)


def _columns(table: Table, entries: str | Sequence[str]) -> list[str]:
    texts = [entries] if isinstance(entries, str) else map(str, entries)
    names = [name for text in texts for name in ([text] if table.find(text) else split_names(text))]
    return [table.require(name) for name in names if name]


def _senses(table: Table, maximised: str | Sequence[str], minimised: str | Sequence[str]) -> dict[str, Sense]:
    senses: dict[str, Sense] = {}
    asked: dict[Sense, str | Sequence[str]] = {"max": maximised, "min": minimised}
    for sense, entries in asked.items():
        for column in _columns(table, entries):
            if senses.setdefault(column, sense) != sense:
                raise InputError(f"Column {column!r} is both maximised and minimised. Choose one.")
    if not senses:
        raise InputError(
            f"Name the columns to compare, with --max and --min (max= and min= in Python). "
            f"{table.name} has: {', '.join(table.columns)}."
        )
    return senses


def _ids(table: Table, column: str) -> list[str]:
    ids = table.labels(column)
    first_rows: dict[str, int] = {}
    for row, name in enumerate(ids):
        if not name:
            raise InputError(f"{table.where(row)}: column {column!r} is empty. Give every row an id.")
        if (first := first_rows.setdefault(name, row)) != row:
            raise InputError(f"{table.where(row)}: the id {name!r} repeats {table.where(first)}. Give each its own.")
    return ids


def _default_ids(table: Table, senses: dict[str, Sense]) -> list[str]:
    first = table.columns[0]
    labels = table.labels(first)
    if first not in senses and len(set(labels) - {""}) == len(labels):
        return labels
    return [str(number) for number in range(1, len(table) + 1)]
