"""Puts a set of scenarios together from a table, distributions and a sampler, each Param from one of them."""

from __future__ import annotations

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, partial
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError, listed
from dsc.scenarios.distributions import draw_distributions
from dsc.scenarios.headers import Headers, check_columns, setting
from dsc.scenarios.joining import read_scenarios
from dsc.scenarios.node_table import is_node_table, read_nodes
from dsc.scenarios.parameter import Parameter, Timing
from dsc.scenarios.process import Process
from dsc.scenarios.sampler import Sampler, draw_sampler
from dsc.scenarios.sets import ScenarioSet, check_size, numbered_names
from dsc.scenarios.spec import Paths, ScenarioSpec
from dsc.scenarios.stage_table import StageTable
from dsc.scenarios.stagewise import DEFAULT_DRAWS, fan, process_from, scenarios_of
from dsc.scenarios.trees import branching_factors, even_tree, is_too_deep, merged_paths
from dsc.tables.loading import from_frame, load, split_sheet

if TYPE_CHECKING:
    from pandas import DataFrame

# DataFrames that stand in for a spec's files: one, or a list with None for each file that is to be read.
Frames: TypeAlias = Union["DataFrame", list[Union["DataFrame", None]]]


def make_scenarios(
    spec: ScenarioSpec,
    parameters: Sequence[Parameter],
    sampler: Sampler | None = None,
    timing: Timing | None = None,
    frame: Frames | None = None,
    certain: Collection[str] = (),
) -> ScenarioSet:
    """Without `timing` there are two stages. A `frame` stands in for the spec's files.

    `certain` names the model's other Params, for messages.
    """
    sources: dict[str, dict[str, Floats]] = {}
    cells = sum(parameter.size for parameter in parameters)
    timing = timing or Timing(2, np.ones(cells, dtype=np.int64))
    merge = False
    if spec.file is None:
        if spec.stagewise:
            raise InputError("[scenarios]: stagewise applies to a table. For distributions or a sampler, set `draws`.")
        if spec.rescale and not spec.markov and not any(each.probabilities for each in spec.distributions.values()):
            logging.getLogger("dsc").warning("[scenarios] sets rescale to no effect, as it gives no probabilities.")
        if spec.draws or spec.markov or is_too_deep(spec, timing):
            return scenarios_of(_drawn_process(spec, parameters, sampler, timing, certain), spec)
        factors = branching_factors(spec, timing)
        check_size(count := prod(factors), cells)
        names, probabilities, nodes = numbered_names(count), np.full(count, 1 / count), even_tree(factors)
    else:
        tables = _tables(spec, frame, parameters, certain)
        name = listed(headers.table.name for headers in tables)
        if (timing.stages > 2 or spec.stagewise) and (spec.has_distributions or sampler):
            raise InputError(
                f"{name} gives the whole tree of a multistage model, so nothing else can be drawn. "
                "Put every uncertain Param in the table, or draw them all."
            )
        if spec.stagewise and any(headers.find("stage") for headers in tables):
            by_stage = StageTable(tables, parameters, timing, spec, certain)
            if isinstance(spec, Paths):
                return by_stage.paths()
            _require_states(spec, any(headers.find("state") for headers in tables), f"a column 'state' in {name}")
            return scenarios_of(process_from(by_stage.outcomes, timing.revealed, timing.stages, spec), spec)
        if spec.stagewise and not isinstance(spec, Paths):
            return scenarios_of(_resampled_process(spec, tables, parameters, timing, certain), spec)
        if trees := [headers for headers in tables if is_node_table(headers)]:
            if len(tables) > 1:
                raise InputError(f"{trees[0].table.name} is a tree of nodes, which cannot be joined. Use one table.")
            names, probabilities, nodes, sources[name] = read_nodes(tables[0], parameters, timing, spec, certain)
        else:
            names, probabilities, sources[name] = read_scenarios(tables, parameters, spec, certain)
            nodes, merge = fan(timing.stages, len(names)), timing.stages > 2 and not isinstance(spec, Paths)
    if spec.distributions:
        sources["[scenarios.distributions]"] = draw_distributions(spec, parameters, timing, nodes, certain)
    if sampler is not None:
        sources[sampler.where] = draw_sampler(sampler, spec.seed, parameters, timing, nodes, certain)
    scenarios = ScenarioSet(names, probabilities, _joined(sources, parameters, len(names)), nodes)
    return merged_paths(scenarios, timing, name) if merge else scenarios


def _drawn_process(
    spec: ScenarioSpec,
    parameters: Sequence[Parameter],
    sampler: Sampler | None,
    timing: Timing,
    certain: Collection[str],
) -> Process:
    draws, markov = spec.draws or DEFAULT_DRAWS, spec.markov
    states: Sequence[str | None] = markov.states if markov else [None]
    varies = bool(markov and markov.distributions) or bool(sampler and sampler.takes_state)
    _require_states(spec, varies, "distributions under [scenarios.markov], or an argument `state` in the sampler")
    check_size(draws * len(states), len(timing.revealed))
    if not spec.draws:
        logging.getLogger("dsc").info(
            "Each stage has %d drawn outcomes. Set `draws` under [scenarios] for others.", draws
        )

    @cache
    def drawn(state: str | None) -> Floats:
        sources, nodes, stream = {}, fan(timing.stages, draws), states.index(state)
        own = spec.distributions | (markov.distributions.get(state or "", {}) if markov else {})
        if own:
            given = spec.model_copy(update={"distributions": own})
            sources["[scenarios.distributions]"] = draw_distributions(given, parameters, timing, nodes, certain, stream)
        if sampler is not None:
            told = replace(sampler, draw=partial(sampler.draw, state=state)) if sampler.takes_state else sampler
            sources[sampler.where] = draw_sampler(told, [spec.seed, 4, stream], parameters, timing, nodes, certain)
        try:
            return _joined(sources, parameters, draws)
        except InputError as error:
            raise InputError(f"In the state {state!r}: {error}" if markov else str(error)) from None

    def outcomes(stage: int, state: str | None) -> tuple[Floats, Floats]:
        return drawn(state)[:, timing.revealed == stage], np.full(draws, 1 / draws)

    return process_from(outcomes, timing.revealed, timing.stages, spec)


def _resampled_process(
    spec: ScenarioSpec, tables: list[Headers], parameters: Sequence[Parameter], timing: Timing, certain: Collection[str]
) -> Process:
    """Each stage takes its values from one of the whole scenarios of ordinary tables."""
    name = listed(headers.table.name for headers in tables)
    if spec.cycle or spec.markov:
        raise InputError(
            f"{name} has no column 'stage', which {'cycle' if spec.cycle else 'a Markov chain'} needs. Name it as in "
            f"{setting('stage', 'month')}."
        )
    names, chances, values = read_scenarios(tables, parameters, spec.model_copy(update={"count": None}), certain)
    table = _joined({name: values}, parameters, len(names))
    return process_from(
        lambda stage, _: (table[:, timing.revealed == stage], chances), timing.revealed, timing.stages, spec
    )


def _require_states(spec: ScenarioSpec, differ: bool, means: str) -> None:
    if spec.markov and not differ:
        raise InputError(f"[scenarios.markov]: nothing depends on the chain's state. That takes {means}.")


def table_files(spec: ScenarioSpec, frame: Frames | None) -> list[Path]:
    return [Path(split_sheet(path)[0]) for path, given in _paired(spec, frame) if given is None]


def _paired(spec: ScenarioSpec, frame: Frames | None) -> list[tuple[Path, DataFrame | None]]:
    return list(zip(spec.tables, frame if isinstance(frame, list) else [frame] * len(spec.tables), strict=True))


def _tables(
    spec: ScenarioSpec, frame: Frames | None, parameters: Sequence[Parameter], certain: Collection[str]
) -> list[Headers]:
    tables = [
        load(path, encoding=spec.encoding)
        if given is None
        else from_frame(given, f"DataFrame no. {number}" if len(spec.tables) > 1 else "the DataFrame")
        for number, (path, given) in enumerate(_paired(spec, frame), 1)
    ]
    if isinstance(spec.columns, dict):
        check_columns(spec.columns, tables, parameters, certain)
        return [Headers(table, spec.columns) for table in tables]
    for table, columns in zip(tables, spec.columns, strict=True):
        check_columns(columns, [table], parameters, certain)
    return list(map(Headers, tables, spec.columns))


def _joined(sources: dict[str, dict[str, Floats]], parameters: Sequence[Parameter], count: int) -> Floats:
    columns: list[Floats] = [np.empty((count, 0))]
    for parameter in parameters:
        givers = [where for where, values in sources.items() if parameter.name in values]
        if not givers:
            raise InputError(
                f"The uncertain Param {parameter.name} gets no values from {' or '.join(sources) or 'anywhere'}. Give "
                f"it [scenarios.distributions.{parameter.name}] in the study file, a column in a scenario table, or "
                "draws from a function sample(rng, count) beside the model."
            )
        if len(givers) > 1:
            raise InputError(f"{parameter.name} gets values from several sources ({listed(givers)}). Keep one.")
        columns.append(sources[givers[0]][parameter.name])
    return np.hstack(columns)
