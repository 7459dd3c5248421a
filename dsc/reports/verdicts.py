"""Where each candidate stands, and why, in plain words."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dsc.analysis.criteria import Criterion
from dsc.analysis.pareto import Shortlist
from dsc.arrays import Floats
from dsc.errors import listed
from dsc.reports.reading import scenarios_in, undefined_in
from dsc.reports.record import CandidateRecord, RunRecord
from dsc.reports.wording import counted, percent

Status = Literal["shortlisted", "efficient", "covered", "given", "infeasible", "failed", "unevaluated", "undefined"]


@dataclass(frozen=True)
class Verdict:
    status: Status
    reason: str
    values: dict[str, float] = field(default_factory=dict)  # criterion name to value, if the candidate is ranked
    best_at: tuple[Criterion, ...] = ()
    order: int | None = None
    covered_by: str | None = None


def unranked_verdict(record: RunRecord, candidate: CandidateRecord, criteria: list[Criterion]) -> Verdict | None:
    """Why the candidate cannot be ranked, or None if it can."""
    total = counted(len(record.scenario_names), "scenario")
    if candidate.infeasible.all() and "goal" in (candidate.rule or {}):
        return Verdict("infeasible", f"No way of running it is feasible in all {total} and keeps its limits.")
    if candidate.infeasible.any():
        names = scenarios_in(record, candidate.infeasible)
        at_least = "" if (candidate.solved | candidate.infeasible).all() else "at least "
        return Verdict("infeasible", f"Infeasible in {at_least}{len(names):,} of {total}: {listed(names)}.")
    if candidate.failed:
        names = [record.scenario_names[position] for position in sorted(candidate.failed)]
        cause = candidate.failed[min(candidate.failed)].strip().rstrip(".")
        return Verdict(
            "failed",
            f"Its evaluation failed in {len(names):,} of {total} ({listed(names)}), "
            f"which says nothing about its feasibility. In {names[0]}: {cause}.",
        )
    if not candidate.solved.all():
        return Verdict("unevaluated", f"Not fully evaluated: solved in {candidate.solved.sum():,} of {total}.")
    for outcome in dict.fromkeys(criterion.outcome for criterion in criteria):
        if names := scenarios_in(record, undefined_in(record, candidate, outcome)):
            return Verdict("undefined", f"Solved in every scenario, but {outcome} has no value in {listed(names)}.")
    return None


def given_verdict(criteria: list[Criterion], values: list[float]) -> Verdict:
    measured = {criterion.name: value for criterion, value in zip(criteria, values, strict=True)}
    return Verdict("given", "It is given for comparison, and takes no part in the ranking.", measured)


def ranked_verdicts(
    ids: list[str], criteria: list[Criterion], values: Floats, filtered: Shortlist, tolerance: float
) -> dict[str, Verdict]:
    verdicts = {}
    varies = filtered.normalised.any(axis=0)
    for row, name in enumerate(ids):
        measured = {criterion.name: float(value) for criterion, value in zip(criteria, values[row], strict=True)}
        best_at = tuple(criteria[column] for column in np.flatnonzero(varies & (filtered.normalised[row] <= 1e-9)))
        order, cover = int(filtered.order[row]), filtered.covered_by[row]
        if cover >= 0:
            reason = _covered(ids[cover], filtered.normalised[row] - filtered.normalised[cover], tolerance)
            verdicts[name] = Verdict("covered", reason, measured, best_at, covered_by=ids[cover])
        elif order <= filtered.cutoff:
            verdicts[name] = Verdict("shortlisted", _chosen(order, len(criteria), len(ids)), measured, best_at, order)
        else:
            reason = _passed_over(row, ids, criteria, filtered)
            verdicts[name] = Verdict("efficient", reason, measured, best_at, order)
    return verdicts


def _chosen(order: int, criteria: int, rivals: int) -> str:
    if rivals == 1:
        return "It is the only design that could be ranked."
    if order == 1:
        return "No design is clearly better on any criterion."
    if order == criteria:
        return "No design beats it on all the criteria at once: whatever does better on one does worse on another."
    return f"Whichever {order} of the {criteria} criteria matter most, no design clearly beats it on those together."


def _passed_over(row: int, ids: list[str], criteria: list[Criterion], filtered: Shortlist) -> str:
    """Name the rival that gives this row its order, from the short list if one is there."""
    rivals = filtered.kept[np.argsort(filtered.order[filtered.kept], kind="stable")]
    lags = filtered.normalised[row].round(9) - filtered.normalised[rivals].round(9)
    strongest = np.argmax((lags >= 0).sum(axis=1) * (lags > 0).any(axis=1))
    titles = [criterion.title for criterion, lag in zip(criteria, lags[strongest], strict=True) if lag >= 0]
    return (
        f"No design beats it on every criterion, but it is less balanced: {ids[rivals[strongest]]} does as well "
        f"or better on {len(titles)} of the {len(criteria)} ({listed(titles)})."
    )


def _covered(cover: str, lag: Floats, tolerance: float) -> str:
    if lag.min() < -1e-9:
        return f"Covered by {cover}, which it never beats by more than {percent(tolerance)} of a criterion's range."
    if lag.max() > 1e-9:
        return f"Covered by {cover}, which is at least as good on every criterion and better on some."
    return f"Covered by {cover}, which is the same on every criterion."
