"""A lower bound from any weights whose expectation is zero (Gade and others, 2016)."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from dsc.arrays import Floats
from dsc.solvers.methods.hedging.ledger import Bound
from dsc.solvers.methods.hedging.subproblem import Subproblem
from dsc.solvers.methods.hedging.team import Team

# Weights can leave a bundle unbounded. They are then drawn back towards the best so far, by these shares in turn.
_SHARES = (1.0, 0.9, 0.5, 0.1)
_SHORTEST_STRIDE = 0.2


class Lagrangian:
    def __init__(self, team: Team) -> None:
        self._team = team
        self._subproblem = cache(lambda bundle: Subproblem(team.bundles.matrices(bundle)))
        self._best_weights: Floats = np.zeros((team.bundles.count, len(team.bundles.first.cost)))
        self.best, self._stride = -math.inf, 1.0

    def start(self) -> None:
        """The relaxation gives a bound long before the first round of MILPs ends."""
        team = self._team
        if team.orders.problem.program.integer.any():

            def relaxed(bundle: int) -> float:
                model = replace(self._subproblem(bundle).model, integer=None)
                return Subproblem(model).solve(model, team.precise(None)).bound

            self.best = float(team.bundles.probabilities @ team.each(relaxed))
            team.tell(Bound(self.best))

    def bound(self, weights: Floats) -> None:
        """PH's weights overshoot, and the bound is concave in them, so it goes only part of the way from the best."""
        for share in _SHARES:
            step = self._stride * share * (weights - self._best_weights)
            trial = self._team.bundles.centred(self._best_weights + step)
            if math.isfinite(value := self._value(trial)):
                break
        if value > self.best:
            self.best, self._best_weights, self._stride = value, trial, min(1.0, 2 * self._stride)
        else:
            self._stride = self._stride / 3 if self._stride > _SHORTEST_STRIDE else 1.0
        self._team.tell(Bound(value))

    def _value(self, weights: Floats) -> float:
        team = self._team
        context = team.precise(self.best if math.isfinite(self.best) else None)

        def own_bounds() -> list[float]:
            bounds = []
            for bundle in team.own:
                subproblem = self._subproblem(bundle)
                cost = subproblem.model.cost.copy()
                cost[: weights.shape[1]] += weights[bundle]
                bounds.append(subproblem.solve(replace(subproblem.model, cost=cost), context).bound)
                if bounds[-1] == -math.inf:
                    break
            return bounds

        bounds = team.share(own_bounds)
        return -math.inf if -math.inf in bounds else float(team.bundles.probabilities @ bounds)
