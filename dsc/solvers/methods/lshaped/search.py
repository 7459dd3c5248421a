"""The search for the best design: on a growing sample, integers by branching, the rest in a trust region.

Where scenarios share duals, a few solved scenarios bound all of them, so the bound is valid from the start. The
sample decides only which LPs are solved, and a cost counts only once the sample is the whole set.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from dsc.arrays import Floats
from dsc.solvers.method import MANY_INTEGERS, Progress
from dsc.solvers.methods.lshaped.master import Box, Proposal, Stalled, TurnOver
from dsc.solvers.methods.lshaped.oracle import Oracle, UnboundedIfFeasible
from dsc.solvers.methods.lshaped.tree import Tree
from dsc.solvers.result import Context, State
from dsc.solvers.tolerances import CROSSING, RESOLUTION

Pauses = Generator[None, None, None]  # after each step, so that the caller can look, stop or let others take a turn

_GROWTH = 6
_LIMITED_WARM_UP = 8
_FIRST_RADIUS = 0.25  # in units of each column's typical size
_SUSPICIOUS_RADIUS = 1e3
# Integer columns and nodes, by whether the master is informed. Past either, HiGHS's own branch and cut does better.
_TREE_LIMITS = {False: (100, 20_000), True: (100, 5000)}
_DIVING = 0.3  # solves of the master, for each that the tree takes
# A descent that finds no better design has stalled after this many returns to recent designs, or this many steps.
_RECENT, _MOST_RETURNS = 100, 25
_LEAST_STEPS, _STEPS_PER_COLUMN = 2000, 200


class _SampleTooSmall(Exception):
    """The sample's duals let the cost fall without limit, though the problem's own do not."""


class WrongCut(Stalled):
    """The bound has passed the cost of a feasible design."""


class _Watch:
    """A descent's measure of progress."""

    def __init__(self, sizes: Floats) -> None:
        self._sizes, self._best = sizes, math.inf
        self._recent: deque[bytes] = deque(maxlen=_RECENT)
        self._steps = self._returns = 0

    def step(self, design: Floats, best: float, tolerance: float) -> None:
        if best < self._best - tolerance / 10:
            self._best, self._steps, self._returns = best, 0, 0
        key = (np.round(design / self._sizes, 9) + 0.0).tobytes()
        self._steps, self._returns = self._steps + 1, self._returns + (key in self._recent)
        self._recent.append(key)
        if self._returns > _MOST_RETURNS or self._steps > _LEAST_STEPS + _STEPS_PER_COLUMN * len(design):
            raise Stalled


class Search:
    def __init__(
        self, oracle: Oracle, context: Context, has_improving_ray: Callable[[], bool], known: Progress
    ) -> None:
        self._context = context
        self._has_improving_ray = has_improving_ray
        self._size = len(oracle.stage.features)
        self.oracle = oracle
        first = self.oracle.first
        self._root = Box(first.col_lower, first.col_upper)
        self._integer = np.flatnonzero(np.asarray(first.integer))
        self._integer_recourse = bool(self.oracle.stage.integer.any())
        # The relaxation only gathers cuts and bounds the master. Under limits it would take long to converge.
        limited = np.isfinite(oracle.estimates.limits).any()
        self._warm_up = 0 if context.resume is not None else _LIMITED_WARM_UP if limited else math.inf
        self._tree: Tree | None = None
        self._radius = _FIRST_RADIUS
        self._sample = len(oracle.stage.features)
        self._leader = known.design  # the best design on the present sample
        self._leading_cost = math.inf
        self.design, self.cost, self.bound = known.design, min(known.cost, context.to_beat), known.bound
        self.planned, self.evaluated = known.planned, known.evaluated
        self._evaluated: set[bytes] = set()
        self._unproven = math.inf  # the least bound of the designs that were set aside with their gap still open

    def run(self) -> Pauses:
        samples = [self._size]
        while self.oracle.can_sample and samples[0] >= _GROWTH:
            samples.insert(0, samples[0] // _GROWTH)
        if (state := self._context.resume) is not None:
            self.oracle.restore(state)
            self.bound = float(state.get("bound", self.bound))
            if "design" in state:
                self.design, self.cost = state["design"], float(state["cost"])
                self.planned, self.evaluated = True, False
            self._leader = state.get("hint", self.design)
            samples = [sample for sample in samples if sample >= state.get("sample", 0)]
            yield
        for self._sample in samples:
            previous, self._leader, self._leading_cost = self._leader, self.design, self.cost
            try:
                if len(self._integer):
                    yield from self._search_integers(previous)
                else:
                    start = self.oracle.sizes.start if previous is None else previous
                    self._raise_bound((yield from self._descend(self._root, start)))
            except _SampleTooSmall:
                self._leader = None
            if self.bound == math.inf:
                return

    def afresh(self) -> "Search":
        """A search with a new tree, which keeps the oracle's cuts and what has been found."""
        known = Progress(self.design, self.cost, self.bound, self.evaluated, self.planned)
        return Search(self.oracle, replace(self._context, resume=None), self._has_improving_ray, known)

    def state(self) -> State:
        numbers = {"bound": self.bound, "cost": self.cost, "sample": self._sample}
        found = {} if self.design is None else {"design": self.design}
        return self.oracle.state() | {name: np.array(value) for name, value in numbers.items()} | found

    def _tolerance(self, cost: float) -> float:
        gap = self._context.gap
        size = abs(cost) if math.isfinite(cost) else self.oracle.sizes.cost
        wanted = 0.99 * gap.allowed(size)
        if self._sample < self._size:
            wanted = max(wanted, 1e-6 * self.oracle.sizes.cost)
        return max(wanted, RESOLUTION * self.oracle.sizes.cost)

    @property
    def _cutoff(self) -> float:
        return self._leading_cost - self._tolerance(self._leading_cost)

    def _propose(self, box: Box) -> Proposal:
        return self.oracle.propose_node(box, self._cutoff, self._tolerance(self._leading_cost))

    def _search_integers(self, previous: Floats | None) -> Pauses:
        if self._tree is None:
            self._raise_bound((yield from self._descend(self._root, self.oracle.sizes.start, relaxed=True)))
            self.oracle.master.keep_binding_cuts()
            least_gain = 1e-8 * self.oracle.sizes.cost
            self._tree = Tree(self._root, self._integer, self.bound, self.oracle.first.cost, least_gain)
        if previous is not None:
            yield from self._complete(previous)
        tree = self._tree
        bounded = np.isfinite(self._root.upper - self._root.lower)[self._integer].all()
        most_columns, most_visits = _TREE_LIMITS[self.oracle.informed]
        visits: float = most_visits if bounded or self.oracle.informed else most_visits // 100
        visits = math.inf if self._integer_recourse else visits * (len(self._integer) <= most_columns)
        while tree.visits < visits and tree.bound < self._cutoff:
            diving = len(self._integer) > MANY_INTEGERS and tree.dived <= _DIVING * tree.visits
            if (design := (tree.dive if diving else tree.step)(self._propose, self._cutoff)) is not None:
                yield from self._complete(design)
            self._raise_bound(min(tree.bound, self._unproven))
            yield
        self._raise_bound(min(tree.bound, self._unproven))
        tried = set()
        while self.bound < self._cutoff and not self._integer_recourse:
            tolerance = self._tolerance(self._leading_cost)
            try:
                proposal = self.oracle.propose(self._root, self._cutoff, tolerance, integer_gap=tolerance / 4)
            except TurnOver:
                yield
                continue
            self._raise_bound(proposal.bound)
            yield
            if self.bound < self._cutoff:
                if proposal.design is None or proposal.design.tobytes() in tried:
                    raise Stalled
                tried.add(proposal.design.tobytes())
                yield from self._complete(proposal.design, tighten=0.5)

    def _complete(self, design: Floats, tighten: float = 1.0) -> Pauses:
        """Finds the best continuous columns for a design's integers."""
        assert self._tree is not None
        if self._integer_recourse and self._sample == self._size:
            whole = np.round(design) + 0.0
            bound = self._evaluate_exactly(whole)
            if whole.tobytes() in self._evaluated:  # a third try would prove no more
                self._unproven, bound = min(self._unproven, bound), math.inf
            self._evaluated.add(whole.tobytes())
            self._tree.settle(design, bound)
            return
        lower, upper = self._root.lower.copy(), self._root.upper.copy()
        lower[self._integer] = upper[self._integer] = np.round(design[self._integer]) + 0.0
        self._tree.settle(design, (yield from self._descend(Box(lower, upper), design, tighten=tighten)))

    def _evaluate_exactly(self, design: Floats) -> float:
        """The integer L-shaped step (Laporte and Louveaux, 1993), tried on the relaxation first (Angulo et al., 2016).

        The tree branches past a design whose value it knows, which does the work of the no-good cut.
        """
        relaxed, _ = self.oracle.solve(design, self._size, self._cutoff)
        if relaxed >= self._cutoff:
            return relaxed
        gap = min(self._tolerance(relaxed), self._tolerance(self._leading_cost)) / 4
        cost, bound = self.oracle.solve_integers(design, self._cutoff, gap)
        self._offer(design, cost, whole=True)
        return bound

    def _descend(
        self, box: Box, centre: Floats, *, relaxed: bool = False, tighten: float = 1.0
    ) -> Generator[None, None, float]:
        """Minimises over a box with integrality ignored, until it holds nothing better. Returns its bound."""
        oracle = self.oracle
        centre_cost = self._leading_cost if centre is self._leader and not relaxed else math.inf
        watch = _Watch(oracle.sizes.columns)
        self._radius = min(self._radius, _FIRST_RADIUS)
        for step in itertools.count():
            yield
            best = centre_cost if relaxed else self._leading_cost
            tolerance = max(self._tolerance(best), 1e-3 * oracle.sizes.cost * relaxed) * tighten
            cutoff = best - tolerance
            if (
                relaxed
                and step >= self._warm_up
                and (bound := oracle.propose(box, cutoff, tolerance).bound) > -math.inf
            ):
                break
            near = box.around(centre, self._radius * oracle.sizes.columns)
            proposal = oracle.propose(near, cutoff, tolerance)
            if proposal.design is None or proposal.bound >= cutoff:
                bound = oracle.propose(box, cutoff, tolerance).bound
                if box is self._root:
                    self._raise_bound(bound)
                if bound >= cutoff:
                    break
                self._widen(4)
                continue
            design = oracle.moved_inside(np.clip(proposal.design, box.lower, box.upper) + 0.0, near)
            cost, cut_short = oracle.solve(design, self._sample, cutoff)
            self._refresh_leader()
            watch.step(design, best, tolerance)
            if cost == math.inf:
                continue
            if centre_cost < math.inf and (centre_cost := oracle.estimate(centre)) < math.inf:
                self._adapt_radius(design - centre, (centre_cost - cost) / max(centre_cost - proposal.bound, tolerance))
            if cost < centre_cost:
                centre, centre_cost = design, cost
            if not relaxed and not cut_short:
                self._offer(design, cost)
        return bound

    def _adapt_radius(self, step: Floats, achieved: float) -> None:
        """`achieved` is the share of the promised gain that the step delivered."""
        length = float(np.abs(step / self.oracle.sizes.columns).max(initial=0))
        if achieved > 0.5 and length > 0.99 * self._radius:
            self._widen(2)
        elif achieved < -0.5:
            self._radius = max(length / 2, 1e-6)

    def _widen(self, factor: float) -> None:
        self._radius *= factor
        if self._radius > _SUSPICIOUS_RADIUS:
            if self._has_improving_ray():
                raise UnboundedIfFeasible
            if self._sample < self._size:
                self._radius = _FIRST_RADIUS
                raise _SampleTooSmall
        if self._radius > 1e9:
            raise Stalled

    def _refresh_leader(self) -> None:
        if self._leader is not None and self._sample < self._size:
            self._leading_cost = self.oracle.estimate(self._leader)

    def _offer(self, design: Floats, cost: float, *, whole: bool = False) -> None:
        if cost < self._leading_cost:
            self._leader, self._leading_cost = design, cost
        if self._sample == self._size and cost < self.cost:
            self.design, self.cost = design, cost
            self.planned = whole or self.oracle.plans_hold()
            self.evaluated = whole or (self.planned and self.oracle.plans_agree(design))
            self._raise_bound(self.bound)

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        if np.isfinite(self.oracle.estimates.limits).any() or self.design is None:
            self.bound = min(self.bound, self.cost)  # a design within a limit's tolerance can beat its bound
        if self.bound > self.cost + CROSSING * max(self.oracle.sizes.cost, abs(self.cost)):
            self.bound = -math.inf
            raise WrongCut
