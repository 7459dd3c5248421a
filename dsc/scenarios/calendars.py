"""What the members of an index say of their place in time, when they are no dates."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from numbers import Real

import numpy as np

from dsc.arrays import Ints
from dsc.scenarios.times import UNKNOWN, weekday
from dsc.tables.dates import DAY, HOUR, MONTH_NUMBERS, Times, month_and_day

_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_WEEKDAY_NUMBERS = {name[:n]: number for number, name in enumerate(_WEEKDAYS.split()) for n in (2, 3, 4, 5, len(name))}


def by_calendar(members: Sequence[Hashable], times: Times) -> Ints | None:
    """The member for each time, if they name months or weekdays, or are the times' own months or hours out of turn."""
    months, hours = month_and_day(times.day)[0] % 12 + 1, times.clock % DAY / HOUR
    names = [str(member).strip(" .").lower() for member in members]
    for known, own in ((MONTH_NUMBERS, months), (_WEEKDAY_NUMBERS, weekday(times.day))) if times.dated else ():
        if all(name in known for name in names):
            return _places([known[name] for name in names], own.tolist())
    if _are_numbers(members) and len(set(np.diff(np.array(members)).tolist())) > 1:  # 1, 2, 3 only counts
        for field in (months, hours) if times.dated else (hours,):
            if set(field.tolist()) == set(members):
                return _places(members, field.tolist())
    return None


def counting_order(members: Sequence[Hashable]) -> Ints:
    """Numbers count upwards. Text keeps its order, unless that is the alphabet's, in which t10 comes before t2."""
    if _are_numbers(members):
        return np.argsort(np.array(members))
    names = list(map(str, members))
    parts = [match for name in names if (match := re.fullmatch(r"(\D*)(\d+)(\D*)", name))]
    if names == sorted(names) and len(parts) == len(names) and len({part.group(1, 3) for part in parts}) == 1:
        return np.argsort([int(part[2]) for part in parts], kind="stable")
    return np.arange(len(members))


def _are_numbers(members: Sequence[Hashable]) -> bool:
    return all(isinstance(member, Real) for member in members)


def _places(members: Sequence[Hashable], wanted: Sequence[Hashable]) -> Ints:
    places = {member: place for place, member in enumerate(members)}
    return np.array([places.get(each, UNKNOWN) for each in wanted], dtype=np.int64)
