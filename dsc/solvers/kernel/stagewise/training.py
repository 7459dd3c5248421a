"""A policy in training: rounds of sampled paths and walks of the whole tree, and the best that they have proved."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dsc.arrays import Floats
from dsc.errors import SolverError
from dsc.execution.executor import Inline, Threads
from dsc.model.problem import Problem
from dsc.solvers.kernel.stagewise.crew import Crew
from dsc.solvers.kernel.stagewise.layers import Lattice, lattice_of
from dsc.solvers.kernel.stagewise.node import Plan, Refusal
from dsc.solvers.kernel.stagewise.policy import Policy
from dsc.solvers.kernel.stagewise.risk import NestedRisk
from dsc.solvers.kernel.stagewise.storage import news_in, stored
from dsc.solvers.kernel.stagewise.walk import walk
from dsc.solvers.result import Context, State

_ROUND = 400  # LPs that a worker solves between two exchanges of cuts, at the least
_LPS_PER_NODE = 0.03  # about what a walk costs, as one basis serves many nodes
_THREADED_ENTRIES = 5000  # of a stage. Smaller LPs spend their time in Python, where threads only queue
_SPREAD_NODES = 2000  # a smaller tree is walked sooner than it is sent


class NoPlan(Exception):
    """The first stage has none, as checked certificates show."""


class Training:
    def __init__(self, problem: Problem, risk: NestedRisk, context: Context) -> None:
        lattice, self._context = lattice_of(problem), context
        self.policy = Policy(lattice, risk, context.gap.relative / 4, context.budget)
        self.cost, self.design = math.inf, None  # of the best walk
        self.iterations = self._started = 0
        self.history: list[tuple[float, float, float]] = []  # iterations, LPs and bound
        self._tight, self._model = False, np.array(problem.program.outline)
        if (state := context.resume) is not None:
            self.policy.hear(news_in(state, lattice))
            self.history = list(map(tuple, np.c_[state["training"], state["bounds"]].tolist()))
            self.iterations = self._started = int(self.history[-1][0])
            self.policy.shared.solves = int(self.history[-1][1])
            if math.isfinite(state["walked"]):
                self.cost, self.design = float(state["walked"]), state["first stage"]
        self.crew = Crew(self.policy, context.executor if _worth_spreading(lattice, context) else Inline())
        self.root = self._look()

    @property
    def bound(self) -> float:
        return self.history[-1][2]

    @property
    def solves(self) -> int:
        return self.policy.shared.solves

    @property
    def trial(self) -> Floats:
        """The first stage that the cuts now lead to."""
        return self.root.columns[:-1] + 0.0

    def sample(self) -> None:
        """Until a round of iterations has ended. Other workers go on with theirs."""
        count = -(-_ROUND // max(1, self.solves // self.iterations)) if self.iterations else 1
        count = min(count, 1 + self.iterations // 4)
        while self.crew.busy < self.crew.size:
            self.crew.start((_learn, range(self._started, self._started + count)))
            self._started += count
        self.iterations += self.crew.finished()[1]
        self.root = self._look()

    def walk(self) -> bool:
        """One pass over every node. Returns whether another can do better."""
        policy, second, design = self.policy, self.policy.stages[1], self.trial
        state, chances = design[policy.lattice.layers[0].passed], second.layer.level.chances[0]
        slack = 0.0 if self._tight else self._context.gap.allowed(self.bound) / (2 * len(policy.stages))
        groups = np.array_split(np.arange(len(chances)), min(self.crew.size, len(chances)))
        known, own = policy.shared.added, self.root.cost
        costs = np.concatenate(self.crew.each([(walk, state, group, slack) for group in groups]))
        if (cost := own + policy.shared.risk.of(chances, costs)) < self.cost:
            self.cost, self.design = cost, design
        second.cut(0, state)
        self.iterations, self._started = self.iterations + 1, self._started + 1
        self.root = self._look()
        stalled, was_tight = policy.shared.added == known, self._tight
        self._tight = self._tight or stalled
        return not (stalled and was_tight)

    def walks(self, least_share: float = 0.0) -> Iterator[None]:
        """Pauses after each step, and ends once a walk learns nothing.

        Where nodes share their futures, a sampled path teaches them all, so paths take turns with the walks.
        Before the first walk they solve at least `least_share` of an LP for each node.
        """
        process = self.policy.lattice.process
        nodes = sum(process.nodes)
        share = nodes * max(least_share, _LPS_PER_NODE * (process.sharing > 2))
        while True:
            start = self.solves
            while self.solves < start + share:
                self.sample()
                yield
            start, more = self.solves, self.walk()
            share = self.solves - start + nodes * _LPS_PER_NODE / 2 if share else 0
            yield
            if not more:
                return

    def state(self) -> State:
        history = np.array(self.history)
        design = self.trial if self.design is None else self.design
        progress = {"training": history[:, :2], "bounds": history[:, 2], "walked": np.array(self.cost)}
        return stored(self.policy) | progress | {"first stage": design, "model": self._model}

    def close(self) -> None:
        self.crew.close()

    def _look(self) -> Plan:
        root = self.policy.first()
        if isinstance(root, Refusal):
            if root.shortfall:
                raise NoPlan
            raise SolverError("No first stage with whole integers keeps to the cuts on feasibility.")
        bound = max(root.bound, self.bound) if self.history else root.bound
        self.history.append((self.iterations, self.solves, bound))
        return root


def _learn(policy: Policy, iterations: range) -> int:
    for iteration in iterations:
        policy.learn(iteration)
    return len(iterations)


def _worth_spreading(lattice: Lattice, context: Context) -> bool:
    large = max(layer.model.matrix.nnz for layer in lattice.layers[1:]) >= _THREADED_ENTRIES
    if isinstance(context.executor, Threads):
        return large or lattice.later_integers
    return large or sum(lattice.process.nodes) >= _SPREAD_NODES
