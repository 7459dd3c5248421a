"""Scenarios drawn from the distributions in a study file."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError, listed
from dsc.scenarios.copula import Link, normal_scores
from dsc.scenarios.marginals import Marginal
from dsc.scenarios.parameter import Key, Parameter, Timing, first_cells, locate
from dsc.scenarios.spec import Correlation, Distribution, ScenarioSpec


def draw_distributions(
    spec: ScenarioSpec,
    parameters: Sequence[Parameter],
    timing: Timing,
    nodes: Ints,
    certain: Collection[str] = (),
    stream: int | None = None,
) -> dict[str, Floats]:
    """Values (scenario by cell) for each Param that has a distribution, drawn once for each node of an even tree.

    With a `stream`, a stage's nodes are the outcomes that all nodes before share.
    """
    marginals = _marginals(spec, parameters, certain)
    drawn = [parameter for parameter in parameters if any(m.parameter is parameter for m in marginals)]
    starts = first_cells(drawn)
    revealed = timing.revealed[np.repeat([p in drawn for p in parameters], [p.size for p in parameters])]
    by_stage = {stage: np.flatnonzero(revealed == stage) for stage in np.unique(revealed).tolist()}
    links = []
    for marginal in marginals:
        if marginal.distribution.correlation is not None:
            whole = starts[marginal.parameter.name] + np.arange(marginal.parameter.size)
            links.append(Link(whole, whole, marginal.distribution.correlation))
    for number, correlation in enumerate(spec.correlations, 1):
        try:
            for link in _links(correlation, parameters, starts):
                if not any(_within([link], columns) for columns in by_stage.values()):
                    raise InputError(
                        "its entries become known in different stages, which are drawn independently. "
                        "Write the dependence in the model, as an expression of the earlier Param."
                    )
                links.append(link)
        except InputError as error:
            raise InputError(f"[[scenarios.correlations]] number {number}: {error}") from None

    rng = np.random.default_rng(
        [spec.seed, 1] if stream is None else [spec.seed, 3, stream]
    )  # a sampler function has the stream of the bare seed
    values = np.empty((nodes.shape[1], len(revealed)))
    for stage, columns in by_stage.items():
        parents, count = (nodes[stage - 1 : stage + 1, -1] + 1).tolist()
        families = parents if stream is None else 1
        scores = normal_scores(rng, spec.method, count, len(columns), _within(links, columns), families)
        values[:, columns] = scores[nodes[stage]]
    for marginal in marginals:
        governed = starts[marginal.parameter.name] + marginal.cells
        values[:, governed] = marginal.draws(values[:, governed])
    return {p.name: values[:, starts[p.name] : starts[p.name] + p.size] for p in drawn}


def _within(links: Sequence[Link], columns: Ints) -> list[Link]:
    parts = (link.among(columns) for link in links)
    return [part for part in parts if len(part.left) and len(part.right)]


def _marginals(spec: ScenarioSpec, parameters: Sequence[Parameter], certain: Collection[str]) -> list[Marginal]:
    """One for each entry. An entry for a cell takes that cell away from the entry for its whole Param."""
    entries: dict[Parameter, dict[int | None, tuple[str, Distribution]]] = {}
    for name, distribution in spec.distributions.items():
        where = "[scenarios.distributions." + (name if name.isidentifier() else f'"{name}"') + "]"
        try:
            parameter, cell = locate(parameters, name, spec.day_first, certain)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if cell in entries.setdefault(parameter, {}):
            raise InputError(f"{where}: this entry already has a distribution. Keep one.")
        if cell is not None and distribution.correlation is not None:
            raise InputError(
                f"{where}: `correlation` is for a whole Param. Use [[scenarios.correlations]] for entries."
            )
        entries[parameter][cell] = (where, distribution)

    marginals = []
    for parameter, by_cell in entries.items():
        rest = [cell for cell in range(parameter.size) if cell not in by_cell]
        if rest and None not in by_cell:
            raise InputError(
                f"[scenarios.distributions] leaves out {listed(map(parameter.cell_name, rest))}. Add an entry for "
                f"{parameter.name} as a whole, or list only the entries that vary as uncertain."
            )
        for cell, (where, distribution) in by_cell.items():
            cells = np.array(rest if cell is None else [cell], dtype=np.int64)
            marginals.append(Marginal(where, distribution, parameter, cells, spec.rescale, spec.day_first))
    return marginals


def _links(correlation: Correlation, parameters: Sequence[Parameter], starts: Mapping[str, int]) -> Iterator[Link]:
    sides: list[dict[Key, int]] = []
    for name in correlation.between:
        parameter, cell = locate(parameters, name)
        if parameter.name not in starts:
            raise InputError(f"{name} has no distribution. Give it one under [scenarios.distributions].")
        cells = range(parameter.size) if cell is None else [cell]
        side = {parameter.keys[cell]: starts[parameter.name] + cell for cell in cells}
        if side in sides:
            raise InputError(f"{name} is named twice. Within a Param, set `correlation` in its distribution.")
        sides.append(side)
    for left, right in combinations(sides, 2):
        shared = [key for key in left if key in right]
        if correlation.same_index and not shared:
            raise InputError(f"{listed(correlation.between)} do not all share an index. Remove same_index.")
        columns = [np.array([side[k] for k in (shared if correlation.same_index else side)]) for side in (left, right)]
        yield Link(columns[0], columns[1], correlation.value, paired=correlation.same_index)
