"""Lagrangian bounds, and branching on the design where the scenarios' own choices differ (Carøe and Schultz, 1999)."""

import heapq
import itertools
import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from dsc.arrays import Floats, Mask
from dsc.execution.executor import run_all
from dsc.model.transforms import with_linear_recourse
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.two_stage import SecondStage, first_stage
from dsc.solvers.method import GivesUp, Job, Progress, Steps
from dsc.solvers.methods.dual.designs import Designs
from dsc.solvers.methods.dual.pricing import Choices, Step, best_step, choose_designs, own_bound
from dsc.solvers.methods.dual.relaxation import Relaxation
from dsc.solvers.tolerances import RESOLUTION, TYPICAL

_FIRST_REACH = 0.25  # of a price's usual size
_WORTH_PRICING = 0.3  # of a node's distance from the cutoff. For a smaller promise it branches
_MOST_PRICINGS, _BLIND_PRICINGS = 30, 4  # of a node, and of one while there is no design
_PRICING_GAP = 0.05  # of that distance, which the scenarios' MILPs may leave open
_IDLE_NODES, _PROGRESS = 60, 0.9  # it gives up if so many do not shrink the gap to this share
_PARTS_EACH = 4
_WHOLE, _USED = 1e-6, 1e-9


@dataclass(frozen=True, eq=False)
class _Priced:
    prices: Floats
    chosen: Choices  # a row for each scenario
    bounds: Floats
    bound: float


@dataclass(frozen=True, eq=False)
class _Node:
    first: Matrices  # with the node's bounds
    choices: Choices
    centre: _Priced
    reach: float = _FIRST_REACH


class DesignSearch:
    def __init__(self, job: Job) -> None:
        self._job, self._first, self._stage = job, first_stage(job.problem), SecondStage(job.problem)
        self._shared, self._linking = job.context.executor.share(self._stage), self._stage.linking
        self._designs, self._chances = Designs(job, self._first, self._stage, self._shared), job.problem.probabilities
        self._open: list[tuple[float, int, _Node]] = []
        self._closed = math.inf  # the least bound of what has been set aside,
        self._present = -math.inf  # and that of the node in hand

    @property
    def _bound(self) -> float:
        return min(self._closed, self._present, self._open[0][0] if self._open else math.inf)

    @property
    def _cutoff(self) -> float:
        cost = self._designs.cost
        return (
            cost - max(0.98 * self._job.context.gap.allowed(cost), RESOLUTION * abs(cost)) if cost < math.inf else cost
        )

    def steps(self) -> Steps:
        for _ in self._search():
            yield replace(self._designs.best, bound=min(self._bound, self._designs.cost))
        if self._bound == math.inf and self._designs.cost == math.inf:
            yield Progress(proof="infeasible")
        else:
            yield replace(self._designs.best, bound=min(self._bound, self._designs.cost))
            if self._bound < self._cutoff:
                raise GivesUp("rounding kept its bound from closing the gap")

    def _search(self) -> Generator[None, None, None]:
        job, designs, tickets = self._job, self._designs, itertools.count()
        context = replace(designs.quiet(0.1), on_bounds=lambda _, bound: job.context.on_bounds(math.inf, bound))
        relaxed = job.subsolve(with_linear_recourse(job.problem), context)
        self._present = math.inf if relaxed.status == "infeasible" else relaxed.bound
        if relaxed.status == "infeasible":
            return
        yield
        if relaxed.design is None or relaxed.bound == -math.inf:
            raise GivesUp(f"the recourse's relaxation is {relaxed.status.replace('unknown', 'unsolved')}")
        found = yield from designs.attempt(relaxed.design, relaxed.bound)
        yield
        relaxation = Relaxation(self._first, self._stage, self._shared, self._chances, job.context)
        first = yield from relaxation.narrowed(relaxed.design, designs.cost)
        if (centre := self._price(first, relaxation.prices())) is not None:
            root = _Node(first, Choices.join(centre.chosen, *filter(None, [found])), centre)
            self._open.append((self._present, 0, root))
        self._present, gap, idle = math.inf, math.inf, 0
        while self._open:
            self._present, _, node = heapq.heappop(self._open)
            children = yield from self._work_on(node)
            for child in children:
                heapq.heappush(self._open, (self._present, -next(tickets), child))
            self._present, idle = math.inf, idle + 1
            if designs.cost - self._bound < _PROGRESS * gap:
                gap, idle = designs.cost - self._bound, 0
            if idle > _IDLE_NODES:
                raise GivesUp("branching stopped closing the gap")
            if self._open:
                yield

    def _work_on(self, node: _Node) -> Generator[None, None, list[_Node]]:
        """Lifts the present bound, and returns what is left of the node."""
        if self._present >= self._cutoff:
            return self._set_aside(self._present)
        if (centre := self._price(node.first, node.centre.prices, node.centre)) is None:
            return []
        choices = Choices.join(node.choices[self._inside(node.first, node.choices)], centre.chosen)
        node, step = yield from self._raise_bound(_Node(node.first, choices, centre, node.reach))
        if step is None:
            return self._set_aside(self._present)
        mixed, choices = node.choices[np.flatnonzero(step.shares > _USED)], node.choices
        for candidate in self._candidates(step, mixed):
            if (found := (yield from self._designs.attempt(candidate, self._present))) is not None:
                choices = Choices.join(choices, found)
            if self._present >= self._cutoff:
                return self._set_aside(self._present)
        centre = node.centre
        if self._cutoff == math.inf:  # where no design is feasible, prices would grow without limit
            centre = replace(centre, prices=0 * centre.prices, bounds=centre.bounds - np.inf)
        # Where the scenarios agree, only better prices are lacking.
        halves = self._halves(node.first, step, mixed) or [node.first]
        return [_Node(half, choices, centre, min(node.reach, 1.0)) for half in halves]

    def _raise_bound(self, node: _Node) -> Generator[None, None, tuple[_Node, Step | None]]:
        """Moves the prices for as long as that promises enough. There is no step once the node is ruled out."""
        first, choices, centre, reach, step = node.first, node.choices, node.centre, node.reach, None
        for _ in range(_MOST_PRICINGS if self._cutoff < math.inf else _BLIND_PRICINGS):
            self._present = max(self._present, centre.bound)
            yield
            if self._present >= self._cutoff:
                return node, None
            sizes = reach * self._sizes(first, centre)
            step = best_step(first, self._linking, choices, centre.prices, sizes, self._job.context.budget)
            if step is None:
                reach *= 4
                continue
            if step.promise - (centre.bound if step.held_back else self._present) <= _WORTH_PRICING * self._room:
                if not step.held_back:
                    break
                reach *= 4
                continue
            if (trial := self._price(first, step.prices)) is None:
                self._present = math.inf
                return node, None
            gain = (trial.bound - centre.bound) / (step.promise - centre.bound) if centre.bound > -math.inf else 1.0
            choices, centre = Choices.join(choices, trial.chosen), max(centre, trial, key=lambda each: each.bound)
            reach *= 2 if gain > 0.5 else 0.5 if gain < -1 else 1
        if step is None:
            raise GivesUp("no prices gave a bound")
        return _Node(first, choices, centre, reach), step

    def _set_aside(self, bound: float) -> list[_Node]:
        self._closed = min(self._closed, bound)
        return []

    @property
    def _room(self) -> float:
        return min(self._cutoff - self._present, 0.1 * abs(self._present) + self._job.context.gap.absolute + 1)

    def _inside(self, first: Matrices, choices: Choices) -> Mask:
        lower, upper = first.col_lower[self._linking], first.col_upper[self._linking]
        return np.asarray(((lower <= choices.designs) & (choices.designs <= upper)).all(axis=1))

    def _sizes(self, first: Matrices, centre: _Priced) -> Floats:
        """Of the prices: their own, or what could move the bound to the cutoff across the node."""
        widths = np.clip((first.col_upper - first.col_lower)[self._linking], 1e-6, 100 * TYPICAL)
        usual = np.abs(centre.prices).sum(axis=0) + self._room / widths
        return np.outer(np.maximum(self._chances, 0.1 / len(self._chances)), usual)

    def _price(self, first: Matrices, prices: Floats, before: _Priced | None = None) -> _Priced | None:
        """None if there is no feasible design. What was chosen before at these prices stands if it is still allowed."""
        context, count = self._job.context, len(self._chances)
        executor, budget = context.executor, context.budget
        kept = np.zeros(count, dtype=bool) if before is None else self._inside(first, before.chosen)
        gap = max(_PRICING_GAP * self._room, 0.1 * context.gap.allowed(self._present))
        if before is not None:
            values = before.chosen.costs + (before.chosen.designs * prices).sum(axis=1)
            kept &= values - before.bounds <= 2 * gap * self._chances + RESOLUTION * np.abs(values)
        left = np.flatnonzero(~kept)
        parts = np.array_split(left, min(_PARTS_EACH * executor.workers, len(left))) if len(left) else []
        calls = [(first, gap, part, self._chances[part], prices[part], budget) for part in parts]
        results = run_all(executor, choose_designs, self._shared, calls, budget.check, len(left))
        context.work.done += sum(work for *_, work in results)
        earlier = [] if before is None else [(before.chosen[kept], before.bounds[kept], 0.0)]
        chosen = Choices.join(*(each for each, *_ in [*earlier, *results]))
        bounds, order = np.concatenate([each for _, each, _ in [*earlier, *results]]), np.argsort(chosen.scenarios)
        if (bounds == np.inf).any() or (own := own_bound(first, self._linking, prices, budget)) == math.inf:
            return None
        return _Priced(prices, chosen[order], bounds[order], own + float(bounds.sum()))

    def _candidates(self, step: Step, mixed: Choices) -> list[Floats]:
        """The common design, and the scenarios' own that is nearest to it: that one sits at a step of its cost."""
        spans, linked = np.maximum(np.ptp(mixed.designs, axis=0), 1e-9), step.design[self._linking]
        nearest = step.design.copy()
        nearest[self._linking] = mixed.designs[(np.abs(mixed.designs - linked) / spans).sum(axis=1).argmin()]
        return [step.design, nearest]

    def _halves(self, first: Matrices, step: Step, mixed: Choices) -> list[Matrices]:
        design, integer, linking = (
            np.clip(step.design, first.col_lower, first.col_upper),
            np.asarray(first.integer),
            self._linking,
        )
        widths, scores = first.col_upper - first.col_lower, np.zeros(len(design))
        weights = step.shares[step.shares > _USED] * np.maximum(
            self._chances[mixed.scenarios], 1e-3 / len(self._chances)
        )
        distances = np.abs(mixed.designs - design[linking])
        worth = np.abs(step.prices).sum(axis=0) + self._room / np.clip(widths[linking], 1e-9, 100 * TYPICAL)
        scores[linking] = weights @ (distances * (distances > 1e-9)) * worth
        if (fractions := np.abs(design - np.round(design)) * integer).max(initial=0) > _WHOLE:
            scores = (fractions > _WHOLE) * (scores + fractions * (np.abs(first.cost) + 1e-9))
        scores[widths <= 1e-9 * (1 + np.abs(design))] = 0.0
        if not scores.any():
            return []
        column, lower, upper = int(scores.argmax()), first.col_lower.copy(), first.col_upper.copy()
        if integer[column]:
            upper[column] = min(math.floor(design[column] + _WHOLE), first.col_upper[column] - 1)
            lower[column] = upper[column] + 1
        else:
            chosen = mixed.designs[:, np.searchsorted(linking, column)]
            low, high = min(chosen.min(), design[column]), max(chosen.max(), design[column])
            lower[column] = upper[column] = np.clip(design[column], 0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high)
        return [replace(first, col_upper=upper), replace(first, col_lower=lower)]
