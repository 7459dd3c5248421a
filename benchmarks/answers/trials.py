"""One seed's model in random units, solved by every method that takes it, and judged against its twin."""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from benchmarks.answers.families import family_of
from benchmarks.answers.sketch import Sketch, in_units
from benchmarks.answers.twin import Measure, Twin
from dsc import solvers
from dsc.errors import InputError
from dsc.execution.budget import Budget
from dsc.model.problem import Problem
from dsc.solvers.evaluation import Evaluation, Fate
from dsc.solvers.goals.goal import Goal
from dsc.solvers.goals.parsing import parse_goal
from dsc.solvers.methods import NAMES
from dsc.solvers.result import Context, Gap, Result
from dsc.solvers.rules import rule_batches
from dsc.solvers.settings import Settings

TIME_LIMIT = 10.0
SHORT_LIMIT = 0.05  # for one more solve of each model, which need not finish
_AGREEMENT = 2e-6  # of two values that should be the same, as a share of them
_HEDGING_GAP = 1e-2


@dataclass(frozen=True)
class Question:
    objective: Measure
    bound: Measure | None = None
    level: float = inf


@dataclass(frozen=True)
class Trial:
    seed: int
    family: str
    goal: str
    method: str
    limit: float
    seconds: float
    finished: bool
    fault: str  # "false status", "invalid bound", "wrong objective", "error", or none
    remark: str


def trials(seed: int) -> Iterator[Trial]:
    rng, family = np.random.default_rng(abs(seed)), family_of(seed)
    sketch = family(rng)
    powers = defaultdict(lambda: 10.0 ** int(rng.integers(-6, 10)))
    problem, _ = in_units(sketch, powers)
    for question in (Question(Measure("mean", "cost")), _question(sketch, rng)):
        best = Twin(sketch).optimum(question.objective, question.bound, question.level)
        goal, name = _goal(question, powers)
        # Progressive hedging does not close the gap that integers leave, and would use all of its time.
        convex, ways = not problem.program.integer.any(), [(method, TIME_LIMIT) for method in ("auto", *NAMES)]
        ways = [way for way in ways if way[0] != "ph" or convex] + [(str(rng.choice(NAMES)), SHORT_LIMIT)]
        for method, limit in ways:
            settings = Settings(method=method, **({"ranks": 1, "gap": _HEDGING_GAP} if method == "ph" else {}))
            try:
                plan = solvers.choose(problem, settings, goal)
            except InputError:
                continue
            gap, started = settings.gap_for(problem, goal), time.perf_counter()
            try:
                result = solvers.solve(problem, plan, Context(gap, Budget(limit), ranks=settings.ranks))
                seconds, times = time.perf_counter() - started, powers[question.objective.outcome]
                fault = _fault(result, best, times, gap) or _evaluation_fault(problem, goal, result, gap, times)
            except Exception as error:
                yield Trial(seed, family.__name__, name, method, limit, 0.0, False, "error", repr(error))
                continue
            inexact = method == "rolling" or (method == "sddp" and problem.program.integer_recourse)
            heuristic = inexact and result.status == "feasible" and not result.stopped
            finished = heuristic or result.status in ("optimal", "infeasible")
            remark = f"{result.status} {result.cost / times} {result.bound / times}, twin {best}. {result.note}"
            yield Trial(seed, family.__name__, name, method, limit, seconds, finished, fault, remark)


def _question(sketch: Sketch, rng: np.random.Generator) -> Question:
    """A risk objective, a bound on the harm, or both. A bound is at times too tight to be kept."""
    mean = Twin(sketch).optimum(Measure("mean", "cost"))
    kinds = {"mean": 0.0, "worst": 0.0, "cvar": float(rng.choice([0.05, 0.2])), "downside": 0.9 * min(mean, 1e5)}
    name = str(rng.choice(list(kinds)))
    objective = Measure(name, "cost", kinds[name])
    if mean == inf or (name != "mean" and rng.random() < 0.6):
        return Question(objective)
    least = Twin(sketch).optimum(Measure("mean", "harm"))
    limited = all(row.upper != inf for row in sketch.rows) and len(sketch.probabilities) < 20
    kinds |= {"downside": 0.8 * least + 1, "risk": 1.2 * least + 5}
    name = str(rng.choice(list(kinds)[: None if limited else -1]))
    bound = Measure(name, "harm", kinds[name])
    lowest = Twin(sketch).optimum(bound)
    if name == "risk":
        return Question(objective, bound, lowest + float(rng.choice([0.013, 0.31])))
    return Question(objective, bound, lowest + float(rng.choice([-0.05, 0.02, 0.1, 0.4])) * (lowest + 10))


def _goal(question: Question, powers: dict[str, float]) -> tuple[Goal | None, str]:
    objective, bound = question.objective, question.bound
    if bound is None and objective.name == "mean":
        return None, "mean"
    bounds = []
    if bound is not None:
        level = question.level * (1 if bound.name == "risk" else powers["harm"])
        bounds.append(f"{bound.text(powers['harm'])} <= {level!r}")
    goal = parse_goal(objective.text(powers["cost"]), bounds, {"cost": "min", "harm": "min"})
    return goal, objective.name + (f", {bound.name} bounded" if bound else "")


def _fault(result: Result, best: float, times: float, gap: Gap) -> str:
    cost, bound, room = result.cost / times, result.bound / times, _AGREEMENT * max(abs(best), 10)
    if best == inf:
        return "" if result.status in ("infeasible", "unknown") else "false status"
    if result.status in ("infeasible", "unbounded"):
        return "false status"
    if result.status == "optimal" and cost > best + gap.relative * abs(cost) + room:
        return "false status"
    return "invalid bound" if bound > best + room else "wrong objective" if cost < best - room else ""


def _evaluation_fault(problem: Problem, goal: Goal | None, result: Result, gap: Gap, times: float) -> str:
    """The objective must be what the design's own evaluation gives."""
    if result.design is None:
        return ""
    parts = [solvers.evaluate(problem, result.design, b, gap, result.rule) for b in rule_batches(problem, result.rule)]
    whole = Evaluation.merged(parts, problem.size, 2)
    if (whole.fates != Fate.SOLVED).any():
        return "wrong objective"
    outcomes = dict(zip(problem.program.outcomes, whole.outcomes, strict=True))
    cost = problem.probabilities @ outcomes["cost"]
    if goal is not None:
        cost = goal.cost(tuple(measure.value(outcomes, problem.probabilities) for measure in goal.measures))
    share = _AGREEMENT + gap.relative * problem.program.integer_recourse
    return "" if abs(cost - result.cost) <= share * max(abs(cost), 10 * times) else "wrong objective"
