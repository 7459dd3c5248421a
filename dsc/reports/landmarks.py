"""The designs that the others are read against, judged on the objective alone."""

from dataclasses import dataclass

import numpy as np

from dsc.analysis import risk
from dsc.analysis.curves import AreaRatio, area_ratio, dominated_by
from dsc.arrays import Floats
from dsc.reports.reading import objective_of, tail_of, undefined_in
from dsc.reports.record import CandidateRecord, RunRecord

_ACCURACY = 1e-7  # of a solver, relative to the size of an outcome


@dataclass(frozen=True)
class Baseline:
    """The design that is best for mean data. It has no mean of its own unless it is solved in every scenario."""

    candidate: str
    mean: float | None = None
    best: str | None = None  # the best design under the same policy
    gain: float | None = None  # by how much that design's mean is better


@dataclass(frozen=True, eq=False)
class WaitAndSee:
    """What could be had by choosing the design after seeing the scenario."""

    values: Floats
    mean: float
    estimate: bool  # some scenario's own optimum is not proven
    best: str | None  # the best design under the study's own options
    gain: float | None  # by how much foresight beats that design's mean


@dataclass(frozen=True, eq=False)
class Landmarks:
    means: dict[str, float]
    best_mean: str | None
    risk_averse: str | None
    risk_taking: str | None
    baseline: Baseline | None
    wait_and_see: WaitAndSee | None
    dominated_by: dict[str, str]  # stochastically
    area_ratios: dict[str, AreaRatio]  # against the best mean
    safest: str | None = None  # with the best mean over the study's own tail

    def marks(self, candidate: str) -> list[str]:
        holders = {
            "best mean": self.best_mean,
            "risk-averse": self.risk_averse,
            "risk-taking": self.risk_taking,
            "baseline": self.baseline and self.baseline.candidate,
        }
        if self.risk_averse == self.risk_taking:  # one design that is best at both ends is neither
            del holders["risk-averse"], holders["risk-taking"]
        return [mark for mark, holder in holders.items() if holder == candidate]


def noise(values: Floats) -> float:
    """The difference between values of an outcome that a solver's tolerances can explain."""
    return _ACCURACY * float(np.abs(values[np.isfinite(values)]).max(initial=1e-2))


def find_landmarks(record: RunRecord, ranked: list[CandidateRecord], shortlisted: set[str]) -> Landmarks:
    objective, sense = next(iter(record.outcomes.items()))
    sign = -1.0 if sense == "min" else 1.0
    p = record.probabilities
    ranked = [candidate for candidate in ranked if not undefined_in(record, candidate, objective).any()]
    ids = [candidate.id for candidate in ranked]
    gains = sign * np.array([candidate.outcomes[objective] for candidate in ranked]).reshape(len(ids), len(p))
    mean_gains = risk.mean(gains, p)
    means = dict(zip(ids, (sign * mean_gains).tolist(), strict=True))
    baseline = _baseline(record, ranked, means, sign)
    wait_and_see = _wait_and_see(record, ranked, means, sign)
    if not ranked:
        return Landmarks({}, None, None, None, baseline, wait_and_see, {}, {})

    def highest(values: Floats) -> str | None:
        if len(p) == 1:
            return None
        tied = values >= values.max() - noise(gains)
        tied &= mean_gains >= mean_gains[tied].max() - noise(gains)
        return max((ids[row] for row in np.flatnonzero(tied)), key=shortlisted.__contains__)

    level_with_best = np.flatnonzero(mean_gains >= mean_gains.max() - noise(gains))
    best = int(max(level_with_best, key=lambda row: ids[row] in shortlisted))
    dominators = dominated_by(gains, p, noise(gains))
    return Landmarks(
        means=means,
        best_mean=ids[best],
        risk_averse=highest(risk.quantile(gains, p, 0.05)),
        risk_taking=highest(risk.quantile(gains, p, 0.95)),
        safest=highest(risk.cvar(gains, p, tail_of(record))),
        baseline=baseline,
        wait_and_see=wait_and_see,
        dominated_by={name: ids[row] for name, row in zip(ids, dominators, strict=True) if row >= 0},
        area_ratios={name: area_ratio(gains[row], gains[best], p) for row, name in enumerate(ids) if row != best},
    )


def _baseline(
    record: RunRecord, ranked: list[CandidateRecord], means: dict[str, float], sign: float
) -> Baseline | None:
    proposed = {subrun.candidate for subrun in record.subruns if subrun.role == "baseline"}
    baseline = next((candidate for candidate in record.candidates if candidate.id in proposed), None)
    if baseline is None:
        return None
    if baseline.id not in means:
        return Baseline(baseline.id)
    peers = [baseline.id, *(candidate.id for candidate in ranked if candidate.policy == baseline.policy)]
    best = max(peers, key=lambda name: sign * means[name])
    if abs(means[best] - means[baseline.id]) <= noise(baseline.outcomes[objective_of(record)]):
        best = baseline.id
    return Baseline(baseline.id, means[baseline.id], best, abs(means[best] - means[baseline.id]))


def _wait_and_see(
    record: RunRecord, ranked: list[CandidateRecord], means: dict[str, float], sign: float
) -> WaitAndSee | None:
    if record.wait_and_see is None or not np.isfinite(record.wait_and_see[record.probabilities > 0]).all():
        return None
    peers = [candidate for candidate in ranked if not candidate.policy]
    # A solve that stops at its gap can fall short of a design found elsewhere, and foresight never does.
    known = [record.wait_and_see, *(candidate.outcomes[objective_of(record)] for candidate in peers)]
    values = sign * np.max(sign * np.array(known), axis=0)
    mean = float(risk.mean(values, record.probabilities))
    estimate = any(subrun.role == "scenario" and subrun.status != "optimal" for subrun in record.subruns)
    best = max((candidate.id for candidate in peers), key=lambda name: sign * means[name], default=None)
    return WaitAndSee(values, mean, estimate, best, None if best is None else abs(mean - means[best]))
