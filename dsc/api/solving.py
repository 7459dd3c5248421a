"""`dsc.solve`: one stochastic program."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dsc import solvers
from dsc.arrays import Sense
from dsc.errors import listed
from dsc.execution import meeting
from dsc.execution.budget import Budget, stop_on_signals
from dsc.execution.clusters import open_executor
from dsc.model.problem import Problem
from dsc.model.process import Unlisted, leaves
from dsc.search.idle_settings import warn_of_solve
from dsc.solvers.methods.rolling import shown_steps
from dsc.solvers.plan import choose
from dsc.solvers.result import Context, Status
from dsc.study.checkpoint import CheckpointFile
from dsc.study.inputs import problem_hash
from dsc.study.progress import current_progress, log
from dsc.study.target import ScenarioTable, Study, Target, open_study


@dataclass(frozen=True, kw_only=True)
class Solution:
    """`objective` is the value of `first_stage`, which is feasible in every scenario. None beats `bound`.

    Where the status is estimated, it is a policy's mean over sampled paths, and `interval` its 95 % interval.
    """

    status: Status
    method: str
    sense: Sense
    objective: float | None
    bound: float | None
    gap: float | None
    first_stage: dict[str, float]
    scenarios: int
    seconds: float
    message: str
    measures: dict[str, float]  # of the objective and the bounds, where those were given
    steps: list[dict[str, Any]]  # of the rolling horizon: periods, status, objective and seconds
    interval: list[float] | None = None
    cause: dict[str, Any] | None = None  # of being infeasible or unbounded

    def _repr_html_(self) -> str:
        from dsc.api.notebook import as_html

        facts: dict[str, Any] = {
            "Status": self.status,
            f"Objective ({self.sense})": self.objective,
            "Bound": self.bound,
            "Gap": self.gap,
        }
        facts |= {**self.measures, "Method": self.method, "Scenarios": self.scenarios}
        return as_html(facts.items(), (pair for pair in self.first_stage.items() if pair[1]), message=self.message)


@meeting.one_call()
def solve(
    target: Target,
    *,
    method: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    explain_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    scenario_file: ScenarioTable | None = None,
    objective: str | None = None,
    bounds: Sequence[str] | None = None,
    cvar_weight: float | None = None,
    cvar_tail: float | None = None,
    nominal: bool = False,
    solver: str | None = None,
    ranks: int | None = None,
    checkpoint: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Solution:
    """Solves one stochastic program. Arguments left as None keep the study file's values.

    `scheduler` is an address, a scheduler file, a Dask cluster or its client.
    With `nominal`, the uncertain data keep the values that the model was written with.
    With `checkpoint`, a decomposition or the rolling horizon keeps its state in that file and goes on from it.
    """
    clock = Budget()
    sampling = {"count": scenarios, "seed": seed, "scenario file": scenario_file}
    study = open_study(
        target,
        options=options,
        scenarios=scenarios,
        seed=seed,
        scenario_file=scenario_file,
        method=method,
        gap=gap,
        time_limit=time_limit,
        explain_limit=explain_limit,
        solver=solver,
        ranks=ranks,
        objective=objective,
        bounds=bounds,
        cvar_weight=cvar_weight,
        cvar_tail=cvar_tail,
    )
    problem, settings = _problem(study, nominal, checkpoint), study.spec.solve
    goal = study.brief().goal() if settings.objective is not None or settings.bounds else None
    program, choice, progress = problem.program, choose(problem, settings, goal), current_progress()
    sign = program.sign if goal is None else goal.sign
    kept = None
    if checkpoint is not None:
        risk = f" {settings.cvar_weight} {settings.cvar_tail}" * bool(settings.cvar_weight)
        subject = f"{problem_hash(problem)} {goal}{risk}"
        passed_over = settings.method == "auto" and choice.method != "lshaped"
        if passed_over and CheckpointFile(Path(checkpoint), f"lshaped {subject}").is_own():
            choice = choose(problem, settings.with_method("lshaped"), goal)
        kept = CheckpointFile(Path(checkpoint), f"{choice.method} {subject}")
    log.info("Method %s: %s", choice.method, choice.reason)
    warn_of_solve(choice, checkpoint is not None)
    if nominal and (idle := [name for name, given in sampling.items() if given is not None]):
        log.warning("With the nominal data there are no scenarios, so the %s given will not be used.", listed(idle))
    # SDDP spends its time in Python, so it needs processes.
    apart = isinstance(problem, Unlisted) and not problem.process.can_be_walked
    with stop_on_signals(), open_executor(workers, scheduler, *["dsc.solvers.methods.sddp"] * apart) as executor:
        context = Context(
            settings.gap_for(problem, goal),
            Budget(settings.time_limit),
            executor,
            lambda cost, bound: progress.bounds(sign * cost, sign * bound),
            solver=settings.solver,
            ranks=settings.ranks,
        )
        if kept is not None:
            context = replace(context, resume=kept.read(), save=kept.write)
        result, cause = solvers.solve(problem, choice, context), None
        if result.status in ("infeasible", "unbounded") and (seconds := settings.explain_limit):
            from dsc.study.causes import cause_of

            cause = cause_of(
                problem, result.status, goal, None if nominal else study.source.inputs(), Budget(seconds), seconds
            )
    value, bound = (sign * v + 0.0 if math.isfinite(v) else None for v in (result.cost, result.bound))
    return Solution(
        status=result.status,
        method=choice.method,
        sense="min" if sign > 0 else "max",
        objective=value,
        bound=bound,
        gap=result.gap,
        first_stage={}
        if result.design is None
        else dict(zip(program.design_names, result.design.tolist(), strict=True)),
        scenarios=leaves(problem),
        seconds=clock.elapsed,
        message=" ".join(filter(None, [result.note, cause["text"] if cause else ""])),
        cause=cause,
        measures={
            m.name: m.sign * v + 0.0 for m, v in zip(goal.measures if goal else (), result.values or (), strict=False)
        },
        steps=shown_steps(result, sign),
        interval=sorted(sign * end + 0.0 for end in result.interval) if result.interval else None,
    )


def _problem(study: Study, nominal: bool, checkpoint: str | Path | None) -> Problem:
    """Where progressive hedging is asked for, this is also where the ranks of mpiexec or srun meet."""
    settings = study.spec.solve

    def build() -> Problem:
        return study.source.nominal() if nominal else study.source.problem()

    if (settings.method != "ph" and settings.ranks is None) or not meeting.has_company():
        return build()
    call = f"{study.folder.resolve()} {study.spec!r} {nominal} {checkpoint}"
    return meeting.meet(
        build, lambda built: f"{problem_hash(built)} {settings!r} {checkpoint}", call, settings.time_limit
    )
