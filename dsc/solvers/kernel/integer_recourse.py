"""What a design costs with integer recourse, with the effort spent where the gap needs it.

A few scenarios take most of the time to prove. So all get a short search first, and only as many a longer one as
it takes to close the gap of their mean, or to rule the design out.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import SolverError
from dsc.execution.budget import Budget, OutOfTime
from dsc.execution.executor import run_all
from dsc.solvers.kernel.highs import SHORT_SEARCH
from dsc.solvers.kernel.recourse import Recourse, checked_costs
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.result import Context, Gap

# After the relaxation, which is effort 0. The last solves a scenario to the gap, by every way that the kernel has.
_SEARCHES: tuple[dict[str, Any], ...] = (SHORT_SEARCH | {"mip_max_nodes": 10}, SHORT_SEARCH, {})
_FULL_EFFORT = len(_SEARCHES)
_PARTS_EACH, _LARGEST_PART = 4, 50  # so that no worker waits long for another


@dataclass(frozen=True, eq=False)
class Bracket:
    """By scenario. A cost is that of a checked plan, or infinite. A bound is infinite where there can be no plan."""

    costs: Floats
    bounds: Floats
    efforts: Ints  # the next to try
    integers: Floats  # of the plans; it has no columns unless they were asked for

    @staticmethod
    def above(bounds: Floats, integers: int = 0) -> "Bracket":
        size = len(bounds)
        return Bracket(np.full(size, np.inf), bounds.copy(), np.zeros(size, dtype=np.int64), np.zeros((size, integers)))

    def means(self, chances: Floats) -> tuple[float, float]:
        if (self.bounds == np.inf).any():
            return math.inf, math.inf
        cost = float(chances @ self.costs) if np.isfinite(self.costs).all() else math.inf
        return cost, float(chances[chances > 0] @ np.minimum(self.bounds, self.costs)[chances > 0])


def bracket_batch(
    stage: SecondStage, design: Floats, gap: float, effort: int, keep: bool, scenarios: Ints, budget: Budget
) -> Bracket:
    """It stops at a scenario that is infeasible, or with the time."""
    found = Bracket.above(np.full(len(scenarios), -np.inf))
    options = {"mip_rel_gap": 0.0, "mip_abs_gap": gap} | _SEARCHES[effort - 1] if effort else {}
    recourse, context = Recourse(stage, relax=not effort, **options), Context(Gap(0.0, gap), budget)
    highs, plans = recourse.highs, np.full((len(scenarios), len(stage.integer)), np.nan)
    with suppress(OutOfTime):
        for place, scenario in enumerate(recourse.each(design, scenarios)):
            budget.check()
            if effort == _FULL_EFFORT:
                answer = recourse.whole_solution(design, scenario, context)
                if answer.verdict == "infeasible":
                    found.bounds[place] = np.inf
                    break
                if answer.values is None:
                    raise SolverError(answer.trouble or "A scenario is unbounded, though its relaxation is not.")
                found.bounds[place], found.costs[place], plans[place] = answer.bound, answer.cost, answer.values
            elif highs.run(budget) in ("optimal", "stopped"):  # any other verdict is for the full effort to prove
                found.bounds[place] = highs.bound
                plans[place] = highs.values()[:-1] if highs.has_solution else np.nan
    plans[:, stage.integer] = np.round(plans[:, stage.integer])
    if effort < _FULL_EFFORT:
        found.costs[:] = np.nan_to_num(checked_costs(stage, design, scenarios, plans), nan=np.inf)
        # The check moves a plan into its bounds, which need not be whole.
        found.costs[(plans != np.round(plans))[:, stage.integer].any(axis=1)] = np.inf
    return replace(found, integers=plans[:, stage.integer & keep])


def narrowing(
    shared: SecondStage,
    design: Floats,
    bracket: Bracket,
    chances: Floats,
    cutoff: float,
    context: Context,
    *,
    rough: bool = False,
) -> Iterator[tuple[float, float]]:
    """Narrows a bracket in place, and yields its means after each step.

    It ends once they are within the context's absolute gap, the bound has reached the cutoff, or, if it is to be
    rough, every scenario has a plan.
    """
    executor, budget, gap = context.executor, context.budget, context.gap.absolute
    costs, bounds, keep = bracket.costs, bracket.bounds, bracket.integers.size > 0
    for effort in range(_FULL_EFFORT + 1):
        with np.errstate(invalid="ignore"):
            open_by = np.where(np.isinf(costs), np.inf, (costs - bounds > gap / 2) * chances * (costs - bounds))
        open_by[(bracket.efforts > effort) | (rough & np.isfinite(costs))] = 0
        waiting, size = np.argsort(-open_by, kind="stable")[: np.count_nonzero(open_by)], executor.workers
        while len(waiting):
            budget.check()
            chosen, waiting = np.split(waiting, [size])
            parts = np.array_split(
                chosen, min(len(chosen), _PARTS_EACH * executor.workers if executor.workers > 1 else 1)
            )
            calls = [(design, gap / 2, effort, keep, part, budget) for part in parts]
            results = run_all(executor, bracket_batch, shared, calls, budget.check, len(chosen) + len(waiting))
            for part, found in zip(parts, results, strict=True):
                better = found.costs < costs[part]
                costs[part[better]], bracket.integers[part[better]] = found.costs[better], found.integers[better]
                bounds[part], bracket.efforts[part] = np.maximum(bounds[part], found.bounds), effort + 1
            cost, bound = bracket.means(chances)
            yield cost, bound
            if bound >= cutoff or cost - bound <= gap:
                return
            size = min(size + max(1, size // 2), _LARGEST_PART * _PARTS_EACH * executor.workers)
