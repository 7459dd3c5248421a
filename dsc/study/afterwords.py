"""What a run works out once its solves are over, while the model is still at hand: causes and risks."""

from typing import Any

from dsc.execution.budget import Budget
from dsc.reports import story
from dsc.reports.assessment import Assessment
from dsc.reports.record import RunRecord
from dsc.search.subrun import Subrun
from dsc.solvers.result import Result
from dsc.study.risks import Sample
from dsc.study.store import Store
from dsc.study.target import Study

_MOST_CAUSES = 3  # of each kind. They tend to repeat, and `dsc solve` or `dsc evaluate` gives any other
_MOST_DRIVERS = 8


def explain_subruns(study: Study, store: Store, unsolvable: list[tuple[str, Subrun, Result]]) -> None:
    """A cell of a grid is expected to be infeasible at times, and needs no cause."""
    seconds = study.spec.solve.explain_limit
    budget = Budget(seconds)
    asked = [
        each for each in unsolvable if each[1].role != "statistic" and each[1].goal in (None, study.brief().goal())
    ]
    asked = asked or [each for each in unsolvable if each[1].role == "anchor"]
    for key, subrun, result in sorted(asked, key=lambda each: (each[1].role == "scenario", each[0]))[:_MOST_CAUSES]:
        if budget.remaining:
            from dsc.study.causes import cause_of

            inputs = study.source.inputs(subrun.policy)
            store.add_to_message(
                key, cause_of(subrun.posed(), result.status, subrun.goal, inputs, budget, seconds)["text"]
            )


def failures_of(study: Study, record: RunRecord) -> dict[str, str]:
    """Given designs and the baseline come first."""
    seconds, found = study.spec.solve.explain_limit, {}
    budget, baselines = Budget(seconds), {subrun.candidate for subrun in record.subruns if subrun.role == "baseline"}
    failing = [each for each in record.candidates if each.infeasible.any() and "nested" not in (each.rule or {})]
    failing.sort(key=lambda each: (not each.given, each.id not in baselines))
    for each in failing[: max(_MOST_CAUSES, sum(each.given for each in failing))]:
        if budget.remaining:
            from dsc.study.causes import cause_of_failure

            problem, inputs, first = (
                study.source.problem(each.policy),
                study.source.inputs(each.policy),
                each.infeasible.argmax(),
            )
            found[each.id] = cause_of_failure(problem, each.design, int(first), each.rule, inputs, budget, seconds)[
                "text"
            ]
    return found


def risks_of(study: Study, record: RunRecord, assessment: Assessment) -> dict[str, dict[str, Any]]:
    """For the designs that the report features, and for the objective alone."""
    (objective, sense), featured, found = next(iter(record.outcomes.items())), story.featured(assessment), {}
    samples: dict[int, Sample] = {}
    for candidate in record.candidates:
        if candidate.id in featured and candidate.solved.all():
            inputs = study.source.inputs(candidate.policy)
            if id(inputs.values) not in samples or not inputs.declared:
                samples[id(inputs.values)] = Sample.of(study.source.problem(candidate.policy), inputs)
            sample, values = samples[id(inputs.values)], candidate.outcomes[objective]
            found[candidate.id] = {
                "worst": sample.worst(values, sense),
                "drivers": sample.drivers({objective: values})[:_MOST_DRIVERS],
            }
    return found
