"""Scenarios grouped into subproblems. A subtree of the root stays whole, so its later decisions stay shared."""

from dataclasses import replace

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.model.problem import Problem
from dsc.solvers.kernel.extensive_form import extensive_form
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.two_stage import first_stage

# Larger bundles agree sooner and bound more tightly, until one solve takes too long.
_ENTRIES = 20_000
_LATER_INTEGERS = 800
_FEWEST = 3


class Bundles:
    def __init__(self, problem: Problem, at_least: int) -> None:
        self.problem, self.first = problem, first_stage(problem)
        program, branch = problem.program, problem.nodes[1]
        chances = np.bincount(branch, problem.probabilities)
        nodes = problem.nodes.max(axis=1) + 1
        entries = nodes[problem.row_stage[program.entry_row]].sum()
        integers = nodes[program.stage[program.integer & (program.stage > 0)]].sum()
        wanted = max(_FEWEST, at_least, -(-entries // _ENTRIES), -(-integers // _LATER_INTEGERS))
        self.count = int(min(wanted, np.count_nonzero(chances)))
        # Dealt like cards, likeliest first, so that the bundles resemble each other and none has probability zero.
        order = np.lexsort((np.random.default_rng(0).random(len(chances)), -chances))
        self.of_scenario: Ints = (np.argsort(order) % self.count)[branch]
        self.probabilities: Floats = np.bincount(self.of_scenario, problem.probabilities).astype(float)

    def matrices(self, *bundles: int) -> Matrices:
        """The problem given that a scenario of these bundles happens. The design is its first columns."""
        model = extensive_form(self.problem.subset(np.flatnonzero(np.isin(self.of_scenario, bundles)))).matrices
        size = len(self.first.cost)
        return replace(
            model,
            col_lower=np.r_[self.first.col_lower, model.col_lower[size:]],
            col_upper=np.r_[self.first.col_upper, model.col_upper[size:]],
        )

    def centred(self, weights: Floats) -> Floats:
        """Weights whose expectation is zero, as a Lagrangian bound needs."""
        return weights - self.probabilities @ weights / self.probabilities.sum()

    def regrouped(self, values: Floats, of_scenario: Ints) -> Floats:
        """A row for each of these bundles, from a row for each bundle of another grouping."""
        shared = np.zeros((self.count, len(values)))
        np.add.at(shared, (self.of_scenario, of_scenario), self.problem.probabilities)
        return shared @ values / self.probabilities[:, None]
