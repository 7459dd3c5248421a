"""Scenarios drawn by a user's sampler function."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError, listed, suggest
from dsc.scenarios.parameter import Parameter, Timing, cell_names, first_cells, locate, not_listed

_CELLS_COMPARED = 500
_BEYOND_CHANCE = 6  # standard errors of a correlation


@dataclass(frozen=True)
class Sampler:
    where: str  # its file and name, for messages
    draw: Callable[..., Any]  # given a generator, a count and, if it takes one, the state of a Markov chain
    takes_state: bool = False


def draw_sampler(
    sampler: Sampler,
    seed: int | list[int],
    parameters: Sequence[Parameter],
    timing: Timing,
    nodes: Ints,
    certain: Collection[str] = (),
) -> dict[str, Floats]:
    """Values (scenario by cell). Each stage has a call of its own, with a draw for each node, and keeps its cells."""
    rng, starts = np.random.default_rng(seed), first_cells(parameters)
    revealed = {p.name: timing.revealed[starts[p.name] : starts[p.name] + p.size] for p in parameters}
    values: dict[str, Floats] = {}
    draws: dict[str, Floats] = {}
    for stage in np.unique(timing.revealed).tolist() or [timing.stages - 1]:
        count = int(nodes[stage].max()) + 1
        draws = sampled_values(sampler.draw(rng, count), parameters, count, sampler.where, certain)
        if values and draws.keys() != values.keys():
            raise InputError(f"{sampler.where} returned other Params than in its last call. Always return the same.")
        for name, block in draws.items():
            own = revealed[name] == stage
            values.setdefault(name, np.empty((nodes.shape[1], len(own))))[:, own] = block[:, own][nodes[stage]]
    if timing.stages > 2 and draws:
        drawn = [parameter for parameter in parameters if parameter.name in draws]
        stages = np.concatenate([revealed[parameter.name] for parameter in drawn])
        _warn_of_dependence(np.hstack([draws[p.name] for p in drawn]), stages, cell_names(drawn), sampler.where)
    return values


def _warn_of_dependence(draws: Floats, stages: Ints, names: Sequence[str], where: str) -> None:
    """A sampler of whole paths would lose its dependence between stages unnoticed."""
    cells = np.flatnonzero(np.ptp(draws, axis=0) > 0)
    cells = cells[:: len(cells) // _CELLS_COMPARED + 1]
    if len(cells) < 2:
        return
    # Ranks, so that heavy tails raise no false alarm. Equal draws share a rank.
    ranks = [np.searchsorted(np.sort(draws[:, cell]), draws[:, cell]) for cell in cells]
    strength = np.abs(np.corrcoef(ranks)) * (stages[cells, None] != stages[cells])
    if strength.max() * np.sqrt(len(draws)) > _BEYOND_CHANCE:
        first, second = cells[list(np.unravel_index(strength.argmax(), strength.shape))]
        logging.getLogger("dsc").warning(
            "%s correlates %s with %s, but stages are drawn independently, so the tree loses that. Draw the shocks, "
            "and write the dependence in the model as an expression of earlier Params.",
            *(where, names[first], names[second]),
        )


def sampled_values(
    result: Any, parameters: Sequence[Parameter], count: int, where: str, certain: Collection[str] = ()
) -> dict[str, Floats]:
    """Values (scenario by cell) for each Param that the sampler returned."""
    if not isinstance(result, Mapping):
        raise InputError(f"{where} returned {type(result).__name__}. Return a dict from Param names to their draws.")
    known = {parameter.name: parameter for parameter in parameters}
    values = {}
    for name, draws in _by_param(result, parameters, where, certain).items():
        parameter = known[name]
        arrange = _by_index if isinstance(draws, Mapping) else _by_axis
        values[name] = arrange(draws, parameter, count, where)
        if not (finite := np.isfinite(values[name])).all():
            scenario, cell = np.argwhere(~finite)[0]
            raise InputError(
                f"{where} returned {values[name][scenario, cell]} for {parameter.cell_name(cell)} in scenario "
                f"{scenario + 1}. Return finite numbers."
            )
    return values


def _by_param(
    result: Mapping[Any, Any], parameters: Sequence[Parameter], where: str, certain: Collection[str]
) -> dict[str, Any]:
    """With the draws of cells that go by their own names gathered under their Params."""
    names = [parameter.name for parameter in parameters]
    gathered = {name: draws for name, draws in result.items() if name in names}
    for name in [name for name in result if name not in gathered]:
        try:
            parameter, cell = locate(parameters, str(name))
        except InputError:
            unlisted = not_listed(str(name), certain)
            aliases = (alias for each in parameters for alias in each.aliases)
            fix = f"{unlisted}: add it there." if unlisted else suggest(str(name), [*names, *aliases])
            raise InputError(f"{where} returned {name!r}, not an uncertain Param's name. {fix}") from None
        cells = gathered.setdefault(parameter.name, {})
        if cell is None or parameter.name in result or parameter.keys[cell] in cells:
            raise InputError(f"{where} returned {name!r} under two names. Keep one.")
        cells[parameter.keys[cell]] = result[name]
    return gathered


def _by_index(draws: Mapping[Any, Any], parameter: Parameter, count: int, where: str) -> Floats:
    values = np.empty((count, parameter.size))
    missing = set(range(parameter.size))
    for index, column in draws.items():
        cell = parameter.cells.get(index if isinstance(index, tuple) else () if index is None else (index,))
        if cell is None and isinstance(index, str):
            cell = parameter.aliased(index)
        if cell is None:
            raise InputError(
                f"{where} returned the index {index!r}, which {parameter.name} lacks. Its indices are like "
                f"{parameter.keys[0]!r}."
            )
        values[:, cell] = _array(column, parameter.cell_name(cell), [(count,)], where)
        missing.discard(cell)
    if missing:
        raise InputError(f"{where} left out {listed(map(parameter.cell_name, sorted(missing)))}. Return every entry.")
    return values


def _by_axis(draws: Any, parameter: Parameter, count: int, where: str) -> Floats:
    axes = tuple(map(len, parameter.members))
    flat = (count, parameter.size)
    array = _array(draws, parameter.name, [(count, *axes), flat] if prod(axes) == parameter.size else [flat], where)
    if array.ndim <= 2:
        return array.reshape(flat)
    places = [[members[key[axis]] for key in parameter.keys] for axis, members in enumerate(parameter.members)]
    return array.reshape(flat)[:, np.ravel_multi_index(places, axes)]


def _array(draws: Any, name: str, shapes: Sequence[tuple[int, ...]], where: str) -> Floats:
    try:
        array = np.asarray(draws, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{where} returned something other than an array of numbers for {name}.") from None
    if array.shape not in shapes:
        raise InputError(f"{where} returned the shape {array.shape} for {name}. Return the shape {shapes[0]}.")
    return array
