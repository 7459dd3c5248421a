"""Scenarios from one or more tables, joined on the scenario."""

from __future__ import annotations

import logging
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError, listed
from dsc.scenarios.headers import Headers
from dsc.scenarios.parameter import Parameter
from dsc.scenarios.sets import checked_probabilities
from dsc.scenarios.spec import HeldOut, ScenarioSpec
from dsc.scenarios.steps import Timeline
from dsc.scenarios.strays import Wanting
from dsc.scenarios.table import Reader
from dsc.tables.dates import NotATime, Times, settled
from dsc.tables.numerals import sole_number
from dsc.tables.spelling import fold

_SAME_WEIGHT = 1e-6  # relative: one table may have been written in single precision


def read_scenarios(
    tables: Sequence[Headers], parameters: Sequence[Parameter], spec: ScenarioSpec, certain: Collection[str] = ()
) -> tuple[tuple[str, ...], Floats, dict[str, Floats]]:
    """Names, probabilities, and values (scenario by cell) for each Param that the tables have columns for."""
    readers = [Reader(headers, parameters, spec) for headers in tables]
    drawn = {name.rpartition("[")[0] or name for name in spec.distributions}
    lacking = [p for p in parameters if p.name not in drawn and not any(p in reader.sources for reader in readers)]
    wanting = Wanting(lacking, all(reader.weight_column is None for reader in readers), certain)
    blocks = [reader.values(wanting, alone=len(readers) == 1) for reader in readers]
    where = listed(reader.table.name for reader in readers)
    if spec.split and not any(reader.time_column or reader.axes.timed for reader in readers):
        logging.getLogger("dsc").warning("%s: the scenarios are named already, so `split` has no effect.", where)

    if spec.rescale and wanting.probability and not spec.distributions:
        logging.getLogger("dsc").warning("%s: there is no column of probabilities, so `rescale` has no effect.", where)

    orders = _orders(readers, spec.day_first)
    _require_same_times(readers, orders)
    values = {}
    for parameter in parameters:
        givers = [(r, own[parameter], o) for r, own, o in zip(readers, blocks, orders, strict=True) if parameter in own]
        if givers:
            values[parameter.name] = _merged(parameter, givers)
    names = tuple(readers[0].scenario.labels[scenario] for scenario in orders[0].tolist())
    probabilities = _probabilities(readers, orders, spec.rescale)
    taken = _taken(probabilities, spec, where)
    if len(names := names[taken]) < len(probabilities):
        probabilities = np.full(len(names), 1 / len(names))
    return names, probabilities, {name: block[taken] for name, block in values.items()}


def _taken(probabilities: Floats, spec: ScenarioSpec, where: str) -> slice:
    size, count = len(probabilities), spec.count or len(probabilities)
    start = spec.after if isinstance(spec, HeldOut) else 0
    if not start and count > size:
        raise InputError(f"{where} has {size:,} scenarios, but {count:,} are asked for. Ask for no more.")
    if start and size - start < 2:
        raise InputError(f"{where} has {size:,} scenarios, and the study takes {start:,}. Leave at least two over.")
    if (start or count < size) and not np.allclose(probabilities, probabilities[0], rtol=1e-9, atol=0):
        raise InputError(
            f"{where}: its scenarios are not equally likely, so the first {count:,} are no fair sample of them. "
            "Leave the count out, or shorten the table."
        )
    return slice(start, start + count)


def _orders(readers: Sequence[Reader], day_first: bool | None) -> list[Ints]:
    """For each table, its numbers of the scenarios, in the order of the first table."""
    if len(readers) == 1:
        return [np.arange(len(readers[0].scenario.labels))]
    partial = {name for reader in readers for name in reader.partial}
    numbers = [{name: n for n, name in enumerate(r.scenario.labels) if name not in partial} for r in readers]
    keyed: list[dict[Hashable, int]] = [dict(each.items()) for each in numbers]
    if any(each.keys() != keyed[0].keys() for each in keyed):
        keyed = [_meanings(reader, own, day_first) for reader, own in zip(readers, numbers, strict=True)]
    for reader, own in zip(readers[1:], keyed[1:], strict=True):
        for (has, these), (lacks, those) in (
            ((readers[0], keyed[0]), (reader, own)),
            ((reader, own), (readers[0], keyed[0])),
        ):
            if missing := [number for key, number in these.items() if key not in those]:
                more = listed(has.scenario.labels[number] for number in missing[1:])
                raise InputError(
                    f"{has.start_of(missing[0])} is missing from {lacks.table.name}{more and f', as are {more}'}. "
                    "Give every table the same scenarios."
                )
    if not keyed[0]:
        raise InputError(
            f"No period is whole in all of {listed(r.table.name for r in readers)}. Give longer histories."
        )
    return [np.array([own[key] for key in keyed[0]]) for own in keyed]


def _meanings(reader: Reader, numbers: dict[str, int], day_first: bool | None) -> dict[Hashable, int]:
    """Scenarios by what their names mean, so that 1975.0 meets 1975, LOW meets low, and 31.01.2030 meets 2030-01-31."""
    labels = list(numbers)
    keys: list[Hashable]
    try:
        times: Times = settled(labels, lambda at: reader.start_of(numbers[labels[at]]), day_first)
        keys = [(instant,) for instant in times.instant.tolist()]
    except NotATime:
        keys = [fold(label) if np.isnan(number := sole_number(label)) else number for label in labels]
    return dict(zip(keys if len(set(keys)) == len(keys) else labels, numbers.values(), strict=True))


def _require_same_times(readers: Sequence[Reader], orders: Sequence[Ints]) -> None:
    firsts: dict[Hashable, Timeline] = {}
    for reader, order in zip(readers, orders, strict=True):
        for timeline in reader.axes.timelines:
            joined = replace(timeline, grid=timeline.grid[order])
            if (first := firsts.setdefault(timeline.index, joined)) is not joined:
                first.require_same(joined)


def _merged(parameter: Parameter, givers: Sequence[tuple[Reader, Floats, Ints]]) -> Floats:
    """Tables may share a Param, each with cells of its own."""
    owner = np.full(parameter.size, -1)
    merged = np.empty((len(givers[0][2]), parameter.size))
    for number, (reader, block, order) in enumerate(givers):
        missing = np.isnan(block)
        given = ~missing.all(axis=0) if len(givers) > 1 else np.ones(parameter.size, dtype=bool)
        reader.require_complete(parameter, missing & given & np.isin(np.arange(len(block)), order)[:, None])
        if len(givers) == 1:
            return block if np.array_equal(order, np.arange(len(block))) else block[order]
        for cell in np.flatnonzero(given & (owner >= 0))[:1]:
            other = givers[owner[cell]][0].table.name
            raise InputError(f"{parameter.cell_name(cell)} is in both {other} and {reader.table.name}. Keep one.")
        owner[given], merged[:, given] = number, block[order][:, given]
    if absent := np.flatnonzero(owner < 0).tolist():
        where = listed(reader.table.name for reader, _, _ in givers)
        raise InputError(f"{listed(map(parameter.cell_name, absent))} is in none of {where}. Give every entry.")
    return merged


def _probabilities(readers: Sequence[Reader], orders: Sequence[Ints], rescale: bool) -> Floats:
    pairs = list(zip(readers, orders, strict=True))
    (first, first_order), *others = [pair for pair in pairs if pair[0].weight_column is not None] or pairs[:1]
    if first.weight_column is None:
        return checked_probabilities(np.full(len(first_order), 1 / len(first_order)), first.table.name)
    weights = first.weights()[first_order]
    for reader, order in others:
        own = reader.weights()[order]
        for at in np.flatnonzero(~np.isclose(own, weights, rtol=_SAME_WEIGHT, atol=0))[:1]:
            raise InputError(
                f"{reader.start_of(order[at])} has the probability {own[at]}, but {weights[at]} in "
                f"{first.table.name}. Make them agree, or give probabilities in one table only."
            )
    return checked_probabilities(weights, first.table.name, rescale)
