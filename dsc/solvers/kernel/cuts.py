"""All that is known of the recourse: a lower model of each scenario's cost, and proofs of infeasibility.

The master sees only sums of these cuts, made on demand. So it stays small, and no solved LP is wasted.
"""

import math

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.solvers.kernel.duals import Duals
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.result import State

_CELLS = 4_000_000  # numbers kept by each store, all of which are read for each design
_POOL_SIZE = (200, 3000)
_OWN_DEPTH = (3, 60)


def _sloped(gradients: Floats, design: Floats) -> Floats:
    if design.ndim == 1:
        return (gradients.reshape(math.prod(gradients.shape[:-1]), len(design)) @ design).reshape(gradients.shape[:-1])
    return np.einsum("...ij,ij->...i", gradients, design)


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
        self.bases: list[Ints | None] = []  # at which the duals were found
        self._constants = np.zeros((len(data.features), 0))
        self._last_used = np.zeros(0, dtype=np.int64)
        self._clock = 0

    def add(self, new: Duals, bases: Ints | None) -> None:
        new = new[: self._capacity // (1 if self.duals is None else 2)]
        self.bases += [None] * len(new) if bases is None else [row.copy() for row in bases[: len(new)]]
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
        self.duals, self._last_used, self.bases = duals[keep], used[keep], [self.bases[place] for place in keep]

    def take(self, other: "_Pool") -> None:
        """Into an empty pool, those that were used last."""
        assert other.duals is not None
        chosen = np.argsort(-other._last_used, kind="stable")
        rows = max((len(each) for each in other.bases if each is not None), default=0)
        bases = [np.zeros(rows, np.int32) if (each := other.bases[place]) is None else each for place in chosen]
        self.add(other.duals[chosen], np.array(bases) if rows else None)

    def highest(self, design: Floats, scenarios: Ints) -> tuple[Floats, Ints]:
        """For some scenarios: the highest value, and that dual's place."""
        assert self.duals is not None
        values = self._constants[scenarios] + self.duals.gradient @ design
        if len(columns := self._data.columns):
            values += (self._data.entries[scenarios] * design[columns]) @ self.duals.per_entry.T
        return values.max(axis=1), values.argmax(axis=1)

    def best(self, design: Floats) -> tuple[Floats, Floats, Ints]:
        """Each scenario's highest value, with that dual's constant and place."""
        assert self.duals is not None
        data, duals = self._data, self.duals
        moved = duals.gradient @ design if design.ndim == 1 else None
        winners, highest = np.empty(len(self._constants), dtype=np.int64), np.empty(len(self._constants))
        step = max(1, 60_000 // len(duals))  # a block that stays in the processor's cache
        for start in range(0, len(winners), step):
            block = slice(start, start + step)
            own = design if moved is not None else design[block]
            values = self._constants[block] + (own @ duals.gradient.T if moved is None else moved)
            if len(data.columns):
                values += (data.entries[block] * own[..., data.columns]) @ duals.per_entry.T
            winners[block] = values.argmax(axis=1)
            highest[block] = values[np.arange(len(values)), winners[block]]
        self._clock += 1
        self._last_used[winners] = self._clock
        return highest, self._constants[np.arange(len(winners)), winners], winners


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
        self._pool = _Pool(self.data) if stage.shares_duals else None

    def add(self, duals: Duals, bases: Ints | None = None) -> None:
        if len(duals):
            constants, gradients = self.data.cuts(duals, duals.scenario)
            self._own.add(duals.scenario, constants, gradients[:, self._linking])
            if self._pool is not None:
                self._pool.add(duals, bases)

    def starts(self, design: Floats, scenarios: Ints, own: Ints) -> Ints:
        """The bases nearest to these scenarios' optima: those of their highest duals. `own` are their last ones."""
        if self._pool is None or self._pool.duals is None:
            return own
        highest, winners = self._pool.highest(design, scenarios)
        unknown = ~own.any(axis=1)
        for place in np.flatnonzero(unknown | (highest > self._own.highest(design[self._linking], scenarios))):
            if (basis := self._pool.bases[winners[place]]) is not None and basis.any():
                own[place] = basis
        return own

    @property
    def pooled(self) -> Duals | None:
        """The duals that hold for every scenario."""
        return None if self._pool is None else self._pool.duals

    def take_pool(self, other: "Cuts") -> bool:
        """From other scenarios of the same stage. Returns whether there was one."""
        if self._pool is None or other._pool is None or other._pool.duals is None:
            return False
        self._pool.take(other._pool)
        return True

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
        return {"constants": constants, "gradients": self._widened(gradients)} | {
            f"pool_{k}": v for k, v in pooled.items()
        }

    def restore(self, state: State) -> None:
        for constants, gradients in zip(state["constants"], state["gradients"], strict=True):
            if len(known := np.flatnonzero(np.isfinite(constants))):
                self._own.add(known, constants[known], gradients[known][:, self._linking])
        pooled = {key.removeprefix("pool_"): value for key, value in state.items() if key.startswith("pool_")}
        if self._pool is not None and pooled:
            self._pool.add(Duals(**pooled), None)
