"""The search under a coupled goal: its trust region lies around the best mix of passes."""

import math

import numpy as np

from dsc.arrays import Floats
from dsc.solvers.methods.lshaped.coupled.oracle import CoupledOracle
from dsc.solvers.methods.lshaped.descent import Centre
from dsc.solvers.methods.lshaped.master import Box, Proposal
from dsc.solvers.methods.lshaped.search import Search


class CoupledSearch(Search):
    oracle: CoupledOracle

    def _try_hint(self, centre: Centre) -> Centre:
        return centre  # it has no budgets for these scenarios

    def _trial_key(self, design: Floats, proposal: Proposal) -> Floats:
        return np.append(super()._trial_key(design, proposal), self.oracle.mark(proposal))

    def _first_centre(self, box: Box, design: Floats, *, relaxed: bool) -> Centre:
        oracle = self.oracle
        if (found := oracle.mix(box)) is None:
            oracle.fines.aim_inside(0 * oracle.estimates.weights)
            return Centre(design, math.inf)
        mix, passes = found
        oracle.fines.aim_inside(np.maximum(mix.values - oracle.estimates.limits, 0) * (mix.cost == math.inf))
        design = np.clip(mix.shares @ [each.design for each in passes], box.lower, box.upper)
        if not relaxed and mix.cost < self.cost:
            self.reached = tuple((mix.shares @ [each.values for each in passes]).tolist())
            self.leader, self._leading_cost = self.design, self.cost = design, mix.cost
            self.planned = self.evaluated = True
            self._raise_bound(self.bound)
        return Centre(design, mix.cost, mix.values)

    def _try(
        self, box: Box, centre: Centre, design: Floats, proposal: Proposal, cutoff: float, *, relaxed: bool
    ) -> Centre:
        passes = self.oracle.passes[-1:]
        rise = self.oracle.attempt(design, proposal, cutoff)
        # After a short step, an error is the budgets' and says nothing of the radius.
        moved = self._length(design - centre.design) > self._radius / 4
        if moved and rise is not None and centre.values is not None and proposal.prices is not None:
            promised = float(proposal.prices[: len(centre.values)] @ (centre.values - np.asarray(proposal.estimates)))
            self._adapt_radius(design - centre.design, 1 - rise / max(promised, self._tolerance(centre.cost)))
        return centre if passes == self.oracle.passes[-1:] else self._first_centre(box, design, relaxed=relaxed)
