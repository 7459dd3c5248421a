"""What a decision maker reads first: the designs to look at, and the findings about them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from dsc.analysis.criteria import Criterion
from dsc.reports.assessment import Assessment
from dsc.reports.fronts import find_fronts
from dsc.reports.reading import measure, objective_of
from dsc.reports.record import CandidateRecord, RunRecord
from dsc.reports.wording import amount, counted, percent, settings

MOST_FEATURED = 8  # as many as colours can tell apart


@dataclass(frozen=True)
class Profile:
    """How a ranked design fares on the objective, and on average on the other outcomes."""

    mean: float
    worst: float
    best: float
    tail: float  # the mean of the worst 5 %
    loss_chance: float  # that a maximised objective is negative
    other_means: dict[str, float]


def profile(record: RunRecord, candidate: CandidateRecord) -> Profile:
    objective, *others = record.outcomes
    mean, worst, best, tail = (
        measure(record, candidate, Criterion(name, objective)) for name in ("mean", "worst", "best", "cvar")
    )
    losses = (candidate.outcomes[objective] < 0) & (record.outcomes[objective] == "max")
    means = {outcome: measure(record, candidate, Criterion("mean", outcome)) for outcome in others}
    defined = {outcome: value for outcome, value in means.items() if np.isfinite(value)}
    return Profile(mean, worst, best, tail, float(record.probabilities[losses].sum()), defined)


def leading(assessment: Assessment) -> list[str]:
    """The short list or, if that is too long to describe, the designs that span it."""
    names = assessment.shortlist
    if len(names) <= MOST_FEATURED:
        return names
    rows = {candidate.id: row for row, candidate in enumerate(assessment.ranked)}
    points = assessment.filtered.normalised[[rows[name] for name in names]]
    marked = {"best mean", "baseline"}
    picked = [at for at, name in enumerate(names) if at == 0 or marked & set(assessment.landmarks.marks(name))]
    while len(picked) < MOST_FEATURED:
        distances = np.abs(points[:, None] - points[picked]).sum(axis=2).min(axis=1)
        picked.append(int(distances.argmax()))
    return [names[position] for position in sorted(set(picked))]


def comparisons(assessment: Assessment) -> list[str]:
    """The best-mean design and the baseline, where they are ranked but not on the short list."""
    landmarks = assessment.landmarks
    names = dict.fromkeys([landmarks.best_mean, landmarks.baseline and landmarks.baseline.candidate])
    return [name for name in names if name and name in landmarks.means and name not in assessment.shortlist]


def infeasible(assessment: Assessment) -> set[str]:
    return {name for name, verdict in assessment.verdicts.items() if verdict.status == "infeasible"}


def policy_words(record: RunRecord, candidate: CandidateRecord) -> str:
    """The options it runs under, with those of its front point even where they are the study's own."""
    points = (s.swept for s in record.subruns if s.role == "front" and s.candidate == candidate.id)
    return settings(next(points, {}) | candidate.policy)


def headline(record: RunRecord, assessment: Assessment) -> str:
    found, chosen = len(record.candidates), assessment.shortlist
    scenarios = counted(len(record.scenario_names), "scenario")
    if not found:
        statuses = Counter(subrun.status for subrun in record.subruns)
        tally = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
        done = "evaluated" if statuses["optimal"] or statuses["feasible"] or statuses["estimated"] else "found"
        return f"There is no short list: no design has been {done}." + (f" Subruns: {tally}." if tally else "")
    if not assessment.ranked:
        statuses_seen = {verdict.status for verdict in assessment.verdicts.values()}
        cause = "is infeasible in" if statuses_seen == {"infeasible"} else "lacks a result in"
        return f"There is no short list: every design found ({found:,}) {cause} at least one of the {scenarios}."
    if not chosen:
        lowest = assessment.filtered.order[assessment.filtered.kept].min()
        return (
            f"The short list is empty: no design has an order of efficiency of {record.order} or lower. "
            f"The lowest is {lowest}; ask for that order, or for none."
        )
    count = "1 is" if len(chosen) == 1 else f"{len(chosen):,} are"
    names = f": {', '.join(chosen)}" if len(chosen) <= MOST_FEATURED else ""
    return f"Of {counted(found, 'design')} tested in {scenarios}, {count} on the short list{names}."


def findings(record: RunRecord, assessment: Assessment) -> list[str]:
    """The best mean, the span of each front, what planning for uncertainty gains, and what foresight would."""
    landmarks, objective = assessment.landmarks, objective_of(record)
    sentences = []
    if (best := landmarks.best_mean) and len(assessment.ranked) > 1:
        aside = "" if best in assessment.shortlist else " It is not on the short list, which counts every criterion."
        sentences.append(f"{best} has the best expected {objective}, {amount(landmarks.means[best])}.{aside}")
    optimised = record.goal or f"expected {objective}"
    for front in find_fronts(record):
        solved = [point for point in front.points if amount(point.objective)]
        if len(solved) > 1 and len(front.axes) == 1:
            sentences.append(
                f"Along the trade-off, {optimised} goes from {amount(solved[0].objective)} at "
                f"{settings(solved[0].axes)} to {amount(solved[-1].objective)} at {settings(solved[-1].axes)}."
            )
    for front in find_fronts(record, "mean-value"):
        if tested := {point.candidate for point in front.points if point.candidate in assessment.verdicts}:
            sentences.append(
                f"The sweep for mean data gives {counted(len(tested), 'design')}. "
                f"Infeasible under uncertainty: {len(tested & infeasible(assessment))}."
            )
    if baseline := landmarks.baseline:
        opening = f"Planning as if nothing were uncertain gives {baseline.candidate}, the baseline."
        if baseline.mean is None or baseline.gain is None:
            sentences.append(f"{opening} {assessment.verdicts[baseline.candidate].reason}")
        elif baseline.best == baseline.candidate:
            sentences.append(f"{opening} No design found has a better expected {objective} under the same options.")
        else:
            share = f" ({percent(baseline.gain / abs(baseline.mean))})" if baseline.mean else ""
            sentences.append(
                f"{opening} Under the same options, {baseline.best} improves on its expected {objective} "
                f"by {amount(baseline.gain)}{share}."
            )
    if (foresight := landmarks.wait_and_see) and foresight.best:
        sentences.append(
            f"Knowing the scenario in advance would give an expected {objective} of "
            f"{'about ' if foresight.estimate else ''}{amount(foresight.mean)}, "
            f"which is {amount(foresight.gain)} better than that of {foresight.best}."
        )
    return sentences


def criterion_value(criterion: Criterion, value: float) -> str:
    return percent(value) if criterion.measure == "risk" else amount(value)
