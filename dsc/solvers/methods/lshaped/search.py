"""The search for the best design: on a growing sample, integers by branching, the rest in a trust region.

Where scenarios share duals, a few solved scenarios bound all of them, so the bound is valid from the start. The
sample decides only which LPs are solved, and a cost counts only once the sample is the whole set.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np

from dsc.arrays import Floats
from dsc.solvers.kernel.two_stage import broken_place
from dsc.solvers.method import MANY_INTEGERS, Progress
from dsc.solvers.methods.lshaped.master import Box, Proposal, Stalled, TurnOver
from dsc.solvers.methods.lshaped.oracle import GROWTH, Oracle, UnboundedIfFeasible
from dsc.solvers.methods.lshaped.tree import Tree
from dsc.solvers.result import Context, State
from dsc.solvers.tolerances import CROSSING, RESOLUTION

Pauses = Generator[None, None, None]  # after each step, so that the caller can look, stop or let others take a turn

_LIMITED_WARM_UP = 8
_FIRST_RADIUS = 0.25  # in units of each column's typical size
_NEAR_RADIUS = 0.06  # around a sample's design
_SUSPICIOUS_RADIUS = 1e3
# Integer columns and nodes, by whether the master is informed. Past either, HiGHS's own branch and cut does better.
_TREE_LIMITS = {False: (100, 20_000), True: (100, 5000)}
_EXACT_SHARE = 0.9  # of the gap, which a design's integer recourse may leave open
_VISITS_BEFORE_A_DESIGN = 200
_DIVING = 0.3  # solves of the master, for each that the tree takes
# A descent that finds no better design has stalled after this many returns to recent designs, or this many steps.
_RECENT, _MOST_RETURNS = 100, 25
_LEAST_STEPS, _STEPS_PER_COLUMN = 2000, 200


class _SampleTooSmall(Exception):
    """The sample's duals let the cost fall without limit, though the problem's own do not."""


class WrongCut(Stalled):
    """The bound has passed the cost of a feasible design."""


@dataclass(frozen=True, eq=False)
class Centre:
    """Of the trust region."""

    design: Floats
    cost: float
    values: Floats | None = None  # of a coupled goal's measures


class _Watch:
    """A descent's measure of progress."""

    def __init__(self) -> None:
        self._best = math.inf
        self._recent: deque[bytes] = deque(maxlen=_RECENT)
        self._steps = self._returns = 0

    def step(self, trial: Floats, best: float, tolerance: float) -> None:
        if best < self._best - tolerance / 10:
            self._best, self._steps, self._returns = best, 0, 0
        key = (np.round(trial, 9) + 0.0).tobytes()
        self._steps, self._returns = self._steps + 1, self._returns + (key in self._recent)
        self._recent.append(key)
        if self._returns > _MOST_RETURNS or self._steps > _LEAST_STEPS + _STEPS_PER_COLUMN * len(trial):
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
        self._proposals: dict[Box, Proposal] = {}
        self._news: tuple[int, int, float] | None = None
        self._radius = _FIRST_RADIUS
        self._sample, self._final = self._size, False  # whether costs are those of the problem itself
        self.leader = known.design  # the best design on the present sample
        self._leading_cost = math.inf
        self._hint: Floats | None = None  # a sample's design
        self.design, self.cost, self.bound = known.design, min(known.cost, context.to_beat), known.bound
        self.planned, self.evaluated = known.planned, known.evaluated
        self.reached = known.values  # by the best design's plans, of a coupled goal's measures
        self._evaluated: set[bytes] = set()
        self._unproven = math.inf  # the least bound of the designs that were set aside with their gap still open

    def start_from(self, sample: "Search") -> None:
        self.oracle.learn_from_sample(sample.oracle)
        self.oracle.start_master()
        if sample.leader is not None:
            hint = np.clip(sample.leader, self._root.lower, self._root.upper)  # a random bound is wider in a sample
            if not broken_place(self.oracle.problem, hint):
                self._hint, self._radius, self._warm_up = hint, _NEAR_RADIUS, 0

    def run(self) -> Pauses:
        samples = [self._size]
        while self._hint is None and self.oracle.can_sample and samples[0] >= GROWTH:
            samples.insert(0, samples[0] // GROWTH)
        if (state := self._context.resume) is not None:
            self.oracle.restore(state)
            self.bound = float(state.get("bound", self.bound))
            if "design" in state:
                self.design, self.cost = state["design"], float(state["cost"])
                self.planned, self.evaluated = True, False
            self.leader = state.get("hint", self.design)
            samples = [sample for sample in samples if sample >= state.get("sample", 0)]
            yield
        elif self._hint is not None:
            self.leader = self._hint
            if self._integer_recourse:
                yield from self._show(self._hint)
        # With integer recourse, the relaxation's best design is found before any other is evaluated.
        levels = [(sample, False) for sample in samples[: None if self._integer_recourse else -1]]
        levels.append((self._size, True))
        for self._sample, self._final in levels:
            previous, self.leader, self._leading_cost = self.leader, self.design, self.cost
            try:
                if len(self._integer):
                    yield from self._search_integers(previous)
                else:
                    start = self.oracle.sizes.start if previous is None else previous
                    self._raise_bound((yield from self._descend(self._root, start)))
            except _SampleTooSmall:
                self.leader = None
            if self.bound == math.inf:
                return

    def take(self, design: Floats | None, cost: float) -> None:
        """Another method's design."""
        if design is not None and cost < self.cost - RESOLUTION * self.oracle.sizes.cost:
            self.design, self.cost, self.planned, self.evaluated = design, cost, False, False
            if self._final and cost < self._leading_cost:
                self.leader, self._leading_cost = design, cost

    def afresh(self) -> "Search":
        """A search with a new tree, which keeps the oracle's cuts and what has been found."""
        known = Progress(self.design, self.cost, self.bound, self.evaluated, self.planned, values=self.reached)
        return type(self)(self.oracle, replace(self._context, resume=None), self._has_improving_ray, known)

    def state(self) -> State:
        numbers = {"bound": self.bound, "cost": self.cost, "sample": self._sample}
        found = {} if self.design is None else {"design": self.design}
        if self.design is None and self._hint is not None:
            found["hint"] = self._hint
        return self.oracle.state() | {name: np.array(value) for name, value in numbers.items()} | found

    def _tolerance(self, cost: float) -> float:
        gap = self._context.gap
        size = abs(cost) if math.isfinite(cost) else self.oracle.sizes.cost
        wanted = 0.99 * gap.allowed(size)
        if not self._final:
            wanted = max(wanted, 1e-6 * self.oracle.sizes.cost)
        return max(wanted, RESOLUTION * self.oracle.sizes.cost)

    @property
    def _cutoff(self) -> float:
        return self._leading_cost - self._tolerance(self._leading_cost)

    def _propose(self, box: Box) -> Proposal:
        """The tree puts a node back when its bound has risen, and until more is known its proposal stays the same."""
        if (news := (self.oracle.solved, len(self.oracle.rays), self._cutoff)) != self._news:
            self._news, self._proposals = news, {}
        if (proposal := self._proposals.pop(box, None)) is None:
            proposal = self.oracle.propose_node(box, self._cutoff, self._tolerance(self._leading_cost))
            self._proposals[box] = Proposal(proposal.bound, proposal.design)
        return proposal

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
            if self._integer_recourse and tree.visits == _VISITS_BEFORE_A_DESIGN and self.design is None:
                yield from self._show(tree.dive(self._propose, self._cutoff) if self.leader is None else self.leader)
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

    def _show(self, design: Floats | None) -> Pauses:
        """Evaluates a design roughly, as a search with integer recourse takes long to reach its first."""
        leader, cost = self.leader, self._leading_cost
        if design is not None:
            self._leading_cost = math.inf
            yield from self._evaluate_exactly(np.round(design) + 0.0, rough=True)
            self.leader, self._leading_cost = leader, cost

    def _complete(self, design: Floats, tighten: float = 1.0) -> Pauses:
        """Finds the best continuous columns for a design's integers."""
        assert self._tree is not None
        if self._integer_recourse and self._final:
            whole = np.round(design) + 0.0
            bound = yield from self._evaluate_exactly(whole)
            if whole.tobytes() in self._evaluated:  # a third try would prove no more
                self._unproven, bound = min(self._unproven, bound), math.inf
            self._evaluated.add(whole.tobytes())
            self._tree.settle(design, bound)
            return
        lower, upper = self._root.lower.copy(), self._root.upper.copy()
        lower[self._integer] = upper[self._integer] = np.round(design[self._integer]) + 0.0
        self._tree.settle(design, (yield from self._descend(Box(lower, upper), design, tighten=tighten)))

    def _evaluate_exactly(self, design: Floats, *, rough: bool = False) -> Generator[None, None, float]:
        """The integer L-shaped step (Laporte and Louveaux, 1993), tried on the relaxation first (Angulo et al., 2016).

        The tree branches past a design whose value it knows, which does the work of the no-good cut.
        """
        if (relaxed := self.oracle.estimate(design)) < self._cutoff and not rough:
            relaxed, _ = self.oracle.solve(design, self._size, self._cutoff)
        if relaxed >= self._cutoff:
            return relaxed
        gap, bound = _EXACT_SHARE * min(self._tolerance(relaxed), self._tolerance(self._leading_cost)), relaxed
        for cost, bound in self.oracle.solve_integers(design, self._cutoff, gap, rough=rough):
            self._offer(design, cost, whole=True)
            if self.design is not None and np.array_equal(design, self.design):
                self.evaluated = self.cost - bound <= gap
            yield
        return bound

    def _descend(
        self, box: Box, start: Floats, *, relaxed: bool = False, tighten: float = 1.0
    ) -> Generator[None, None, float]:
        """Minimises over a box with integrality ignored, until it holds nothing better. Returns its bound."""
        oracle, centre = self.oracle, self._first_centre(box, start, relaxed=relaxed)
        watch = _Watch()
        self._radius = min(self._radius, _FIRST_RADIUS)
        if start is self._hint and not relaxed:
            centre = self._try_hint(centre)
        for step in itertools.count():
            yield
            best = centre.cost if relaxed else self._leading_cost
            tolerance = max(self._tolerance(best), 1e-3 * oracle.sizes.cost * relaxed) * tighten
            cutoff = best - tolerance
            if (
                relaxed
                and step >= self._warm_up
                and (bound := oracle.propose(box, cutoff, tolerance).bound) > -math.inf
            ):
                break
            near = box.around(centre.design, self._radius * oracle.reach)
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
            centre = self._try(box, centre, design, proposal, cutoff, relaxed=relaxed)
            watch.step(self._trial_key(design, proposal), best, tolerance)
        return bound

    def _try_hint(self, centre: Centre) -> Centre:
        """A sample's own design is better than any that the few cuts passed on from it would point to."""
        cost, cut_short = self.oracle.solve(centre.design, self._sample, self._cutoff)
        if not cut_short:
            self._offer(centre.design, cost)
        return Centre(centre.design, cost)

    def _trial_key(self, design: Floats, proposal: Proposal) -> Floats:
        """Tells trials apart, in numbers near 1."""
        return design / self.oracle.sizes.columns

    def _first_centre(self, box: Box, design: Floats, *, relaxed: bool) -> Centre:
        return Centre(design, self._leading_cost if design is self.leader and not relaxed else math.inf)

    def _try(
        self, box: Box, centre: Centre, design: Floats, proposal: Proposal, cutoff: float, *, relaxed: bool
    ) -> Centre:
        """Returns the next centre."""
        cost, cut_short = self.oracle.solve(design, self._sample, cutoff)
        self._refresh_leader()
        if cost == math.inf:
            return centre
        if centre.cost < math.inf:
            centre = Centre(centre.design, self.oracle.estimate(centre.design))
        if centre.cost < math.inf:
            promised = max(centre.cost - proposal.bound, self._tolerance(centre.cost))
            self._adapt_radius(design - centre.design, (centre.cost - cost) / promised)
        if not relaxed and not cut_short:
            self._offer(design, cost)
        return Centre(design, cost) if cost < centre.cost else centre

    def _length(self, step: Floats) -> float:
        return float(np.abs(step / self.oracle.reach).max(initial=0))

    def _adapt_radius(self, step: Floats, achieved: float) -> None:
        """`achieved` is the share of the promised gain that the step delivered."""
        length = self._length(step)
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
        if self.leader is not None and self._sample < self._size:
            self._leading_cost = self.oracle.estimate(self.leader)

    def _offer(self, design: Floats, cost: float, *, whole: bool = False) -> None:
        if cost < self._leading_cost:
            self.leader, self._leading_cost = design, cost
        if (self._final or whole) and cost < self.cost:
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
