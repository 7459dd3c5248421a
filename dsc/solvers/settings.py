"""How to solve: the study file's [solve] table, and the same flags of `dsc solve`."""

from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel, ConfigDict, Field

from dsc.model.problem import Problem
from dsc.solvers.goals.goal import Goal
from dsc.solvers.methods import NAMES
from dsc.solvers.result import Gap
from dsc.solvers.scaling import scaled
from dsc.solvers.scaling.lens import Lens
from dsc.solvers.tolerances import ABSOLUTE_GAP

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[("auto", *NAMES)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: MethodName = "auto"
    gap: float | None = Field(default=None, ge=0, lt=1)
    absolute_gap: float = Field(default=ABSOLUTE_GAP, ge=0)
    time_limit: float | None = Field(default=None, gt=0)
    explain_limit: float = Field(default=10.0, ge=0)  # seconds for finding out why there is no optimum
    solver: str = Field(default="highs", pattern=r"^\w+$")
    ranks: int | None = Field(default=None, ge=1)
    objective: str | None = None
    bounds: list[str] = []
    cvar_weight: float = Field(default=0.0, ge=0, le=1)
    cvar_tail: float = Field(default=0.1, gt=0, le=1)

    def with_method(self, method: str) -> "Settings":
        return self.model_copy(update={"method": method, "ranks": self.ranks if method == "ph" else None})

    def gap_for(self, problem: Problem, goal: Goal | None = None) -> Gap:
        """An LP is solved to the digits that its solver gives, a MILP to the customary 1e-4."""
        usual = 1e-4 if problem.program.integer.any() else 1e-7
        absolute = self.absolute_gap
        if absolute == ABSOLUTE_GAP:
            absolute = Lens(scaled(problem), goal).usual_absolute_gap
        return Gap(usual if self.gap is None else self.gap, absolute)
