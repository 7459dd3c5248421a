"""The workers' side of the L-shaped method: a design and a batch of scenarios in, dual solutions out."""

import threading
import time
from dataclasses import dataclass, replace

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import SolverError
from dsc.execution.budget import Budget, OutOfTime
from dsc.solvers.kernel.bunching import bunched
from dsc.solvers.kernel.highs import Verdict
from dsc.solvers.kernel.proofs import has_improving_ray, infeasibility
from dsc.solvers.kernel.recourse import CHUNK, Recourse, checked_costs
from dsc.solvers.kernel.two_stage import SecondStage

_LENIENCIES = (1, 30, 1000)
_cache = threading.local()


@dataclass(frozen=True, eq=False)
class Duals:
    """Dual solutions, a row each, as functions of the design `x` and of a scenario's data:

        constant + per_feature @ bound features + gradient @ x + per_entry @ (varying T entries * their x)

    Each holds for its own scenario, and for all the others where the stage shares duals.
    """

    scenario: Ints
    constant: Floats
    per_feature: Floats
    gradient: Floats
    per_entry: Floats

    def __getitem__(self, index: Ints | slice) -> "Duals":
        return Duals(*(part[index] for part in vars(self).values()))

    def __len__(self) -> int:
        return len(self.scenario)

    @staticmethod
    def join(*parts: "Duals") -> "Duals":
        return Duals(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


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


@dataclass(frozen=True, eq=False)
class Batch:
    """The scenarios solved, in any order, until one was not. Its fate is `verdict`, whose proof has been checked."""

    duals: Duals
    verdict: Verdict
    bases: Ints | None  # where each of those solves ended, if the caller keeps them; zeros if that is not known
    costs: Floats  # of the plans that were checked and hold; NaN for any other
    ray: Duals | None = None  # positive at this design, and at most zero at any that the scenario can live with
    bunched: int = 0  # how many scenarios another one's basis settled
    seconds: float = 0.0  # that the worker took


def solve_batch(
    stage: SecondStage, design: Floats, scenarios: Ints, bases: Ints | None, check: bool, budget: Budget
) -> Batch:
    """`bases` has a row per scenario to start from, all zeros where there is none yet."""
    recourse, began = _warm_solver(stage), time.monotonic()
    if bases is not None:
        first: dict[bytes, int] = {}
        order = np.argsort([first.setdefault(basis.tobytes(), len(first)) for basis in bases], kind="stable")
        scenarios, bases = scenarios[order], bases[order]
    if not (bunches := bunched(recourse, design, scenarios, budget)).settled.any():
        whole = solve_with(recourse, design, scenarios, bases, budget, check=check)
        return replace(whole, seconds=time.monotonic() - began)
    done = scenarios[bunches.settled]
    settled = _as_functions(stage, design, done, bunches.values @ stage.cost.base, bunches.duals, priced=True)
    costs = checked_costs(stage, design, done, bunches.values) if check else np.full(len(done), np.nan)
    left = ~bunches.settled
    rest = solve_with(recourse, design, scenarios[left], None if bases is None else bases[left], budget, check=check)
    ends = None if rest.bases is None else np.vstack([np.zeros((len(done), rest.bases.shape[1]), np.int32), rest.bases])
    duals, costs = Duals.join(settled, rest.duals), np.append(costs, rest.costs)
    seconds = time.monotonic() - began
    return replace(rest, duals=duals, costs=costs, bases=ends, bunched=len(done) - bunches.solves, seconds=seconds)


def solve_with(
    recourse: Recourse,
    design: Floats,
    scenarios: Ints,
    bases: Ints | None,
    budget: Budget,
    *,
    check: bool,
    kept: list[Floats] | None = None,
) -> Batch:
    """The plans that are checked are added to `kept`, if given."""
    highs, stage, began = recourse.highs, recourse.stage, time.monotonic()
    values, duals, plans, costs = list[float](), [], list[Floats](), np.full(len(scenarios), np.nan)
    verdict: Verdict = "optimal"
    ray = None
    bases = None if bases is None else bases.copy()

    def check_plans() -> None:
        last, table = slice(len(values) - len(plans), len(values)), np.array(plans)
        costs[last] = checked_costs(stage, design, scenarios[last], table)
        plans.clear()
        if kept is not None:
            kept.extend(table)

    recourse.starts.begin(design)
    taken = None
    for place, scenario in enumerate(recourse.each(design, scenarios)):
        own, pivots = bases is not None and recourse.starts.own and bool(bases[place].any()), highs.pivots
        # After a scenario with the same start, the solver is near enough, and has its factors.
        if own and bases is not None and taken != (taken := bases[place].tobytes()):
            highs.set_basis(bases[place])
        verdict = highs.run(budget) if budget.remaining else "stopped"
        recourse.starts.count(highs.pivots - pivots, own=own)
        if verdict in ("infeasible", "unbounded"):
            verdict, ray = _confirmed(recourse, design, scenario, verdict, budget)
        if verdict != "optimal":
            break
        values.append(highs.objective)
        if check:
            plan, multipliers = highs.solution()
            plans.append(plan[:-1])
            duals.append(multipliers)
            if len(plans) == CHUNK:
                check_plans()
        else:
            duals.append(highs.row_duals())
        if bases is not None:
            bases[place] = highs.basis()
    if plans:
        check_plans()
    found = _as_functions(stage, design, scenarios[: len(values)], np.array(values), duals, priced=True)
    ends = None if bases is None else bases[: len(values)]
    return Batch(found, verdict, ends, costs[: len(values)], ray, seconds=time.monotonic() - began)


def _confirmed(
    recourse: Recourse, design: Floats, scenario: int, claim: Verdict, budget: Budget
) -> tuple[Verdict, Duals | None]:
    model = recourse.matrices(design, scenario)
    try:
        if claim == "unbounded":
            if has_improving_ray(model, budget):
                return claim, None
        else:
            violation, multipliers = infeasibility(model, recourse.highs.dual_ray(), budget)
            if violation:
                at = np.array([scenario])
                return claim, _as_functions(
                    recourse.stage, design, at, np.array([violation]), [multipliers], priced=False
                )
            # Among large terms, a miss can be too much for the solver and too little to prove. Duals hold whatever
            # the tolerance, and a plan is checked by itself.
            for times in _LENIENCIES:
                if (verdict := recourse.run_tolerantly(budget, times)) in ("optimal", "stopped"):
                    return verdict, None
    except OutOfTime:
        return "stopped", None
    raise SolverError(f"HiGHS called a scenario {claim}, and that could not be confirmed.")


def _warm_solver(stage: SecondStage) -> Recourse:
    if getattr(_cache, "stage", None) is not stage:
        _cache.recourse, _cache.stage = Recourse(stage, relax=True), stage
    return _cache.recourse


def _as_functions(
    stage: SecondStage,
    design: Floats,
    scenarios: Ints,
    values: Floats,
    multipliers: list[Floats] | Floats,
    *,
    priced: bool,
) -> Duals:
    technology, features = stage.technology, stage.features[scenarios]
    rows = np.reshape(multipliers, (len(scenarios), technology.fixed.shape[0]))
    gradient, per_entry = -rows @ technology.fixed, -rows[:, technology.rows]
    constant = values - gradient @ design - (per_entry * technology.varying.at(features)) @ design[technology.columns]
    if not (stage.shares_duals if priced else stage.shares_rays):
        return Duals(scenarios, constant, np.zeros((len(scenarios), 0)), gradient, per_entry)
    per_feature = np.maximum(rows, 0) @ stage.row_lower.slope + np.minimum(rows, 0) @ stage.row_upper.slope
    if stage.col_lower.random.any() or stage.col_upper.random.any():
        reduced = stage.cost.base * priced - rows @ stage.recourse.fixed
        # Rounding, times the slope of a far bound, would lift the cut in other scenarios.
        reduced[np.abs(reduced) <= 1e-12 * (np.abs(rows) @ abs(stage.recourse.fixed))] = 0.0
        per_feature += np.maximum(reduced, 0) @ stage.col_lower.slope + np.minimum(reduced, 0) @ stage.col_upper.slope
    per_feature = per_feature[:, stage.bound_features]
    constant -= (per_feature * features[:, stage.bound_features]).sum(axis=1)
    return Duals(scenarios, constant, per_feature, gradient, per_entry)
