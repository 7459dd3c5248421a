"""The probability that a scenario's model states, under mpi-sppy's name for it or under another."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import Param, value

from dsc.arrays import Floats
from dsc.errors import InputError
from dsc.scenarios.sets import ROUNDING

_NAME, _OLD_NAME = "_mpisppy_probability", "PySP_prob"


class Chances:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self.stated: list[float | str | None] = []
        self._lookalikes: dict[str, list[float]] = {}

    def add(self, model: Any) -> None:
        stated, old = _stated(model, _NAME), _stated(model, _OLD_NAME)
        if isinstance(old, float):
            if isinstance(stated, float) and not math.isclose(stated, old):
                raise InputError(f"{_NAME} is {stated:g}, but {_OLD_NAME} is {old:g}. Remove {_OLD_NAME}.")
            self._warn(f"{_OLD_NAME} is taken as the probability, but mpi-sppy refuses that name. Call it {_NAME}.")
            stated = old  # attach_root_node() fills in "uniform" for a model that has only the old name
        if not self.stated:
            self._lookalikes = {name: [] for name in vars(model) if "prob" in name.lower() and name != _NAME}
        for name, values in self._lookalikes.items():
            found = getattr(model, name, None)
            values.append(number(found) if isinstance(found, Real | Param) else math.nan)
        self.stated.append(stated)

    def query_lookalikes(self, used: Floats) -> None:
        """Numbers that add up to 1 over the scenarios were most likely meant as their probabilities."""
        if any(isinstance(stated, float) for stated in self.stated):
            return
        for name, values in self._lookalikes.items():
            if abs(sum(values) - 1) <= ROUNDING and not np.allclose(values, used, rtol=2 * ROUNDING, atol=0):
                self._warn(
                    f"the model's {name} looks like the scenario's probability, but neither dsc nor mpi-sppy reads "
                    f"it. If it is that, call it {_NAME}."
                )


def number(given: Any) -> float:
    """From a number of any kind or a Param; NaN from anything else."""
    try:
        if isinstance(given, str) or (isinstance(given, Param) and given.is_indexed()):
            return math.nan
        return float(value(given, exception=False) if hasattr(given, "is_potentially_variable") else given)
    except (TypeError, ValueError):
        return math.nan


def _stated(model: Any, name: str) -> float | str | None:
    stated = getattr(model, name, None)
    if stated is None or (isinstance(stated, str) and stated == "uniform"):
        return stated
    if math.isnan(chance := number(stated)):
        raise InputError(f"{name} is {stated!r}. Make it a number or 'uniform'.")
    return chance
