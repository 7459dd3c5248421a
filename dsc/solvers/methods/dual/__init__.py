"""Dual decomposition with branching, for integer recourse under any first stage."""

from dataclasses import replace

from dsc.model.problem import Problem
from dsc.solvers.goals.goal import Goal
from dsc.solvers.kernel.two_stage import first_stage
from dsc.solvers.method import Job, Method, Steps
from dsc.solvers.methods.dual.listing import listed
from dsc.solvers.methods.dual.on_designs import DesignSearch
from dsc.solvers.methods.dual.on_tenders import TenderSearch
from dsc.solvers.result import Gap

_PRELUDE_GAP, _PRELUDE_STEPS = Gap(0.01), 1000
_PRELUDE_NOTE = "Dual decomposition gave the first design and bound."


class Dual(Method):
    title = "dual decomposition"
    spreads = True

    def __init__(self, *, prelude: bool = False) -> None:
        """As a prelude it only gives another method a start."""
        self._prelude = prelude

    def refusal(self, problem: Problem, goal: Goal | None, solver: str) -> str | None:
        if goal is not None:
            return "it optimises only the model's mean objective"
        if solver != "highs":
            return f"it runs on HiGHS, not {solver}"
        if problem.stages != 2:
            return "the model does not have two stages"
        return None if problem.program.integer_recourse else "the recourse has no integers"

    def steps(self, job: Job) -> Steps:
        functions = listed(job.problem)
        search = DesignSearch(job) if functions is None else TenderSearch(job, first_stage(job.problem), functions)
        for count, progress in enumerate(search.steps()):
            yield replace(progress, note=_PRELUDE_NOTE) if self._prelude else progress
            if self._prelude and (count >= _PRELUDE_STEPS or _PRELUDE_GAP.closed(progress.cost, progress.bound)):
                return
