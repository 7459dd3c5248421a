"""Progressive hedging (Rockafellar and Wets): weights that draw the bundles' designs together."""

import math
from functools import cache

import numpy as np

from dsc.arrays import Floats
from dsc.errors import SolverError
from dsc.execution.budget import OutOfTime
from dsc.solvers.methods.hedging.ledger import Bound, Iterate, Proof
from dsc.solvers.methods.hedging.proximal import Proximal
from dsc.solvers.methods.hedging.team import Team
from dsc.solvers.result import Gap, State

_FIRST_RHO = 0.25  # of price over spread (Watson and Woodruff); more hastens agreement but spoils the bound
_EPOCH = 12
_IMBALANCE = 8.0  # between disagreement and the mean's movement, beyond which rho changes
_RHO_STEP = 1.5
_RHO_RANGE = 1e4
_LOOSEST_GAP = 1e-3  # proximal solves prove nothing, so they need not be exact


class Hedging:
    designs: Floats  # bundle by variable
    weights: Floats
    _mean: Floats

    def __init__(self, team: Team) -> None:
        self._team, self._bundles = team, team.bundles
        self._size = len(team.bundles.first.cost)
        self._proximal = cache(lambda bundle: Proximal(team.bundles.matrices(bundle), self._size))
        self._convex = not team.orders.problem.program.integer.any()
        self._epoch: list[tuple[Floats, Floats]] = []
        self.iteration = 0
        self.first_bound = -math.inf

    def step(self) -> None:
        resume = self._team.orders.resume
        if self.iteration:
            self._iterate()
        elif resume is not None and "weights" in resume:
            self._restore(resume)
            self._iterate()
        else:
            self._begin()
        self.weights = self._bundles.centred(self.weights + self._rho * (self.designs - self._mean))
        self.iteration += 1
        if self._convex:
            self._restart_when_due()
        state = {
            "weights": self.weights,
            "xbar": self._mean,
            "rho": self._rho,
            "reach": self._reach,
            "bundle": self._bundles.of_scenario.astype(np.int32),
        }
        self._team.tell(Iterate(state))

    def _restart_when_due(self) -> None:
        """On an LP the iterates can circle the solution for long, while their average is already near it."""
        self._epoch.append((self._mean, self.weights))
        if len(self._epoch) == _EPOCH:
            self._mean, self.weights = (np.mean(part, axis=0) for part in zip(*self._epoch, strict=True))
            self._epoch.clear()

    def _restore(self, state: State) -> None:
        self.weights = self._bundles.centred(self._bundles.regrouped(state["weights"], state["bundle"]))
        self._mean, self._rho, self._reach, self._drift = state["xbar"], state["rho"], state["reach"], 1.0
        self.designs = np.tile(self._mean, (self._bundles.count, 1))

    def _begin(self) -> None:
        """Each bundle decides alone, which gives a first bound and shows how far apart they are."""
        team, chances = self._team, self._bundles.probabilities

        def alone(bundle: int) -> tuple[Floats | None, float]:
            result = self._proximal(bundle).alone(team.precise(None))
            bound = result.bound
            if result.verdict == "unbounded":
                result = self._proximal(bundle).anywhere(team.precise(None))
            if result.values is None and result.verdict != "infeasible":
                raise SolverError("The solver gave no answer for a bundle of scenarios.")
            return None if result.values is None else result.values[: self._size], bound

        designs, bounds = zip(*team.each(alone), strict=True)
        if any(design is None for design in designs):
            team.tell(Proof("infeasible"))
            raise OutOfTime
        self.first_bound = float(chances @ bounds)
        team.tell(Bound(self.first_bound))
        self.designs = np.array(designs)
        self.weights, self._mean = np.zeros_like(self.designs), chances @ self.designs
        spread = chances @ np.abs(self.designs - self._mean)
        sizes = np.abs(self.designs).max(axis=0)
        sizes = np.where(sizes > 1e-9, sizes, np.median(sizes[sizes > 1e-9]) if (sizes > 1e-9).any() else 1.0)
        integer = np.asarray(self._bundles.first.integer)
        sizes = np.where(integer, np.maximum(np.abs(self.designs).max(axis=0), 1.0), sizes)
        self._reach = np.where(integer, np.maximum(np.ptp(self.designs, axis=0), 1.0), np.maximum(spread, sizes / 10))
        prices = unit_prices(self._bundles.first.cost, sizes, self.first_bound)
        self._rho, self._drift = _FIRST_RHO * prices / (self._reach + integer), 1.0

    def _iterate(self) -> None:
        team, chances = self._team, self._bundles.probabilities
        context = team.context(Gap(max(team.orders.gap.relative / 4, _LOOSEST_GAP), team.orders.gap.absolute))

        def near(bundle: int) -> Floats:
            result = self._proximal(bundle).near(self._mean, self.weights[bundle], self._rho, self._reach, context)
            return self.designs[bundle] if result.values is None else result.values[: self._size]

        self.designs = np.array(team.each(near))
        before, self._mean = self._mean, chances @ self.designs
        self._adapt(chances @ (self.designs - self._mean) ** 2, (self._mean - before) ** 2)

    def _adapt(self, apart: Floats, moved: Floats) -> None:
        """Balances disagreement against movement. Bundles that agree get a smaller rho, so the bound can go on."""
        strayed = apart + moved
        typical = np.sqrt(np.mean(self._rho * strayed) / self._rho)
        floor = 1e-5 * np.maximum(np.abs(self._mean), 1.0)
        self._reach = np.max([np.sqrt(strayed), typical / 4, self._reach / 2, floor], axis=0)
        disagreement, movement = math.sqrt(self._rho @ apart), math.sqrt(self._rho @ moved)
        factor = 1.0
        if _IMBALANCE * disagreement < movement or (apart < (floor / 1e3) ** 2).all():
            factor = 1 / _RHO_STEP
        elif disagreement > _IMBALANCE * movement:
            factor = _RHO_STEP
        if 1 / _RHO_RANGE < self._drift * factor < _RHO_RANGE:
            self._rho, self._drift = self._rho * factor, self._drift * factor


def unit_prices(cost: Floats, sizes: Floats, total: float) -> Floats:
    """What a unit of each variable is worth: its cost, or if it is free, the typical spending over its size."""
    spending = np.abs(cost) * sizes
    if spending.any():
        typical = float(np.median(spending[spending > 0]))
    else:
        typical = (abs(total) if math.isfinite(total) and total else 1.0) / len(cost) / 10
    return np.where(spending > 0, np.maximum(spending, typical / 1e3), typical) / sizes
