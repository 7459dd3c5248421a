"""One table of scenarios: long (a row per scenario and index), wide (a row per scenario), or a mixture."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.errors import InputError, listed, suggest
from dsc.scenarios.axes import Axes
from dsc.scenarios.coded import Coded
from dsc.scenarios.headers import Headers, setting, value_columns
from dsc.scenarios.history import cut, holds_dates, time_column
from dsc.scenarios.parameter import Parameter
from dsc.scenarios.sets import check_size, numbered_names
from dsc.scenarios.spec import ScenarioSpec
from dsc.scenarios.steps import DAYLIGHT_SAVING, Uneven
from dsc.scenarios.strays import Wanting, leave_out
from dsc.tables.numerals import sole_number


def _has_holes(block: Floats) -> bool:
    """A cell that no scenario has may be in another table."""
    missing = np.isnan(block)
    return bool((missing.any(axis=0) & ~missing.all(axis=0)).any())


class Reader:
    """The column `unit` names what a row belongs to: a scenario, or a node of a tree."""

    def __init__(
        self,
        headers: Headers,
        parameters: Sequence[Parameter],
        spec: ScenarioSpec,
        unit: str = "scenario",
        skip: Sequence[str] = (),
    ) -> None:
        self.headers, self.table, self.unit = headers, headers.table, unit
        if not len(self.table):
            raise InputError(f"{self.table.name} has a header but no rows. Add the scenarios.")
        self.sources = value_columns(headers, parameters, spec.day_first)
        taken = {series.column for columns in self.sources.values() for series in columns.series}
        weight_column, self.name_column = headers.find("probability"), headers.find(unit)
        self.weight_column = None if weight_column in taken else weight_column
        self.time_column: str | None = None  # that a history is cut by
        self._served = {*taken, *skip, weight_column}
        if spec.split:
            self._find_times(spec.split, [name for parameter in parameters for name in parameter.index_names if name])
        others = [c for c in self.table.columns if c not in self._served and c != self.name_column]
        self.axes = Axes(headers, spec, others)
        self.partial: list[str] = []  # the periods at the ends of a history that are left out
        self._spec, self._cell_count = spec, sum(parameter.size for parameter in parameters)

    def _find_times(self, period: str, sets: Sequence[str]) -> None:
        """A table that names its scenarios keeps those names, as does one with a row for each year and no dates."""
        if self.name_column is None:
            self.time_column = time_column(self.headers, self._served, sets)
            if self.time_column is None:
                self.name_column = self.headers.find(period)
        elif holds_dates(self.headers, self.name_column):
            self.time_column, self.name_column = self.name_column, None

    def values(self, wanting: Wanting, alone: bool = True) -> dict[Parameter, Floats]:
        """Scenario by cell, with NaN where the table gives no value. Without `alone`, it is joined to others."""
        if not self.sources:
            spare = list(self.axes.columns) or self.table.columns
            raise InputError(
                f"{self.table.name} has no column for an uncertain Param. Its columns are "
                f"{listed(self.table.columns, 8)}. {wanting.advice(self.headers, spare, self.unit)}"
            )
        self.scenario = self._scenarios(alone)
        check_size(len(self.scenario.labels), self._cell_count, self.table.name)
        long = {s: (s.rest, *self._filled(s.column)) for c in self.sources.values() for s in c.series if s.rest}
        chosen = {series: self.axes.choose(rest, rows) for series, (rest, rows, _) in long.items()}
        used = {column for columns in chosen.values() for column in columns} | {self.time_column}
        strays = {column: self.axes.columns.pop(column) for column in list(self.axes.columns) if column not in used}
        if self.time_column:  # a history often repeats its year beside its dates
            column = self.headers.find(str(self._spec.split)) or ""
            if (repeated := strays.pop(column, None)) and self._spec.split == "year":
                self._query_years(column, repeated)
        leave_out(self.headers, strays, self.scenario, self.unit, wanting)

        def blocks() -> dict[Parameter, Floats]:
            self.axes.timelines.clear()
            values = {p: np.full((len(self.scenario.labels), p.size), np.nan) for p in self.sources}
            for parameter, columns in self.sources.items():
                for series in columns.series:
                    if series in long:
                        rest, rows, numbers = long[series]
                        cells, kept = self.axes.cells(rest, chosen[series], rows, self.scenario)
                        rows, cells, numbers = rows[kept], series.cells[cells], numbers[kept]
                    else:
                        rows, numbers = self._filled(series.column)
                        cells = np.full(len(rows), series.cells[0])
                    self._place(
                        parameter, values[parameter], series.cells, rows, cells, numbers, chosen.get(series, [])
                    )
            return values

        # Low and LOW are two scenarios if each is complete, and otherwise one.
        try:
            values = blocks()
            if self.unit != "scenario" or not any(map(_has_holes, values.values())) or not self._can_fold():
                return values
        except Uneven:
            if not self._can_fold():
                raise
        self.scenario = self.scenario.folded()
        return blocks()

    def _query_years(self, column: str, years: Coded) -> None:
        """A gas year or a water year is not the calendar's, and another table may be keyed by it."""
        rows = np.flatnonzero(self.scenario.codes >= 0)
        stated, cut_by = (np.array(list(map(sole_number, coded.labels))) for coded in (years, self.scenario))
        filled = np.array(list(map(bool, years.labels)))[years.codes[rows]]
        for row in rows[filled & (stated[years.codes[rows]] != cut_by[self.scenario.codes[rows]])][:1]:
            logging.getLogger("dsc").warning(
                f"{self.table.where(row)}: column {column!r} says {years.label(row)}, but `split` puts this row in "
                f"{self.scenario.label(row)}, by its date. To go by the column, leave out `split` and set "
                f"{setting('scenario', column)}."
            )

    def _can_fold(self) -> bool:
        return self.scenario.folded() is not self.scenario

    def _scenarios(self, alone: bool) -> Coded:
        table = self.table
        if self.time_column is not None and self._spec.split:
            stamps = self.axes.stamps(self.time_column, np.arange(len(table)))
            history = cut(self.axes.columns[self.time_column], stamps.times, self._spec.split, stamps.where)
            self.partial = history.partial
            return history.scenario
        if self.name_column is not None:
            scenario = Coded(*table.coded(self.name_column))
            if "" in scenario.labels:
                row = scenario.first_row(scenario.labels.index(""))
                raise InputError(f"{table.where(row)}: the {self.unit} has no name. Name it on every row.")
            return scenario
        if self._spec.split or not alone or any(s.rest for c in self.sources.values() for s in c.series):
            spare = list(self.axes.columns) or table.columns
            dated = not self._spec.split and any(holds_dates(self.headers, column) for column in spare)
            raise InputError(
                f"{table.name} has no column {self.unit!r}{', and no dates to split' if self._spec.split else ''}. "
                f"{suggest(self.unit, spare)} Name it as in {setting(self.unit, spare[0])}"
                + (', or cut its dates into scenarios with split = "year".' if dated else ".")
            )
        check_size(len(table), self._cell_count, table.name)
        return Coded(list(numbered_names(len(table))), np.arange(len(table)))

    def weights(self, exempt: int | None = None) -> Floats:
        """The probabilities as written. The `exempt` scenario may lack one, and then has 1."""
        count = len(self.scenario.labels)
        if self.weight_column is None:
            return np.full(count, 1 / count)
        rows, numbers = self._filled(self.weight_column)
        if (numbers < 0).any():
            raise InputError(f"{self.table.where(rows[np.argmax(numbers < 0)])}: the probability is negative.")
        scenarios, first, owner = np.unique(self.scenario.codes[rows], return_index=True, return_inverse=True)
        if lacking := [s for s in np.setdiff1d(np.arange(count), scenarios).tolist() if s != exempt]:
            raise InputError(f"{self.start_of(lacking[0])} has no probability. Give every {self.unit} one.")
        if (differs := numbers != numbers[first][owner]).any():
            at = int(np.argmax(differs))
            raise InputError(
                f"{self.table.where(rows[at])}: {self.unit} {self.scenario.labels[owner[at]]!r} has the probability "
                f"{numbers[at]} here but {numbers[first[owner[at]]]} at {self.table.where(rows[first[owner[at]]])}. "
                "Give it one probability."
            )
        weights = np.ones(count)
        weights[scenarios] = numbers[first]
        return weights

    def _filled(self, column: str) -> tuple[Ints, Floats]:
        """The rows in which a column is not empty, and its numbers there."""
        numbers = self.table.numbers_or_nan(column)
        finite = np.isfinite(numbers)
        if not finite.all():
            labels = self.table.labels(column)
            suspects = np.flatnonzero(~finite & (self.scenario.codes >= 0)).tolist()
            if (row := next((row for row in suspects if labels[row]), None)) is not None:
                raise InputError(
                    f"{self.table.where(row)}: column {column!r} holds {labels[row]!r}. Put a finite number there."
                )
        rows = np.flatnonzero(finite & (self.scenario.codes >= 0))
        return rows, numbers[rows]

    def _place(
        self, parameter: Parameter, block: Floats, span: Ints, rows: Ints, cells: Ints, numbers: Floats, own: list[str]
    ) -> None:
        """A value may recur only on rows that differ in another Param's index, and must then stay the same.

        `span` is all the cells that this column can give, and `own` its index columns.
        """
        scenarios = self.scenario.codes[rows].astype(np.int64)
        block[scenarios, cells] = numbers
        written = block if len(span) == parameter.size else block[:, span]
        if np.count_nonzero(~np.isnan(written)) == len(rows):
            return
        places = scenarios * parameter.size + cells
        foreign = [coded.codes[rows] for column, coded in self.axes.columns.items() if column not in own]
        order = np.lexsort([*foreign, places])
        later, earlier = order[1:], order[:-1]
        same_row = np.all([codes[later] == codes[earlier] for codes in foreign], axis=0)
        clashes = np.flatnonzero((places[later] == places[earlier]) & (same_row | (numbers[later] != numbers[earlier])))
        if clashes.size:
            first, second = sorted((earlier[clashes[0]], later[clashes[0]]))
            raise InputError(
                f"{self.table.where(rows[second])}: {parameter.cell_name(cells[second])} is repeated in {self.unit} "
                f"{self.scenario.labels[scenarios[second]]!r}, after {self.table.where(rows[first])}. Keep one value."
                + (f" {DAYLIGHT_SAVING}" if self.axes.timed.intersection(own) else "")
            )

    def require_complete(self, parameter: Parameter, missing: Mask) -> None:
        if missing.any():
            scenario = int(np.argmax(missing.any(axis=1)))
            cells = listed(map(parameter.cell_name, np.flatnonzero(missing[scenario]).tolist()))
            raise InputError(f"{self.start_of(scenario)} is missing {cells}. Give every {self.unit} all its entries.")

    def start_of(self, scenario: int) -> str:
        row = self.scenario.first_row(scenario)
        return f"{self.table.where(row)}: {self.unit} {self.scenario.labels[scenario]!r}, which starts here,"
