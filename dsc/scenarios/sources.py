"""Puts a set of scenarios together from a table, distributions and a sampler, each Param from one of them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError, listed
from dsc.scenarios.distributions import draw_distributions
from dsc.scenarios.node_table import is_node_table, read_nodes
from dsc.scenarios.parameter import Parameter, Timing
from dsc.scenarios.sampler import Sampler, draw_sampler
from dsc.scenarios.sets import ScenarioSet, check_size, numbered_names
from dsc.scenarios.spec import ScenarioSpec
from dsc.scenarios.table import read_scenarios
from dsc.scenarios.trees import branching_factors, even_tree, merged_paths
from dsc.tables import load

if TYPE_CHECKING:
    from pandas import DataFrame


def make_scenarios(
    spec: ScenarioSpec,
    parameters: Sequence[Parameter],
    sampler: Sampler | None = None,
    timing: Timing | None = None,
    frame: DataFrame | None = None,
    certain: Collection[str] = (),
) -> ScenarioSet:
    """Without `timing` there are two stages. A `frame` stands in for the spec's file.

    `certain` names the model's other Params, for messages.
    """
    sources: dict[str, dict[str, Floats]] = {}
    cells = sum(parameter.size for parameter in parameters)
    timing = timing or Timing(2, np.ones(cells, dtype=np.int64))
    merge = False
    if spec.file is None:
        factors = branching_factors(spec, timing)
        check_size(count := prod(factors), cells)
        names, probabilities, nodes = numbered_names(count), np.full(count, 1 / count), even_tree(factors)
    else:
        path = f"{spec.file}#{spec.sheet}" if spec.sheet else spec.file
        table = load(path if frame is None else frame)
        if timing.stages > 2 and (spec.distributions or sampler):
            raise InputError(
                f"{table.name} gives the whole tree of a multistage model, so nothing else can be drawn. "
                "Put every uncertain Param in the table, or draw them all."
            )
        if is_node_table(table):
            names, probabilities, nodes, sources[table.name] = read_nodes(table, parameters, timing, spec.count)
        else:
            names, probabilities, sources[table.name] = read_scenarios(table, parameters, spec.count)
            nodes, merge = even_tree([len(names)]), timing.stages > 2
    if spec.distributions:
        sources["[scenarios.distributions]"] = draw_distributions(spec, parameters, timing, nodes)
    if sampler is not None:
        sources[sampler.where] = draw_sampler(sampler, spec.seed, parameters, timing, nodes)
    scenarios = ScenarioSet(names, probabilities, _joined(sources, parameters, len(names)), nodes)
    return merged_paths(scenarios, timing, table.name) if merge else scenarios


def table_files(spec: ScenarioSpec, frame: DataFrame | None) -> list[Path]:
    return [spec.file] if spec.file and frame is None else []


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
