"""The short list on fresh scenarios: the study file's [validation] table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from dsc.analysis.intervals import band_half_width, mean_interval, share_interval
from dsc.arrays import Floats, Sense
from dsc.model.source import Source
from dsc.search.samples import Confidence, Purpose, SampleSize, fresh_sample
from dsc.search.subrun import Brief, Rounds, Subrun
from dsc.search.trials import Fared, fared, trial
from dsc.solvers.rules import Rule

_MOST_STEPS = 200  # of a stored risk curve


@dataclass(frozen=True, eq=False)
class Finalist:
    id: str
    design: Floats
    policy: Mapping[str, Any]
    rule: Rule | None

    @property
    def coupled(self) -> bool:
        """Its scenarios are solved together, so its outcomes in them are not independent."""
        return "goal" in (self.rule or {})


class Validation(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    scenarios: SampleSize = 1000
    confidence: Confidence = 0.95

    def sample(self, brief: Brief) -> Source:
        return fresh_sample(brief, Purpose.VALIDATING, self.scenarios)

    def trial(self, brief: Brief, sample: Source, finalist: Finalist) -> list[Subrun]:
        label, problem = f"{finalist.id} in {self.scenarios:,} fresh scenarios", sample.problem(finalist.policy)
        subruns = trial(label, problem, brief.settings, finalist.design, finalist.rule, len(brief.senses))
        return [replace(subrun, policy=finalist.policy) for subrun in subruns]

    def rounds(self, brief: Brief, finalists: Sequence[Finalist], trials: Sequence[list[Subrun]]) -> Rounds:
        results = iter((yield [subrun for subruns in trials for subrun in subruns]))
        return {
            "type": "validation",
            "scenarios": self.scenarios,
            "confidence": self.confidence,
            "band": band_half_width(self.scenarios, self.confidence),
            "designs": [
                self._verdict(brief, finalist, fared(subruns, results))
                for finalist, subruns in zip(finalists, trials, strict=True)
            ],
        }

    def _verdict(self, brief: Brief, finalist: Finalist, tried: Fared | None) -> dict[str, Any]:
        verdict: dict[str, Any] = {"id": finalist.id, "coupled": finalist.coupled, "failed": tried is None}
        if tried is None:
            return verdict | {"infeasible": None, "beyond_rule": None, "means": {}, "curves": {}}
        unsolved = tried.infeasible + tried.beyond_rule
        defined = {
            name: values[np.isfinite(values)]
            for name, values in zip(brief.senses, tried.outcomes, strict=True)
            if 0 < np.isfinite(values).sum() == tried.size - unsolved
        }
        band = None if finalist.coupled else band_half_width(self.scenarios, self.confidence)
        no_interval = {"low": None, "high": None} if finalist.coupled else {}
        return verdict | {
            "infeasible": self._share(tried.infeasible),
            "beyond_rule": self._share(tried.beyond_rule) | no_interval,
            "means": {
                name: mean_interval(values, self.confidence)._asdict() | no_interval
                for name, values in defined.items()
                if not unsolved
            },
            "curves": {name: _curve(values, unsolved, brief.senses[name], band) for name, values in defined.items()},
        }

    def _share(self, count: int) -> dict[str, Any]:
        return {"count": count, **share_interval(count, self.scenarios, self.confidence)._asdict()}


def _curve(values: Floats, unsolved: int, sense: Sense | None, band: float | None) -> dict[str, list[float] | None]:
    """From worst to best, the chance of each value or worse. A scenario with no solution is worse than any value.

    `low` and `high` hold from a value up to the next, so they also cover the steps that a long curve loses.
    """
    sign = -1.0 if sense == "min" else 1.0
    gains, count = np.sort(sign * values), len(values) + unsolved
    steps = np.unique(gains[np.linspace(0, len(gains) - 1, _MOST_STEPS).round().astype(int)])
    chances = (unsolved + np.searchsorted(gains, steps, "right")) / count
    before_next = (unsolved + np.searchsorted(gains, np.append(steps[1:], np.inf), "left")) / count
    return {
        "values": (sign * steps + 0.0).tolist(),
        "chances": chances.tolist(),
        "low": None if band is None else np.maximum(chances - band, 0.0).tolist(),
        "high": None if band is None else np.minimum(before_next + band, 1.0).tolist(),
    }
