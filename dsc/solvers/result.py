"""What a solve is given and what it returns. Values here are costs: the user's sign is restored at the edge."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from dsc.arrays import Floats
from dsc.execution.budget import Budget
from dsc.execution.executor import Executor, Inline

Status = Literal["optimal", "feasible", "estimated", "infeasible", "unbounded", "unknown"]
State = dict[str, np.ndarray]


def is_policy(state: State) -> bool:
    return "cuts 0" in state


@dataclass(frozen=True)
class Gap:
    """How close a bound must come. The absolute part matters where the optimum is near zero."""

    relative: float = 1e-4
    absolute: float = 1e-6

    def allowed(self, cost: float) -> float:
        return max(self.relative * abs(cost), self.absolute)

    def closed(self, cost: float, bound: float) -> bool:
        return math.isfinite(cost) and cost - bound <= self.allowed(cost)


@dataclass(frozen=True, eq=False)
class Result:
    """`cost` is that of `design`, which is feasible in every scenario. No design costs less than `bound`.

    Where the status is estimated, it is a policy's mean over sampled paths.
    """

    status: Status
    cost: float = math.inf
    bound: float = -math.inf
    design: Floats | None = None
    note: str = ""
    values: tuple[float, ...] | None = None  # of a goal's measures
    rule: dict[str, Any] | None = None  # how the design is run in each scenario, where a goal says
    details: dict[str, Any] | None = None  # plain JSON for the search that asked
    stopped: bool = False  # by the time limit or a request, before it was settled
    failed: bool = False  # every way gave up before it was settled, and the note says why
    interval: tuple[float, float] | None = None  # around an estimated cost

    @property
    def gap(self) -> float | None:
        # The mean of a policy that is averse to risk is no estimate of what the bound is on.
        averse = self.status == "estimated" and self.rule is not None and self.rule["nested"][0]
        if not math.isfinite(self.cost - self.bound) or averse:
            return None
        return (self.cost - self.bound) / (abs(self.cost) or 1e-10)


@dataclass
class Work:
    """A count of pivots and nodes, each weighed by its model's size. Unlike seconds, it is the same in a repeat."""

    done: float = 0.0
    limit: float = math.inf  # at which the present turn ends

    @property
    def used_up(self) -> bool:
        return self.done >= self.limit


def no_rival() -> tuple[Floats | None, float]:
    return None, math.inf


@dataclass(frozen=True)
class Context:
    gap: Gap = Gap()
    budget: Budget = field(default_factory=Budget)
    executor: Executor = field(default_factory=Inline)
    on_bounds: Callable[[float, float], None] = lambda cost, bound: None
    on_incumbent: Callable[[Floats, float], None] = lambda design, cost: None
    rival: Callable[[], tuple[Floats | None, float]] = no_rival  # the best design and cost of the methods beside it
    solver: str = "highs"
    ranks: int | None = None
    resume: State | None = None  # what an earlier solve of this problem by this method saved
    save: Callable[[State], None] | None = None
    work: Work = field(default_factory=Work)
    to_beat: float = math.inf  # no design is wanted unless it costs less
    spent_seconds: float = 0.0  # of the solve's time limit, in the legs before this one
    later_seconds: float = 0.0  # and what is left of it for those after
