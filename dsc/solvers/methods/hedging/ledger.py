"""What the three roles report, and the one place that keeps the best of it and decides when to stop."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from dsc.arrays import Floats
from dsc.solvers.method import Progress
from dsc.solvers.result import Context, State

_PROGRESS = 0.99  # the gap must shrink to this share of itself
# Rounds without progress before giving up. Without integers there is no duality gap, so patience is rewarded.
_PATIENCE = 40
_CONVEX_PATIENCE = 300


@dataclass(frozen=True, eq=False)
class Incumbent:
    design: Floats
    cost: float


@dataclass(frozen=True)
class Bound:
    value: float


@dataclass(frozen=True, eq=False)
class Iterate:
    state: State


@dataclass(frozen=True)
class Searched:
    """The finder has tried one iterate's candidates."""


@dataclass(frozen=True)
class Proof:
    status: Literal["infeasible", "unbounded"]


@dataclass(frozen=True)
class Interruption:
    note: str
    by_loss: bool = False  # of a rank, which need not happen again


class Listener(Protocol):
    def take(self, news: object) -> None: ...

    @property
    def finished(self) -> bool: ...

    def progress(self) -> Progress: ...


class Ledger:
    def __init__(self, context: Context, *, convex: bool) -> None:
        self._context, self._patience = context, _CONVEX_PATIENCE if convex else _PATIENCE
        self._state = dict(context.resume or {})
        self._design: Floats | None = self._state.get("incumbent")
        self._cost = float(self._state.get("cost", math.inf))
        self._bound = float(self._state.get("bound", -math.inf))
        self._ending: Proof | Interruption | None = None
        self._remarks: list[str] = []
        self._rounds: Counter[type] = Counter()
        self._rounds_at_progress: Counter[type] = Counter()
        self._gap_at_progress = math.inf

    def remark(self, note: str) -> None:
        self._remarks.append(note)

    def take(self, news: object) -> None:
        self._rounds[type(news)] += 1
        match news:
            case Incumbent(design, cost) if cost < self._cost:
                first, self._design, self._cost = self._design is None, design, cost
                self._moved(first)
                self._context.on_incumbent(design, cost)
            case Bound(value) if value > self._bound:
                first, self._bound = self._bound == -math.inf, value
                self._moved(first)
            case Iterate(state):
                self._state |= state
            case Proof() | Interruption():
                self._ending = self._ending or news

    def _moved(self, first: bool) -> None:
        gap = self._cost - self._bound
        if first or gap < _PROGRESS * self._gap_at_progress:
            self._gap_at_progress, self._rounds_at_progress = gap, self._rounds.copy()
        self._context.on_bounds(self._cost, self._bound)

    def saved(self) -> State:
        found = {} if self._design is None else {"incumbent": self._design, "cost": np.array(self._cost)}
        return self._state | found | {"bound": np.array(self._bound)}

    @property
    def _closed(self) -> bool:
        return self._context.gap.closed(self._cost, self._bound)

    @property
    def _stalled(self) -> bool:
        """Counted in rounds of the slowest role, as the roles run at their own speeds."""
        if math.isfinite(self._context.budget.remaining):
            return False
        roles = (Iterate, Bound, Searched)
        idle = min(self._rounds[role] - self._rounds_at_progress[role] for role in roles)
        return idle >= self._patience

    @property
    def finished(self) -> bool:
        return self._ending is not None or self._closed or not self._context.budget.remaining or self._stalled

    def progress(self) -> Progress:
        return Progress(
            self._design,
            self._cost,
            self._bound,
            evaluated=self._design is not self._state.get("incumbent"),  # or it is a checkpoint's
            planned=True,
            proof=self._ending.status if isinstance(self._ending, Proof) else None,
            state=self.saved,
            note=" ".join(self._remarks),
            unless_optimal=self._reason(),
        )

    def _reason(self) -> str:
        if isinstance(self._ending, Interruption):
            return self._ending.note
        if not self._stalled:
            return ""
        cause = "Integer variables can leave a gap that" if self._patience == _PATIENCE else "The gap is one that"
        if self._bound == -math.inf:
            cause = "The problem may be unbounded, which is a question that"
        return f"Both bounds stalled. {cause} progressive hedging does not close: try --method ef, or a time limit."
