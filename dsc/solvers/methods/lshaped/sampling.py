"""A large problem starts from what its own sample's problem has taught: a design, and the cuts that hold for all."""

import math
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dsc.model.problem import Problem
from dsc.model.transforms import with_linear_recourse
from dsc.solvers.method import Progress
from dsc.solvers.methods.lshaped.master import Stalled
from dsc.solvers.methods.lshaped.oracle import Infeasible, UnboundedIfFeasible
from dsc.solvers.methods.lshaped.search import Search
from dsc.solvers.result import Context, Gap

Builder = Callable[[Problem, Context, Progress], Search]
_SAMPLING_ERROR = 0.3  # over its size: a sample's design is about so far from the problem's optimum anyway
_WIDEST_GAP = 0.01
_PASSES_KEPT = 1.2  # of a time limit, so that some design is evaluated in every scenario


def started(build: Builder, problem: Problem, context: Context, known: Progress) -> Generator[None, None, Search]:
    """Pauses as a search does, and returns the problem's own search."""
    search = build(problem, context, known)
    if context.resume is not None or not (size := search.oracle.first_sample):
        return search
    chosen, budget = np.sort(search.oracle.order[:size]), context.budget
    part = with_linear_recourse(problem.subset(chosen))
    least = min(_SAMPLING_ERROR / size, _WIDEST_GAP)
    gap = Gap(max(context.gap.relative, least), max(context.gap.absolute, search.oracle.rough_gap))
    sample = yield from started(build, part, replace(context, gap=gap, to_beat=math.inf), Progress())
    with suppress(Stalled, Infeasible, UnboundedIfFeasible):
        for _ in sample.run():
            yield
            whole_pass = sample.oracle.slowest_scenario * problem.size
            late = _PASSES_KEPT * whole_pass > budget.remaining + context.later_seconds
            if sample.design is not None and late:
                break
    search.start_from(sample, chosen)
    return search
