"""Arithmetic that confirms what a solver says, from the model's numbers alone."""

import numpy as np

from dsc.arrays import Floats, Mask
from dsc.model.transforms import INFINITE
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.tolerances import CANCELLED, DEMAND_SHARE, FEASIBLE, NEGLIGIBLE, ROUNDING, ROW_SHARE, TYPICAL

_CROSSED = 1e-7  # HiGHS takes bounds that cross by less, as rounding can leave them, for equal
_STRAY = 1e-12  # of a ray's largest part


def missed(sums: Floats, terms: Floats, lower: Floats, upper: Floats) -> Mask:
    """Which sums lie outside their limits, given the total size of each one's terms."""
    demands = np.maximum(lower, -upper)
    floors = np.where(demands > 0, np.clip(DEMAND_SHARE * demands, NEGLIGIBLE, FEASIBLE), FEASIBLE)
    return ~(np.maximum(lower - sums, sums - upper) <= floors + ROW_SHARE * terms)


def holds(model: Matrices, values: Floats) -> bool:
    """Whether values within their bounds satisfy the rows."""
    sums = model.matrix @ values
    if bounds_cross(model):
        return False
    if np.maximum(model.row_lower - sums, sums - model.row_upper).max(initial=0) <= NEGLIGIBLE:
        return True
    return not missed(sums, abs(model.matrix) @ np.abs(values), model.row_lower, model.row_upper).any()


def bounds_cross(model: Matrices) -> bool:
    lower, upper = np.append(model.row_lower, model.col_lower), np.append(model.row_upper, model.col_upper)
    with np.errstate(invalid="ignore"):
        return bool((lower - upper > _CROSSED + ROUNDING * np.abs(lower)).any())


def gross_cost(model: Matrices, values: Floats) -> float:
    return float(np.abs(model.cost * values).sum() + abs(model.constant))


def possible_gain(model: Matrices, values: Floats, duals: Floats) -> float:
    """How far below the values' cost the optimum may lie, by weak duality.

    A reduced cost that may be the solver's noise is followed for a typical distance only, and not to a far bound.
    """
    sums, reduced = model.matrix @ values, model.cost - duals @ model.matrix
    terms = np.abs(model.cost) + np.abs(duals) @ abs(model.matrix)
    reduced[np.abs(reduced) <= ROUNDING * terms] = 0.0
    rates, levels = np.append(reduced, duals), np.append(values, sums)
    lower, upper = np.append(model.col_lower, model.row_lower), np.append(model.col_upper, model.row_upper)
    room = np.where(rates > 0, levels - lower, upper - levels)
    priced = np.abs(model.cost[model.cost != 0])
    # A cost of its own tells a rate from noise, however small it is beside the others.
    own = np.append(model.cost != 0, np.zeros(len(duals), dtype=bool)) & (room < INFINITE)
    usual = np.where(own, 0.0, np.median(priced) if len(priced) else np.inf)
    noise = CANCELLED * np.maximum(np.append(terms, 0 * duals), usual)
    room = np.where(np.abs(rates) > noise, room, np.minimum(room, np.maximum(np.abs(levels), TYPICAL)))
    return max(0.0, float((np.abs(rates) * room).sum()))


def shortfall(model: Matrices, multipliers: Floats | None) -> tuple[float, Floats]:
    """By how much row multipliers prove a model infeasible (Farkas), and the multipliers with the largest at 1.

    It is zero unless the proof stands clear of rounding.
    """
    if bounds_cross(model):
        return np.inf, np.zeros(len(model.row_lower))
    if multipliers is None or not multipliers.any():
        return 0.0, np.zeros(len(model.row_lower))
    ray = multipliers / np.abs(multipliers).max()
    limits = np.where(ray > 0, model.row_lower, model.row_upper)
    ray = np.where((np.abs(ray) > _STRAY) & (np.abs(limits) < INFINITE), ray, 0.0)
    weights = -ray @ model.matrix
    sides = np.where(weights > 0, model.col_lower, model.col_upper)
    if (doubtful := (weights != 0) & (np.abs(sides) > TYPICAL / CANCELLED)).any():
        weights[doubtful & (np.abs(weights) <= CANCELLED * (np.abs(ray) @ abs(model.matrix)))] = 0.0
    terms = np.append(ray[ray != 0] * limits[ray != 0], weights[weights != 0] * sides[weights != 0])
    total = float(terms.sum())
    return (total if total > ROUNDING * np.abs(terms).sum() else 0.0), ray


def is_improving_ray(model: Matrices, direction: Floats) -> bool:
    """Whether a feasible point can move this way for ever, at a falling cost."""
    direction = np.where(np.abs(direction) > _STRAY * np.abs(direction).max(initial=0), direction, 0.0)
    moves = np.append(direction, model.matrix @ direction)
    noise = CANCELLED * np.append(0 * direction, abs(model.matrix) @ np.abs(direction))
    lower, upper = np.append(model.col_lower, model.row_lower), np.append(model.col_upper, model.row_upper)
    blocked = ((moves < -noise) & (lower > -INFINITE)) | ((moves > noise) & (upper < INFINITE))
    costs = model.cost * direction
    return bool(not blocked.any() and costs.sum() < -CANCELLED * np.abs(costs).sum())
