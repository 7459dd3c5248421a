"""A stage's plans for many states and realisations at once. One basis often serves hundreds of them."""

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints, Mask, grouped
from dsc.solvers.kernel.stagewise.node import TOLERANCE, NodeLp, Plan, Refusal
from dsc.solvers.kernel.stagewise.stage import Stage
from dsc.solvers.tolerances import ROUNDING

SAME_STATE = 10  # decimals
_CLUSTERED = 500  # plans of a kind, from which on they are first sorted by the dual that suits them best
_WINDOW = 4000  # that one basis is tried on
_PRICE, _MOST_CREDIT, _EARNED = 2.0, 40.0, 0.1  # of trying a basis, in solves; and what each solve earns towards it
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Plans:
    """Costs are infinite where there is no plan."""

    values: Floats
    costs: Floats
    passed: Floats
    duals: Floats
    columns: Floats  # those that were asked for
    refusals: dict[int, Refusal]


def plan_all(
    stage: Stage,
    states: Floats,
    realisations: Ints,
    kept: Ints | None = None,
    *,
    whole: bool = False,
    most_refusals: float = np.inf,
) -> Plans:
    """With `whole`, each plan keeps its integers. After `most_refusals` of a kind, its rest are left."""
    layer, count = stage.layer, len(realisations)
    shift, wanted = (
        layer.shift(states, realisations),
        np.r_[layer.passed, () if kept is None else kept].astype(np.int64),
    )
    values, costs, columns = np.full(count, np.inf), np.full(count, np.inf), np.zeros((count, len(wanted)))
    duals, refusals = np.zeros(shift.shape), dict[int, Refusal]()

    def solve(place: int) -> Plan | None:
        plan = stage.plan(shift[place], int(realisations[place]), whole=whole)
        if isinstance(plan, Refusal):
            refusals[place] = plan
            return None
        values[place], costs[place], duals[place], columns[place] = (
            plan.value,
            plan.cost,
            plan.duals,
            plan.columns[wanted],
        )
        return plan

    order = np.argsort(layer.kind[realisations], kind="stable")
    credit = stage.credit
    for group in grouped(order, layer.kind[realisations]):
        lp, limit = stage.lp(int(realisations[group[0]])), len(refusals) + most_refusals
        bunches = lp.dense is not None and not (whole and layer.model.is_mip)
        sides = layer.sides[1][realisations[group]] - shift[group][:, layer.sides[0]]
        pool = stage.duals(int(layer.kind[realisations[group[0]]]))
        label = np.zeros(len(group), dtype=np.int64)
        if len(group) >= _CLUSTERED and pool is not None and bunches:
            for place in group[:: max(1, len(group) // 24)].tolist():
                solve(place)
            if pool.count:
                label = np.concatenate([pool.best(sides[at : at + _CHUNK])[0] for at in range(0, len(group), _CHUNK)])
        ranked = np.lexsort([np.where(np.abs(sides) < 1e20, sides, 0.0).sum(axis=1), label])
        for waiting in (group[places] for places in grouped(ranked, label)):
            while len(waiting) and len(refusals) < limit:
                first, waiting = int(waiting[0]), waiting[1:]
                plan, credit = solve(first), credit + _EARNED
                if plan is None or not bunches or credit < _PRICE or len(waiting) < _PRICE:
                    continue
                near = waiting[:_WINDOW]
                lower, upper = (side[realisations[near]] - shift[near] for side in (layer.lower, layer.upper))
                fits, moved, basic = _same_basis(lp, plan, lower, upper)
                credit, served = min(credit + len(moved) - _PRICE, _MOST_CREDIT), near[fits]
                change = moved * lp.model.cost[basic]
                constant = layer.constant[realisations[served]] - layer.constant[realisations[first]]
                values[served] = plan.value + constant + change.sum(axis=1)
                costs[served] = plan.cost + constant + change[:, basic < len(plan.columns) - 1].sum(axis=1)
                duals[served], columns[served] = plan.duals, plan.columns[wanted] + _of(moved, basic, wanted)
                waiting = np.concatenate([near[~fits], waiting[_WINDOW:]])
    stage.credit = credit
    return Plans(values, costs, columns[:, : len(layer.passed)], duals, columns[:, len(layer.passed) :], refusals)


def _same_basis(lp: NodeLp, plan: Plan, lower: Floats, upper: Floats) -> tuple[Mask, Floats, Ints]:
    """Which other sides of the moving rows the plan's basis stays feasible for, and how its basic columns then move."""
    assert lp.dense is not None
    model, basis, moving = lp.model, lp.highs.basis(), lower.shape[1]
    basic, free = np.sort(basis[basis >= 0]), np.zeros(lp.height + len(lp.held), dtype=bool)
    free[-1 - basis[basis < 0]] = True
    nothing = np.zeros(len(lower), dtype=bool), np.zeros((0, len(basic))), basic
    held = np.zeros((len(lp.held), len(plan.columns)))
    held[:, lp.linked] = lp.cuts.table[lp.held, :-1] if lp.held else 0.0
    matrix, sums = lp.dense[:, basic], lp.dense @ plan.columns
    tight = np.flatnonzero(~free[:moving])
    try:
        square = np.vstack([matrix, held[:, basic]])[~free]
        response = np.linalg.solve(square, np.eye(len(basic), len(tight))).T
    except np.linalg.LinAlgError:
        return nothing
    nearer = np.abs(sums[tight] - model.row_lower[tight]) <= np.abs(sums[tight] - model.row_upper[tight])
    at_lower = np.where(np.abs(plan.duals[tight]) > TOLERANCE, plan.duals[tight] > 0, nearer)
    steps = np.where(at_lower, lower[:, tight], upper[:, tight]) - sums[tight]
    places = np.flatnonzero(np.isfinite(steps).all(axis=1))
    moved = steps[places] @ response

    def keep(found: Floats, least: Floats, most: Floats) -> None:
        nonlocal places, moved
        inside = (np.maximum(least - found, found - most) <= TOLERANCE + ROUNDING * np.abs(found)).all(axis=1)
        places, moved = places[inside], moved[inside]

    keep(plan.columns[basic] + moved, model.col_lower[basic], model.col_upper[basic])
    keep(sums[:moving] + moved @ matrix[:moving].T, lower[places], upper[places])
    keep(sums[moving:] + moved @ matrix[moving:].T, model.row_lower[moving:], model.row_upper[moving:])
    if lp.cuts.count and len(places):
        table = lp.cuts.table
        keep(
            (plan.columns[lp.linked] + _of(moved, basic, lp.linked)) @ table[:, :-1].T, np.array(-np.inf), -table[:, -1]
        )
    fits = nothing[0]
    fits[places] = True
    return fits, moved, basic


def _of(moved: Floats, basic: Ints, columns: Ints) -> Floats:
    """How these columns move, given how the basic ones do."""
    if not len(basic):
        return np.zeros((len(moved), len(columns)))
    places = np.minimum(np.searchsorted(basic, columns), len(basic) - 1)
    return np.asarray(moved[:, places] * (basic[places] == columns))
