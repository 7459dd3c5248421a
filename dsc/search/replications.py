"""Sample average approximation with confidence intervals (Mak, Morton and Wood, 1999; Kleywegt et al., 2002).

Four kinds of sample are drawn apart: to propose designs, to choose one, to estimate its value and to bound its gap.
A design looks better than it is on any sample that had a part in choosing it.
"""

import math
from collections.abc import Generator
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dsc.analysis.intervals import gap_interval, law_kelton_size, law_kelton_stop, mean_interval, share_interval
from dsc.arrays import Floats
from dsc.errors import InputError
from dsc.scenarios.sets import MOST_SCENARIOS, MOST_VALUES
from dsc.search.samples import Confidence, Purpose, SampleSize, fresh_sample
from dsc.search.subrun import Brief, Findings, Rounds, Search, Subrun
from dsc.search.trials import Fared, fared, trial
from dsc.solvers.result import Result

Steps = Generator[list[Subrun], list[Result], Findings]


class Replications(Search):
    type: Literal["replications"]
    count: int = Field(default=10, ge=2, le=1000, strict=True)
    scenarios: int | None = Field(default=None, ge=1, le=MOST_SCENARIOS, strict=True)  # in each; else as the study
    evaluation: SampleSize = 1000
    confidence: Confidence = 0.95
    relative_error: float | None = Field(default=None, gt=0, lt=1)
    max_evaluation: SampleSize = 100_000

    @model_validator(mode="after")
    def _cap_fits(self) -> Self:
        if self.relative_error is None and "max_evaluation" in self.model_fields_set:
            raise ValueError("max_evaluation limits the growth that relative_error asks for. Give that too")
        if self.relative_error is not None and self.max_evaluation < self.evaluation:
            raise ValueError(f"max_evaluation ({self.max_evaluation:,}) must be at least evaluation")
        return self

    def samples(self) -> dict[str, int]:
        grown = {} if self.relative_error is None else {"The replications' max_evaluation": self.max_evaluation}
        return {"Each replication": self.scenarios or 0, "The replications' evaluation": self.evaluation, **grown}

    def cells(self) -> int:
        return self.count

    def rounds(self, brief: Brief) -> Rounds:
        if brief.goal() is not None:
            raise InputError(
                "The replications search estimates a mean, and its intervals do not hold for a risk objective or "
                "under bounds. Remove objective and bounds from [solve], or use [validation] instead."
            )
        size = self.scenarios or brief.source.problem().size
        choosing = fresh_sample(brief, Purpose.CHOOSING, self.evaluation).problem()
        proposing = self._solves(brief, Purpose.PROPOSING, size)
        solved = yield proposing

        designs = {s.label: r.design for s, r in zip(proposing, solved, strict=True) if r.design is not None}
        twins = {
            name: next(first for first, other in designs.items() if np.array_equal(design, other))
            for name, design in designs.items()
        }
        trials = {
            name: trial(f"{name} in the choosing sample", choosing, brief.settings, designs[name])
            for name in dict.fromkeys(twins.values())
        }
        results = iter((yield [subrun for subruns in trials.values() for subrun in subruns]))
        scores = {name: fared(subruns, results) for name, subruns in trials.items()}
        rows = [_row(s, r, scores.get(twins.get(s.label, ""))) for s, r in zip(proposing, solved, strict=True)]
        findings = {
            "type": self.type,
            "confidence": self.confidence,
            "scenarios": size,
            "evaluation": self.evaluation,
            "replications": rows,
            **dict.fromkeys(("chosen", "judged_on", "infeasible", "value", "gap", "gap_withheld", "sample_size")),
        }
        if not (feasible := [row for row in rows if row["mean"] is not None]):
            return findings
        chosen = min(feasible, key=lambda row: choosing.program.sign * row["mean"])["subrun"]
        return findings | {"chosen": chosen} | (yield from self._judge(brief, chosen, designs[chosen], size))

    def _solves(self, brief: Brief, purpose: Purpose, size: int) -> list[Subrun]:
        proposes = purpose == Purpose.PROPOSING
        return [
            Subrun(
                f"replication {number}" if proposes else f"gap sample {number}",
                "statistic",
                fresh_sample(brief, purpose, size, number).problem(),
                brief.settings,
                proposes=proposes,
            )
            for number in range(1, self.count + 1)
        ]

    def _judge(self, brief: Brief, name: str, design: Floats, size: int) -> Steps:
        bounding = self._solves(brief, Purpose.BOUNDING, size)
        paired = [trial(f"{name} in {solve.label}", solve.problem, brief.settings, design) for solve in bounding]
        judging = _judging(brief, name, design, 0, self.evaluation)
        results = iter((yield [*bounding, *(subrun for subruns in paired for subrun in subruns), *judging]))
        bounds = [next(results) for _ in bounding]
        gap = self._gap(bounding[0].sign, bounds, [fared(subruns, results) for subruns in paired])

        sample = fared(judging, results)
        while sample and (more := self._shortfall(sample, bounding[0].problem.features.shape[1])):
            judging = _judging(brief, name, design, sample.size, more)
            added = fared(judging, iter((yield judging)))
            sample = added and Fared(np.hstack([sample.outcomes, added.outcomes]), added.infeasible, 0)
        if sample is None:
            return gap
        if sample.infeasible:  # which proves the true gap infinite, whatever the gap samples say
            gap = {"gap_withheld": "infeasible"}
        return gap | self._value(sample)

    def _gap(self, sign: float, solved: list[Result], trials: list[Fared | None]) -> Findings:
        """Every sample counts or none does: leaving out the hard ones would bias the rest."""
        finished = [one for one in trials if one is not None]
        if any(one.infeasible for one in finished):
            return {"gap_withheld": "infeasible"}
        if len(finished) < len(trials):
            return {"gap_withheld": "failed"}
        if not all(math.isfinite(result.bound) for result in solved):
            return {"gap_withheld": "no bound"}
        gaps = [sign * one.outcomes[0].mean() - result.bound for one, result in zip(finished, solved, strict=True)]
        return {"gap": gap_interval(np.array(gaps), self.confidence)._asdict()}

    def _shortfall(self, sample: Fared, features: int) -> int:
        """How many scenarios to add. The rule adds one at a time; a block gives the same in fewer rounds."""
        values = sample.outcomes[0]
        if self.relative_error is None or sample.infeasible:
            return 0
        if law_kelton_stop(values, self.relative_error, self.confidence, self.evaluation):
            return 0
        needed = law_kelton_size(values.std(ddof=1), values.mean(), self.relative_error, self.confidence)
        wanted = int(np.clip((needed or self.max_evaluation) - sample.size, 1 + sample.size // 4, 4 * sample.size))
        return min(wanted, self.max_evaluation - sample.size, max(self.evaluation, MOST_VALUES // max(features, 1)))

    def _value(self, sample: Fared) -> Findings:
        values, found = sample.outcomes[0], dict[str, Any]()
        if self.relative_error is not None and not sample.infeasible:
            stop = law_kelton_stop(values, self.relative_error, self.confidence, self.evaluation)
            values = values[:stop]
            needed = law_kelton_size(values.std(ddof=1), values.mean(), self.relative_error, self.confidence)
            found["sample_size"] = {"relative_error": self.relative_error, "met": stop is not None, "needed": needed}
        share = share_interval(sample.infeasible, len(values), self.confidence)
        return found | {
            "judged_on": len(values),
            "infeasible": {"count": sample.infeasible, **share._asdict()},
            "value": None if sample.infeasible else mean_interval(values, self.confidence)._asdict(),
        }


def _judging(brief: Brief, name: str, design: Floats, earlier: int, count: int) -> list[Subrun]:
    problem = fresh_sample(brief, Purpose.JUDGING, count, earlier).problem()
    return trial(f"{name} in judging scenarios {earlier + 1:,} to {earlier + count:,}", problem, brief.settings, design)


def _row(subrun: Subrun, result: Result, score: Fared | None) -> dict[str, Any]:
    return {
        "subrun": subrun.label,
        "status": result.status,
        "in_sample": None if result.design is None else subrun.sign * result.cost,
        "infeasible": score and score.infeasible,
        "mean": float(score.outcomes[0].mean()) if score and not score.infeasible else None,
    }
