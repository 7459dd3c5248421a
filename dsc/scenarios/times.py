"""An index whose members are dates or times, and the labels that name them."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsc.arrays import Ints
from dsc.errors import InputError
from dsc.tables.dates import DAY, NotATime, Times, month_and_day, readings, settled

Period = Literal["year", "week", "day"]
UNKNOWN = -1  # in place of a member's number
LEFT_OUT = -2
_LEAP_DAY = 31 + 28  # its place in a year, in days


def place_in(period: Period, clock: Ints) -> Ints:
    """How far into its period each time lies. In a year, a date has the same place whether or not it is a leap year."""
    days, time = np.divmod(clock, DAY)
    if period == "year":
        month, day = month_and_day(days)
        return (month % 12 * 31 + day) * DAY + time
    return time if period == "day" else weekday(days) * DAY + time


def weekday(days: Ints) -> Ints:
    return (days + 3) % 7  # 1970 began on a Thursday


@dataclass(frozen=True, eq=False)
class TimeIndex:
    times: Times
    lengths: Ints  # of pandas Periods; 0 for a point in time

    @classmethod
    def of(cls, members: Sequence[Hashable], name: str, day_first: bool | None) -> TimeIndex | None:
        """None unless every member is a date or a time, as an object or as text."""

        def where(at: int) -> str:
            return f"The index {members[at]!r} of {name}"

        try:
            readings([_text(members[0])])  # most indices fail here, at no cost
            times = settled(list(map(_text, members)), where, day_first)
        except NotATime:
            return None
        return cls(times, np.array(list(map(_length, members))))

    def numbers(self, labels: Times, period: Period | None, where: Callable[[int], str]) -> Ints:
        """The member that each label names. With a `period`, only the place in it counts."""
        own = self.times
        period = period if own.dated and labels.dated else "day"
        if period and _daily(own) and _daily(labels):  # a day is the same day at any offset
            keys, wanted = own.clock, labels.clock
        elif own.offset is not None and labels.offset is not None:
            keys, wanted = own.steady, labels.instant + own.first_offset
        else:
            # The clocks change on other dates each year, so years are compared without daylight saving.
            keys, wanted = own.clock, labels.steady if period == "year" else labels.clock
        ends = keys + self.lengths
        if period:
            keys, wanted = place_in(period, keys), place_in(period, wanted)
            ends = np.maximum(keys, place_in(period, ends))
            ends += DAY * ((ends // DAY + 1 == _LEAP_DAY) & (self.lengths > 27 * DAY))  # a month keeps its leap day
        order = np.argsort(keys, kind="stable")
        at = np.maximum(np.searchsorted(keys[order], wanted, "right") - 1, 0)
        found = order[at]
        hit = (keys[found] <= wanted) & (wanted <= ends[found])
        if (twice := hit & (at > 0) & (keys[order[at - 1]] == keys[found])).any():
            fix = "its date and its offset from UTC" if own.offset is not None else "its date, without `split`"
            raise InputError(f"{where(int(np.argmax(twice)))} fits two members of the index. Write it with {fix}.")
        leap_day = (wanted // DAY == _LEAP_DAY) & (period == "year")
        return np.where(hit, found, np.where(leap_day, LEFT_OUT, UNKNOWN))


def _daily(times: Times) -> bool:
    return not np.ptp(times.clock % DAY)


def _text(member: object) -> str:
    member = getattr(member, "start_time", member)  # of a pandas Period
    return member.isoformat() if isinstance(member, datetime.date | datetime.time) else str(member)


def _length(member: object) -> int:
    start, end = getattr(member, "start_time", None), getattr(member, "end_time", None)
    return 0 if start is None or end is None else (end - start) // datetime.timedelta(microseconds=1)
