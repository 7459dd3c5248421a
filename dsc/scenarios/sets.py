"""A set of scenarios, and the rules that every source of them obeys."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsc.arrays import Floats, Ints
from dsc.errors import InputError

MOST_SCENARIOS = 1_000_000
MOST_NODES = 1_000_000  # of a multistage tree, in all its stages
MOST_VALUES = 50_000_000  # scenarios times cells: 400 MB
ROUNDING = 1e-2
_FLOAT_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    names: tuple[str, ...]
    probabilities: Floats
    values: Floats  # scenario by cell
    nodes: Ints  # stage by scenario, as in a Problem

    @property
    def size(self) -> int:
        return len(self.names)


def numbered_names(count: int) -> tuple[str, ...]:
    return tuple(f"s{number}" for number in range(1, count + 1))


def checked_probabilities(values: ArrayLike, where: str, rescale: bool | None = None) -> Floats:
    """Probabilities that add up to 1. A total that rounding could explain is rescaled, with a warning.

    `rescale` is the study's key of that name, where it applies: it accepts any positive total.
    """
    probabilities = np.asarray(values, dtype=float)
    if (bad := ~np.isfinite(probabilities) | (probabilities < 0)).any():
        raise InputError(f"{where}: a probability is {probabilities[bad][0]:g}. Each must lie between 0 and 1.")
    with np.errstate(over="ignore"):
        total = float(probabilities.sum())
    if rescale and 0 < total < np.inf:
        return probabilities / total
    if abs(total - 1) > ROUNDING + _FLOAT_NOISE:
        other = ", or set rescale = true under [scenarios] to use them as weights" if rescale is False else ""
        raise InputError(f"{where}: the probabilities add up to {total:.6g}. Make them add up to 1{other}.")
    if abs(total - 1) > _FLOAT_NOISE:
        logging.getLogger("dsc").warning("%s: the probabilities add up to %.10g and are rescaled to 1.", where, total)
    return probabilities / total


def check_size(count: int, cells: int, where: str = "") -> None:
    if count > MOST_SCENARIOS or count * cells > MOST_VALUES:
        raise InputError(
            f"{where and where + ': '}{count:,} scenarios of {cells:,} uncertain values are too many: the limits are "
            f"{MOST_SCENARIOS:,} scenarios and {MOST_VALUES:,} values in all. Use fewer scenarios."
        )
