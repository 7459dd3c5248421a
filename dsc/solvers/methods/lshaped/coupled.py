"""Goals in which losses compete for the recourse, so that a bound on a mean ties the scenarios together.

The ties are priced out (Dantzig and Wolfe, 1960), and any prices give a valid cut. While the prices stand, the problem
is a plain two-stage one, whose stored cuts and partial passes rule most designs out. Only for a design that survives
are the prices moved, and only until its cost is known well enough.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.execution.budget import OutOfTime
from dsc.execution.executor import gather
from dsc.solvers.goals.expectations import Expectations
from dsc.solvers.goals.losses import unit_of
from dsc.solvers.kernel.cuts import Cuts
from dsc.solvers.kernel.duals import Duals
from dsc.solvers.kernel.estimates import Estimates, MeanBound
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.methods.lshaped.master import Stalled
from dsc.solvers.methods.lshaped.mixing import ACCURACY, Mix, Mixer
from dsc.solvers.methods.lshaped.oracle import Oracle
from dsc.solvers.methods.lshaped.pricing import Priceable, solve_priced
from dsc.solvers.result import Context

_MOST_PRICINGS = 200
_ERROR_SHARE = 0.5  # of a design's gain, which may be left unsettled
_FIRST_ACCURACY = 1e-3  # while there is no cost to beat
_STEPS, _GROWTH = (1e-3, 100), 4  # a step's length is a share of the priced measures' size


@dataclass(eq=False)
class _Round:
    """The scenarios' answers to one set of prices, at one design."""

    prices: Floats
    values: Floats  # form by scenario
    duals: list[Duals] = field(default_factory=list)
    plans: list[tuple[Ints, sparse.csr_array]] = field(default_factory=list)

    @property
    def scale(self) -> float:
        return float(self.prices.max()) or 1.0


class CoupledOracle(Oracle):
    def __init__(self, model: Expectations, constant: float, context: Context) -> None:
        problem, size = model.problem, model.problem.program.design_size
        self._mixer = Mixer(model.measures, problem.probabilities, context.budget)
        weights, first = self._mixer.weights, problem.program.stage == 0
        free, scale = np.full(1, np.inf), np.array([weights.max() * problem.probabilities])
        # These cuts only give the estimate its size: the real ones come from `_group_cuts`.
        estimate = Estimates(np.ones(1), -free, free, lambda _, c, g: (scale @ c, scale @ g), np.zeros(size), constant)
        limited = (
            MeanBound(f, m.limit) for f, m in zip(model.forms, model.measures, strict=True) if m.limit < math.inf
        )
        stage = SecondStage(problem)
        stage.shares_duals &= not any(form.coefficients.random[~first].any() for form in model.forms)
        mean_bounds = (MeanBound(model.weighted, 0.0, (0,)), *limited)
        super().__init__(problem, context, replace(estimate, mean_bounds=mean_bounds), stage)
        self.can_sample = False
        self._model = context.executor.share(Priceable(self.stage, model.forms))
        self._units = np.array([unit_of(problem, [form]) for form in model.forms])
        self._own = np.array([problem.probabilities @ f.coefficients[first].at(problem.features) for f in model.forms])
        self._fixed = np.array([problem.probabilities @ f.constant.at(problem.features)[:, 0] for f in model.forms])
        # `self.cuts` hold at this round's prices. What earlier prices proved is kept as sums.
        self._standing = self._new_round(np.where(weights > 0, weights, 1e-6 * (weights.max() or 1e6)))
        self._constants, self._gradients = np.full(1, -np.inf), np.zeros((1, size))
        self._step = 0.1
        self._keep_plans = self._missed = False

    def _new_round(self, prices: Floats) -> _Round:
        return _Round(prices, np.zeros((len(prices), len(self._probabilities))))

    def _group_cuts(self, design: Floats) -> tuple[Floats, Floats]:
        best = int(np.argmax(self._constants + self._gradients @ design))
        constant, gradient = self._constants[best], self._gradients[best]
        constants, gradients = self.cuts.best(design)
        if np.isfinite(constants).all():
            height, slope = self._summed(self._standing, constants, gradients)
            if height + slope @ design > constant + gradient @ design:
                constant, gradient = height, slope
        return np.array([constant]), gradient[None]

    def _summed(self, at: _Round, constants: Floats, gradients: Floats, costed: bool = True) -> tuple[float, Floats]:
        """The Lagrangian's cut, from one for each scenario."""
        shares, own = at.scale * self._probabilities, at.prices @ self._fixed
        height = shares @ constants + own + self._mixer.offset(at.prices, costed=costed)
        return float(height), shares @ gradients + at.prices @ self._own

    def _cut(self, at: _Round, costed: bool = True) -> tuple[float, Floats]:
        duals = Duals.join(*at.duals)
        duals = duals[np.argsort(duals.scenario)]
        return self._summed(at, *self.cuts.data.cuts(duals, duals.scenario), costed)

    def plans(self, design: Floats) -> Floats | None:
        """Every column's value at a design, a row per scenario; None if no plans were found that hold."""
        self._keep_plans, self._missed = True, False
        self._standing = self._new_round(self._standing.prices)
        if not self._solve_scenarios(design, self._order):
            return None
        mix, rounds = self._settle(design, math.inf, ACCURACY)
        if mix.cost == math.inf or self._missed:
            return None
        columns = np.zeros((len(self._order), len(design) + len(self.stage.integer)))
        for shares, each in zip(mix.shares, rounds, strict=True):
            for scenarios, plans in each.plans:
                columns[scenarios] += plans.toarray() * shares[scenarios, None]
        return columns

    def solve(self, design: Floats, sample: int, cutoff: float) -> tuple[float, bool]:
        """A cost that is not cut short is that of a feasible mix, which may be a little above the design's best."""
        self._standing, self._missed = self._new_round(self._standing.prices), False
        estimate, _ = super().solve(design, len(self._order), cutoff)
        if estimate >= cutoff:
            return estimate, estimate < math.inf
        mix, _ = self._settle(design, cutoff, _FIRST_ACCURACY if cutoff == math.inf else ACCURACY)
        self.master.add_optimality_cuts(np.zeros(1, dtype=np.int64), *self._group_cuts(design))
        cost, estimate = mix.cost + self.estimates.constant, self.estimate(design)
        return (estimate, True) if estimate >= cutoff else (cost, False)

    def plans_hold(self) -> bool:
        return not self._missed

    def plans_agree(self, design: Floats) -> bool:
        return False  # a mix may cost a little more than the cuts say

    def _settle(self, design: Floats, cutoff: float, accuracy: float) -> tuple[Mix, list[_Round]]:
        """Moves the prices from the standing round's, which is complete, and leaves the best of them standing."""
        mixer, rounds, best, bound = self._mixer, [self._standing], self._standing, -math.inf
        sizes = np.maximum(np.abs(best.values) @ self._probabilities, self._units)
        cutoff, step, costed = cutoff - self.estimates.constant, self._step, True
        for _ in range(_MOST_PRICINGS):
            constant, gradient = self._cut(rounds[-1], costed)
            value = float(constant + gradient @ design)
            if costed:
                self._constants = np.append(self._constants, constant)
                self._gradients = np.vstack([self._gradients, gradient])
                if value > bound:
                    best, bound = rounds[-1], value
            elif value > ACCURACY * (rounds[-1].prices @ sizes):
                self.add_feasibility_cut(constant, gradient)
                self._rejected = design
                return Mix(math.inf, rounds[-1].prices, np.zeros(0)), rounds
            mix = mixer.best(np.array([each.values for each in rounds]), sizes)
            gain = cutoff - mix.cost if cutoff < math.inf else 0.0
            if bound >= cutoff or mix.cost - bound <= max(accuracy * (mixer.weights @ sizes), _ERROR_SHARE * gain):
                self._stand_at(best, sizes)
                return mix, rounds
            # A few plans price poorly, so the prices move from the best so far, in steps that grow.
            heading = mix.prices - best.prices * (mix.cost < math.inf)
            share = step * (best.prices @ sizes) / (np.abs(heading) @ sizes or 1.0)
            if step > _STEPS[1] or not best.prices.any() or (share >= 1 and mix.cost < math.inf):
                prices, costed = mix.prices, mix.cost < math.inf
            else:
                prices, costed, step = mixer.allowed(best.prices + share * heading), True, step * _GROWTH
            rounds.append(self._new_round(prices))
            if not self._price(design, self._order, rounds[-1]):
                raise Stalled  # the same design was feasible at other prices
        raise Stalled

    def _stand_at(self, best: _Round, sizes: Floats) -> None:
        if best is not self._standing and best.prices.any():
            moved = np.abs(best.prices - self._standing.prices) @ sizes / (best.prices @ sizes)
            self._step = float(np.clip(moved / 2, _STEPS[0], 0.1))
            self._standing, self.cuts = best, Cuts(self.stage)
            self.cuts.add(Duals.join(*best.duals))

    def _solve_scenarios(self, design: Floats, scenarios: Ints) -> bool:
        known = len(self._standing.duals)
        feasible = self._price(design, scenarios, self._standing)
        self.cuts.add(Duals.join(*self._standing.duals[known:]))
        return feasible

    def _price(self, design: Floats, scenarios: Ints, at: _Round) -> bool:
        """Adds these scenarios' answers to a round. Returns whether all were feasible."""
        executor, budget, bases = self._context.executor, self._context.budget, self._bases
        task = partial(executor.submit, solve_priced, self._model, design, at.prices / at.scale, self._keep_plans)
        parts = np.array_split(scenarios, min(executor.workers, len(scenarios)))
        futures = [task(part, None if bases is None else bases[part], budget) for part in parts]
        results = gather(executor, futures, budget.check)
        verdicts = {result.batch.verdict for result in results}
        if verdicts & {"stopped", "unbounded"}:
            raise OutOfTime if "stopped" in verdicts else Stalled
        for part, result in zip(parts, results, strict=True):
            batch = result.batch
            at.duals.append(batch.duals)
            self._missed |= bool(np.isnan(batch.costs).any())
            at.values[:, batch.duals.scenario] = result.values
            if result.plans is not None:
                at.plans.append((batch.duals.scenario, result.plans))
            if bases is not None:
                bases[part] = np.asarray(batch.bases)
            if batch.ray is not None:
                self._reject(design, batch.ray)
        return "infeasible" not in verdicts
