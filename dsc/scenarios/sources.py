"""Puts a set of scenarios together from a table, distributions and a sampler, each Param from one of them."""

from __future__ import annotations

import logging
from collections.abc import Collection, Sequence
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError, listed
from dsc.scenarios.distributions import draw_distributions
from dsc.scenarios.headers import Headers, check_columns
from dsc.scenarios.joining import read_scenarios
from dsc.scenarios.node_table import is_node_table, read_nodes
from dsc.scenarios.parameter import Parameter, Timing
from dsc.scenarios.sampler import Sampler, draw_sampler
from dsc.scenarios.sets import ScenarioSet, check_size, numbered_names
from dsc.scenarios.spec import ScenarioSpec
from dsc.scenarios.trees import branching_factors, even_tree, merged_paths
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
        if spec.rescale and not any(each.probabilities for each in spec.distributions.values()):
            logging.getLogger("dsc").warning("[scenarios] sets rescale to no effect, as it gives no probabilities.")
        factors = branching_factors(spec, timing)
        check_size(count := prod(factors), cells)
        names, probabilities, nodes = numbered_names(count), np.full(count, 1 / count), even_tree(factors)
    else:
        tables = _tables(spec, frame, parameters, certain)
        name = listed(headers.table.name for headers in tables)
        if timing.stages > 2 and (spec.distributions or sampler):
            raise InputError(
                f"{name} gives the whole tree of a multistage model, so nothing else can be drawn. "
                "Put every uncertain Param in the table, or draw them all."
            )
        if trees := [headers for headers in tables if is_node_table(headers)]:
            if len(tables) > 1:
                raise InputError(f"{trees[0].table.name} is a tree of nodes, which cannot be joined. Use one table.")
            names, probabilities, nodes, sources[name] = read_nodes(tables[0], parameters, timing, spec, certain)
        else:
            names, probabilities, sources[name] = read_scenarios(tables, parameters, spec, certain)
            nodes, merge = even_tree([len(names)]), timing.stages > 2
    if spec.distributions:
        sources["[scenarios.distributions]"] = draw_distributions(spec, parameters, timing, nodes, certain)
    if sampler is not None:
        sources[sampler.where] = draw_sampler(sampler, spec.seed, parameters, timing, nodes, certain)
    scenarios = ScenarioSet(names, probabilities, _joined(sources, parameters, len(names)), nodes)
    return merged_paths(scenarios, timing, name) if merge else scenarios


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
