"""A long history, cut into a scenario for each year, week or day."""

from __future__ import annotations

import datetime
import logging
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from dsc.arrays import Ints
from dsc.errors import InputError, listed
from dsc.scenarios.coded import Coded
from dsc.scenarios.headers import Headers, setting
from dsc.scenarios.times import Period, place_in, weekday
from dsc.tables.dates import DAY, NotATime, Times, readings

_NAMES_A_TIME = re.compile(r"date|time|stamp|datum", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Cut:
    scenario: Coded  # with -1 in the rows that are left out
    partial: list[str]  # the periods that those rows are in


def may_be_serial(column: str) -> bool:
    """Only a header can tell a spreadsheet's serial numbers of dates from other numbers."""
    return bool(_NAMES_A_TIME.search(column))


def holds_dates(headers: Headers, column: str) -> bool:
    try:
        return readings([headers.table.first(column)], may_be_serial(column))[0].dated
    except NotATime:
        return False


def time_column(headers: Headers, values: Collection[str | None], sets: Sequence[str]) -> str | None:
    """The only column of dates, or else the only one of them that is named for an index."""
    dated = [column for column in headers.table.columns if column not in values and holds_dates(headers, column)]
    indices = [column for column in dated if column in map(headers.find, sets)]
    if len(dated := indices or dated) > 1:
        raise InputError(
            f"{headers.table.name} has several columns of dates ({listed(dated)}). Say which one to split by, as in "
            f"{setting('scenario', dated[0])}."
        )
    return next(iter(dated), None)


def cut(column: Coded, times: Times, period: Period, where: Callable[[int], str]) -> Cut:
    """Periods in order of time, by the dates as written. A history seldom starts and ends with one."""
    starts: Ints
    if period == "year":
        starts = times.day.astype("M8[D]").astype("M8[Y]").astype("M8[D]").astype(np.int64)
    else:
        starts = times.day - weekday(times.day) if period == "week" else times.day
    days, owner = np.unique(starts, return_inverse=True)
    names = [_name(day, period) for day in days.astype("M8[D]").tolist()]
    kept = np.ones(len(names), dtype=bool)
    for end, at in _partial_ends(times, owner, period):
        logging.getLogger("dsc").warning(
            f"{where(at)} {'ends' if end else 'starts'} the history within the {period} {names[end]}, "
            "which is left out."
        )
        kept[end] = False
    codes = np.where(kept, np.cumsum(kept) - 1, -1)[owner][column.codes]
    whole = [name for name, keep in zip(names, kept, strict=True) if keep]
    return Cut(Coded(whole, codes), [name for name, keep in zip(names, kept, strict=True) if not keep])


def _partial_ends(times: Times, owner: Ints, period: Period) -> list[tuple[int, int]]:
    """The first or last period, if it is shorter than those between and at its outer end; and the label at that end."""
    count = int(owner.max()) + 1
    place = place_in(period, times.day * DAY) + times.clock - times.day * DAY
    sizes = np.bincount(owner[np.unique(times.instant, return_index=True)[1]], minlength=count)
    ends = []
    for end, sign in ((0, 1), (count - 1, -1)) if count > 1 else ():
        outermost = np.full(count, np.iinfo(np.int64).max)
        np.minimum.at(outermost, owner, sign * place)
        others = np.arange(1, count - 1) if count > 2 else np.array([1 - end])
        if sizes[end] < np.median(sizes[others]) and outermost[end] > np.median(outermost[others]):
            ends.append((end, int(np.argmin(sign * times.instant))))
    return ends


def _name(start: datetime.date, period: Period) -> str:
    if period == "week":
        year, week, _ = start.isocalendar()
        return f"{year}-W{week:02}"
    return str(start.year if period == "year" else start)
