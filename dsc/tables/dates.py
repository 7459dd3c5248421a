"""Dates and times as people write them.

pandas and dateutil guess the order of day and month cell by cell, and take seconds to import or to read a long history.
"""

from __future__ import annotations

import datetime
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dsc.arrays import Ints, Mask
from dsc.errors import InputError
from dsc.tables.numerals import sole_number
from dsc.tables.patterns import pattern

log = logging.getLogger(__name__)

SECOND = 1_000_000  # times are counted in microseconds since 1970
HOUR = 3600 * SECOND
DAY = 24 * HOUR
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_NO_DAY = -(10**6)  # stands for the date of a time of day
_IMPOSSIBLE = -(10**7)
_NO_OFFSET = 100 * HOUR
_SERIAL_EPOCH = 25569  # a spreadsheet's number for 1 January 1970
_SERIALS = (3000, 100_000)  # 1908 to 2173, so that no year is taken for one
_DRIFT = 5000  # microseconds by which a spreadsheet's filled series misses the whole second

_MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {name[:n]: number for number, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, len(name))}
_WEEKDAY = pattern(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_DAY_PARTS = pattern(r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?:[-/., 年月日]+|$|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))")
_YEAR_LAST = pattern(r"\d\d?[-/.]\d\d?[-/.]\d\d")
_SHORT_DATE = pattern(r"(\d\d)[-/.](\d\d?)[-/.](\d\d?)(?!\d)")
_CLOCK_START = pattern(r"(?<!\d)\d{1,2}(?::\d\d|\s?[ap]m)|(?<=\dT)\d\d", re.IGNORECASE)
_CLOCK = pattern(
    r"(\d{1,2})(?::?([0-5]\d)(?::?([0-5]\d)([.,]\d{1,9})?)?)?\s?(?:([ap])\.?m\.?)?"
    r"\s?(z|utc|gmt)?(?:([+-])([01]?\d)(?::?([0-5]\d))?)?"
)


@dataclass(frozen=True, eq=False)
class Times:
    clock: Ints  # as written
    offset: Ints | None  # from UTC
    day: Ints  # as written, so 24:00 belongs to the day that it ends

    @property
    def dated(self) -> bool:
        """Otherwise they are times of day."""
        return bool(self.day[0] != _NO_DAY)

    @cached_property
    def instant(self) -> Ints:
        return self.clock if self.offset is None else self.clock - self.offset

    @cached_property
    def first_offset(self) -> int:
        return 0 if self.offset is None else int(self.offset[np.argmin(self.instant)])

    @cached_property
    def steady(self) -> Ints:
        """On a clock that keeps the earliest offset, and so has no daylight saving."""
        return self.instant + self.first_offset

    @cached_property
    def leap_day(self) -> Mask:
        month, day = month_and_day(self.day)
        return (month % 12 == 1) & (day == 28)


class NotATime(Exception):
    def __init__(self, position: int) -> None:
        self.position = position


def month_and_day(days: Ints) -> tuple[Ints, Ints]:
    """Months since 1970, and days since the first of the month."""
    months = days.astype("M8[D]").astype("M8[M]")
    return months.astype(np.int64), days - months.astype("M8[D]").astype(np.int64)


def is_date(label: str) -> bool:
    try:
        return readings([label])[0].dated
    except NotATime:
        return False


def is_time(label: str, serials: bool = False) -> bool:
    """Whether it is a date, a time of day, or both."""
    try:
        return bool(readings([label], serials))
    except NotATime:
        return False


def readings(labels: Sequence[str], serials: bool = False) -> list[Times]:
    """The one way to read all these labels; or two, day first and month first, if no label tells them apart."""
    return list(_orders(_parsed(labels, serials)).values())


def settled(
    labels: Sequence[str],
    where: Callable[[int], str],
    day_first: bool | None,
    serials: bool = False,
    fits: Callable[[Times], bool] = lambda _: True,
) -> Times:
    """The labels as times. The order of day and month is what they show, or else `day_first`, or else what `fits`."""
    parsed = _parsed(labels, serials)
    for kind, has in (("date", parsed[0] != _NO_DAY), ("offset from UTC", parsed[3] != _NO_OFFSET)):
        if has.any() and not has.all():
            other = labels[int(np.argmax(has))]
            raise InputError(f"{where(int(np.argmin(has)))} has no {kind}, but {other!r} has. Write them all alike.")
    if all((days == _IMPOSSIBLE).any() for days in parsed[:2]):
        by_month, by_day = (int(np.argmax(days == _IMPOSSIBLE)) for days in parsed[:2])
        raise InputError(
            f"{where(by_month)} has its month first, but {labels[by_day]!r} has its day first. Write them all alike."
        )
    orders = _orders(parsed)
    if len(labels) > 2 and (either := next(iter(orders.values()))).dated:
        _refuse_half_converted(labels, either.day, where)
        _refuse_unclear_years(labels, orders, where)
    if len(orders) == 1:
        ((order, times),) = orders.items()
        if None not in (order, day_first) and order != day_first:
            proof = where(int(np.argmax(parsed[1 if order else 0] == _IMPOSSIBLE)))
            log.warning(f"{proof} has its {'day' if order else 'month'} first, so day_first does not apply there.")
        return times
    if day_first is not None:
        return orders[day_first]
    at = int(np.argmax(parsed[0] != parsed[1]))
    if re.match(r"\d+\. ?\d+\.", labels[at]):  # no country puts the month first between points
        return orders[True]
    if len(fitting := [times for times in orders.values() if fits(times)]) == 1:
        return fitting[0]
    one, two = (datetime.date.fromordinal(int(days[at]) + _EPOCH) for days in parsed[:2])
    raise InputError(
        f"{where(at)} could be {one.day} {one:%B} or {two.day} {two:%B}. Set day_first = true or false under "
        f"[scenarios], or write dates like {one}."
    )


def _refuse_half_converted(labels: Sequence[str], days: Ints, where: Callable[[int], str]) -> None:
    """A spreadsheet that expects the other order swaps day and month up to the 12th, and leaves the rest as text."""
    days, first = np.unique(days, return_index=True)
    month, day = month_and_day(days)
    early, late = first[day < 12].tolist(), first[day >= 12].tolist()
    swapped = first[(day < 12) & (day != month % 12)]
    converted = all(re.match(r"\d{4}", labels[at]) for at in early)
    if len(swapped) > 1 and late and converted and all(_YEAR_LAST.match(labels[at]) for at in late):
        raise InputError(
            f"{where(int(swapped[0]))} is written unlike {labels[late[0]]!r}, as is every date up to the 12th of a "
            "month. A spreadsheet leaves them so when it has swapped day and month. Export the dates again, all alike."
        )


def _refuse_unclear_years(labels: Sequence[str], orders: dict[bool | None, Times], where: Callable[[int], str]) -> None:
    """Years of two digits that run across the turn from 2068 to 1969, or that stand first."""
    fix = "Write the years with four digits."
    days, first = np.unique(next(iter(orders.values())).day, return_index=True)
    years = 1970 + month_and_day(days)[0] // 12
    if (years[0], years[-1]) == (1969, 2068) and "2068" not in labels[first[-1]]:
        raise InputError(f"{where(int(first[-1]))} would be in 2068, but {labels[first[0]]!r} in 1969. {fix}")
    matches = [_SHORT_DATE.match(labels[at]) for at in first.tolist()]
    if len(days) > 2 and all(matches) and not any(_is_regular(times.day) for times in orders.values()):
        other = np.array([_ordinal(*match.groups()) for match in matches if match])
        if (other != _IMPOSSIBLE).all() and _is_regular(other) and np.diff(np.sort(other)).max() <= 31:
            raise InputError(f"{where(int(first[0]))} seems to have its year first, as do the other dates. {fix}")


def _is_regular(days: Ints) -> bool:
    """Months differ in length, and 29 February may be missing."""
    gaps = np.diff(np.unique(days))
    return bool(len(gaps) and gaps.max() <= 2 * gaps.min())


def _orders(parsed: Ints) -> dict[bool | None, Times]:
    by_day, by_month, time, offset = parsed
    same = np.array_equal(by_day, by_month)
    orders: dict[bool | None, Ints] = {None: by_day} if same else {True: by_day, False: by_month}
    return {
        order: Times(days * DAY + time, None if (offset == _NO_OFFSET).any() else offset, days)
        for order, days in orders.items()
        if (days != _IMPOSSIBLE).all()
    }


def _parsed(labels: Sequence[str], serials: bool) -> Ints:
    """Four rows: the day if it comes first, the day if the month does, the time of day, and the offset."""
    day_of, clock_of = cache(_day), cache(_clock)  # a history repeats both many times
    rows: list[int] = []
    for position, label in enumerate(labels):
        start = _CLOCK_START.search(label)
        day = day_of(label[: start.start()] if start else label)
        clock = clock_of(label[start.start() :]) if start else (0, _NO_OFFSET)
        if day and clock and (start or day[0] != _NO_DAY):
            rows += day + clock
        elif serials and _SERIALS[0] < (number := sole_number(label)) < _SERIALS[1]:
            days, seconds = divmod(round((number - _SERIAL_EPOCH) * 86400), 86400)
            rows += days, days, seconds * SECOND, _NO_OFFSET
        else:
            raise NotATime(position)
    return np.array(rows, dtype=np.int64).reshape(-1, 4).T


def _day(text: str) -> tuple[int, int] | None:
    text = _WEEKDAY.sub("", " ".join(text.lower().split())).removesuffix(" at")
    text = re.sub(r"(?<=\d)t$", "", text).rstrip("_, ")
    if not text:
        return _NO_DAY, _NO_DAY
    if compact := re.fullmatch(r"([12]\d{3})(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    elif quarter := re.fullmatch(r"(\d{4})[- ]?q([1-4])", text):
        text = f"{quarter[1]}-{3 * int(quarter[2]) - 2}"
    if len(text) > 40 or _DAY_PARTS.sub("", text) or re.fullmatch(r"\d+[., ]\d+", text):  # 2030.1 is a number
        return None
    parts = _DAY_PARTS.findall(text)
    if len(parts) == 2 and (years := [part for part in parts if len(part) == 4 and part.isdigit()]):
        parts = [years[0], parts[1 - parts.index(years[0])], "1"]  # a month stands for its first day
    if len(parts) != 3:
        return None
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        days = [_ordinal(first, second, third)] * 2
    else:
        days = [_ordinal(third, second, first), _ordinal(third, first, second)]
        days = days if (first + second).isdigit() else [max(days)] * 2
    return None if max(days) == _IMPOSSIBLE else (days[0], days[1])


def _ordinal(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4):
        return _IMPOSSIBLE
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # as POSIX has it
        date = datetime.date(century + int(year), MONTH_NUMBERS.get(month) or int(month), int(day))
    except ValueError:
        return _IMPOSSIBLE
    return date.toordinal() - _EPOCH


def _clock(text: str) -> tuple[int, int] | None:
    if not (match := _CLOCK.fullmatch(text.strip().lower())):
        return None
    hour, minute, second, fraction, half, utc, sign, hours, minutes = match.groups("")
    if half and not 1 <= int(hour) <= 12:
        return None
    whole = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    part = round(float("0." + fraction[1:]) * SECOND)
    part = 0 if part < _DRIFT else SECOND if part > SECOND - _DRIFT else part
    time = whole * HOUR + (60 * int(minute or 0) + int(second or 0)) * SECOND + part
    offset = int(sign + "1") * (int(hours or 0) * HOUR + int(minutes or 0) * 60 * SECOND)
    return None if time > DAY else (time, offset if utc or sign else _NO_OFFSET)
