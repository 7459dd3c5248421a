"""The protocol of a method. It sees the scaled problem alone, and says what it has found but never what that proves."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from dsc.arrays import Floats
from dsc.model.problem import Problem
from dsc.solvers.goals.goal import Goal, Loss
from dsc.solvers.kernel.matrices import Answer
from dsc.solvers.result import Context, Result, State
from dsc.solvers.scaling.lens import Lens

MANY_INTEGERS = 40  # in the first stage, past which cuts alone guide a tree poorly


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a policy costs on sampled paths, on each of which its plans have passed the kernel's checks."""

    design: Floats
    mean: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Progress:
    """The best that one method has so far."""

    design: Floats | None = None
    cost: float = math.inf
    bound: float = -math.inf
    # The cost is that of the design's best plan in every scenario, and those plans have passed the kernel's checks.
    evaluated: bool = False
    planned: bool = False  # the same, but the plans may not be the best
    proof: Literal["infeasible", "unbounded"] | None = None  # which rests on nothing but the kernel's checked proofs
    worst: Mapping[Loss, float] = field(default_factory=dict)  # the levels to which the design holds a goal's losses
    # The goal's measures and how to run the design, once it has been verified.
    values: tuple[float, ...] | None = None
    rule: dict[str, Any] | None = None
    state: Callable[[], State] | None = None  # to resume from
    note: str = ""
    unless_optimal: str = ""  # a note for a result that stays open
    details: dict[str, Any] | None = None
    estimate: Estimate | None = None  # in place of a design and its cost

    @staticmethod
    def of(result: Result) -> Progress:
        """What a whole solve has verified."""
        proof = result.status if result.status in ("infeasible", "unbounded") else None
        verified = Progress(result.design, result.cost, result.bound, evaluated=True, planned=True, proof=proof)
        return replace(verified, values=result.values, rule=result.rule, note=result.note)

    @staticmethod
    def planned_in(answer: Answer, size: int) -> Progress:
        """From a solve of every scenario at once, whose first `size` columns are the design."""
        design = None if answer.values is None else answer.values[:size].copy()
        proof = answer.verdict if answer.verdict in ("infeasible", "unbounded") else None
        return Progress(design, answer.cost, answer.bound, planned=True, proof=proof)


Steps = Generator[Progress, None, None]


class GivesUp(Exception):
    """The method cannot finish this problem, for the reason that follows "as". The plan's next one takes over."""


@dataclass(frozen=True)
class Job:
    problem: Problem
    goal: Goal | None  # None for the mean of the model's own objective
    context: Context
    known: Callable[[], Progress]  # the best that any method has found
    # A whole solve of a changed problem by `auto`, under the same goal.
    subsolve: Callable[[Problem, Context], Result]
    cost_unit: float  # for costs that go into `details`


class Method:
    title: str  # as a sentence names it
    instead = "auto"  # what to use for a problem that it refuses
    spreads = False  # whether one solve can keep many workers busy
    save_seconds = 30.0  # between checkpoints
    saves_each_design = False
    ends_itself = False  # whether it has a last word after its time is up, and so is not closed then
    makes_policy = False  # whether its state is one, which can be run on other paths
    settles_ties = False  # whether a goal's tie-breaks are left to its subsolves

    @property
    def subject(self) -> str:
        return self.title[0].upper() + self.title[1:]

    def refusal(self, problem: Problem, goal: Goal | None, solver: str) -> str | None:
        """Why the method cannot take this problem, as a clause."""
        return None

    def steps(self, job: Job) -> Steps:
        """Yields whenever it has news, and soon after `context.work` is used up, if it counts its work.

        It is closed once the gap is, or the time is up. If it ends by itself, nothing is tried after it unless
        its design or bound fails the check.
        Within a long call to the solver, `context.on_bounds` and `on_incumbent` show how that goes.
        """
        raise NotImplementedError

    def resumes(self, problem: Problem, goal: Goal | None) -> bool:
        """Whether it yields a state, from which it goes on at little loss."""
        return False

    def state_units(self, lens: Lens) -> Mapping[str, Floats | float] | None:
        """The unit of each part of its state, which is stored in the user's; None if it has no state.

        A part that is not listed is stored as it is, and comes back only to a problem that is scaled the same.
        """
        return None
