"""A run's tables, for its CSV files and its workbook."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from dsc.reports import story
from dsc.reports.assessment import Assessment
from dsc.reports.reading import strict
from dsc.reports.record import CandidateRecord, RunRecord
from dsc.reports.wording import rounded, rule_words
from dsc.tables.spreadsheet import Sheet


def design_of(record: RunRecord, candidate: CandidateRecord) -> list[float]:
    pairs = zip(candidate.design.tolist(), record.design_integer, strict=True)
    return [int(value) if integer and value % 1 == 0 else value + 0.0 for value, integer in pairs]


def main_sheets(record: RunRecord, assessment: Assessment) -> dict[str, Sheet]:
    names = [criterion.name for criterion in assessment.criteria]
    return {
        "candidates": _candidates(record, assessment),
        "designs": (["candidate", *record.design_names], ([c.id, *design_of(record, c)] for c in record.candidates)),
        # A row of empty cells would stop `dsc filter`, so only a design that has the criteria has a row.
        "criteria": (
            ["candidate", *names],
            ([c.id, *assessment.verdicts[c.id].values.values()] for c in assessment.measured),
        ),
        "outcomes": (["candidate", "scenario", "probability", *record.outcomes], _outcomes(record)),
    }


def all_sheets(record: RunRecord, assessment: Assessment) -> dict[str, Sheet]:
    sheets = main_sheets(record, assessment)
    tables: dict[str, list[Any]] = {"subruns": [asdict(subrun) for subrun in record.subruns]}
    tables["worst scenarios"] = [
        {"candidate": name, **row, "unusual": unusual_words(row)}
        for name, own in record.risks.items()
        for row in own["worst"]
    ]
    tables["drivers"] = [{"candidate": name, **row} for name, own in record.risks.items() for row in own["drivers"]]
    for finding in [*record.findings, {"type": "advice", "search": "", **assessment.advice.as_data()}]:
        title, facts = f"{finding['type']} {finding['search']}".strip(), {}
        for key, part in strict(finding).items():
            if isinstance(part, list) and part and all(isinstance(each, dict) for each in part):
                tables[f"{title} {key}"] = part
            elif key not in ("type", "search"):
                facts[key] = part
        tables[title] = [{"name": name, "value": value} for name, value in _flat(facts)]
    facts = {"name": record.name, "state": record.state, "missing": assessment.missing, "warnings": assessment.warnings}
    facts |= {"labels": record.labels, "units": record.units, **record.provenance}
    tables["about"] = [{"name": name, "value": value} for name, value in _flat(facts)]
    return sheets | {name: sheet_of_rows(rows) for name, rows in tables.items() if rows}


def sheet_of_rows(rows: Sequence[Mapping[str, Any]]) -> Sheet:
    flat = [dict(_flat(row)) for row in rows]
    header = list(dict.fromkeys(name for row in flat for name in row))
    return header, [[row.get(name) for name in header] for row in flat]


def unusual_words(row: Mapping[str, Any]) -> str:
    """What sets one of the worst scenarios apart."""
    return "; ".join(
        f"{each['input']} {rounded(each['value'])} (mean {rounded(each['mean'])})" for each in row["unusual"]
    )


def _flat(facts: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in facts.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}: ")
        elif isinstance(value, list | tuple):
            yield f"{prefix}{name}", json.dumps(strict(value), ensure_ascii=False) if value else None
        else:
            yield f"{prefix}{name}", value


def _candidates(record: RunRecord, assessment: Assessment) -> Sheet:
    """The short list comes first. An option is empty where it is the study's own."""
    options = list(dict.fromkeys(name for candidate in record.candidates for name in candidate.policy))
    criteria, places = [each.name for each in assessment.criteria], {n: at for at, n in enumerate(assessment.shortlist)}
    fixed = ["candidate", "status", "tags", "operation", "reason"]
    header = [*fixed[:3], *(f"{name} (option)" if name in fixed else name for name in options), *criteria, *fixed[3:]]

    def row(candidate: CandidateRecord) -> list[object]:
        verdict, tags = assessment.verdicts[candidate.id], ", ".join(story.tags(record, assessment, candidate.id))
        settings, values = map(candidate.policy.get, options), map(verdict.values.get, criteria)
        return [candidate.id, verdict.status, tags, *settings, *values, rule_words(candidate.rule), verdict.reason]

    return header, map(row, sorted(record.candidates, key=lambda c: places.get(c.id, len(places) + (not c.given))))


def _outcomes(record: RunRecord) -> Iterator[tuple[object, ...]]:
    probabilities = record.probabilities.tolist()
    for candidate in record.candidates:
        columns = [np.where(candidate.solved, candidate.outcomes[name], np.nan).tolist() for name in record.outcomes]
        for row in zip(record.scenario_names, probabilities, *columns, strict=True):
            yield (candidate.id, *row)
