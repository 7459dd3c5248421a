"""What the methods that solve a tree stage by stage have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dsc.arrays import Floats
from dsc.model.problem import Problem
from dsc.model.process import Unlisted
from dsc.solvers.goals.goal import Goal
from dsc.solvers.kernel.extensive_form import extensive_entries
from dsc.solvers.kernel.stagewise.layers import lattice_of
from dsc.solvers.kernel.stagewise.risk import NestedRisk
from dsc.solvers.kernel.stagewise.storage import units_of
from dsc.solvers.kernel.stagewise.training import Training
from dsc.solvers.method import Method, Progress
from dsc.solvers.scaling.lens import Lens

_EVALUATED_ENTRIES = 50_000


@dataclass(frozen=True)
class Stagewise(Method):
    risk: NestedRisk = field(default_factory=NestedRisk)
    spreads = makes_policy = True

    def refusal(self, problem: Problem, goal: Goal | None, solver: str) -> str | None:
        if solver != "highs":
            return "it runs on HiGHS alone"
        if goal is not None:
            return "an objective or a bound on the total ties the stages together. For risk, set cvar_weight"
        return None

    def resumes(self, problem: Problem, goal: Goal | None) -> bool:
        return True

    def state_units(self, lens: Lens) -> Mapping[str, Floats | float]:
        passed = [layer.columns[layer.passed] for layer in lattice_of(lens.problem).layers]
        return units_of(passed, lens.scaled.units.columns, lens.problem.program.design_size, lens.cost_unit)


def walked(training: Training, problem: Problem) -> Progress:
    """The best policy that has been run at every node, if any, and the bound."""
    risk = training.policy.shared.risk
    # Under the mean, a listed tree's design can be run without the cuts.
    rule = {"nested": [risk.weight, risk.tail]} if risk.weight or isinstance(problem, Unlisted) else None
    found = training.design, training.cost, training.bound
    # Relaxed cuts can lead to poor integers, so where it is affordable the design gets an evaluation of its own.
    rough = rule is None and problem.program.integer_recourse and extensive_entries(problem) <= _EVALUATED_ENTRIES
    return Progress(*found, evaluated=not rough, planned=True, rule=rule, state=training.state)
