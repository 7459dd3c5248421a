"""Why a design is risky: its worst scenarios, and the inputs that go with each outcome."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsc.analysis.drivers import drivers, unusual
from dsc.arrays import Floats, Sense
from dsc.model.inputs import Inputs
from dsc.model.problem import Problem
from dsc.model.process import Unlisted

WORST_COUNT = 5


@dataclass(frozen=True, eq=False)
class Sample:
    """The scenarios, as far as these questions need them."""

    names: Sequence[str]
    probabilities: Floats
    inputs: list[str]
    values: Floats  # input by scenario
    independent: float  # at most so many are independent of each other

    @staticmethod
    def of(problem: Problem, inputs: Inputs) -> "Sample":
        shares_nodes = problem.stages > 2 and not isinstance(problem, Unlisted)
        independent = problem.branches if shares_nodes else math.inf
        return Sample(problem.scenario_names, problem.probabilities, *inputs.series(), independent)

    def drivers(self, outcomes: Mapping[str, Floats]) -> list[dict[str, Any]]:
        return [
            {"outcome": name, **row}
            for name, values in outcomes.items()
            for row in drivers(self.inputs, self.values, values, self.probabilities, self.independent)
        ]

    def worst(self, values: Floats, sense: Sense | None, count: int = WORST_COUNT) -> list[dict[str, Any]]:
        """Scenarios without a value come first."""
        return [
            {
                "scenario": self.names[scenario],
                "probability": float(self.probabilities[scenario]),
                "value": float(values[scenario]) if np.isfinite(values[scenario]) else None,
                "unusual": unusual(self.inputs, self.values, self.probabilities, scenario),
            }
            for scenario in from_the_worst(values, self.probabilities, sense)[:count]
        ]


def from_the_worst(values: Floats, probabilities: Floats, sense: Sense | None) -> list[int]:
    gains = np.where(np.isfinite(values), values * (-1 if sense == "min" else 1), -np.inf)
    order = np.argsort(gains, kind="stable")
    return list(order[probabilities[order] > 0].tolist())
