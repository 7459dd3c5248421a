"""`dsc.evaluate`: a given design over scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from dsc import solvers
from dsc.analysis.criteria import parse_criterion
from dsc.api import risks
from dsc.api.notebook import as_html
from dsc.arrays import Floats, Sense
from dsc.errors import listed
from dsc.execution.budget import Budget
from dsc.execution.clusters import open_executor
from dsc.execution.executor import Executor, run_all
from dsc.reports.drawing import as_plotly, as_svg
from dsc.reports.figures import COLOURS, Figure, curves_figure
from dsc.reports.sheets import sheet_of_rows, unusual_words
from dsc.search.idle_settings import warn_of_evaluation
from dsc.solvers import evaluation
from dsc.solvers.evaluation import Fate
from dsc.solvers.rules import rule_batches
from dsc.study.risks import WORST_COUNT, Sample
from dsc.study.subjects import Subject, subject_of
from dsc.study.target import ScenarioTable, Target
from dsc.tables.spreadsheet import is_workbook, write_workbook
from dsc.tables.writing import write_csv

if TYPE_CHECKING:
    from pandas import DataFrame

_MEASURES = ("mean", "std", "worst", "best", "cvar", "var", "ov")


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """`objective` and `measures` exist only if the design is feasible in every scenario."""

    status: Literal["feasible", "infeasible", "unknown"]
    sense: Sense
    objective: float | None
    measures: dict[str, float]
    infeasible: list[str]
    failed: dict[str, str]
    scenarios: int
    seconds: float
    message: str
    cause: dict[str, Any] | None = None  # of its failing in the first of the infeasible scenarios
    _columns: dict[str, Any] = field(repr=False)
    _senses: dict[str, Sense | None] = field(default_factory=dict, repr=False)
    _sample: Sample = field(default=Sample((), np.zeros(0), [], np.zeros((0, 0)), 0), repr=False, compare=False)

    @cached_property
    def outcomes(self) -> "DataFrame":
        """A row per scenario: its probability and each outcome."""
        import pandas as pd

        return pd.DataFrame(self._columns).set_index("scenario")

    def worst(self, outcome: str | None = None, count: int = WORST_COUNT) -> "DataFrame":
        """The worst scenarios, and the inputs that set each apart."""
        return risks.worst_table(self._sample, self._outcomes, self._senses, outcome, count)

    def drivers(self) -> "DataFrame":
        """For each outcome, the uncertain inputs ranked by how closely it follows them. `attrs` has the method."""
        return risks.drivers_table(self._sample.drivers(self._outcomes))

    def risk_curve(self, outcome: str | None = None) -> Any:
        """A Plotly figure."""
        return as_plotly(self._figure(risks.named_outcome(self._senses, outcome)))

    def write(self, path: str | Path) -> None:
        """Each scenario's outcomes. A workbook also has the measures, the worst scenarios and the drivers."""
        table = list(self._columns), zip(*self._columns.values(), strict=True)
        if not is_workbook(path):
            write_csv(path, *table)
            return
        found = self._risks()
        rows = {
            "measures": [{"measure": name, "value": value} for name, value in self.measures.items()],
            "worst scenarios": [row | {"unusual": unusual_words(row)} for row in found["worst"]],
            "drivers": found["drivers"],
        }
        write_workbook(path, {"outcomes": table} | {name: sheet_of_rows(own) for name, own in rows.items() if own})

    @property
    def _outcomes(self) -> dict[str, Floats]:
        return {name: self._columns[name] for name in self._senses}

    def _risks(self) -> dict[str, list[dict[str, Any]]]:
        worst = self._sample.worst(next(iter(self._outcomes.values())), self.sense)
        return {"worst": worst, "drivers": self._sample.drivers(self._outcomes)}

    def _figure(self, outcome: str) -> Figure:
        drawn = {outcome: (self._columns[outcome], COLOURS[0])}
        return curves_figure(outcome, self._senses[outcome], self._columns["probability"], drawn, 1000)

    def _repr_html_(self) -> str:
        picture = "" if self.objective is None else as_svg(self._figure(next(iter(self._senses))))
        facts = [("Status", self.status), ("Scenarios", self.scenarios), *self.measures.items()]
        return as_html(facts, message=self.message, more=picture)


def evaluate(
    target: Any,
    design: Any = None,
    *,
    candidate: str | None = None,
    study: Target | None = None,
    held_out: bool = False,
    options: Mapping[str, Any] | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    scenario_file: ScenarioTable | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Evaluation:
    """Fixes a design and solves every scenario. `candidate` picks a row from a table of several designs.

    A policy's file (.npz) as the design is run along each scenario, stage by stage.
    With a run as the target, the design is one of its candidates, under its own options and limits: by default the
    first on the short list. `study` says where that run's study is now. `held_out` takes the scenarios that a table
    has beyond the study's count.
    """
    clock, changes = (
        Budget(),
        {"options": options, "scenarios": scenarios, "seed": seed, "scenario_file": scenario_file},
    )
    subject = subject_of(target, design, candidate, study=study, held_out=held_out, **changes)
    if subject.name is None:
        warn_of_evaluation(subject.study.spec.solve, subject.rule is not None)
    with open_executor(workers, scheduler) as executor:
        return evaluation_of(subject, evaluated(subject, executor), clock)


def evaluated(subject: Subject, executor: Executor) -> evaluation.Evaluation:
    problem, rule = subject.problem, subject.rule
    gap, batches = subject.study.spec.solve.gap_for(problem), rule_batches(problem, rule)
    shared, rule = executor.share(problem), rule and executor.share(rule)
    parts = run_all(executor, solvers.evaluate, shared, [(subject.design, batch, gap, rule) for batch in batches])
    return evaluation.Evaluation.merged(parts, problem.size, len(problem.program.outcomes))


def failure_of(subject: Subject, scenario: int) -> dict[str, Any] | None:
    from dsc.study.causes import cause_of_failure

    if not (seconds := subject.study.spec.solve.explain_limit) or "nested" in (subject.rule or {}):
        return None
    return cause_of_failure(
        subject.problem, subject.design, scenario, subject.rule, subject.inputs, Budget(seconds), seconds
    )


def evaluation_of(subject: Subject, whole: evaluation.Evaluation, clock: Budget) -> Evaluation:
    problem, senses, names = subject.problem, subject.study.outcome_senses(), subject.problem.scenario_names
    lost = np.flatnonzero(whole.fates == Fate.INFEASIBLE).tolist()
    infeasible, failed = [names[s] for s in lost], {names[s]: reason for s, reason in whole.reasons.items()}
    measures, message, cause = {}, "", None
    if broken := solvers.broken_rule(problem, subject.design):
        message = f"The design breaks a first-stage rule: {broken}."
    elif infeasible:
        message = f"Infeasible in {len(infeasible):,} of {problem.size:,} scenarios: {listed(infeasible, 10)}."
        if cause := failure_of(subject, lost[0]):
            message += f"\n{cause['text']}"
    elif failed:
        message = f"No result in {listed(failed)}. {next(iter(failed.values()))}"
    else:
        for (name, sense), row in zip(senses.items(), whole.outcomes, strict=True):
            for measure in _MEASURES[: None if sense else 2] if np.isfinite(row).all() else ():
                criterion = parse_criterion(f"{measure}({name})")
                measures[criterion.name] = float(criterion.value(row, problem.probabilities, sense or "max"))
    return Evaluation(
        status="infeasible" if infeasible else "unknown" if failed else "feasible",
        sense=problem.program.sense,
        objective=None if message else float(problem.probabilities @ whole.outcomes[0]),
        measures=measures,
        infeasible=infeasible,
        failed=failed,
        scenarios=problem.size,
        seconds=clock.elapsed,
        message=message,
        cause=cause,
        _columns={
            "scenario": names,
            "probability": problem.probabilities,
            **dict(zip(senses, whole.outcomes, strict=True)),
        },
        _senses=senses,
        _sample=Sample.of(problem, subject.inputs),
    )


def recalled(subject: Subject) -> Evaluation:
    """A run's candidate, from its stored outcomes if it has them all."""
    stored, clock = subject.stored, Budget()
    if stored is None or not (stored.solved | stored.infeasible).all():
        with open_executor(None, None) as executor:
            return evaluation_of(subject, evaluated(subject, executor), clock)
    fates, outcomes = np.where(stored.solved, Fate.SOLVED, Fate.INFEASIBLE), np.array(list(stored.outcomes.values()))
    return evaluation_of(subject, evaluation.Evaluation(np.arange(len(fates)), fates, outcomes), clock)
