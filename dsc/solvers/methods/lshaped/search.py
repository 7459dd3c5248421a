"""The search for the best design: on a growing sample, integers by branching, the rest in a trust region.

Where scenarios share duals, a few solved scenarios bound all of them, so the bound is valid from the start. The
sample decides only which LPs are solved, and a cost counts only once the sample is the whole set.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from dsc.arrays import Floats
from dsc.solvers.kernel.two_stage import broken_place
from dsc.solvers.method import MANY_INTEGERS, Progress
from dsc.solvers.methods.lshaped.descent import Descent, SampleTooSmall
from dsc.solvers.methods.lshaped.master import Box, Proposal, Stalled, TurnOver
from dsc.solvers.methods.lshaped.oracle import GROWTH, Oracle
from dsc.solvers.methods.lshaped.tree import Tree
from dsc.solvers.result import Context, State
from dsc.solvers.tolerances import RESOLUTION

Pauses = Generator[None, None, None]  # after each step, so that the caller can look, stop or let others take a turn

_NEAR_RADIUS = 0.06  # around a sample's design
# Integer columns and nodes, by whether the master is informed. Past either, HiGHS's own branch and cut does better.
_TREE_LIMITS = {False: (100, 20_000), True: (100, 5000)}
_EXACT_SHARE = 0.9  # of the gap, which a design's integer recourse may leave open
_VISITS_BEFORE_A_DESIGN = 200
_DIVING = 0.3  # solves of the master, for each that the tree takes


class Search(Descent):
    def __init__(
        self, oracle: Oracle, context: Context, has_improving_ray: Callable[[], bool], known: Progress
    ) -> None:
        super().__init__(oracle, context, has_improving_ray, known)
        self._integer = np.flatnonzero(np.asarray(oracle.first.integer))
        self._integer_recourse = bool(oracle.stage.integer.any())
        self._tree: Tree | None = None
        self._proposals: dict[Box, Proposal] = {}
        self._news: tuple[int, int, float] | None = None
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
            except SampleTooSmall:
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
            due = tree.visits == _VISITS_BEFORE_A_DESIGN and tree.bound < self._cutoff
            if self._integer_recourse and due and self.design is None:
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
