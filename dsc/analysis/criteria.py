"""Criteria such as "cvar(npv, 0.05)": a risk measure of one outcome, in the user's own sign."""

import logging
import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsc.analysis import risk
from dsc.arrays import Floats, Sense
from dsc.errors import InputError, suggest

_TITLES = {
    "mean": "Expected {outcome}",
    "std": "Standard deviation of {outcome}",
    "worst": "Worst-case {outcome}",
    "best": "Best-case {outcome}",
    "downside": "Downside risk of {outcome} at {target}",
    "risk": "Chance that {outcome} is no better than {target}",
    "var": "Value at risk of {outcome} at {level}",
    "ov": "Opportunity value of {outcome} at {level}",
    "cvar": "Mean {outcome} in the worst {level}",
    "quantile": "{level} quantile of {outcome}",
}
_WITH_TARGET = ("downside", "risk")
_WITH_LEVEL = ("var", "ov", "cvar", "quantile")
_DEFAULT_LEVELS = {"var": 0.05, "ov": 0.95, "cvar": 0.05}
_FIXED_SENSES: dict[str, Sense] = {"std": "min", "downside": "min", "risk": "min", "var": "min", "ov": "max"}

_CALL = re.compile(r"\s*(\w+)\s*\((.*)\)\s*", re.DOTALL)


@dataclass(frozen=True)
class Criterion:
    measure: str
    outcome: str
    parameter: float | None = None  # a target or a level

    @property
    def name(self) -> str:
        """The canonical text. VaR and opportunity value leave their conventional levels unsaid."""
        conventional = self.measure in ("var", "ov") and self.parameter == _DEFAULT_LEVELS[self.measure]
        if self.parameter is None or conventional:
            return f"{self.measure}({self.outcome})"
        return f"{self.measure}({self.outcome}, {str(self.parameter).removesuffix('.0')})"

    @property
    def title(self) -> str:
        """Plain words for a report."""
        number = self.parameter or 0.0
        return _TITLES[self.measure].format(outcome=self.outcome, target=f"{number:,.12g}", level=f"{number * 100:g}%")

    def sense(self, outcome_sense: Sense) -> Sense:
        """Whether more or less of this criterion is better."""
        return _FIXED_SENSES.get(self.measure, outcome_sense)

    def value(self, values: Floats, probabilities: Floats, outcome_sense: Sense) -> Floats:
        """The criterion over the last axis. For a cost, the bad tail is the high one."""
        sign = 1.0 if outcome_sense == "max" else -1.0
        gains = sign * np.asarray(values, dtype=float)
        number = _DEFAULT_LEVELS.get(self.measure, 0.0) if self.parameter is None else self.parameter
        match self.measure:
            case "mean":
                return risk.mean(values, probabilities)
            case "std":
                return risk.std(values, probabilities)
            case "quantile":
                return risk.quantile(values, probabilities, number)
            case "worst":
                return sign * risk.worst(gains, probabilities)
            case "best":
                return -sign * risk.worst(-gains, probabilities)
            case "downside":
                return risk.downside(gains, probabilities, sign * number)
            case "risk":
                return risk.risk(gains, probabilities, sign * number)
            case "var":
                return risk.value_at_risk(gains, probabilities, number)
            case "ov":
                return risk.opportunity_value(gains, probabilities, number)
            case "cvar":
                return sign * risk.cvar(gains, probabilities, number)
        raise InputError(f"Unknown measure {self.measure!r}. {suggest(self.measure, _TITLES)}")


def parse_criterion(text: str) -> Criterion:
    call = _CALL.fullmatch(text)
    if not call:
        raise InputError(f"{text!r} is not a criterion. Write a measure and an outcome, as in 'mean(profit)'.")
    measure = call[1].lower()
    if measure not in _TITLES:
        raise InputError(f"Criterion {text!r}: unknown measure {call[1]!r}. {suggest(measure, _TITLES)}")
    outcome, *numbers = split_names(call[2])
    if not outcome:
        raise InputError(f"Criterion {text!r} names no outcome. Write one in the brackets, as in '{measure}(profit)'.")
    if measure not in _WITH_TARGET + _WITH_LEVEL:
        if numbers:
            raise InputError(f"Criterion {text!r}: {measure} takes only an outcome. Write '{measure}({outcome})'.")
        return Criterion(measure, outcome)
    if not numbers and measure in _DEFAULT_LEVELS:
        return Criterion(measure, outcome, _DEFAULT_LEVELS[measure])
    criterion = Criterion(measure, outcome, _parameter(text, measure, outcome, numbers))
    _query_level(criterion)
    return criterion


def query_levels_afresh() -> None:
    """A command parses a criterion many times, and queries it once. The next command should query it again."""
    _query_level.cache_clear()


@lru_cache(maxsize=1024)
def _query_level(criterion: Criterion) -> None:
    """Many texts, and mpi-sppy, give a confidence level where dsc takes the tail's size."""
    level = criterion.parameter or 0.0
    match criterion.measure:
        case "cvar" if 0.5 < level < 1:
            meaning = f"is the mean of the worst {level * 100:g}% of outcomes: the level is the size of the tail"
        case "var" if level > 0.5:
            meaning = f"looks at the best {(1 - level) * 100:g}% of outcomes: the level is the size of the bad tail"
        case "ov" if level < 0.5:
            meaning = f"looks at the worst {level * 100:g}% of outcomes: the level counts from the bad end"
        case _:
            return
    tail = f"best {level * 100:g}%" if criterion.measure == "ov" else f"worst {(1 - level) * 100:g}%"
    likely = f"{criterion.measure}({criterion.outcome}, {1 - level:.10g})"
    logging.getLogger("dsc").warning("%s %s. For the %s, write %s.", criterion.name, meaning, tail, likely)


def split_names(text: str) -> list[str]:
    """Split at the commas outside brackets, so that "sales[a,2]" stays one name."""
    names, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0:
            names.append("")
        else:
            names[-1] += character
    return [name.strip() for name in names]


def _parameter(text: str, measure: str, outcome: str, numbers: list[str]) -> float:
    try:
        (number,) = map(float, numbers)
    except ValueError:
        number = math.nan
    if measure in _WITH_TARGET:
        if not math.isfinite(number):
            raise InputError(f"Criterion {text!r} needs one number as its target, as in '{measure}({outcome}, 1000)'.")
    elif not 0 <= number <= 1 or (measure == "cvar" and number == 0):
        span = "above 0 and at most 1" if measure == "cvar" else "from 0 to 1"
        example = _DEFAULT_LEVELS.get(measure, 0.5)
        raise InputError(f"Criterion {text!r} needs one level {span}, as in '{measure}({outcome}, {example})'.")
    return number
