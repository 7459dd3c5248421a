"""The ranks that share one role, each with some of the bundles."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from dsc.execution.budget import Budget, OutOfTime
from dsc.model.problem import Problem
from dsc.solvers.methods.hedging.bundles import Bundles
from dsc.solvers.result import Context, Gap, State

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Orders:
    """All that a rank needs."""

    problem: Problem
    gap: Gap
    solver: str
    resume: State | None


@dataclass(frozen=True)
class Started:
    """The first message from ranks that dsc launched."""

    ranks: int


@dataclass(frozen=True, eq=False)
class Team:
    """Every member takes the same steps on the same numbers, and they differ only inside `share`."""

    orders: Orders
    bundles: Bundles
    own: range
    budget: Budget
    send: Callable[[object], None]
    gather: Callable[[Any], list[Any]] = lambda value: [value]

    @property
    def leads(self) -> bool:
        return self.own.start == 0

    def tell(self, news: object) -> None:
        if self.leads:
            self.send(news)

    def share(self, work: Callable[[], list[T]]) -> list[T]:
        """All members' results, in order. If one runs out of time then all do, so that none is left waiting."""
        try:
            self.budget.check()
            mine = work()
        except OutOfTime:
            mine = None
        parts = self.gather(mine)
        if any(part is None for part in parts):
            raise OutOfTime
        return [item for part in parts for item in part]

    def each(self, work: Callable[[int], T]) -> list[T]:
        """A result for every bundle."""
        return self.share(lambda: [work(bundle) for bundle in self.own])

    def context(self, gap: Gap) -> Context:
        return Context(gap, self.budget, solver=self.orders.solver)

    def precise(self, typical_cost: float | None) -> Context:
        """A subproblem's share of the gap. The bundles' costs can be large where their mean is not."""
        gap = self.orders.gap
        if typical_cost is None or self.orders.solver != "highs":
            return self.context(Gap(gap.relative / 4, gap.absolute / 4))
        return self.context(Gap(0.0, gap.allowed(typical_cost) / 4))
