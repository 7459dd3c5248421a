"""Measures of an outcome over scenarios. Higher values are better, and scenarios run along the last axis."""

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError

ROUNDING = 1e-12  # a cumulative probability this close to a level has reached it


def mean(values: Floats, probabilities: Floats) -> Floats:
    values, probabilities = support(values, probabilities)
    # Measured from one scenario's value, so that a constant outcome has exactly itself as its mean.
    return values[..., 0] + (values - values[..., :1]) @ probabilities


def std(values: Floats, probabilities: Floats) -> Floats:
    values, probabilities = support(values, probabilities)
    squares = (values - mean(values, probabilities)[..., None]) ** 2
    return np.sqrt(squares @ probabilities)


def worst(values: Floats, probabilities: Floats) -> Floats:
    return support(values, probabilities)[0].min(axis=-1)


def quantile(values: Floats, probabilities: Floats, level: float) -> Floats:
    """The least value whose cumulative probability reaches `level`, with no interpolation."""
    if not 0 <= level <= 1:
        raise InputError(f"A level must lie between 0 and 1, not {level:g}.")
    ascending, cumulative = distribution(values, probabilities)
    position = (cumulative < level - ROUNDING).sum(axis=-1, keepdims=True)
    return np.take_along_axis(ascending, position, axis=-1).sum(axis=-1)  # drops the axis of length one


def downside(values: Floats, probabilities: Floats, target: float) -> Floats:
    """The expected shortfall below `target`."""
    values, probabilities = support(values, probabilities)
    return np.maximum(target - values, 0) @ probabilities


def risk(values: Floats, probabilities: Floats, target: float) -> Floats:
    """The probability of `target` or less."""
    values, probabilities = support(values, probabilities)
    return np.minimum((values <= target) @ probabilities, 1.0)


def value_at_risk(values: Floats, probabilities: Floats, level: float = 0.05) -> Floats:
    """How far the quantile at `level` lies below the mean."""
    return mean(values, probabilities) - quantile(values, probabilities, level)


def opportunity_value(values: Floats, probabilities: Floats, level: float = 0.95) -> Floats:
    """How far the quantile at `level` lies above the mean."""
    return quantile(values, probabilities, level) - mean(values, probabilities)


def cvar(values: Floats, probabilities: Floats, level: float = 0.05) -> Floats:
    """The mean of the worst `level` of probability. A scenario on the boundary counts in part."""
    if not 0 < level <= 1:
        raise InputError(f"The level of CVaR must be above 0 and at most 1, not {level:g}.")
    ascending, cumulative = distribution(values, probabilities)
    weights = np.diff(np.minimum(cumulative, level), axis=-1, prepend=0) / level
    return ascending[..., 0] + ((ascending - ascending[..., :1]) * weights).sum(axis=-1)


def distribution(values: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """The values in ascending order, and the cumulative probability at each."""
    values, probabilities = support(values, probabilities)
    order = np.argsort(values, axis=-1)
    # Multiples of 2**-52 add up exactly, so summing them apart keeps the rounding in long sums below ROUNDING.
    coarse = (probabilities + 1) - 1
    cumulative = np.cumsum(coarse[order], axis=-1) + np.cumsum((probabilities - coarse)[order], axis=-1)
    return np.take_along_axis(values, order, axis=-1), cumulative / cumulative[..., -1:]


def support(values: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Check the input, and leave out the scenarios that cannot happen."""
    values, probabilities = np.asarray(values, dtype=float), np.asarray(probabilities, dtype=float)
    if probabilities.ndim != 1 or values.shape[-1:] != probabilities.shape or not probabilities.size:
        raise InputError(
            "A risk measure needs at least one scenario, and one probability for each: "
            f"the values have shape {values.shape} and the probabilities {probabilities.shape}."
        )
    if not (probabilities >= 0).all():
        raise InputError(f"Probabilities must be 0 or more, but one is {probabilities.min():g}.")
    total = probabilities.sum()
    if abs(total - 1) > 1e-6:
        raise InputError(f"Probabilities must add up to 1, but these add up to {total:.9g}.")
    possible = probabilities > 0
    values = values[..., possible]
    if not np.isfinite(values).all():
        raise InputError("A risk measure needs a finite value in every scenario.")
    return values, probabilities[possible] / total
