"""A mix of mean and CVaR, taken afresh at every node."""

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats


@dataclass(frozen=True)
class NestedRisk:
    weight: float = 0.0  # of the CVaR
    tail: float = 0.1  # the share of the worst children that it is the mean of

    def weights(self, chances: Floats, costs: Floats) -> Floats:
        """Those under which the mean of these costs is their risk. For any other costs it is at most theirs."""
        if not self.weight:
            return chances
        order = np.argsort(-costs, kind="stable")
        tail = np.empty(len(chances))
        tail[order] = np.diff(np.minimum(np.cumsum(chances[order]), self.tail), prepend=0.0) / self.tail
        return (1 - self.weight) * chances + self.weight * tail

    def of(self, chances: Floats, costs: Floats) -> float:
        """A child without a plan leaves the node without one, however unlikely it is."""
        return float(self.weights(chances, costs) @ costs) if np.isfinite(costs).all() else np.inf
