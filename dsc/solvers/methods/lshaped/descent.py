"""A descent in a trust region, and the best design and bound that it keeps."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats
from dsc.solvers.method import Progress
from dsc.solvers.methods.lshaped.master import Box, Proposal, Stalled
from dsc.solvers.methods.lshaped.oracle import Oracle, UnboundedIfFeasible
from dsc.solvers.result import Context
from dsc.solvers.tolerances import CROSSING, RESOLUTION

_LIMITED_WARM_UP = 8
_FIRST_RADIUS = 0.25  # in units of each column's typical size
_SUSPICIOUS_RADIUS = 1e3
# A descent that finds no better design has stalled after this many returns to recent designs, or this many steps.
_RECENT, _MOST_RETURNS = 100, 25
_LEAST_STEPS, _STEPS_PER_COLUMN = 2000, 200


class SampleTooSmall(Exception):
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


class Descent:
    def __init__(
        self, oracle: Oracle, context: Context, has_improving_ray: Callable[[], bool], known: Progress
    ) -> None:
        self.oracle, self._context, self._has_improving_ray = oracle, context, has_improving_ray
        self._size = len(oracle.stage.features)
        self._root = Box(oracle.first.col_lower, oracle.first.col_upper)
        # The relaxation only gathers cuts and bounds the master. Under limits it would take long to converge.
        limited = np.isfinite(oracle.estimates.limits).any()
        self._warm_up = 0 if context.resume is not None else _LIMITED_WARM_UP if limited else math.inf
        self._radius = _FIRST_RADIUS
        self._sample, self._final = self._size, False  # whether costs are those of the problem itself
        self.leader = known.design  # the best design on the present sample
        self._leading_cost = math.inf
        self._hint: Floats | None = None  # a sample's design
        self.design, self.cost, self.bound = known.design, min(known.cost, context.to_beat), known.bound
        self.planned, self.evaluated = known.planned, known.evaluated
        self.reached = known.values  # by the best design's plans, of a coupled goal's measures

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
                raise SampleTooSmall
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
