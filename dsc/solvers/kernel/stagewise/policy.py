"""A policy: the stages with their cuts. It learns along sampled paths."""

from __future__ import annotations

import sys

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.execution.budget import Budget
from dsc.solvers.kernel.stagewise.layers import Lattice
from dsc.solvers.kernel.stagewise.node import Plan, Refusal
from dsc.solvers.kernel.stagewise.risk import NestedRisk
from dsc.solvers.kernel.stagewise.stage import News, Shared, Stage

# So many children of a kind are solved at each trial state, and one more after each so many iterations.
_FEWEST_SOLVED, _ITERATIONS_EACH = 2, 300
_CALLS_PER_STAGE = 8  # while a stage whose future has no floor asks the next for a cut, which then asks the next


class Policy:
    def __init__(self, lattice: Lattice, risk: NestedRisk, gap: float, budget: Budget) -> None:
        self.lattice = lattice
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 500 + _CALLS_PER_STAGE * len(lattice.layers)))
        self.shared = Shared(risk, _future_unit(lattice), gap, np.random.default_rng(0), budget)
        self.stages: list[Stage] = []
        for number, layer in reversed(list(enumerate(lattice.layers))):
            self.stages.insert(0, Stage(number, layer, self.shared, self.stages[0] if self.stages else None))

    def first(self) -> Plan | Refusal:
        root = self.stages[0]
        return root.plan(root.shift(np.zeros(0), 0), 0, whole=True)

    def learn(self, iteration: int) -> None:
        """One iteration of SDDP: plans down a random path, and then a cut at each of its states, from the last back.

        With later integers every other path is relaxed: the bound needs those states, and the policy the others.
        """
        self.shared.rng = np.random.default_rng([0, iteration, self.lattice.process.seed])
        path: Ints = self.lattice.process.draw_one(self.shared.rng)
        trials: list[tuple[int, Floats]] = []
        state: Floats = np.zeros(0)
        for stage, realisation in zip(self.stages[:-1], path.tolist(), strict=False):
            whole = stage.has_integers and (stage.number == 0 or iteration % 2 == 1)
            plan = stage.plan(stage.shift(state, realisation), realisation, whole=whole)
            if isinstance(plan, Refusal):
                if trials:
                    stage.refuse(*trials[-1], realisation, plan)
                break
            state = plan.columns[stage.layer.passed]
            trials.append((int(stage.layer.level.future[realisation]), state))
        for stage, (future, state) in reversed(list(zip(self.stages[1:], trials, strict=False))):
            stage.cut(future, state, _FEWEST_SOLVED + iteration // _ITERATIONS_EACH)

    def hear(self, news: News) -> None:
        for stage, future, cut in news.cuts:
            self.stages[stage].cuts(future).add(cut)
            if not cut[-2]:
                self.stages[stage + 1].has_refused = True
        for stage, kind, dual in news.duals:
            if (pool := self.stages[stage].duals(kind)) is not None:
                pool.add(dual)

    def knowledge(self) -> News:
        """All its cuts."""
        held = ((stage.number, future, cuts) for stage in self.stages for future, cuts in stage.futures.items())
        return News([(number, future, cut) for number, future, cuts in held for cut in cuts.plain()])


def _future_unit(lattice: Lattice) -> float:
    """About what a unit of a state is worth, so that a cut's entries are alike in size."""
    parts = (np.r_[layer.model.cost, layer.varying_costs.values[0]] for layer in lattice.layers[1:])
    sizes = np.abs(np.concatenate([np.zeros(0), *parts]))
    return float(2.0 ** np.round(np.log2(np.median(sizes[sizes > 0])))) if sizes.any() else 1.0
