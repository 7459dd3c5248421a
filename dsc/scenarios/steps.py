"""Times as the steps of an index that only counts them, such as the hours 0 to 8759."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dsc.arrays import Ints
from dsc.errors import InputError
from dsc.scenarios.times import LEFT_OUT, Period, place_in
from dsc.tables.dates import HOUR, Times, month_and_day

log = logging.getLogger("dsc")

DAYLIGHT_SAVING = "If the clocks changed there, write each time with its offset from UTC, or in UTC."


class Uneven(InputError):
    """A scenario's times do not line up with the index, or with those of the other scenarios."""


@dataclass(frozen=True, eq=False)
class Stamps:
    """The times in some rows of a column."""

    labels: Sequence[str]
    times: Times  # of each label
    codes: Ints  # the label of each row
    where: Callable[[int], str]  # a label and its place, for messages


def steps(stamps: Stamps, scenarios: Ints, names: Sequence[str], size: int, index: str, period: Period | None) -> Ints:
    """For each row, how many times come before its own in its scenario. Every scenario must have `size` times."""
    times = stamps.times
    moments, rank = np.unique(times.instant, return_inverse=True)
    keys = scenarios.astype(np.int64) * len(moments) + rank[stamps.codes]
    _, first, pair = np.unique(keys, return_index=True, return_inverse=True)
    present, owner = np.unique(scenarios[first], return_inverse=True)
    label = stamps.codes[first]

    leap = times.leap_day[label]
    kept = ~(leap & (np.bincount(owner[~leap], minlength=len(present)) == size)[owner])
    counts = np.bincount(owner[kept], minlength=len(present))
    for wrong in np.flatnonzero(counts != size)[:1]:
        own = label[owner == wrong]
        fault = f"scenario {names[present[wrong]]!r} has {len(own):,} times, but {index} has {size:,}."
        raise Uneven(_gap(stamps, own, fault))
    _require_alike(stamps, label[kept].reshape(-1, size), [names[scenario] for scenario in present], period)
    return np.where(kept, (np.cumsum(kept) - 1) % size, LEFT_OUT)[pair]


def _gap(stamps: Stamps, own: Ints, fault: str) -> str:
    gaps = np.diff(stamps.times.instant[own])
    # Months differ in length, but by less than half.
    if not len(gaps) or not (wide := gaps > 1.5 * np.median(gaps)).any():
        return (
            f"{stamps.where(own[0])} starts a run to {stamps.labels[own[-1]]!r}, so {fault} "
            "Give each scenario one time for each member."
        )
    at = int(np.argmax(wide))
    clocks = stamps.times.offset is None and gaps[at] - np.median(gaps) == HOUR
    return (
        f"{stamps.where(own[at + 1])} comes next after {stamps.labels[own[at]]!r}, and {fault} Fill the gap."
        f"{f' {DAYLIGHT_SAVING}' * bool(clocks)}"
    )


def _require_alike(stamps: Stamps, grid: Ints, names: Sequence[str], period: Period | None) -> None:
    """`grid` holds labels, scenario by step."""
    times = stamps.times
    instant, clock, months = times.instant[grid], times.clock[grid], month_and_day(times.day)[0][grid]
    monthly = grid.shape[1] > 1 and bool((np.diff(months) > 0).all())
    usual = int(np.argmin(np.abs(np.diff(instant, 2)).sum(axis=1)))  # the most evenly spaced

    def agrees(measure: Ints) -> Ints:
        """For how many steps."""
        return (measure == measure[usual]).cumprod(axis=1).sum(axis=1)

    spaced = np.max([agrees(m - m[:, :1]) for m in ([months] if monthly else [instant, clock])], axis=0)
    dated = np.maximum(agrees(place_in("year", clock)), agrees(place_in("year", times.steady[grid])))
    for wrong in np.flatnonzero(np.maximum(spaced, dated) < grid.shape[1])[:1]:
        step = max(spaced[wrong], dated[wrong])
        raise Uneven(
            f"{stamps.where(grid[wrong, step])} comes next after {stamps.labels[grid[wrong, step - 1]]!r}, but in "
            f"scenario {names[usual]!r} that step is from {stamps.labels[grid[usual, step - 1]]!r} to "
            f"{stamps.labels[grid[usual, step]]!r}. Give all scenarios the same steps. {DAYLIGHT_SAVING}"
        )

    starts = months[:, 0] % 12 if monthly else place_in(period or "year", clock[:, 0])
    if not period and 2 * np.unique(starts, return_counts=True)[1].max() <= len(starts):
        starts = place_in("day", clock[:, 0])  # they are not years, and may be any days
    elif period in ("year", None) and not monthly and (starts == starts[0]).all():
        for shifted in np.flatnonzero(dated < grid.shape[1])[:1]:
            log.warning(
                f"{stamps.where(grid[shifted, dated[shifted]])} is at the same step as "
                f"{stamps.labels[grid[usual, dated[shifted]]]!r}: from there on, the scenarios' dates differ."
            )
    _, first, often = np.unique(starts, return_index=True, return_counts=True)
    common = first[np.argmax(often)]
    for wrong in np.flatnonzero(starts != starts[common])[:1]:
        fault = (
            f"{stamps.where(grid[wrong, 0])} starts scenario {names[wrong]!r}, but {names[common]!r} starts at "
            f"{stamps.labels[grid[common, 0]]!r}"
        )
        if period:
            raise Uneven(f"{fault}. Start each at the same time of the {period}.")
        log.warning(f"{fault}. Each is counted from its own start.")


@dataclass(frozen=True, eq=False)
class Timeline:
    """The time that a column gave to each member of an index, in each scenario."""

    index: tuple[object, ...]  # the set's name and its members
    stamps: Stamps
    grid: Ints  # labels, scenario by member; -1 where there is none

    def require_same(self, other: Timeline) -> None:
        """Each table is counted from its own start, so two that differ by a step would be out of line."""
        both = (self.grid >= 0) & (other.grid >= 0)
        own, others = self.grid[both], other.grid[both]
        first, second = self.stamps.times, other.stamps.times
        if not (first.dated and second.dated and both.any()):
            return
        zoned = first.offset is not None and second.offset is not None
        pair = (first.instant[own], second.instant[others]) if zoned else (first.steady[own], second.steady[others])
        # A scenario may pair one year's demand with another's weather, and a step may be stamped at its middle.
        apart = np.minimum(np.abs(pair[0] - pair[1]), np.abs(place_in("year", pair[0]) - place_in("year", pair[1])))
        gaps = np.diff(np.unique(first.instant[self.grid[both.any(axis=1).argmax()]]))
        for at in np.flatnonzero(apart >= (np.median(gaps) if len(gaps) else np.inf))[:1]:
            raise InputError(
                f"{other.stamps.where(others[at])} would be taken for the same time as {self.stamps.where(own[at])}. "
                "Give both the same times, in the same time zone."
            )
