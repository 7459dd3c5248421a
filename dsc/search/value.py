"""The value of the stochastic solution (VSS) and of perfect information (EVPI), on the study's own scenarios."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError
from dsc.model.problem import Problem
from dsc.search.subrun import Brief, Rounds, Search, Subrun
from dsc.search.trials import Fared, fared, trial
from dsc.solvers.kernel.two_stage import first_stage
from dsc.solvers.result import Gap, Result


class Range(NamedTuple):
    """A cost that was reached, and a bound below it."""

    cost: float = math.inf
    bound: float = -math.inf


class Value(Search):
    type: Literal["value"]

    def rounds(self, brief: Brief) -> Rounds:
        if brief.goal() is not None:
            raise InputError(
                "The value search compares means, so VSS and EVPI are not defined for a risk objective or under "
                "bounds. Remove objective and bounds from [solve], or remove the search."
            )
        problem, settings = brief.source.problem(), brief.settings
        small = settings.with_method("auto")  # the study's method was chosen for the whole problem
        possible = np.flatnonzero(problem.probabilities > 0)
        whole, certain, *foreseen = yield [
            Subrun("all scenarios", "solve", problem, settings),
            Subrun("mean data", "baseline", brief.source.mean_value(), small),
            *(
                Subrun(
                    f"scenario {problem.scenario_names[s]}", "scenario", problem, small, np.array([s]), proposes=False
                )
                for s in possible
            ),
        ]
        tried = None
        if certain.design is not None:
            subruns = trial("the mean-data design in all scenarios", problem, settings, certain.design)
            tried = fared(subruns, iter((yield subruns)))

        planned = _expected(problem, certain.design, tried, settings.gap_for(problem))
        # The mean-data design is a solution too, and may beat one that stopped at its gap.
        best = Range(min(whole.cost, planned.cost), whole.bound)
        weights = problem.probabilities[possible]
        foresight = Range(*(weights @ np.array([[r.cost, r.bound] for r in foreseen])).tolist())
        sign = problem.program.sign
        no_optimum = whole.status if whole.status in ("infeasible", "unbounded") else None
        unbounded = any(result.status == "unbounded" for result in foreseen)
        return {
            "type": self.type,
            "stages": problem.stages,
            "stochastic": _number(sign * best.cost),
            "mean_data": _number(sign * certain.cost),
            "mean_data_status": certain.status,
            "mean_data_design": _number(sign * planned.cost),
            "infeasible_scenarios": tried and tried.infeasible,
            "wait_and_see": _number(sign * foresight.cost),
            "vss": _difference(planned, best, no_optimum or _vss_obstacle(certain, tried, best)),
            "evpi": _difference(best, foresight, no_optimum or ("infinite" if unbounded else None)),
        }


def _expected(problem: Problem, design: Floats | None, tried: Fared | None, gap: Gap) -> Range:
    if design is None or tried is None or tried.infeasible:
        return Range()
    program = problem.program
    costs = program.sign * tried.outcomes[0]
    mean, slack = float(problem.probabilities @ costs), 0.0
    if program.integer_recourse:  # such recourse is itself solved only to within a gap
        first = first_stage(problem)
        recourse = costs - first.cost @ design - first.constant
        slack = float(problem.probabilities @ [gap.allowed(cost) for cost in np.abs([costs, recourse]).max(axis=0)])
    return Range(mean, mean - slack)


def _vss_obstacle(certain: Result, tried: Fared | None, best: Range) -> str | None:
    if certain.status in ("infeasible", "unbounded"):
        return "undefined"
    return "infinite" if tried and tried.infeasible and math.isfinite(best.cost) else None


def _difference(higher: Range, lower: Range, obstacle: str | None) -> dict[str, Any]:
    """Of two optima that are known to be in this order, with the limits that their bounds prove."""
    if obstacle or not math.isfinite(higher.cost - lower.cost):
        return {"status": obstacle or "unknown", "estimate": None, "low": None, "high": None}
    low, estimate, high = (
        _number(max(0.0, value))
        for value in (higher.bound - lower.cost, higher.cost - lower.cost, higher.cost - lower.bound)
    )
    return {"status": "finite", "estimate": estimate, "low": low, "high": high}


def _number(value: float) -> float | None:
    return value + 0.0 if math.isfinite(value) else None
