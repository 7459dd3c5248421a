"""One stage of a policy: its plan for a state and a realisation, and the cuts that it gives the stage before."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, grouped
from dsc.errors import SolverError
from dsc.execution.budget import Budget
from dsc.solvers.kernel.stagewise.layers import Layer
from dsc.solvers.kernel.stagewise.node import NodeLp, Plan, Refusal
from dsc.solvers.kernel.stagewise.pools import Cuts, Duals
from dsc.solvers.kernel.stagewise.risk import NestedRisk
from dsc.solvers.tolerances import TYPICAL

_MOST_LPS = 8  # of a stage. Further futures take turns in them
_POOLED = 6  # realisations of a kind, from which on its duals are kept
_FIRST_REACH, _LAST_REACH = 16 * TYPICAL, 1e9 * TYPICAL
_MOST_TRIES, _PROBES = 200, 12
_MOST_SIBLINGS = 64


@dataclass
class News:
    """What one learner has found, for the others."""

    cuts: list[tuple[int, int, Floats]] = field(default_factory=list)  # stage, future, cut
    duals: list[tuple[int, int, Floats]] = field(default_factory=list)  # stage, kind, dual

    def packed(self) -> bytes:
        """Whole numbers and then the others, each in one array, as thousands of small ones travel slowly."""
        items = [*self.cuts, *self.duals]
        heads = np.array([len(self.cuts), len(items), *(n for s, key, row in items for n in (s, key, len(row)))], "<i8")
        return heads.tobytes() + np.concatenate([np.zeros(0), *(row for _, _, row in items)]).astype("<f8").tobytes()

    @staticmethod
    def of(packed: bytes) -> News:
        cuts, count = np.frombuffer(packed, "<i8", 2).tolist()
        heads = np.frombuffer(packed, "<i8", 3 * count, 16).reshape(-1, 3)
        numbers, ends = np.frombuffer(packed, "<f8", offset=16 + 24 * count), heads[:, 2].cumsum().tolist()
        items = [(s, key, numbers[end - size : end]) for (s, key, size), end in zip(heads.tolist(), ends, strict=True)]
        return News(items[:cuts], items[cuts:])


@dataclass(eq=False)
class Shared:
    """What the stages of one policy have in common."""

    risk: NestedRisk
    unit: float  # of future costs
    gap: float  # of MILPs
    rng: np.random.Generator
    budget: Budget
    news: News | None = None
    solves: int = 0
    added: int = 0  # cuts


@dataclass(frozen=True, eq=False)
class _Group:
    """A future's children of one kind."""

    kind: int
    places: Ints
    sides: Floats
    constants: Floats


class Stage:
    def __init__(self, number: int, layer: Layer, shared: Shared, after: Stage | None) -> None:
        self.number, self.layer, self.shared, self.after = number, layer, shared, after
        self.before: Stage | None = None
        self.floor: float = 0.0 if after is None else after.layer.floor + after.floor  # of its future
        if after is not None:
            after.before = self
        self.futures: dict[int, Cuts] = {}
        self.has_refused, self.has_integers = False, layer.model.is_mip
        self.credit = 4.0  # for trying one basis on other plans: see batches.py
        self._lps: dict[int, NodeLp] = {}
        self._duals: dict[int, Duals] = {}
        self._pooled = np.bincount(layer.kind) >= _POOLED
        self._groups: dict[int, list[_Group]] = {}
        self._equalities = bool((layer.lower == layer.upper).all())  # whether all moving rows are
        families: dict[bytes, list[int]] = {}
        self._siblings: dict[int, list[int]] = {}  # futures with the same children
        for future, children in enumerate(layer.level.children[:_MOST_SIBLINGS]):
            self._siblings[future] = families.setdefault(children.tobytes(), [])
            self._siblings[future].append(future)

    def cuts(self, future: int) -> Cuts:
        if future not in self.futures:
            self.futures[future] = Cuts(len(self.layer.passed), self.shared.unit, self.floor)
        return self.futures[future]

    def duals(self, kind: int) -> Duals | None:
        if kind not in self._duals and self._pooled[kind]:
            self._duals[kind] = Duals(len(self.layer.sides[0]))
        return self._duals.get(kind)

    def lp(self, realisation: int) -> NodeLp:
        place = int(self.layer.level.future[realisation]) % _MOST_LPS
        if place not in self._lps:
            self._lps[place] = NodeLp(self.layer, self.shared.unit, self.shared.gap)
        return self._lps[place]

    def shift(self, state: Floats, realisation: int) -> Floats:
        if len(self.layer.varying_link.rows):
            return np.asarray(self.layer.shift(state[None, :], np.array([realisation]))[0])
        return np.asarray(self.layer.link @ state)

    def plan(self, shift: Floats, realisation: int, *, whole: bool = False) -> Plan | Refusal:
        """Where the cuts so far leave the cost without a floor, it asks the next stage for more."""
        shared, after, lp = self.shared, self.after, self.lp(realisation)
        future = int(self.layer.level.future[realisation])
        cuts, reach = None if after is None else self.cuts(future), _FIRST_REACH
        for _ in range(_MOST_TRIES):
            shared.solves += 1
            if not shared.solves % 16:
                shared.budget.check()
            lp.load(realisation, shift, cuts)
            floored = cuts is None or cuts.has_floor
            found = lp.solve(shared.budget, whole=whole and floored)
            if isinstance(found, Refusal):
                return found
            if found is not None and floored:
                if not whole or not self.has_integers:
                    self._keep_dual(found, shift, realisation)
                return found
            shared.budget.check()
            trial = found or lp.solve_within(reach, shared.budget)
            if after is None or trial is None or reach > _LAST_REACH:
                break
            state = None if isinstance(trial, Refusal) else trial.columns[self.layer.passed]
            if state is None or not (
                after.cut(future, state) or any(after.probe(future, state) for _ in range(_PROBES))
            ):
                reach *= 32
        raise SolverError(f"The cost of stage {self.number + 1} and its future seems to have no floor.")

    def probe(self, future: int, state: Floats) -> bool:
        """Like `cut`, after cuts along a random path from here: what stops a cost's fall may lie stages ahead."""
        stage, trials = self, [(self, future, state)]
        while stage.after is not None:
            taken = int(self.shared.rng.choice(stage.layer.level.children[future]))
            if isinstance(plan := stage.plan(stage.shift(state, taken), taken), Refusal):
                break
            future, state = int(stage.layer.level.future[taken]), plan.columns[stage.layer.passed]
            trials.append((stage := stage.after, future, state))
        return len(trials) > 1 and [each.cut(ahead, at) for each, ahead, at in reversed(trials)][-1]

    def cut(self, future: int, state: Floats, solved: int | None = None) -> bool:
        """Gives the stage before a cut at its state, and returns whether that was news.

        Of each kind, at most `solved` children are solved. The others take the best bound that old duals give.
        """
        layer, children = self.layer, self.layer.level.children[future]
        shifts, rows = layer.shift(state[None, :], children), layer.sides[0]
        values, duals = np.empty(len(children)), np.empty((len(children), shifts.shape[1]))
        for group in self._by_kind(future):
            pool = None if self.has_refused or solved is None or len(group.places) <= solved else self.duals(group.kind)
            for place in group.places.tolist() if pool is None else self._spread(group.places, solved or 0):
                plan = self.plan(shifts[place % len(shifts)], int(children[place]))
                if isinstance(plan, Refusal):
                    return self.refuse(future, state, int(children[place]), plan)
                values[place], duals[place] = plan.value, plan.duals
            if pool is not None:
                own = shifts if len(shifts) == 1 else shifts[group.places]
                _, bounds, multipliers = pool.best(group.sides - (own if self._equalities else own[:, rows]))
                if not self._equalities:
                    if bounds.min() < -1e20:  # a side that is infinite only here
                        return self.cut(future, state)
                    multipliers = multipliers @ self._rows_of_sides
                values[group.places], duals[group.places] = bounds + group.constants, multipliers
        return self.offer(future, state, values, layer.slopes(duals, children))

    def offer(self, future: int, state: Floats, values: Floats, slopes: Floats) -> bool:
        """The cut that these bounds on the children give. It also serves other futures with the same children."""
        assert self.before is not None
        level, news = self.layer.level, False
        for each in self._siblings.get(future, [future]):
            weights = self.shared.risk.weights(level.chances[each], values)
            value, slope = float(weights @ values), weights @ slopes
            if self.before.cuts(each).raised_by(state, value):
                self.before.add(each, np.array([*slope.tolist(), 1.0, value - float(slope @ state)]))
                news = news or each == future
        return news

    def refuse(self, future: int, state: Floats, realisation: int, refusal: Refusal) -> bool:
        """Gives the stage before a cut on feasibility, unless it has one already that rules this state out."""
        assert self.before is not None
        self.has_refused, table = True, self.before.cuts(future).table
        if not refusal.shortfall:
            return False
        slope = self.layer.slopes(refusal.duals[None, :], np.array([realisation]))[0]
        excess = refusal.shortfall / (np.abs(slope).max(initial=0.0) or refusal.shortfall)
        if (table[table[:, -2] == 0] @ np.append(state, (0.0, 1.0)) >= 0.999 * excess).any():
            return False
        self.before.add(future, np.append(slope, (0.0, refusal.shortfall - slope @ state)))
        return True

    def add(self, future: int, cut: Floats) -> None:
        cuts, shared = self.cuts(future), self.shared
        cuts.add(cut)
        cuts.own, shared.added = cuts.count, shared.added + 1
        if shared.news is not None:
            shared.news.cuts.append((self.number, future, cut))

    def _keep_dual(self, plan: Plan, shift: Floats, realisation: int) -> None:
        kind = int(self.layer.kind[realisation])
        if (pool := self.duals(kind)) is not None:
            rows, sides, least, most = self.layer.sides
            dual = np.empty(len(rows) + 1)
            if self._equalities:
                dual[:-1] = multipliers = plan.duals
                here = sides[realisation] - shift
            else:
                multipliers = np.minimum(np.maximum(plan.duals[rows], least), most, out=dual[:-1])
                here = sides[realisation] - shift[rows]
                multipliers[np.abs(here) > 1e20] = 0.0
            dual[-1] = plan.value - self.layer.constant[realisation] - multipliers @ here
            pool.add(dual)
            if self.shared.news is not None:
                self.shared.news.duals.append((self.number, kind, dual))

    @cached_property
    def _rows_of_sides(self) -> Floats | sparse.csr_array:
        rows, moving = self.layer.sides[0], self.layer.lower.shape[1]
        matrix = sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), rows)), shape=(len(rows), moving))
        return matrix.toarray() if moving < 200 else matrix

    def _by_kind(self, future: int) -> list[_Group]:
        """Each in an order in which an LP starts near its solution."""
        if future not in self._groups:
            layer, children = self.layer, self.layer.level.children[future]
            sides, kinds = layer.sides[1][children], layer.kind[children]
            order = np.lexsort([np.where(np.abs(sides) < 1e20, sides, 0.0).sum(axis=1), kinds])
            self._groups[future] = [
                _Group(int(kinds[places[0]]), places, sides[places], layer.constant[children[places]])
                for places in grouped(order, kinds)
            ]
        return self._groups[future]

    def _spread(self, places: Ints, count: int) -> list[int]:
        """One from each of `count` equal runs."""
        return [places[int((run + self.shared.rng.random()) * len(places) / count)] for run in range(count)]
