"""A fixed design in every scenario of the scaled problem."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import SolverError
from dsc.execution.budget import Budget
from dsc.model.problem import Problem
from dsc.model.process import Unlisted
from dsc.model.transforms import after_design
from dsc.solvers.kernel.bunching import bunched
from dsc.solvers.kernel.checks import shortfall
from dsc.solvers.kernel.extensive_form import extensive_entries, extensive_form
from dsc.solvers.kernel.matrices import Answer
from dsc.solvers.kernel.recourse import Recourse, checked_costs
from dsc.solvers.kernel.subtrees import subtree_scenarios
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.result import Context, Gap

_BATCH_ENTRIES = 3_000_000
_BATCH_SIZE = (10, 1000)
_BATCH_PATHS = 250
_LARGE_SUBTREE_ENTRIES = 500_000  # from which on passes over its nodes are quicker than one LP
UNBOUNDED = "The recourse is unbounded."  # the reason for such a failure, which a checked ray has proved


class Fate(IntEnum):
    """What became of a design in one scenario. The numbers are stored in run folders."""

    PENDING = 0
    SOLVED = 1
    INFEASIBLE = 2
    FAILED = 3


@dataclass(frozen=True, eq=False)
class Evaluation:
    scenarios: Ints
    fates: Ints
    outcomes: Floats  # outcome by scenario; NaN where not solved
    reasons: dict[int, str] = field(default_factory=dict)  # by scenario, for each failure

    @staticmethod
    def all(fate: Fate, scenarios: Ints, outcomes: int, reason: str = "") -> "Evaluation":
        reasons = dict.fromkeys(scenarios.tolist(), reason) if fate == Fate.FAILED else {}
        fates = np.full(len(scenarios), fate, dtype=np.int8)
        return Evaluation(scenarios, fates, np.full((outcomes, len(scenarios)), np.nan), reasons)

    @staticmethod
    def merged(parts: list["Evaluation"], scenarios: int, outcomes: int) -> "Evaluation":
        whole = Evaluation.all(Fate.PENDING, np.arange(scenarios), outcomes)
        for part in parts:
            whole.fates[part.scenarios], whole.outcomes[:, part.scenarios] = part.fates, part.outcomes
            whole.reasons.update(part.reasons)
        return whole


def scenario_batches(problem: Problem) -> list[Ints]:
    """Pieces of work that depend on the problem alone, so that results do not depend on the workers."""
    if isinstance(problem, Unlisted):
        return np.array_split(np.arange(problem.size), -(-problem.size // _BATCH_PATHS))
    if problem.stages > 2:
        return subtree_scenarios(problem)
    program = problem.program
    effort = max(1, len(program.entry_row)) * (100 if program.integer_recourse else 1)
    size = int(np.clip(_BATCH_ENTRIES // effort, *_BATCH_SIZE))
    return np.array_split(np.arange(problem.size), -(-problem.size // size))


def evaluate_batch(problem: Problem, design: Floats, scenarios: Ints, gap: Gap, budget: Budget) -> Evaluation:
    """Starts from a cold solver each time: where the recourse has ties, the outcomes are then repeatable."""
    program, context = problem.program, Context(Gap(gap.relative / 10, gap.absolute), budget)
    if problem.stages > 2:
        if not program.integer_recourse and extensive_entries(problem.subset(scenarios)) > _LARGE_SUBTREE_ENTRIES:
            with suppress(SolverError):
                return evaluate_in_stages(problem, design, scenarios, {"nested": []}, gap, budget)
        return _evaluate_subtree(problem, design, scenarios, context)
    evaluation = Evaluation.all(Fate.PENDING, scenarios, len(program.outcomes))
    recourse = Recourse(SecondStage(problem), relax=False, mip_rel_gap=gap.relative / 10, mip_abs_gap=gap.absolute)
    plans = np.full((len(scenarios), len(recourse.stage.integer)), np.nan)

    def settle(place: int, solve: Callable[[Floats, int, Context], Answer]) -> None:
        scenario = int(scenarios[place])
        try:
            answer = solve(design, scenario, context)
        except SolverError as error:
            answer = Answer("open", trouble=str(error))
        evaluation.fates[place] = _fate(answer)
        if answer.values is not None:
            plans[place] = answer.values
        elif answer.verdict != "infeasible":
            evaluation.reasons[scenario] = _reason(answer)

    if recourse.highs.is_mip:
        for place, _ in enumerate(recourse.each(design, scenarios)):
            settle(place, recourse.whole_solution)
    else:
        evaluation.fates[:] = _solve_quickly(recourse, design, scenarios, plans, budget)
        for place in np.flatnonzero(evaluation.fates == Fate.PENDING).tolist():
            settle(place, recourse.solve_afresh)
    solved = evaluation.fates == Fate.SOLVED
    columns = np.hstack([np.tile(design, (int(solved.sum()), 1)), plans[solved]])
    for row, outcome in zip(evaluation.outcomes, program.outcomes.values(), strict=True):
        row[solved] = outcome.value(columns, problem.features[scenarios[solved]])
    return evaluation


def evaluate_in_stages(
    problem: Problem, design: Floats, scenarios: Ints, rule: Mapping[str, Any], gap: Gap, budget: Budget
) -> Evaluation:
    """Under the rule's nested risk, and starting from its policy if it has one."""
    from dsc.solvers.policies import Operator

    operator = Operator.of(problem, design, rule, gap, budget)
    evaluation = Evaluation.all(Fate.INFEASIBLE, scenarios, len(problem.program.outcomes))
    columns, solved = operator.columns(scenarios, gap)
    evaluation.fates[solved] = Fate.SOLVED
    for row, outcome in zip(evaluation.outcomes, problem.program.outcomes.values(), strict=True):
        row[solved] = outcome.value(columns[solved], problem.features[scenarios[solved]])
    return evaluation


def _solve_quickly(recourse: Recourse, design: Floats, scenarios: Ints, plans: Floats, budget: Budget) -> Ints:
    """Fills in the plans from one warm LP. A scenario stays pending unless its plan or its proof passes the check."""
    highs, fates = recourse.highs, np.full(len(scenarios), Fate.PENDING, dtype=np.int8)
    with suppress(SolverError):
        bunches = bunched(recourse, design, scenarios, budget)
        plans[bunches.settled], fates[bunches.settled] = bunches.values, Fate.SOLVED
    left = np.flatnonzero(fates == Fate.PENDING)
    for place, scenario in zip(left, recourse.each(design, scenarios[left]), strict=True):
        budget.check()
        with suppress(SolverError):
            if (verdict := highs.run(budget)) == "infeasible":
                verdict = recourse.run_tolerantly(budget)
            if verdict == "optimal":
                plans[place], fates[place] = highs.values()[:-1], Fate.SOLVED
            elif verdict == "infeasible" and shortfall(recourse.matrices(design, scenario), highs.dual_ray())[0]:
                fates[place] = Fate.INFEASIBLE
    unsound = np.isnan(checked_costs(recourse.stage, design, scenarios, plans))
    fates[unsound & (fates == Fate.SOLVED)] = Fate.PENDING
    return fates


def _evaluate_subtree(problem: Problem, design: Floats, scenarios: Ints, context: Context) -> Evaluation:
    """Later decisions are shared by the scenarios of a node, so a subtree is feasible or not as a whole."""
    outcomes, form = problem.program.outcomes.values(), extensive_form(after_design(problem, design).subset(scenarios))
    answer = solve_matrices(form.matrices, context)
    if answer.verdict == "open":
        context.budget.check()
    if answer.values is None:
        return Evaluation.all(_fate(answer), scenarios, len(outcomes), _reason(answer))
    values = [outcome.value(answer.values[form.columns], problem.features[scenarios]) for outcome in outcomes]
    return Evaluation(scenarios, np.full(len(scenarios), Fate.SOLVED, dtype=np.int8), np.array(values))


def _fate(answer: Answer) -> Fate:
    if answer.values is not None:
        return Fate.SOLVED
    return Fate.INFEASIBLE if answer.verdict == "infeasible" else Fate.FAILED


def _reason(answer: Answer) -> str:
    return UNBOUNDED if answer.verdict == "unbounded" else answer.trouble or f"The recourse is {answer.verdict}."
