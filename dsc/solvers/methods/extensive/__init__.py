"""The extensive form: every scenario in one model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsc.arrays import Floats
from dsc.errors import SolverError
from dsc.solvers.goals.expectations import as_expectations, solve_whole
from dsc.solvers.goals.goal import Goal
from dsc.solvers.kernel.extensive_form import extensive_form
from dsc.solvers.kernel.matrices import Answer
from dsc.solvers.kernel.other_solvers.call import LicenceError
from dsc.solvers.kernel.whole import solve_matrices, solve_small
from dsc.solvers.method import Job, Method, Progress, Steps

_Solve = Callable[[Floats | None], tuple[Answer, Progress]]  # from a design to start with


class Extensive(Method):
    title = "the extensive form"

    def __init__(self, by_mpisppy: bool = False) -> None:
        self._by_mpisppy = by_mpisppy

    def steps(self, job: Job) -> Steps:
        """The solver cannot pause, so each turn starts anew from the best design."""
        solve = self._for_mean(job) if job.goal is None else _for_goal(job, job.goal)
        best = Progress()
        while True:
            try:
                answer, found = solve(job.known().design)
            except LicenceError as error:
                if job.known().design is None:
                    raise
                raise SolverError(str(error)) from error  # which keeps what a method with smaller models has found
            bound = max(best.bound, found.bound)
            best = replace(best if best.cost < found.cost else found, bound=bound, proof=found.proof)
            yield best
            if answer.trouble:
                raise SolverError(answer.trouble)
            if answer.verdict != "open" or not job.context.work.limit < np.inf:
                return

    def _for_mean(self, job: Job) -> _Solve:
        size, context = job.problem.program.design_size, job.context
        if self._by_mpisppy:
            from dsc.solvers.methods.extensive.by_mpisppy import built_by_mpisppy

            model = built_by_mpisppy(job.problem, context.budget)
        else:
            model = extensive_form(job.problem).matrices

        def tell(values: Floats, cost: float) -> None:
            context.on_incumbent(np.where(np.asarray(model.integer), np.round(values), values)[:size] + 0.0, cost)

        def solve(start: Floats | None) -> tuple[Answer, Progress]:
            solver = solve_small if job.problem.size == 1 else solve_matrices
            answer = solver(replace(model, start=start), replace(context, on_incumbent=tell))
            evaluated = answer.verdict == "solved" and not model.is_mip
            return answer, replace(Progress.planned_in(answer, size), evaluated=evaluated)

        return solve


def _for_goal(job: Job, goal: Goal) -> _Solve:
    model = as_expectations(job.problem, goal, job.context.budget)

    def solve(start: Floats | None) -> tuple[Answer, Progress]:
        answer, columns = solve_whole(model, job.context, goal.constant, start)
        found = Progress.planned_in(answer, job.problem.program.design_size)
        if columns is None:
            return answer, found
        outcomes, chances = model.outcomes(columns), job.problem.probabilities
        worst = {t.loss: replace(t, weight=1.0).value(outcomes, chances) for t in goal.terms if t.measure == "worst"}
        return answer, replace(found, worst=worst, values=tuple(m.value(outcomes, chances) for m in goal.measures))

    return solve
