"""Which inputs go with an outcome, and what sets its worst scenarios apart."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from dsc.arrays import Floats

CONFIDENCE = 0.95
METHOD = (
    "Spearman's rank correlation of each uncertain Param's mean with the outcome, over the scenarios and weighted by "
    "their probabilities. The effect is the outcome's mean where the input is in its highest third, less that in its "
    "lowest. The 95% intervals hold for all inputs at once, if the scenarios are independent draws, and an input is "
    "clear only if its interval leaves out zero. Inputs that move together share the credit, and an effect that is "
    "not monotone can be missed."
)
_FEWEST = 8  # scenarios, below which the interval's approximation fails
_UNUSUAL, _MOST_UNUSUAL = 1.0, 3  # standard deviations from the mean, and how many such inputs are named


def drivers(
    names: Sequence[str], inputs: Floats, outcome: Floats, chances: Floats, most_independent: float = math.inf
) -> list[dict[str, Any]]:
    """`inputs` has a row for each name. The strongest comes first, and there are none for a constant outcome."""
    kept = chances > 0
    inputs, outcome, chances = inputs[:, kept], outcome[kept], chances[kept]
    if not np.isfinite(outcome).all() or np.ptp(outcome) <= 1e-9 * np.abs(outcome).max():
        return []
    outcome_ranks = _ranks(np.round(outcome / np.abs(outcome).max(), 10), chances)  # rounding must not break ties
    count = min(1 / float(chances @ chances), most_independent)
    width = NormalDist().inv_cdf(1 - (1 - CONFIDENCE) / 2 / max(len(names), 1))
    found = []
    for name, values in zip(names, inputs, strict=True):
        if not np.ptp(values):
            continue
        ranks = _ranks(values, chances)
        spread = math.sqrt((chances @ ranks**2) * (chances @ outcome_ranks**2))
        r, low, high = float(np.clip(chances @ (ranks * outcome_ranks) / spread, -1, 1)), -1.0, 1.0
        if count >= _FEWEST - 1e-9:
            # Fisher's transformation, with the variance that Bonett and Wright (2000) give for ranks.
            centre = math.atanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))
            reach = width * math.sqrt((1 + r * r / 2) / (count - 3))
            low, high = math.tanh(centre - reach), math.tanh(centre + reach)
        ends = (ranks >= min(1 / 6, ranks.max()), ranks <= max(-1 / 6, ranks.min()))
        top, bottom = (float(np.average(outcome[end], weights=chances[end])) for end in ends)
        row = {"input": name, "correlation": r, "low": low, "high": high}
        found.append(row | {"clear": low > 0 or high < 0, "effect": top - bottom})
    return sorted(found, key=lambda row: -abs(row["correlation"]))


def _ranks(values: Floats, chances: Floats) -> Floats:
    """The chance of a lower value plus half that of an equal one, less a half."""
    kinds = np.unique(values, return_inverse=True)[1]
    masses = np.bincount(kinds, chances)
    return np.asarray((np.cumsum(masses) - masses / 2 - 0.5)[kinds])


def unusual(names: Sequence[str], inputs: Floats, chances: Floats, scenario: int) -> list[dict[str, Any]]:
    """The inputs that lie furthest from their means in a scenario, one for each Param."""
    means = inputs @ chances
    spreads = np.sqrt((inputs - means[:, None]) ** 2 @ chances)
    scores = np.divide(inputs[:, scenario] - means, spreads, out=0 * means, where=spreads > 0)
    found: dict[str, dict[str, Any]] = {}
    for place in np.argsort(-np.abs(scores), kind="stable").tolist():
        if abs(scores[place]) >= _UNUSUAL - 1e-9 and len(found) < _MOST_UNUSUAL:
            numbers = {"value": inputs[place, scenario], "mean": means[place], "deviations": scores[place]}
            row = {"input": names[place]} | {key: float(number) for key, number in numbers.items()}
            found.setdefault(names[place].partition("[")[0], row)
    return list(found.values())
