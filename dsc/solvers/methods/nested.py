"""Nested Benders (Birge, 1985): passes over every node of a tree, with a small LP for each."""

from contextlib import closing
from dataclasses import dataclass

from dsc.model.problem import Problem
from dsc.model.process import process_of
from dsc.solvers.goals.goal import Goal
from dsc.solvers.kernel.stagewise.training import NoPlan, Training
from dsc.solvers.method import GivesUp, Job, Progress, Steps
from dsc.solvers.stagewise import Stagewise, walked


@dataclass(frozen=True)
class NestedBenders(Stagewise):
    title = "nested Benders"
    instead = "auto"

    def refusal(self, problem: Problem, goal: Goal | None, solver: str) -> str | None:
        if problem.program.integer_recourse:
            return "the later stages have integers"
        if not process_of(problem)[0].can_be_walked:
            return "the tree has too many nodes to visit them all"
        return super().refusal(problem, goal, solver)

    def steps(self, job: Job) -> Steps:
        try:
            with closing(Training(job.problem, self.risk, job.context)) as training:
                for _ in training.walks():
                    yield walked(training, job.problem)
        except NoPlan:
            yield Progress(proof="infeasible")
            return
        raise GivesUp("its cuts no longer raised the bound")
