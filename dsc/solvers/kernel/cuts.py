"""All that is known of the recourse: a lower model of each scenario's cost, and proofs of infeasibility.

The master sees only sums of these cuts, made on demand. So it stays small, and no solved LP is wasted.
"""

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.solvers.kernel.duals import Duals
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.result import State

_CELLS = 12_000_000  # numbers kept by each store
_POOL_SIZE = (200, 3000)
_OWN_DEPTH = (3, 60)


class ScenarioData:
    """The scenario data that duals are functions of."""

    def __init__(self, stage: SecondStage) -> None:
        self.features = stage.features[:, stage.bound_features]
        self.entries = stage.technology.varying.at(stage.features)
        self.columns = stage.technology.columns
        self._shares_rays = stage.shares_rays

    def cuts(self, duals: Duals, scenarios: Ints) -> tuple[Floats, Floats]:
        """Constant and gradient of the cut that each dual gives for the scenario beside it."""
        constant = duals.constant
        if duals.per_feature.shape[1]:
            constant = constant + np.einsum("ij,ij->i", duals.per_feature, self.features[scenarios])
        return constant, self.gradients(duals.gradient, duals.per_entry, scenarios)

    def gradients(self, fixed: Floats, per_entry: Floats, scenarios: Ints) -> Floats:
        gradient = fixed.copy()
        if len(self.columns):
            np.add.at(gradient.T, self.columns, (per_entry * self.entries[scenarios]).T)
        return gradient

    def values(self, duals: Duals, scenarios: Ints, design: Floats) -> Floats:
        """What each of these shared duals (column) charges each scenario (row)."""
        varying = (self.entries[scenarios] * design[self.columns]) @ duals.per_entry.T
        return duals.constant + duals.gradient @ design + self.features[scenarios] @ duals.per_feature.T + varying

    def deepest(self, ray: Duals, design: Floats) -> tuple[float, Floats, int]:
        """The feasibility cut `constant + gradient @ x <= 0` that a design misses by most, and its scenario."""
        scenarios = np.arange(len(self.features)) if self._shares_rays else ray.scenario
        constants, gradients = self.cuts(ray[np.zeros(len(scenarios), dtype=np.int64)], scenarios)
        worst = int(np.argmax(constants + gradients @ design))
        return float(constants[worst]), gradients[worst], int(scenarios[worst])


class _Pool:
    """Duals that hold for every scenario. One matrix sum finds the best for each."""

    def __init__(self, data: ScenarioData) -> None:
        self._data = data
        self._capacity = int(np.clip(_CELLS // len(data.features), *_POOL_SIZE))
        self.duals: Duals | None = None
        self._constants = np.zeros((len(data.features), 0))
        self._last_used = np.zeros(0, dtype=np.int64)
        self._clock = 0

    def add(self, new: Duals) -> None:
        new = new[: self._capacity // (1 if self.duals is None else 2)]
        old = 0 if self.duals is None else len(self.duals)
        duals = new if self.duals is None else Duals.join(self.duals, new)
        slopes = np.hstack([duals.per_feature, duals.gradient, duals.per_entry])
        # Of parallel duals the highest does all the work. A generic projection tells them apart.
        marks = slopes @ np.sin(np.arange(1, slopes.shape[1] + 1) ** 1.5)
        order = np.lexsort((-duals.constant, marks))
        distinct = order[np.append(True, ~np.isclose(marks[order][1:], marks[order][:-1], rtol=1e-13, atol=0))]
        used = np.append(self._last_used, np.full(len(new), self._clock + 1))
        keep = np.sort(distinct[np.argsort(-used[distinct], kind="stable")[: self._capacity]])
        fresh = duals[keep[keep >= old]]
        constants = fresh.constant + self._data.features @ fresh.per_feature.T
        self._constants = np.hstack([self._constants[:, keep[keep < old]], constants])
        self.duals, self._last_used = duals[keep], used[keep]

    def best(self, design: Floats) -> tuple[Floats, Floats]:
        assert self.duals is not None
        data, duals = self._data, self.duals
        moved = duals.gradient @ design
        winners = np.empty(len(self._constants), dtype=np.int64)
        step = max(1, 60_000 // len(duals))  # a block that stays in the processor's cache
        for start in range(0, len(winners), step):
            block = slice(start, start + step)
            values = self._constants[block] + moved
            if len(data.columns):
                values += (data.entries[block] * design[data.columns]) @ duals.per_entry.T
            winners[block] = values.argmax(axis=1)
        self._clock += 1
        self._last_used[winners] = self._clock
        scenarios = np.arange(len(winners))
        gradients = data.gradients(duals.gradient[winners], duals.per_entry[winners], scenarios)
        return self._constants[scenarios, winners], gradients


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

    def layers(self) -> tuple[Floats, Floats]:
        return self._constants[: self._depth], self._gradients[: self._depth]

    def best(self, design: Floats) -> tuple[Floats, Floats]:
        self._clock += 1
        slots = (self._constants[: self._depth] + self._gradients[: self._depth] @ design).argmax(axis=0)
        scenarios = np.arange(len(slots))
        known = np.isfinite(self._constants[slots, scenarios])
        self._last_used[slots[known], scenarios[known]] = self._clock
        return self._constants[slots, scenarios], self._gradients[slots, scenarios]


class Cuts:
    def __init__(self, stage: SecondStage) -> None:
        self.data = ScenarioData(stage)
        self._own = _OwnCuts(len(stage.features), stage.technology.fixed.shape[1])
        self._pool = _Pool(self.data) if stage.shares_duals else None

    def add(self, duals: Duals) -> None:
        if len(duals):
            self._own.add(duals.scenario, *self.data.cuts(duals, duals.scenario))
            if self._pool is not None:
                self._pool.add(duals)

    def best(self, design: Floats) -> tuple[Floats, Floats]:
        """Constant and gradient of each scenario's highest cut at a design; minus infinity where it has none."""
        constants, gradients = self._own.best(design)
        if self._pool is not None and self._pool.duals is not None:
            pooled, slopes = self._pool.best(design)
            higher = pooled + slopes @ design > constants + gradients @ design
            constants[higher], gradients[higher] = pooled[higher], slopes[higher]
        return constants, gradients

    def gradients(self, duals: Duals) -> Floats:
        """Of each dual's cut for its own scenario."""
        return self.data.gradients(duals.gradient, duals.per_entry, duals.scenario)

    def state(self) -> State:
        constants, gradients = self._own.layers()
        pooled = {} if self._pool is None or self._pool.duals is None else vars(self._pool.duals)
        return {"constants": constants, "gradients": gradients} | {f"pool_{k}": v for k, v in pooled.items()}

    def restore(self, state: State) -> None:
        for constants, gradients in zip(state["constants"], state["gradients"], strict=True):
            if len(known := np.flatnonzero(np.isfinite(constants))):
                self._own.add(known, constants[known], gradients[known])
        pooled = {key.removeprefix("pool_"): value for key, value in state.items() if key.startswith("pool_")}
        if self._pool is not None and pooled:
            self._pool.add(Duals(**pooled))
