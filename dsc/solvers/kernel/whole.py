"""One model in one piece, solved by one way after another until the answer passes its checks."""

import heapq
import itertools
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dsc.arrays import Floats
from dsc.errors import SolverError
from dsc.execution.budget import Budget, OutOfTime
from dsc.solvers.kernel.checks import gross_cost, holds, possible_gain
from dsc.solvers.kernel.highs import FEW_INTEGERS, SHORT_SEARCH, STRICT, Highs, cost_scale
from dsc.solvers.kernel.matrices import Answer, Matrices
from dsc.solvers.kernel.other_solvers import has_package, solve_with
from dsc.solvers.kernel.proofs import has_improving_ray, infeasibility
from dsc.solvers.result import Context, Gap, no_rival
from dsc.solvers.tolerances import CROSSING, FEASIBLE, NEGLIGIBLE, RESOLUTION

_LP_WAYS: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "off", **STRICT},
    {"presolve": "off", "simplex_strategy": 4, "simplex_scale_strategy": 0, **STRICT},
    {"solver": "ipm"},
)
_MIP_WAYS: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "off", "mip_feasibility_tolerance": 1e-8},
    {"presolve": "off", "random_seed": 1},
)
_OTHER_WAYS: tuple[dict[str, Any], ...] = ({}, {"strict": True})
_MOST_BRANCHES = 2000
_SMALL_ENTRIES = 20_000
_UNCONFIRMED = "The solver called the problem {}, and that could not be confirmed."


def solve_small(model: Matrices, context: Context) -> Answer:
    """A short search comes first, as it often ends before HiGHS's own has left the root."""
    few = not model.is_mip or np.count_nonzero(np.asarray(model.integer)) <= FEW_INTEGERS
    if few or context.solver != "highs" or model.matrix.nnz > _SMALL_ENTRIES:
        return solve_matrices(model, context)
    short = Answer("open")
    with suppress(OutOfTime, SolverError):
        short = replace(_solve_once(model, context, SHORT_SEARCH)[0], trouble="")
    if short.verdict != "open" or _halted(context):
        return short
    return solve_matrices(model if short.values is None else replace(model, start=short.values), context, short)


def solve_matrices(model: Matrices, context: Context, known: Answer | None = None) -> Answer:
    best, troubles = known or Answer("open"), []
    solve, ways = _by_highs, _MIP_WAYS if model.is_mip else _LP_WAYS
    if context.solver != "highs":
        solve, ways = _elsewhere, _OTHER_WAYS if has_package(context.solver) else ({},)
    for options in ways:
        try:
            found = solve(model, context, options)
        except OutOfTime:
            break
        except SolverError as error:
            found = Answer("open", trouble=str(error))
        if found.verdict == "unbounded" or (found.verdict == "infeasible" and best.values is None):
            return found
        best = _joined(model, best, found, context.gap)
        if best.verdict == "solved" or _halted(context):
            return best
        troubles.append(found.trouble or "The solver's answers contradict each other.")
    return replace(best, trouble=troubles[0] if len(troubles) == len(ways) else "")


def _halted(context: Context) -> bool:
    return not context.budget.remaining or context.work.used_up


def _graded(model: Matrices, cost: float, bound: float, values: Floats | None, gap: Gap, trouble: str = "") -> Answer:
    if values is None:
        return Answer("open", bound=bound, trouble=trouble)
    if cost - bound <= RESOLUTION * gross_cost(model, values):
        bound = cost
    return (
        Answer("solved", cost, bound, values)
        if gap.closed(cost, bound)
        else Answer("open", cost, bound, values, trouble)
    )


def _joined(model: Matrices, one: Answer, other: Answer, gap: Gap) -> Answer:
    """The better solution, and the higher of the bounds that it does not refute."""
    best = other if other.cost < one.cost else one
    margin = 0.0 if best.values is None else CROSSING * gross_cost(model, best.values)
    bound = max((each.bound for each in (one, other) if each.bound <= best.cost + margin), default=-math.inf)
    return _graded(model, best.cost, bound, best.values, gap)


def _elsewhere(model: Matrices, context: Context, options: dict[str, Any]) -> Answer:
    scale, gap = cost_scale(model.cost), context.gap
    lifted = replace(
        context,
        gap=Gap(gap.relative, gap.absolute * scale),
        on_bounds=lambda cost, bound: context.on_bounds(cost / scale, bound / scale),
        on_incumbent=lambda values, cost: context.on_incumbent(values, cost / scale),
    )
    claim = solve_with(replace(model, cost=model.cost * scale, constant=model.constant * scale), lifted, **options)
    if claim.verdict in ("infeasible", "unbounded"):
        # Few solvers tell the two apart with certainty.
        return _without_optimum(model, None, replace(context, solver="highs"), claim.verdict)
    cost, values = (np.inf, None) if claim.values is None else polished(model, claim.values, context.budget)
    if values is None and claim.verdict == "optimal":
        raise SolverError(f"The solution of {context.solver} misses the model's rows.")
    bound = claim.bound / scale
    if values is not None and claim.duals is not None:
        bound = cost - possible_gain(model, values, claim.duals / scale)
    elif values is not None and bound > cost + CROSSING * gross_cost(model, values):
        return Answer("open", cost, values=values, trouble=f"The bound of {context.solver} passed its own solution.")
    return _graded(model, cost, bound, values, gap, f"{context.solver} left a gap.")


def _by_highs(model: Matrices, context: Context, options: dict[str, Any]) -> Answer:
    answer, leaning = _solve_once(model, context, options)
    return answer if leaning is None else _solve_strictly(model, context, options, answer)


def _solve_once(model: Matrices, context: Context, options: dict[str, Any]) -> tuple[Answer, Floats | None]:
    """Also returns the solver's own solution, if making its integers whole has spoilt the proof."""
    gap = context.gap
    highs = Highs(model, cost_scale(model.cost), mip_rel_gap=gap.relative, mip_abs_gap=gap.absolute, **options)
    highs.watch(context.budget, context.work, context.on_bounds)
    highs.on_improvement(context.on_incumbent)
    if context.rival is not no_rival:
        highs.take_designs(context.rival)
    verdict = highs.run(context.budget)
    if verdict == "optimal" and not highs.is_mip:
        gain = possible_gain(model, highs.values(), highs.row_duals())
        if gain > max(gap.allowed(highs.objective), RESOLUTION * gross_cost(model, highs.values())):
            highs.set(dual_feasibility_tolerance=1e-10)  # a few more pivots cost far less than another way
            verdict = highs.run(context.budget)
    if verdict in ("infeasible", "unbounded"):
        ray = highs.dual_ray() if verdict == "infeasible" and not highs.is_mip else None
        return _without_optimum(model, ray, context, verdict), None
    if not highs.has_solution:
        return Answer("open", bound=highs.bound, trouble="The solver's solution misses the model's rows."), None
    values, bound = highs.values(), highs.bound
    cost, clean = polished(model, values, context.budget)
    if not highs.is_mip and verdict == "optimal":
        bound = -math.inf if clean is None else cost - possible_gain(model, clean, highs.row_duals())
    elif clean is not None and bound > cost + CROSSING * gross_cost(model, clean):
        return Answer("open", cost, values=clean, trouble="The solver's bound passed its own solution."), None
    trouble = "The solver's solution misses the model's rows." if clean is None else "Rounding errors left a gap."
    answer = _graded(model, cost, bound, clean, gap, trouble)
    return answer, values if highs.is_mip and verdict == "optimal" and answer.verdict != "solved" else None


def _without_optimum(model: Matrices, ray: Floats | None, context: Context, claim: str) -> Answer:
    """Settles which of the two it is, whatever was claimed: presolve has called unbounded models infeasible."""
    budget = context.budget
    if claim == "infeasible" and infeasibility(model, ray, budget)[0]:
        return Answer("infeasible")
    # Integers have no short certificate, so a second search must agree, with neither costs nor presolve.
    search = Highs(replace(model, cost=0 * model.cost, start=None), presolve="off")
    search.watch(budget, context.work)
    if (verdict := search.run(budget)) == "stopped":
        raise OutOfTime
    if verdict == "infeasible" and (model.is_mip or infeasibility(model, search.dual_ray(), budget)[0]):
        return Answer("infeasible")
    cost, values = polished(model, search.values(), budget) if verdict == "optimal" else (math.inf, None)
    if values is not None and has_improving_ray(model, budget):
        return Answer("unbounded")
    return Answer("open", cost, values=values, trouble=_UNCONFIRMED.format(claim))


def _solve_strictly(model: Matrices, context: Context, options: dict[str, Any], best: Answer) -> Answer:
    """For a solution that leaned on the integrality tolerance, as big-M rows invite.

    The tolerance is tightened, and where even that leaves room, the column that leans most is branched on.
    """
    gap, tickets = context.gap, itertools.count()
    strict = Context(Gap(gap.relative / 2, gap.absolute / 2), context.budget, work=context.work)
    reach = abs(model.matrix).sum(axis=0) * np.asarray(model.integer)
    waiting, settled = [(best.bound, next(tickets), model)], math.inf
    for _ in range(_MOST_BRANCHES):
        if not waiting or gap.closed(best.cost, waiting[0][0]) or _halted(context):
            break
        try:
            found, values = _solve_once(waiting[0][2], strict, options | {"mip_feasibility_tolerance": 1e-9})
        except (OutOfTime, SolverError):
            break
        bound, _, node = heapq.heappop(waiting)
        if found.verdict == "infeasible":
            continue
        # At this tolerance HiGHS's bound can pass the optimum, which shows only if the search runs to its end.
        cut_short = found.verdict != "solved" and _halted(context)
        bound, best = bound if cut_short else max(bound, found.bound), min(best, found, key=lambda answer: answer.cost)
        leans = 0 * reach if values is None else reach * np.abs(values - np.round(values))
        leans[node.col_lower == node.col_upper] = 0
        if values is None or leans.max() <= NEGLIGIBLE:
            settled = min(settled, bound)
            continue
        column = int(leans.argmax())
        whole = np.round(values[column])
        for low, high in ((-np.inf, whole - 1), (whole, whole), (whole + 1, np.inf)):
            lower, upper = node.col_lower.copy(), node.col_upper.copy()
            lower[column], upper[column] = max(low, lower[column]), min(high, upper[column])
            if lower[column] <= upper[column]:
                heapq.heappush(waiting, (bound, -next(tickets), replace(node, col_lower=lower, col_upper=upper)))
    bound = min(settled, waiting[0][0]) if waiting else settled
    if bound == math.inf and best.values is None:
        return Answer("infeasible")
    return _graded(model, best.cost, bound, best.values, gap, "The solver's integers were not whole enough.")


def polished(model: Matrices, values: Floats, budget: Budget) -> tuple[float, Floats | None]:
    """A solver's solution with whole integers and within its bounds, and its cost; None if that misses a row."""
    if model.is_mip:
        whole = np.where(np.asarray(model.integer), np.round(values), values)
        clipped = np.clip(whole, model.col_lower, model.col_upper)
        sums = model.matrix @ clipped
        # A MILP's rows are held less tightly than an LP's, in which the design will be evaluated.
        loose = np.maximum(model.row_lower - sums, sums - model.row_upper).max(initial=0) > FEASIBLE / 10
        if loose or np.abs(sums - model.matrix @ values).max(initial=0) > NEGLIGIBLE or not holds(model, clipped):
            integer = np.asarray(model.integer)
            lower, upper = (np.where(integer, clipped, side) for side in (model.col_lower, model.col_upper))
            rest = Highs(replace(model, col_lower=lower, col_upper=upper, integer=None), cost_scale(model.cost))
            if rest.run(budget.overtime) == "optimal":
                whole = rest.values()
        values = whole
    values = np.clip(values, model.col_lower, model.col_upper) + 0.0
    return (float(model.cost @ values + model.constant), values) if holds(model, values) else (np.inf, None)
