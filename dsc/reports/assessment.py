"""From a run's record to its short list: measure, filter, and say what is missing."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dsc.analysis.advice import Advice, Questions, advise
from dsc.analysis.criteria import Criterion, parse_criterion
from dsc.analysis.pareto import Shortlist, shortlist
from dsc.arrays import Floats, Sense
from dsc.errors import InputError, listed, suggest
from dsc.reports.landmarks import Landmarks, find_landmarks, noise
from dsc.reports.reading import measure, undefined_in
from dsc.reports.record import CandidateRecord, RunRecord
from dsc.reports.verdicts import Verdict, given_verdict, ranked_verdicts, unranked_verdict
from dsc.reports.wording import counted

UNFINISHED_SUBRUNS = {
    "pending": "not finished",
    "failed": "failed",
    "unknown": "stopped with neither a design nor proof that there is none",
    "feasible": "stopped with a design that is not proven optimal",
}
_UNFINISHED_CANDIDATES = {"unevaluated": "not evaluated in every scenario", "failed": "whose evaluation failed"}


@dataclass(frozen=True, eq=False)
class Assessment:
    criteria: list[Criterion]
    senses: list[Sense]  # of the criteria
    ranked: list[CandidateRecord]  # solved in every scenario: the rows of `values` and `filtered`
    values: Floats
    filtered: Shortlist
    shortlist: list[str]  # the best balanced first, then by mean objective
    verdicts: dict[str, Verdict]  # for every candidate
    landmarks: Landmarks
    advice: Advice
    missing: list[str]  # work that is unfinished, a sentence for each kind
    warnings: list[str]  # limits of the ranking that more work would not lift
    beside: list[CandidateRecord]  # given designs that have every criterion, and take no part in the filters

    @property
    def measured(self) -> list[CandidateRecord]:
        return self.ranked + self.beside

    @property
    def partial(self) -> bool:
        return bool(self.missing)


def resolve_criteria(
    texts: Sequence[str], outcomes: Mapping[str, Sense | None], objectives: Sequence[str] = ()
) -> list[Criterion]:
    """The study's criteria, checked against its outcomes, or else the defaults, given what it optimises."""
    criteria = [parse_criterion(text) for text in texts] or _default_criteria(outcomes, objectives)
    for criterion in criteria:
        outcome = criterion.outcome
        if outcome not in outcomes:
            raise InputError(
                f"Criterion {criterion.name!r}: the model has no outcome {outcome!r}. {suggest(outcome, outcomes)} "
                "The model declares the outcomes, and the study's [outcomes] table gives their directions."
            )
        if outcomes[outcome] is None and criterion.measure != "std":
            key = outcome if outcome.isascii() and outcome.isidentifier() else f'"{outcome}"'
            raise InputError(
                f"Criterion {criterion.name!r} needs to know whether more or less {outcome} is better. "
                f'Add {key} = "max" or {key} = "min" to the study\'s [outcomes] table.'
            )
    return list(dict.fromkeys(criteria))


def resolve_questions(asked: Questions, criteria: Sequence[Criterion]) -> Questions:
    """Checked, and with each criterion under its canonical name."""
    keep = [parse_criterion(text).name for text in asked.keep]
    electre = {parse_criterion(text).name: given for text, given in asked.electre.items()}
    questions = Questions(asked.correlations, asked.reduce, keep, electre)
    questions.check([criterion.name for criterion in criteria])
    return questions


def assess(record: RunRecord) -> Assessment:
    wanted = resolve_criteria(record.criteria, record.outcomes, record.objectives)
    questions = resolve_questions(Questions(record.correlations, record.reduce, record.keep, record.electre), wanted)
    criteria, warnings = _measurable(record, wanted)
    senses = [criterion.sense(record.outcomes[criterion.outcome] or "max") for criterion in criteria]
    unranked = {c.id: verdict for c in record.candidates if (verdict := unranked_verdict(record, c, criteria))}
    ranked = [candidate for candidate in record.candidates if candidate.id not in unranked]
    beside = [c for c in ranked if c.given] if any(not c.given for c in ranked) else []
    ranked = [candidate for candidate in ranked if candidate not in beside]
    ids = [candidate.id for candidate in ranked]

    values = np.array([[measure(record, c, criterion) for criterion in criteria] for c in ranked])
    values = values.reshape(len(ranked), len(criteria))
    noises = np.array([_noise(ranked, criterion) for criterion in criteria])
    filtered = shortlist(values, senses, record.tolerance, record.order, noises)
    verdicts = unranked | ranked_verdicts(ids, criteria, values, filtered, record.tolerance)
    verdicts |= {c.id: given_verdict(criteria, [measure(record, c, each) for each in criteria]) for c in beside}
    landmarks = find_landmarks(record, ranked, {ids[row] for row in filtered.chosen})
    advice = advise(questions, ids, {c.name: s for c, s in zip(criteria, senses, strict=True)}, values, filtered)

    cost_sign = 1 if next(iter(record.outcomes.values())) == "min" else -1
    chosen = sorted(filtered.chosen, key=lambda r: (filtered.order[r], cost_sign * landmarks.means.get(ids[r], 0)))
    if undefined := [name for name, verdict in unranked.items() if verdict.status == "undefined"]:
        warnings.append(f"Not ranked, because an outcome has no value in some scenario: {listed(undefined)}.")
    return Assessment(
        criteria=criteria,
        senses=senses,
        ranked=ranked,
        values=values,
        filtered=filtered,
        shortlist=[ids[row] for row in chosen],
        verdicts={candidate.id: verdicts[candidate.id] for candidate in record.candidates},
        landmarks=landmarks,
        advice=advice,
        missing=_missing(record, unranked),
        warnings=record.warnings + warnings + advice.warnings,
        beside=beside,
    )


def _default_criteria(outcomes: Mapping[str, Sense | None], objectives: Sequence[str]) -> list[Criterion]:
    parsed = []
    for text in objectives:
        with suppress(InputError):  # a weighted mix is no criterion
            parsed.append(parse_criterion(text))
    plain = [criterion for criterion in parsed if outcomes.get(criterion.outcome)]
    if len(plain) == len(objectives) > 1:
        return plain
    objective, *others = outcomes
    means = [Criterion("mean", outcome) for outcome in others if outcomes[outcome]]
    return [Criterion("mean", objective), Criterion("cvar", objective, 0.05), *means, *plain]


def _measurable(record: RunRecord, criteria: list[Criterion]) -> tuple[list[Criterion], list[str]]:
    """Leave out, with a warning, the criteria that no solved candidate has a value for, if others remain."""
    solved = [candidate for candidate in record.candidates if candidate.solved.all()]
    lacking = [c for c in criteria if all(undefined_in(record, candidate, c.outcome).any() for candidate in solved)]
    if len(lacking) == len(criteria):
        return criteria, []
    warnings = [
        f"{c.name} is left out of the ranking: for every design, {c.outcome} has no value in some scenario."
        for c in lacking
    ]
    return [criterion for criterion in criteria if criterion not in lacking], warnings


def _noise(ranked: list[CandidateRecord], criterion: Criterion) -> float:
    if criterion.measure == "risk":  # a probability, not in the outcome's units
        return 1e-12
    return noise(np.array([candidate.outcomes[criterion.outcome] for candidate in ranked]))


def _missing(record: RunRecord, unranked: dict[str, Verdict]) -> list[str]:
    sentences = []
    for status, words in UNFINISHED_SUBRUNS.items():
        if labels := [subrun.label for subrun in record.subruns if subrun.status == status]:
            sentences.append(f"{counted(len(labels), 'subrun')} {words}: {listed(labels, 3)}.")
    for finding in record.findings:
        if finding["type"] == "front" and (cells := (finding["reduction"] or {}).get("refused_cells")):
            sentences.append(f"Search {finding['search']} did not run its grid of {cells:,} cells.")
    for status, words in _UNFINISHED_CANDIDATES.items():
        if names := [name for name, verdict in unranked.items() if verdict.status == status]:
            sentences.append(f"{counted(len(names), 'design')} {words}: {listed(names)}.")
    return sentences
