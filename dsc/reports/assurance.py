"""Three short answers about the first choice: why it is, how bad it can get, and how sure that is."""

from typing import Any

import numpy as np

from dsc.analysis.criteria import Criterion
from dsc.reports.assessment import Assessment
from dsc.reports.reading import measure, objective_of
from dsc.reports.record import CandidateRecord, RunRecord
from dsc.reports.wording import counted, label_of, percent, quantity, rounded, spoken

_FEWEST_FOR_AN_ERROR = 8


def why(record: RunRecord, assessment: Assessment, lead: CandidateRecord) -> str:
    verdicts, objective = assessment.verdicts, spoken(record, objective_of(record))
    peers = [name for name in assessment.shortlist if verdicts[name].order == verdicts[lead.id].order]
    if len(peers) == 1:
        return verdicts[lead.id].reason
    among = "on the short list" if len(peers) == len(assessment.shortlist) else f"of the {len(peers)} best balanced"
    return f"It has the best expected {objective} {among}. Each of the others gives some of that up to gain elsewhere."


def how_bad(record: RunRecord, lead: CandidateRecord) -> str:
    (objective, sense), possible = next(iter(record.outcomes.items())), record.probabilities > 0
    values, name = lead.outcomes[objective], label_of(record, objective)
    worst, best = (measure(record, lead, Criterion(end, objective)) for end in ("worst", "best"))
    if not np.isfinite(worst):
        return ""
    if abs(worst - best) <= 1e-7 * abs(worst):
        return f"{name} is the same in every scenario."
    scenario = record.scenario_names[int(np.flatnonzero(possible & (values == worst))[0])]
    sentences = [f"{quantity(record, objective, worst)}, in scenario {scenario}."]
    if sense == "max" and (chance := float(record.probabilities[values < 0].sum())):
        sentences.append(f"The chance of a loss is {percent(chance)}.")
    if found := record.risks.get(lead.id, {}).get("drivers"):
        sentences.append(drivers_sentence(found, sense))
    return " ".join(sentences)


def drivers_sentence(drivers: list[dict[str, Any]], sense: str | None) -> str:
    """One input of each Param is named."""
    clear: dict[str, str] = {}
    for row in (row for row in drivers if row["clear"]):
        level = "high" if (row["correlation"] > 0) == (sense == "min") else "low"
        whole = row["input"].partition("[")[0] if set(row["input"].partition("[")[2]) <= set(":,]") else row["input"]
        clear.setdefault(row["input"].partition("[")[0], f"{level} {whole}")
    if not clear:
        return "These scenarios are too few, or too mixed, to single out an input behind that."
    return f"Bad scenarios go with {' and '.join(list(clear.values())[:2])}."


def how_sure(record: RunRecord, lead: CandidateRecord) -> str:
    return " ".join(filter(None, [_proof(record, lead), _beyond_the_sample(record, lead)]))


def _proof(record: RunRecord, lead: CandidateRecord) -> str:
    for_the_mean = {finding["search"] for finding in record.findings if finding.get("mean_value")}
    ended = {finding["search"] for finding in record.findings}
    whole = [s for s in record.subruns if s.role in ("solve", "front", "anchor") and s.bound is not None]
    whole = [s for s in whole if s.role != "anchor" or s.search_number in ended - for_the_mean]
    varied = any(each.policy != lead.policy for each in record.candidates)
    if own := [s for s in whole if s.candidate == lead.id and s.gap is not None and s.status != "estimated"]:
        terms = " under its own options and limits" * bool(varied or lead.policy or lead.rule or own[0].axes)
        margin = min(max(s.gap or 0.0, 0.0) for s in own)
        claim = f"is more than {percent(margin)} better" if margin >= 1e-6 else "is better"
        return f"On these scenarios, no design{terms} {claim}: a bound proves it."
    if estimated := [s for s in whole if s.candidate == lead.id and s.status == "estimated"]:
        gap = estimated[0].gap
        short = "" if gap is None else f", and lies {percent(max(gap, 0.0))} from a bound that no policy beats"
        return f"Its value is an estimate from simulated paths{short}."
    objective = objective_of(record)
    mean = measure(record, lead, Criterion("mean", objective))
    plain = [s for s in whole if s.policy == lead.policy and s.search in ("solve", "ef", "lshaped", "ph", "value")]
    ruled = any(each.rule for each in record.candidates if each.id in {s.candidate for s in plain})
    bound = plain[0].bound if plain and plain[0].candidate and not ruled and record.goal is None else None
    if bound is not None and mean and np.isfinite(mean):
        most, aim = percent(max(abs(bound - mean) / abs(mean), 1e-6)), spoken(record, objective)
        return f"On these scenarios and options, no design's expected {aim} is over {most} better: a bound proves it."
    return "It was chosen among the designs tried, and no bound says that none is better."


def _beyond_the_sample(record: RunRecord, lead: CandidateRecord) -> str:
    objective, count = objective_of(record), len(record.scenario_names)
    for finding in (each for each in record.findings if each["type"] == "validation"):
        fresh = counted(finding["scenarios"], "fresh scenario")
        for design in (each for each in finding["designs"] if each["id"] == lead.id and not each["failed"]):
            if failures := design["infeasible"]["count"] + design["beyond_rule"]["count"]:
                return f"It failed, or passed its limits, in {failures:,} of {fresh}."
            if mean := design["means"].get(objective):
                ends = [rounded(mean[end]) for end in ("low", "high") if mean[end] is not None]
                interval = f" ({percent(finding['confidence'])} interval: {' to '.join(ends)})" if ends else ""
                average = quantity(record, objective, mean["estimate"])
                return f"On {fresh} it always ran, and averaged {average}{interval}."
    spread = measure(record, lead, Criterion("std", objective))
    if record.stages > 2 or np.ptp(record.probabilities) > 1e-12 or not spread > 0:
        return "It has met no other scenarios." * (count > 1)
    if count < _FEWEST_FOR_AN_ERROR:
        return f"It has met only these {count} scenarios."
    error = quantity(record, objective, spread / np.sqrt(count - 1), digits=3)
    return f"If they are a random sample, its expected {spoken(record, objective)} has a standard error of {error}."
