"""The best design so far: candidates are evaluated, and a good one is moved as far as its plans' integers allow."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from dsc.arrays import Floats
from dsc.model.extension import Extension, Form
from dsc.model.problem import Problem
from dsc.model.program import Affine
from dsc.model.transforms import with_linear_recourse
from dsc.solvers.kernel.integer_recourse import Bracket, narrowing
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.two_stage import SecondStage, broken_place
from dsc.solvers.method import Job, Progress
from dsc.solvers.methods.dual.pricing import Choices
from dsc.solvers.result import Context, Gap

_SHARE = 0.25  # of the gap, which an evaluation may leave open
_PROMISING = 0.02  # of the best cost: a design that is no further behind is moved too


class Designs:
    def __init__(self, job: Job, first: Matrices, stage: SecondStage, shared: SecondStage) -> None:
        self._job, self._first, self._stage, self._shared = job, first, stage, shared
        self._tried: set[bytes] = set()
        self.best = Progress()

    @property
    def cost(self) -> float:
        return min(self.best.cost, self._job.known().cost)

    def quiet(self, share: float) -> Context:
        """For a solve on the side, to a share of the gap."""
        context = self._job.context
        return Context(
            Gap(context.gap.relative * share, context.gap.absolute * share), context.budget, context.executor
        )

    def attempt(self, candidate: Floats, bound: float) -> Generator[None, None, Choices | None]:
        """Pauses as the evaluation goes on. Returns its plans, if every scenario has one."""
        first, job, chances = self._first, self._job, self._job.problem.probabilities
        design = np.where(np.asarray(first.integer), np.round(candidate), candidate)
        design = np.clip(design, first.col_lower, first.col_upper) + 0.0
        if (key := design.round(9).tobytes()) in self._tried or broken_place(job.problem, design):
            return None
        self._tried.add(key)
        own, gap = float(first.constant + first.cost @ design), _SHARE * job.context.gap.allowed(bound)
        bracket = Bracket.above(np.full(len(chances), -np.inf), int(self._stage.integer.sum()))
        cutoff, context = self.cost + _PROMISING * abs(self.cost), replace(job.context, gap=Gap(0.0, gap))
        cost = math.inf
        for cost, least in narrowing(self._shared, design, bracket, chances, cutoff - own, context):
            if own + cost <= self.best.cost and cost < math.inf:
                self.best = Progress(design, own + cost, evaluated=cost - least <= gap, planned=True)
            yield
        if cost == math.inf:
            return None
        if own + cost <= cutoff and not np.asarray(first.integer)[self._stage.linking].all():
            moved = job.subsolve(_with_integers(job.problem, bracket.integers), self.quiet(_SHARE))
            if moved.cost < self.best.cost:
                self.best = Progress(moved.design, moved.cost, planned=True)
        linked = np.tile(design[self._stage.linking], (len(chances), 1))
        return Choices(np.arange(len(chances)), linked, chances * bracket.costs)


def _with_integers(problem: Problem, integers: Floats) -> Problem:
    """With the recourse's integers fixed, scenario by scenario."""
    program, extension = problem.program, Extension(with_linear_recourse(problem))
    fixed, table = program.integer & (program.stage > 0), extension.tabulated(integers)
    wider, order = extension.finished(Form(program.cost)), np.argsort(np.argsort(fixed, kind="stable"))
    lower, upper = (
        Affine.join(side[~fixed], table)[order] for side in (wider.program.col_lower, wider.program.col_upper)
    )
    return wider.with_program(replace(wider.program, col_lower=lower, col_upper=upper))
