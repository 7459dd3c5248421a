"""The index columns of a scenario table, and the cell that each row names in them."""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable, Sequence
from functools import cache

import numpy as np

from dsc.arrays import Ints
from dsc.errors import InputError, suggest
from dsc.scenarios.calendars import by_calendar, counting_order
from dsc.scenarios.coded import Coded
from dsc.scenarios.headers import Headers, setting
from dsc.scenarios.history import may_be_serial
from dsc.scenarios.parameter import Parameter
from dsc.scenarios.spec import ScenarioSpec
from dsc.scenarios.steps import Stamps, Timeline, steps
from dsc.scenarios.times import LEFT_OUT, UNKNOWN
from dsc.tables.dates import NotATime, Times, is_date, is_time, month_and_day, settled

log = logging.getLogger("dsc")

_YEARS = range(1900, 2200)


class Axes:
    def __init__(self, headers: Headers, spec: ScenarioSpec, columns: Sequence[str]) -> None:
        self._headers, self._table, self._spec = headers, headers.table, spec
        self.columns = {column: Coded(*self._table.coded(column)) for column in columns}
        self.timelines: list[Timeline] = []
        self.timed: set[str] = set()  # the columns that were read as times
        self._times: dict[tuple[str, ...], Times] = {}
        self._say = cache(log.log)  # once, though several Params share a column

    def stamps(self, column: str, rows: Ints, fits: Callable[[Times], bool] = lambda _: True) -> Stamps:
        coded = self.columns[column].among(rows)

        def where(code: int) -> str:
            return f"{self._table.where(rows[coded.first_row(code)])}: {coded.labels[code]!r} in column {column!r}"

        if (key := tuple(coded.labels)) not in self._times:
            try:
                self._times[key] = settled(coded.labels, where, self._spec.day_first, True, fits)
            except NotATime as error:
                raise InputError(
                    f"{where(error.position)} is no date or time. Write it like 2030-01-31 14:00."
                ) from None
        return Stamps(coded.labels, self._times[key], coded.codes, where)

    def choose(self, parameter: Parameter, rows: Ints) -> list[str]:
        """A column for each position of the index: the one named after its set, or else the next that is free."""
        names = parameter.index_names
        found = [self._headers.find(name) if name and names.count(name) == 1 else None for name in names]
        chosen = {position: column for position, column in enumerate(found) if column and column in self.columns}
        free = [c for c, coded in self.columns.items() if c not in chosen.values() and not coded.is_blank(rows)]
        if self._spec.split:  # its times can be any index, so they are the last resort
            free.sort(key=lambda column: self._has_dates(column, rows))
        for position in [position for position in range(len(names)) if position not in chosen]:
            if not free:
                raise InputError(
                    f"{self._table.name}: {parameter.name} has {len(names)} index column(s), as in "
                    f"{parameter.cell_name(0)}, but the table has {len(chosen)} filled in for it. Add the others."
                )
            # Columns to spare serve other Params, so the labels tell which is meant.
            spare = free[: max(1, len(free) - (len(names) - len(chosen)) + 1)]
            fitting = [c for c in spare if len(free) == 1 or self.fits(c, parameter, position, rows)][:1]
            if not fitting and (dated := [column for column in free if self._has_dates(column, rows)]):
                fitting = [c for c in free if self.fits(c, parameter, position, rows[:1])]
                if self._spec.split or parameter.time_index(position, self._spec.day_first):
                    fitting += dated
            chosen[position] = (fitting or free)[0]
            free.remove(chosen[position])
        return [chosen[position] for position in range(len(names))]

    def fits(self, column: str, parameter: Parameter, position: int, rows: Ints) -> bool:
        return all(parameter.spelt(position, label) is not None for label in self.columns[column].among(rows).labels)

    def cells(self, parameter: Parameter, columns: Sequence[str], rows: Ints, scenario: Coded) -> tuple[Ints, Ints]:
        """The cell of each row that is kept, and the places of those rows among `rows`.

        Looks each row's index up one position at a time, so that a sparse index needs no dense grid.
        """
        named = [self._members(column, parameter, p, rows, scenario) for p, column in enumerate(columns)]
        kept = np.flatnonzero(np.all([numbers != LEFT_OUT for numbers in named], axis=0))
        prefixes, found = np.zeros(parameter.size, dtype=np.int64), np.zeros(len(kept), dtype=np.int64)
        for position, numbers in enumerate(named):
            members = parameter.members[position]
            own = prefixes * len(members) + [members[key[position]] for key in parameter.keys]
            known, prefixes = np.unique(own, return_inverse=True)
            wanted = found * len(members) + numbers[kept]
            found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
            if (absent := known[found] != wanted).any():
                row = rows[kept[np.argmax(absent)]]
                index = ",".join(self.columns[column].label(row) for column in columns)
                raise InputError(
                    f"{self._table.where(row)}: there is no uncertain {parameter.name}[{index}]. Remove it."
                )
        return np.argsort(prefixes)[found], kept

    def _has_dates(self, column: str, rows: Ints) -> bool:
        return len(rows) > 0 and is_time(self.columns[column].label(rows[0]), may_be_serial(column))

    def _members(self, column: str, parameter: Parameter, position: int, rows: Ints, scenario: Coded) -> Ints:
        """The number of the index value that each of these rows names."""
        coded, members = self.columns[column].among(rows), parameter.members[position]
        numbers = None
        if len(rows) and is_time(coded.label(0), serials=True) and not self.fits(column, parameter, position, rows):
            numbers = self._by_time(column, parameter, position, rows, scenario)
        if numbers is None:
            spelt = [members.get(parameter.spelt(position, label), UNKNOWN) for label in coded.labels]
            numbers = np.array(spelt, dtype=np.int64)[coded.codes]
        for at in np.flatnonzero(numbers == UNKNOWN)[:1]:
            raise InputError(
                f"{self._table.where(rows[at])}: {coded.label(at)!r} in column {column!r} is not an index of "
                f"{parameter.name}. {self._advice(column, coded.label(at), parameter, position)}"
            )
        if (numbers == LEFT_OUT).any():
            place = f"{self._table.name}, column {column!r}"
            self._say(logging.WARNING, f"{place}: 29 February is left out, as the model's index has no room for it.")
        return numbers

    def _advice(self, column: str, label: str, parameter: Parameter, position: int) -> str:
        members, name = list(parameter.members[position]), parameter.index_names[position]
        if column in self.timed:
            split = (
                "" if self._spec.split else ' To match times within each year, set split = "year" under [scenarios].'
            )
            return f"Its {len(members):,} members run from {members[0]} to {members[-1]}.{split}"
        if is_date(label) and name:
            return f"To count each scenario's times as the members of {name}, set {setting(name, column)}."
        return suggest(label, map(str, members))

    def _by_time(self, column: str, parameter: Parameter, position: int, rows: Ints, scenario: Coded) -> Ints | None:
        """None where nothing says that the column's times stand for this index."""
        name, members, period = parameter.index_names[position], list(parameter.members[position]), self._spec.split
        if index := parameter.time_index(position, self._spec.day_first):
            stamps = self.stamps(column, rows, lambda times: UNKNOWN not in index.numbers(times, period, str))
            numbers = index.numbers(stamps.times, period, stamps.where)[stamps.codes]
        elif self._counts_steps(column, name, rows):
            stamps = self.stamps(column, rows)
            numbers = self._counted(stamps, members, name or f"the index of {parameter.name}", rows, scenario)
        else:
            return None
        self.timed.add(column)
        grid, known = np.full((len(scenario.labels), len(members)), -1), numbers >= 0
        grid[scenario.codes[rows[known]], numbers[known]] = stamps.codes[known]
        if period or not index:
            self.timelines.append(Timeline((name, *members), stamps, grid))
        order = np.argsort(index.times.instant) if index and index.times.dated else np.arange(len(members))
        if period or not index:
            self._query_splice(stamps, grid[:, order], [members[n] for n in order], name or parameter.name)
        return numbers

    def _query_splice(self, stamps: Stamps, grid: Ints, members: list[Hashable], name: str) -> None:
        """An index from October to September gets the end of a calendar year, and then the start of the same year."""
        back = (np.diff(stamps.times.instant[grid]) < 0) & (grid[:, 1:] >= 0) & (grid[:, :-1] >= 0)
        for scenario in np.flatnonzero(back.sum(axis=1) == 1)[:1] if len(members) > 2 else ():
            at = int(np.argmax(back[scenario]))
            self._say(
                logging.WARNING,
                f"{stamps.where(grid[scenario, at + 1])} goes to {members[at + 1]} of {name}, and the later "
                f"{stamps.labels[grid[scenario, at]]!r} to the member before it, {members[at]}. So the scenario jumps "
                "back in time there. Start the index where the scenarios start, in the same time zone, or name the "
                "scenarios in a column.",
            )

    def _counts_steps(self, column: str, name: str, rows: Ints) -> bool:
        asked = bool(self._spec.split) or column in self._headers.given.values()
        serials = asked and may_be_serial(column)
        named = bool(name) and self._headers.find(name) == column
        return (asked or named) and is_time(self.columns[column].label(rows[0]), serials)

    def _counted(self, stamps: Stamps, members: list[Hashable], name: str, rows: Ints, scenario: Coded) -> Ints:
        if stamps.times.dated and all(member in _YEARS for member in members):
            years = (1970 + month_and_day(stamps.times.day)[0] // 12).tolist()
            return np.array([members.index(year) if year in members else UNKNOWN for year in years])[stamps.codes]
        step = steps(stamps, scenario.codes[rows], scenario.labels, len(members), name, self._spec.split)
        if (named := by_calendar(members, stamps.times)) is not None:
            return np.where(step == LEFT_OUT, LEFT_OUT, named[stamps.codes])
        order = counting_order(members)
        start = stamps.labels[stamps.codes[np.argmax(step == 0)]]
        self._say(logging.INFO, f"{self._table.name}: {name} counts the times, from {members[order[0]]} at {start}.")
        return np.where(step == LEFT_OUT, LEFT_OUT, order[np.maximum(step, 0)])
