"""`dsc.evaluate`: a given design over scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from dsc import solvers
from dsc.analysis.criteria import parse_criterion
from dsc.arrays import Sense
from dsc.errors import InputError, listed
from dsc.execution.budget import Budget
from dsc.execution.clusters import open_executor
from dsc.execution.executor import gather
from dsc.model.process import Unlisted
from dsc.search.idle_settings import warn_of_evaluation
from dsc.solvers import evaluation
from dsc.solvers.evaluation import Fate
from dsc.study.design_file import design_for
from dsc.study.policy_file import followed, read_policy
from dsc.study.target import ScenarioTable, Target, open_study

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
    _columns: dict[str, Any] = field(repr=False)

    @cached_property
    def outcomes(self) -> "DataFrame":
        """A row per scenario: its probability and each outcome."""
        import pandas as pd

        return pd.DataFrame(self._columns).set_index("scenario")


def evaluate(
    target: Target,
    design: Mapping[str, float] | str | Path,
    *,
    candidate: str | None = None,
    options: Mapping[str, Any] | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    scenario_file: ScenarioTable | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Evaluation:
    """Fixes a design and solves every scenario. `candidate` picks a row from a table of several designs.

    A policy's file (.npz) as the design is run along each scenario, stage by stage.
    """
    clock = Budget()
    study = open_study(target, options=options, scenarios=scenarios, seed=seed, scenario_file=scenario_file)
    policy = None if isinstance(design, Mapping) else read_policy(Path(design), candidate)
    warn_of_evaluation(study.spec.solve, policy is not None)
    study = study.along_paths(scenarios) if policy is not None and scenario_file is not None else study
    problem, senses, rule = study.source.problem(), study.outcome_senses(), None
    if policy is not None:
        chain = study.spec.scenarios.markov is not None and scenario_file is None
        problem, values, rule = followed(problem, policy, str(design), chain=chain)
    elif isinstance(problem, Unlisted):
        raise InputError(
            "The tree is not listed, so a design alone does not say how to run it. Give a policy as the design: "
            "policies/d1.npz of a run folder, or the --checkpoint of a solve."
        )
    else:
        values = design_for(problem.program, design, candidate)
    program, names, gap = problem.program, problem.scenario_names, study.spec.solve.gap_for(problem)
    with open_executor(workers, scheduler) as executor:
        shared, rule = executor.share(problem), rule and executor.share(rule)
        batches = evaluation.scenario_batches(problem)
        parts = gather(executor, [executor.submit(solvers.evaluate, shared, values, b, gap, rule) for b in batches])
    whole = evaluation.Evaluation.merged(parts, problem.size, len(senses))
    infeasible = [names[s] for s in np.flatnonzero(whole.fates == Fate.INFEASIBLE)]
    failed = {names[s]: reason for s, reason in whole.reasons.items()}

    measures, message = {}, ""
    if broken := solvers.broken_rule(problem, values):
        message = f"The design breaks a first-stage rule: {broken}."
    elif infeasible:
        message = f"Infeasible in {len(infeasible):,} of {problem.size:,} scenarios: {listed(infeasible, 10)}."
    elif failed:
        message = f"No result in {listed(failed)}. {next(iter(failed.values()))}"
    else:
        for (name, sense), row in zip(senses.items(), whole.outcomes, strict=True):
            for measure in _MEASURES[: None if sense else 2] if np.isfinite(row).all() else ():
                criterion = parse_criterion(f"{measure}({name})")
                measures[criterion.name] = float(criterion.value(row, problem.probabilities, sense or "max"))
    return Evaluation(
        status="infeasible" if infeasible else "unknown" if failed else "feasible",
        sense=program.sense,
        objective=None if message else float(problem.probabilities @ whole.outcomes[0]),
        measures=measures,
        infeasible=infeasible,
        failed=failed,
        scenarios=problem.size,
        seconds=clock.elapsed,
        message=message,
        _columns={
            "scenario": names,
            "probability": problem.probabilities,
            **dict(zip(senses, whole.outcomes, strict=True)),
        },
    )
