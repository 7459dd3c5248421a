"""A large problem starts from what its own sample's problem has taught: a design, and the cuts that hold for all."""

import math
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dsc.arrays import Ints
from dsc.model.problem import Problem
from dsc.model.transforms import with_linear_recourse
from dsc.solvers.method import Progress
from dsc.solvers.methods.lshaped.master import Stalled
from dsc.solvers.methods.lshaped.oracle import Infeasible, Oracle, UnboundedIfFeasible
from dsc.solvers.methods.lshaped.search import Search
from dsc.solvers.result import Context, Gap, State

Builder = Callable[[Problem, Context, Progress], Search]
_SAMPLING_ERROR = 0.3  # over its size: a sample's design is about so far from the problem's optimum anyway
_WIDEST_GAP = 0.01
_MOST_KEPT = 3  # of a time limit for that pass, as a multiple of what is spent: small parts overstate its length
_FAR = 1e4  # typical sizes. A sample that lacks what bounds the design goes past this, where cuts lose their digits
_MILP_FACTOR = 8  # a first plan with integers takes about so much longer than the relaxation


def started(build: Builder, problem: Problem, context: Context, known: Progress) -> Generator[Progress, None, Search]:
    """Pauses as a search does, with at most a state to show, and returns the problem's own search."""
    search = build(problem, context, known)
    if context.resume is not None or not (size := search.oracle.first_sample):
        return search
    order, budget = search.oracle.order, context.budget
    chosen = np.sort(order[problem.probabilities[order] > 0][:size])
    least = min(_SAMPLING_ERROR / size, _WIDEST_GAP)
    gap = Gap(max(context.gap.relative, least), max(context.gap.absolute, search.oracle.rough_gap))
    part, rough = with_linear_recourse(problem.subset(chosen)), replace(context, gap=gap, to_beat=math.inf)
    sample = yield from _without_state(started(build, part, rough, Progress()))
    if not _is_part(sample.oracle.problem, search.oracle.problem, chosen):
        return search

    search.oracle.send_ahead()

    def state() -> State:
        taught = build(problem, context, known)
        taught.start_from(sample)
        return taught.state() | {"sample": np.array(0)}

    with suppress(Stalled, Infeasible, UnboundedIfFeasible):
        for _ in sample.run():
            yield Progress(state=state)
            left = budget.remaining + context.later_seconds
            late = left < min(_pass_seconds(sample.oracle, problem), _MOST_KEPT * budget.elapsed)
            if late and sample.leader is not None:
                break  # so that some design is evaluated in every scenario
    if sample.leader is None or (np.abs(sample.leader) <= _FAR * search.oracle.sizes.columns).all():
        search.start_from(sample)
    return search


def _pass_seconds(sample: Oracle, problem: Problem) -> float:
    each = sample.solving_seconds / max(sample.solved, 1)
    return each * problem.size * (_MILP_FACTOR if problem.program.integer_recourse else 1)


def _without_state(steps: Generator[Progress, None, Search]) -> Generator[Progress, None, Search]:
    try:
        while True:
            next(steps)
            yield Progress()
    except StopIteration as end:
        return end.value


def _is_part(sample: Problem, whole: Problem, chosen: Ints) -> bool:
    """A goal adds rows whose units and sides depend on the scenarios, and a cut holds only for the same numbers."""
    parts = ("col_lower", "col_upper", "row_lower", "row_upper", "entry_value")
    pairs = [(getattr(sample.program, part), getattr(whole.program, part)) for part in parts]
    return (
        np.array_equal(sample.features, whole.features[chosen])
        and np.array_equal(sample.row_stage, whole.row_stage)
        and all(np.array_equal(one.base, other.base) and not (one.slope != other.slope).nnz for one, other in pairs)
    )
