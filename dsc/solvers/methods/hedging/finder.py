"""Designs from PH's iterates: each is tried in every scenario, and repaired where it fails."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.execution.budget import OutOfTime
from dsc.solvers.kernel.matrices import Answer, Matrices
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.methods.hedging.ledger import Incumbent, Proof, Searched
from dsc.solvers.methods.hedging.progressive import unit_prices
from dsc.solvers.methods.hedging.subproblem import Subproblem
from dsc.solvers.methods.hedging.team import Team
from dsc.solvers.result import Gap

_ROUGH = Gap(0.05)
_DISTINCT = 1e-9  # a smaller relative gain is rounding


class Finder:
    def __init__(self, team: Team) -> None:
        self._team, self._first = team, team.bundles.first
        self._integer = np.asarray(self._first.integer)
        self._subproblem = cache(lambda bundle: Subproblem(team.bundles.matrices(bundle)))
        self._tried: set[int] = set()
        self._demanding: list[int] = []  # the bundles that have turned a design down
        self.best = float((team.orders.resume or {}).get("cost", math.inf))

    def start(self) -> None:
        """One bundle's own design gives an incumbent long before the first round ends."""
        team = self._team
        if self.best == math.inf:

            def own_design() -> list[Floats | None]:
                if not team.leads:
                    return []
                subproblem = self._subproblem(0)
                return [subproblem.solve(subproblem.model, team.context(_ROUGH)).values]

            if (columns := team.share(own_design)[0]) is not None:
                self._try(columns[: len(self._integer)])

    def search(self, designs: Floats) -> None:
        """Tries the mean. A rounded mean can be poor, so with integers the nearest new design is tried too."""
        mean = self._team.bundles.probabilities @ designs
        self._try(mean)
        if self._team.orders.problem.program.integer.any():
            distances = (np.abs(designs - mean) / np.maximum(np.ptp(designs, axis=0), 1e-9)).sum(axis=1)
            for bundle in np.argsort(distances, kind="stable"):
                if self._try(designs[bundle]):
                    break
        self._team.tell(Searched())

    def _tidy(self, design: Floats) -> Floats:
        whole = np.where(self._integer, np.round(design), design)
        return np.clip(whole, self._first.col_lower, self._first.col_upper) + 0.0

    def _is_new(self, design: Floats) -> bool:
        key, known = hash(design.round(9).tobytes()), len(self._tried)
        self._tried.add(key)
        return len(self._tried) > known

    def _try(self, candidate: Floats) -> bool:
        """Whether the candidate was new."""
        target = design = self._tidy(candidate)
        if not self._is_new(design):
            return False
        repaired_for: set[int] = set()
        while refusing := self._evaluate(design):
            if repaired_for.issuperset(refusing):
                break  # the repair holds only within the solver's tolerances
            self._demanding = [*refusing, *(bundle for bundle in self._demanding if bundle not in refusing)]
            repaired_for.update(refusing)
            repaired = self._repair(target, sorted(repaired_for))
            if repaired is None or not self._is_new(design := self._tidy(repaired)):
                break
        return True

    def _evaluate(self, design: Floats) -> list[int]:
        """Reports the design if it is the best so far. Returns some bundles in which it is infeasible, if any are."""
        team, size = self._team, len(design)
        context = team.precise(self.best if math.isfinite(self.best) else None)

        def own_results() -> list[tuple[int, Answer]]:
            results = []
            for bundle in dict.fromkeys([*(b for b in self._demanding if b in team.own), *team.own]):
                subproblem = self._subproblem(bundle)
                model = subproblem.model
                fixed = replace(
                    model,
                    col_lower=np.r_[design, model.col_lower[size:]],
                    col_upper=np.r_[design, model.col_upper[size:]],
                    integer=np.r_[np.zeros(size, dtype=bool), np.asarray(model.integer)[size:]],
                )
                if (answer := subproblem.solve(fixed, context)).verdict == "unbounded":
                    answer = solve_matrices(fixed, context)  # for its proof
                results.append((bundle, replace(answer, values=None)))
                if answer.verdict == "infeasible":
                    break
            return results

        results = team.share(own_results)
        if any(result.cost == math.inf and result.verdict != "unbounded" for _, result in results):
            return [bundle for bundle, result in results if result.verdict == "infeasible"]
        if any(result.verdict == "unbounded" for _, result in results):
            team.tell(Proof("unbounded"))
            raise OutOfTime
        cost = math.fsum(team.bundles.probabilities[bundle] * result.cost for bundle, result in results)
        if cost + _DISTINCT * abs(cost) < self.best:
            self.best = cost
            team.tell(Incumbent(design, cost))
        return []

    def _repair(self, target: Floats, bundles: list[int]) -> Floats | None:
        """The design nearest to the target that suits these bundles, with the same integers if that can be."""
        team, size = self._team, len(target)

        def nearest() -> list[Answer]:
            if not team.leads:
                return []
            prices = unit_prices(self._first.cost, np.maximum(np.abs(target), 1.0), 1.0)
            model = _distance_model(team.bundles.matrices(*bundles), target, prices)
            if self._integer.any() and not self._integer.all():
                lower, upper, integer = model.col_lower.copy(), model.col_upper.copy(), np.array(model.integer)
                held = np.flatnonzero(self._integer)
                lower[held], upper[held], integer[held] = target[held], target[held], False
                kept = replace(model, col_lower=lower, col_upper=upper, integer=integer)
                if (result := solve_matrices(kept, team.context(_ROUGH))).values is not None:
                    return [result]
            return [solve_matrices(model, team.context(_ROUGH))]

        result = team.share(nearest)[0]
        if result.verdict == "infeasible":
            team.tell(Proof("infeasible"))  # no design suits even these bundles
            raise OutOfTime
        return None if result.values is None else result.values[:size]


def _distance_model(model: Matrices, target: Floats, prices: Floats) -> Matrices:
    """The same constraints, with the priced distance of the design from the target as the cost."""
    size, width = len(target), len(model.cost)
    same = sparse.eye_array(size)
    blocks = [[model.matrix, None], [sparse.eye_array(size, width), sparse.hstack([-same, same])]]
    return Matrices(
        np.r_[np.zeros(width), prices, prices],
        np.r_[model.col_lower, np.zeros(2 * size)],
        np.r_[model.col_upper, np.full(2 * size, np.inf)],
        sparse.block_array(blocks, format="csr"),
        np.r_[model.row_lower, target],
        np.r_[model.row_upper, target],
        np.r_[np.asarray(model.integer), np.zeros(2 * size, dtype=bool)],
    )
