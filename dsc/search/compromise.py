"""What the searches for one design share: their steps propose nothing, and a last subrun holds the answer."""

import math

from dsc.search.subrun import Brief, Findings, Subrun
from dsc.solvers.goals.goal import Goal
from dsc.solvers.result import Gap, Result
from dsc.solvers.verify import graded


def concluded(best: Result, cost: float, bound: float, gap: Gap, doubt: str) -> Result:
    """A step's design and rule, judged by the search's own objective. `doubt` is the note if it is not proven best."""
    status = graded(cost, bound, gap)
    return Result(status, cost, min(bound, cost), best.design, "" if status == "optimal" else doubt, rule=best.rule)


def answer(label: str, result: Result, sign: float, brief: Brief) -> Subrun:
    return Subrun(label, "solve", brief.source.problem(), brief.settings, goal=Goal((), sign), known=result)


def outline(label: str, result: Result, sign: float) -> Findings:
    """What findings say of any subrun's result."""
    objective, bound = (sign * v + 0.0 if math.isfinite(v) else None for v in (result.cost, result.bound))
    return {
        "subrun": label,
        "status": result.status,
        "objective": objective,
        "bound": bound,
        "gap": result.gap,
        "message": result.note,
    }
