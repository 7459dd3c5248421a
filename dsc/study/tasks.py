"""What the coordinator asks of a worker."""

import math
import threading
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from dsc.arrays import Floats
from dsc.execution.budget import Budget
from dsc.execution.executor import Executor, Inline
from dsc.model.mpisppy_import import import_serial_mpisppy
from dsc.model.problem import Problem
from dsc.search.subrun import Subrun
from dsc.solvers.result import Context, Result, State, is_policy
from dsc.study.checkpoint import packed, unpacked
from dsc.study.progress import Progress

_MOST_INCUMBENTS = 200
_IMPORTING, _PYOMO_SOLVING = threading.Lock(), threading.Lock()


@dataclass(frozen=True)
class Leg:
    """A stretch of a subrun. A long one is run leg by leg, so that a lost worker or job loses one leg at most."""

    seconds: float
    spent: float = 0.0  # on the legs before
    state: bytes | None = None


@dataclass(frozen=True)
class Here:
    """What a solve has at hand when its master stays in the coordinator."""

    executor: Executor
    progress: Progress


@dataclass(frozen=True)
class Solved:
    result: Result
    method: str
    seconds: float  # of all legs so far
    finished: bool = True
    state: bytes | None = None
    incumbents: list[Floats] = field(default_factory=list)
    has_policy: bool = False  # as its state


def without_problem(subrun: Subrun) -> Subrun:
    """The problem is shared among subruns, and travels apart from them."""
    return replace(subrun, problem=None)  # type: ignore[arg-type]


def solve_subrun(problem: Problem, subrun: Subrun, leg: Leg, here: Here | None = None) -> Solved:
    """On a worker with several threads, Pyomo's solvers would hang, and mpi-sppy could be seen half imported."""
    if subrun.settings.method == "ef":
        with _IMPORTING:
            import_serial_mpisppy()
    with nullcontext() if subrun.settings.solver == "highs" else _PYOMO_SOLVING:
        return _solve_leg(problem, subrun, leg, here)


def _solve_leg(problem: Problem, subrun: Subrun, leg: Leg, here: Here | None) -> Solved:
    subrun, settings = replace(subrun, problem=problem), subrun.settings
    choice = subrun.choice()
    left = None if settings.time_limit is None else max(0.0, settings.time_limit - leg.spent)
    last_leg = not choice.resumes or (left is not None and left <= leg.seconds)
    budget = Budget(left if last_leg else leg.seconds)
    states: list[State] = []
    incumbents: list[Floats] = []
    context = Context(
        settings.gap_for(problem, subrun.goal),
        budget,
        Inline() if here is None else here.executor,
        on_bounds=lambda cost, bound: here.progress.bounds(subrun.sign * cost, subrun.sign * bound) if here else None,
        on_incumbent=lambda design, cost: incumbents.append(design),
        solver=settings.solver,
        ranks=settings.ranks,
        resume=unpacked(leg.state) if leg.state and choice.resumes else None,
        save=lambda state: states.__setitem__(slice(None), [state]),
        spent_seconds=leg.spent,
        later_seconds=0.0 if last_leg else math.inf if left is None else left - leg.seconds,
    )
    result = subrun.solve(choice, context)
    finished = last_leg or not result.stopped or result.status == "estimated"
    # Cuts from some scenarios, a sample or the mean data do not hold for the tree that the design is then run on.
    has_policy = bool(states) and is_policy(states[0]) and subrun.role in ("solve", "front")
    keep = not finished or subrun.keep_cuts or has_policy or (here is not None and result.stopped)
    state = packed(states[0]) if states and keep else leg.state if not finished else None
    offered = subrun.role == "solve" and choice.method in ("ef", "ph", "dual") and subrun.goal is None
    beaten = [each for each in incumbents[-_MOST_INCUMBENTS:] if not (finished and np.all(each == result.design))]
    return Solved(result, choice.method, leg.spent + budget.elapsed, finished, state, beaten * offered, has_policy)
