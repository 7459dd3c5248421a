"""A design run stage by stage along a tree's scenarios, by a policy's cuts. It works on the scaled problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.errors import SolverError
from dsc.execution.budget import Budget
from dsc.model.problem import Problem
from dsc.model.process import Unlisted, process_of
from dsc.solvers.kernel.stagewise.layers import lattice_of
from dsc.solvers.kernel.stagewise.node import Refusal
from dsc.solvers.kernel.stagewise.policy import Policy
from dsc.solvers.kernel.stagewise.risk import NestedRisk
from dsc.solvers.kernel.stagewise.simulation import Simulation, simulate
from dsc.solvers.kernel.stagewise.storage import news_in
from dsc.solvers.kernel.stagewise.walk import Step, backward, forward
from dsc.solvers.result import Gap

_MOST_PASSES = 500


@dataclass(frozen=True, eq=False)
class Operator:
    problem: Problem
    design: Floats
    policy: Policy

    @staticmethod
    def of(problem: Problem, design: Floats, rule: Mapping[str, Any], gap: Gap, budget: Budget) -> "Operator":
        policy = Policy(lattice_of(problem), NestedRisk(*rule["nested"]), gap.relative / 4, budget)
        if "cuts" in rule:
            policy.hear(news_in(rule["cuts"], policy.lattice))
        elif isinstance(problem, Unlisted):
            raise SolverError("The tree is not listed, so a design can be run only with its policy.")
        return Operator(problem, design, policy)

    def simulated(self, scenarios: Ints) -> Simulation:
        return simulate(self.policy, self.design, process_of(self.problem)[1][:, scenarios], keep=True)

    def columns(self, scenarios: Ints, gap: Gap) -> tuple[Floats, Mask]:
        """The plan in each scenario, and whether it has one."""
        if isinstance(self.problem, Unlisted):
            found = self.simulated(scenarios)
            return found.columns, np.isfinite(found.costs)
        paths, layers = process_of(self.problem)[1][:, scenarios], self.policy.lattice.layers
        columns, solved = np.zeros((len(scenarios), len(self.problem.program.stage))), np.zeros(len(scenarios), bool)
        columns[:, layers[0].columns] = self.design
        for realisation in np.unique(paths[1]).tolist():
            steps, below = self._best_walk(realisation, gap), np.flatnonzero(paths[1] == realisation)
            node: Ints = 0 * below
            solved[below] = bool(steps)
            for step, layer, taken in zip(steps, layers[1:], paths[1:, below], strict=False):
                places = step.places(node, taken)
                columns[np.ix_(below, layer.columns[: layer.own])] = step.plans.columns[places]
                node = step.onward[places]
        return columns, solved

    def _best_walk(self, realisation: int, gap: Gap) -> list[Step]:
        """Empty if the subtree is infeasible. Cuts that proved an optimum may still tie a worse plan with the best."""
        policy, second = self.policy, self.policy.stages[1]
        state = self.design[policy.lattice.layers[0].passed]
        branch = np.searchsorted(second.layer.level.children[0], [realisation])
        best, cost, bound, slack = list[Step](), np.inf, -np.inf, None
        for _ in range(_MOST_PASSES):
            known, plan = policy.shared.added, second.plan(second.shift(state, realisation), realisation)
            if isinstance(plan, Refusal):
                return []
            bound, allowed = plan.value, gap.allowed(plan.value) / 2
            if cost - bound <= allowed:
                return best
            steps = forward(policy, state, branch, keep=True)
            if (found := float(backward(steps, allowed / len(steps) if slack is None else slack)[0])) < cost:
                best, cost = steps, found
            if policy.shared.added == known:
                if slack is not None:
                    break
                slack = 0.0
        if not best or (cost - bound > 100 * allowed and not policy.lattice.later_integers):
            raise SolverError("The passes over the subtree did not converge.")
        return best
