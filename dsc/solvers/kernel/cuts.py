"""All that is known of the recourse: a lower model of each scenario's cost, and proofs of infeasibility.

The master sees only sums of these cuts, made on demand. So it stays small, and no solved LP is wasted.
"""

import math

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.solvers.kernel.duals import Duals, ScenarioData
from dsc.solvers.kernel.pool import Pool
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.result import State

_CELLS = 4_000_000  # numbers that are kept, all of which are read for each design
_OWN_DEPTH = (3, 60)


def _sloped(gradients: Floats, design: Floats) -> Floats:
    if design.ndim == 1:
        return (gradients.reshape(math.prod(gradients.shape[:-1]), len(design)) @ design).reshape(gradients.shape[:-1])
    return np.einsum("...ij,ij->...i", gradients, design)


class _OwnCuts:
    """The most recently useful cuts that each scenario gave for itself."""

    def __init__(self, scenarios: int, columns: int) -> None:
        depth = int(np.clip(_CELLS // (scenarios * (columns + 1)), *_OWN_DEPTH))
        self._constants = np.full((depth, scenarios), -np.inf)
        self._gradients = np.zeros((depth, scenarios, columns))
        self._last_used = np.zeros((depth, scenarios), dtype=np.int64)
        self._depth = 1
        self._clock = 0

    def add(self, scenarios: Ints, constants: Floats, gradients: Floats) -> None:
        self._clock += 1
        slots = self._last_used[:, scenarios].argmin(axis=0)
        self._constants[slots, scenarios], self._gradients[slots, scenarios] = constants, gradients
        self._last_used[slots, scenarios] = self._clock
        self._depth = max(self._depth, int(slots.max()) + 1)

    def highest(self, design: Floats, scenarios: Ints) -> Floats:
        depth = self._depth
        return (self._constants[:depth, scenarios] + _sloped(self._gradients[:depth, scenarios], design)).max(axis=0)

    def layers(self) -> tuple[Floats, Floats]:
        return self._constants[: self._depth], self._gradients[: self._depth]

    def best(self, design: Floats) -> tuple[Floats, Floats, Floats]:
        """Each scenario's highest value, with that cut's constant and gradient."""
        self._clock += 1
        values = self._constants[: self._depth] + _sloped(self._gradients[: self._depth], design)
        slots, scenarios = values.argmax(axis=0), np.arange(values.shape[1])
        known = np.isfinite(constants := self._constants[slots, scenarios])
        self._last_used[slots[known], scenarios[known]] = self._clock
        return values[slots, scenarios], constants, self._gradients[slots, scenarios]


class Cuts:
    def __init__(self, stage: SecondStage) -> None:
        self.data, self._width = ScenarioData(stage), stage.technology.fixed.shape[1]
        self._linking = stage.linking if len(stage.linking) else np.arange(self._width)
        self._own = _OwnCuts(len(stage.features), len(self._linking))
        self._pool = Pool(self.data) if stage.shares_duals else None

    def add(self, duals: Duals, bases: Ints | None = None, most_pooled: float = math.inf) -> None:
        if len(duals):
            constants, gradients = self.data.cuts(duals, duals.scenario)
            self._own.add(duals.scenario, constants, gradients[:, self._linking])
            if self._pool is not None:
                some = slice(None, None, max(1, math.ceil(len(duals) / most_pooled)))
                self._pool.add(duals[some], None if bases is None else bases[some])

    def starts(self, design: Floats, scenarios: Ints, own: Ints) -> Ints:
        """The bases nearest to these scenarios' optima: those of their highest duals. `own` are their last ones."""
        if self._pool is None or (nearest := self._pool.nearest(design, scenarios)) is None:
            return own
        highest, bases = nearest
        better = ~own.any(axis=1) | (highest > self._own.highest(design[self._linking], scenarios))
        return np.where((better & bases.any(axis=1))[:, None], bases, own)

    @property
    def pooled(self) -> Duals | None:
        """The duals that hold for every scenario."""
        return None if self._pool is None else self._pool.duals

    def take_pool(self, other: "Cuts") -> bool:
        """From other scenarios of the same stage. Returns whether there was one."""
        return self._pool is not None and other._pool is not None and self._pool.take(other._pool)

    def best(self, design: Floats, grouping: sparse.csr_array | None = None) -> tuple[Floats, Floats]:
        """Constant and gradient of each scenario's highest cut at a design; minus infinity where it has none.

        The design may have a row for each scenario. With a grouping, it returns the groups' sums instead.
        """
        values, constants, gradients = self._own.best(design[..., self._linking])
        if self._pool is not None and (duals := self._pool.duals) is not None:
            highest, pooled, winners = self._pool.best(design)
            higher = np.flatnonzero(highest > values)
            constants[higher], winners = pooled[higher], winners[higher]
            if len(self.data.columns):
                slopes = self.data.gradients(duals.gradient[winners], duals.per_entry[winners], higher)
                gradients[higher] = slopes[:, self._linking]
            else:
                gradients[higher] = duals.gradient[:, self._linking][winners]
        if grouping is None:
            return constants, self._widened(gradients)
        if not np.isfinite(constants).all():
            return np.full(grouping.shape[0], -np.inf), np.zeros((grouping.shape[0], self._width))
        return grouping @ constants, self._widened(grouping @ gradients)

    def _widened(self, gradients: Floats) -> Floats:
        if len(self._linking) == self._width:
            return gradients
        whole = np.zeros((*gradients.shape[:-1], self._width))
        whole[..., self._linking] = gradients
        return whole

    def gradients(self, duals: Duals) -> Floats:
        """Of each dual's cut for its own scenario."""
        return self.data.gradients(duals.gradient, duals.per_entry, duals.scenario)

    def state(self) -> State:
        constants, gradients = self._own.layers()
        pooled = {} if self.pooled is None else vars(self.pooled)
        own = {"constants": constants, "gradients": self._widened(gradients)}
        return own | {f"pool_{key}": part.copy() for key, part in pooled.items()}

    def restore(self, state: State) -> None:
        for constants, gradients in zip(state["constants"], state["gradients"], strict=True):
            if len(known := np.flatnonzero(np.isfinite(constants))):
                self._own.add(known, constants[known], gradients[known][:, self._linking])
        pooled = {key.removeprefix("pool_"): value for key, value in state.items() if key.startswith("pool_")}
        if self._pool is not None and pooled:
            self._pool.add(Duals(**pooled), None)
