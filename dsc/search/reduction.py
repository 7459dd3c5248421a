"""Solving on a few scenarios that stand for all. The design is then evaluated on all, like any other."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from dsc.arrays import Ints
from dsc.errors import InputError
from dsc.model.problem import Problem
from dsc.model.program import Program
from dsc.search.subrun import Brief, OwnWay, Rounds, Search, Subrun
from dsc.solvers.plan import choose
from dsc.solvers.result import Context, Result


class Reduced(Search):
    type: Literal["reduction"]
    scenarios: int = Field(ge=1, strict=True)
    scale: bool = True

    def rounds(self, brief: Brief) -> Rounds:
        problem, settings, goal = brief.source.problem(), brief.settings, brief.goal()
        if problem.stages > 2:
            raise InputError(
                f"The reduction search needs a two-stage model, and this one has {problem.stages} stages: dropping "
                "paths from a tree changes what is known at its nodes. Use smaller branching factors instead."
            )
        if goal is not None and any(term.measure == "worst" for term in goal.terms):
            raise InputError(
                "The reduction search drops extreme scenarios, so it cannot optimise or bound a worst case. "
                'Use another measure under [solve], or a search of type = "solve".'
            )
        choose(problem, settings, goal)  # refuses now what the second round would
        # A goal may read any outcome, and so any feature.
        features = _features_read(problem.program) if goal is None else np.arange(problem.program.feature_count)
        method = OwnWay("reduction", partial(self._reduce, features, brief.seed))
        (reduction,) = yield [
            Subrun("choosing scenarios", "statistic", problem, settings, method=method, proposes=False)
        ]
        if reduction.details is None:
            return None

        kept, probabilities = np.array(reduction.details["kept"]), reduction.details["probabilities"]
        reduced = replace(problem.subset(kept), probabilities=np.array(probabilities))
        label = f"reduced problem ({reduced.size:,} of {problem.size:,} scenarios)"
        subrun = Subrun(label, "statistic", reduced, settings, goal=goal)
        (result,) = yield [subrun]
        return {
            "type": self.type,
            "subrun": label,
            "status": result.status,
            "reduced_objective": None if result.design is None else subrun.sign * result.cost,
            "goal": settings.objective,
            "scaled": self.scale,
            "distance": reduction.details["distance"],
            "spread": reduction.details["spread"],
            "kept": [
                {"scenario": s, "probability": p} for s, p in zip(reduced.scenario_names, probabilities, strict=True)
            ],
        }

    def _reduce(self, features: Ints, seed: int, problem: Problem, context: Context) -> Result:
        from dsc.scenarios.reduction import reduce_scenarios

        found = reduce_scenarios(problem.features[:, features], problem.probabilities, self.scenarios, self.scale, seed)
        details = {
            "kept": found.kept.tolist(),
            "probabilities": found.probabilities.tolist(),
            "distance": found.distance,
            "spread": found.spread,
        }
        return Result("optimal", note="Finished. A local search chose them, so others may be closer.", details=details)


def _features_read(program: Program) -> Ints:
    """By the constraints and the objective. The others cannot change the design."""
    bounds = (program.col_lower, program.col_upper, program.row_lower, program.row_upper)
    parts = (*bounds, program.entry_value, program.cost.coefficients, program.cost.constant)
    return np.unique(np.concatenate([part.slope.nonzero()[1] for part in parts]))
