"""The only place that may say optimal, infeasible or unbounded. It works on the scaled problem."""

import math
from dataclasses import replace

import numpy as np

from dsc.arrays import Floats
from dsc.errors import SolverError
from dsc.execution.budget import Budget, OutOfTime
from dsc.execution.executor import run_all
from dsc.model.problem import Problem
from dsc.solvers.evaluation import UNBOUNDED, Evaluation, Fate
from dsc.solvers.goals.goal import Goal, Term
from dsc.solvers.goals.losses import loss_unit
from dsc.solvers.kernel.extensive_form import extensive_entries
from dsc.solvers.kernel.mending import mended
from dsc.solvers.kernel.two_stage import broken_place, kept_first_stage
from dsc.solvers.method import Progress
from dsc.solvers.result import Context, Gap, Result, Status
from dsc.solvers.rules import Rule, evaluate_by_rule, rule_batches, rule_for
from dsc.solvers.tolerances import ABSOLUTE_GAP, CHANCE, CROSSING, LIMIT_SHARE, RESOLUTION, SAME_COST, TYPICAL

_CHEAP_ENTRIES = 20_000  # up to here a design is evaluated even if its method has done so
_FEW_BRANCHES = 10  # with fewer, integer recourse can take as long to evaluate as the whole problem took to solve
_EVALUATION_GAP, _EVALUATION_SECONDS = 1e-4, 10.0  # for integer recourse, whatever the gap asked for
_PROBE_PATIENCE = 3  # times a scenario's share of those seconds
_NOT_EVALUATED = "The design's evaluation did not finish. It is feasible, and may be better than stated."


class _Refuted(Exception):
    """The design is not feasible, for the reason given."""


class _Unbounded(Exception):
    """The design is feasible, and its cost has no floor in a scenario that can happen."""


def graded(cost: float, bound: float, gap: Gap) -> Status:
    """For a design that has been verified."""
    return "optimal" if gap.closed(cost, bound) else "feasible"


class Verifier:
    def __init__(self, problem: Problem, goal: Goal | None, context: Context) -> None:
        self._problem, self._goal, self._context = problem, goal, context
        self._best, self._size = Progress(), 0.0  # the size is that of the terms which its cost is summed from
        self._reports: list[Progress] = []
        self._troubles: list[str] = []
        self.doubts = False  # whether something that the last round said has failed its check

    def take(self, reports: list[Progress]) -> None:
        self._reports += reports
        troubles, self.doubts = len(self._troubles), False
        for report in sorted(reports, key=lambda each: each.cost):
            if report.design is not None and report.cost < self._best.cost:
                try:
                    checked, size = self._checked(report)
                except _Refuted as reason:
                    self._troubles.append(f"A design was dropped, as {reason}.")
                    continue
                except _Unbounded:
                    self._reports.append(Progress(proof="unbounded"))
                    return
                self.doubts = self.doubts or checked.cost > report.cost
                if checked.cost < self._best.cost:
                    self._best, self._size = checked, size
        if self._best.design is not None and any(r.proof == "infeasible" or self._passes(r.bound) for r in reports):
            self._troubles.append("A bound was dropped, as a feasible design passed it.")
        self.doubts = self.doubts or len(self._troubles) > troubles

    @property
    def known(self) -> Progress:
        best = self._best
        bound = max((each.bound for each in self._reports if not self._passes(each.bound)), default=-math.inf)
        if best.design is not None and best.cost - bound <= RESOLUTION * self._size:
            bound = best.cost
        return replace(best, bound=bound, proof=None, state=None)

    @property
    def settled(self) -> bool:
        known = self.known
        return self._proof is not None or self._context.gap.closed(min(known.cost, self._context.to_beat), known.bound)

    def result(self, notes: list[str], *, stopped: bool, finished: bool) -> Result:
        known, reports = self.known, self._reports
        details = next((each.details for each in reversed(reports) if each.details), None)
        notes = [*notes, *(each.note for each in (*reports, known))]
        if proof := self._proof:
            return Result(proof, note=_joined(notes), details=details)
        for report in reports if known.design is None else ():
            if (found := report.estimate) and not broken_place(self._problem, found.design):
                parts = found.mean, known.bound, found.design, _joined(notes)
                return Result("estimated", *parts, rule=report.rule, stopped=stopped, interval=found.interval)
        status = "unknown" if known.design is None else graded(known.cost, known.bound, self._context.gap)
        if not (settled := self.settled):
            notes = [*(each.unless_optimal for each in reports), *self._troubles, *notes]
        stopped = not settled and (stopped or (self.doubts and not self._context.budget.remaining))
        failed = not settled and not stopped and (self.doubts or not finished)
        values = None if self._goal is None else known.values
        return Result(
            status, known.cost, known.bound, known.design, _joined(notes), values, known.rule, details, stopped, failed
        )

    @property
    def _proof(self) -> Status | None:
        proofs = {each.proof for each in self._reports}
        if "unbounded" in proofs:
            return "unbounded"
        return "infeasible" if "infeasible" in proofs and self._best.design is None else None

    def _passes(self, bound: float) -> bool:
        """Whether the best design refutes a bound. One that uses a limit's slack may rightly beat it."""
        best, measures = self._best, () if self._goal is None else self._goal.measures
        if any(m.slack and value > m.limit for m, value in zip(measures, best.values or (), strict=False)):
            return False
        return bound > best.cost + CROSSING * (self._size + 1)

    def _checked(self, report: Progress) -> tuple[Progress, float]:
        """With whole integers and its evaluated cost. Also returns the size of that cost's terms."""
        problem, goal, first = self._problem, self._goal, kept_first_stage(self._problem)
        assert report.design is not None
        design = report.design
        if broken_place(problem, design):
            near = None if report.rule is not None else mended(first, design, self._context.budget.overtime)
            if near is None or broken_place(problem, near):
                raise _Refuted("it breaks a rule of the first stage")
            design, report = near, replace(report, evaluated=False, planned=False)
        design = np.where(np.asarray(first.integer), np.round(design), design) + 0.0
        own, rule = np.append(first.cost * design, first.constant), report.rule
        if goal is not None and rule is None:
            rule = rule_for(problem, goal, report.worst, report.values)
        claimed = replace(report, design=design, rule=rule, evaluated=True, planned=True)
        size = abs(report.cost) if goal else float(np.abs(own).sum() + abs(report.cost - own.sum()))
        if self._stands(report):
            return claimed, size
        try:
            if goal is None:
                costs = problem.program.sign * next(iter(self._outcomes(design, None, report.planned).values()))
                found = replace(claimed, cost=float(problem.probabilities @ costs))
                size = max(size, float(problem.probabilities @ np.abs(costs)))
            else:
                found, size = self._measured(goal, claimed)
        except (OutOfTime, SolverError) as error:
            if not report.planned:
                raise _Refuted(f"its evaluation did not finish ({str(error).rstrip('.') or 'out of time'})") from error
            return replace(claimed, note=_joined([report.note, _NOT_EVALUATED])), size
        # Rounding between the solve and the evaluation must not undo a proof.
        same = abs(found.cost - report.cost) <= SAME_COST * size + min(self._context.gap.absolute, ABSOLUTE_GAP)
        # Each integer recourse is solved to a gap of its own, and can end at a worse plan than the method's.
        kept = report.planned and goal is None and problem.program.integer_recourse and report.cost < found.cost
        return replace(found, cost=report.cost) if same or kept else found, size

    def _stands(self, report: Progress) -> bool:
        """Whether the method's own checked plans may stand for an evaluation."""
        problem = self._problem
        if report.rule is not None:
            return True
        large = report.evaluated and extensive_entries(problem) > _CHEAP_ENTRIES
        bound = max(each.bound for each in self._reports)
        near = report.planned and report.cost - bound <= _EVALUATION_GAP * abs(report.cost)  # no plan is much better
        if self._goal is not None:
            return large and near
        if not problem.program.integer_recourse:
            return large
        hard = problem.branches < _FEW_BRANCHES and self._context.budget.remaining > 0
        if near:
            return report.evaluated or hard
        return report.evaluated and self._context.gap.relative <= _EVALUATION_GAP

    def _outcomes(self, design: Floats, rule: Rule | None, planned: bool = False) -> dict[str, Floats]:
        problem, executor, budget = self._problem, self._context.executor, self._context.budget.overtime
        gap = self._context.gap
        if rule is None and problem.program.integer_recourse and gap.relative > _EVALUATION_GAP:
            # A wide gap may have been chosen as the recourse is hard, so this gets about as long as the solve took.
            gap = replace(gap, relative=_EVALUATION_GAP)
            if (seconds := max(_EVALUATION_SECONDS, self._context.budget.elapsed)) < budget.remaining and planned:
                budget = Budget(seconds)
                if problem.stages == 2 and (share := _PROBE_PATIENCE * executor.workers / problem.size) < 0.25:
                    # One scenario shows whether there is hope, and raises if there is none.
                    evaluate_by_rule(problem, design, np.arange(1), gap, None, Budget(max(1.0, share * seconds)))
        calls = [(design, batch, gap, rule, budget) for batch in rule_batches(problem, rule)]
        parts = run_all(executor, evaluate_by_rule, executor.share(problem), calls, budget.check)
        whole = Evaluation.merged(parts, problem.size, len(problem.program.outcomes))
        if len(lost := np.flatnonzero(whole.fates == Fate.INFEASIBLE)):
            raise _Refuted(f"it is infeasible in scenario {problem.scenario_names[lost[0]]}")
        unbounded = rule is None and set(whole.reasons.values()) == {UNBOUNDED}
        if unbounded and problem.probabilities[list(whole.reasons)].any():
            raise _Unbounded
        for reason in whole.reasons.values():
            raise SolverError(reason)
        return dict(zip(problem.program.outcomes, whole.outcomes, strict=True))

    def _measured(self, goal: Goal, claimed: Progress) -> tuple[Progress, float]:
        """The measures, and so the cost, are taken from the design's own outcomes."""
        problem, design, rule = self._problem, claimed.design, claimed.rule
        assert design is not None and rule is not None
        limits = np.array([measure.limit + measure.slack for measure in goal.measures])
        values, sizes = self._values(goal, self._outcomes(design, rule))
        fell_short = (values > limits).any() or goal.cost(values) > claimed.cost + self._context.gap.absolute
        if fell_short and "lead" in rule and problem.program.integer_recourse:
            # Each scenario stopped within a gap of its own, and so at a worse plan than the solve had found for it.
            rule = {**rule, "exact": True}
            values, sizes = self._values(goal, self._outcomes(design, rule))
        if (passed := values > limits + LIMIT_SHARE * sizes).any():
            raise _Refuted(f"it does not keep to the bound on {goal.measures[int(passed.argmax())].name}")
        size = float(sizes @ [measure.weight for measure in goal.measures])
        return replace(claimed, cost=goal.cost(values), values=values, rule=rule), size

    def _values(self, goal: Goal, outcomes: dict[str, Floats]) -> tuple[tuple[float, ...], Floats]:
        """Each measure's value, and the size of the numbers that it is made of."""
        problem, chances = self._problem, self._problem.probabilities

        def size(term: Term) -> float:
            if term.measure == "risk":
                return term.weight * CHANCE / LIMIT_SHARE
            floor = TYPICAL * loss_unit(problem, term.loss)
            typical = max(floor, float(chances @ np.abs(outcomes[term.loss.outcome])))
            return max(term.weight * typical, abs(term.value(outcomes, chances)))

        sizes = np.array([sum(map(size, measure.terms)) for measure in goal.measures])
        return tuple(measure.value(outcomes, chances) for measure in goal.measures), sizes


def _joined(notes: list[str]) -> str:
    return " ".join(note for note in dict.fromkeys(notes) if note)
