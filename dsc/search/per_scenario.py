"""Per-scenario SAA (Kostin 2013; Medina-González et al. 2017): each scenario proposes the design best for it."""

from typing import Literal

import numpy as np
from pydantic import Field

from dsc.errors import listed
from dsc.search.rolled import rolling_findings
from dsc.search.subrun import Brief, Rounds, Search, Subrun
from dsc.solvers.plan import choose


class PerScenario(Search):
    type: Literal["saa"]
    batch_size: int = Field(default=1, ge=1)
    baseline: Literal["mean", "nominal", "none"] = "mean"
    method: Literal["auto", "rolling"] = "auto"

    def rounds(self, brief: Brief) -> Rounds:
        source, settings = brief.source, brief.settings
        problem = source.problem()
        # The study's method was chosen for the whole problem, not for pieces this small.
        settings = settings.with_method(self.method)
        choose(problem, settings)
        subruns = []
        if self.baseline != "none":
            certain = source.mean_value() if self.baseline == "mean" else source.nominal()
            subruns.append(Subrun(f"{self.baseline} data", "baseline", certain, settings))
        for start in range(0, problem.size, self.batch_size):
            scenarios = np.arange(start, min(start + self.batch_size, problem.size))
            label = (
                "scenario"
                + "s" * (len(scenarios) > 1)
                + " "
                + listed((problem.scenario_names[s] for s in scenarios), 3)
            )
            subruns.append(Subrun(label, "scenario", problem, settings, scenarios))
        results = yield subruns
        return rolling_findings(subruns, results)
