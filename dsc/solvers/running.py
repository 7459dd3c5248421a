"""Runs a plan's methods: their turns, live progress, stopping and checkpoints."""

import math
import re
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from dsc.arrays import Floats
from dsc.errors import SolverError
from dsc.execution.budget import OutOfTime, Shortened
from dsc.execution.executor import leaving_free
from dsc.model.problem import Problem
from dsc.solvers.method import GivesUp, Job, Method, Progress, Steps
from dsc.solvers.plan import Entrant, Round
from dsc.solvers.result import Context, Result, State, Work, is_policy, no_rival
from dsc.solvers.scaling.lens import Lens

_GROWTH = 4  # of a turn, so that what a restart repeats stays a small share
_WAIT_SECONDS = 0.05
_SEEN_CLOSED = 0.9  # of the gap, at which methods side by side are halted for what they have shown between them
_CLOSED = 0.99  # of the gap, which leaves room for the rounding in a design's evaluation
# A design that must still be evaluated gets at most this share of the time limit for it,
_RESERVE_SHARE = 0.15
_SECONDS_PER_MILP = 0.02  # and is expected to need this for each integer recourse


@dataclass(eq=False)
class _Runner:
    entrant: Entrant
    turn: float
    work: Work
    steps: Steps
    latest: Progress

    @property
    def method(self) -> Method:
        return self.entrant.method


class Run:
    def __init__(self, lens: Lens, context: Context, subsolve: Callable[[Problem, Context], Result]) -> None:
        self._lens, self._context, self._subsolve = lens, context, subsolve
        self._budget = Shortened(context.budget)
        self._runners: list[_Runner] = []
        self._known = Progress()
        self._shown = math.inf, -math.inf
        self._offered: tuple[Floats | None, float] = no_rival()
        self._lock = threading.RLock()
        self._saved_at = 0.0
        self._given_up: list[tuple[Method, str]] = []
        self._last: Method | None = None  # to have had a turn
        self._raced = self._beside = False
        self.stopped = False
        self.finished = False  # whether the last round ended before its methods had all given up

    def round(self, entrants: Round, known: Progress) -> list[Progress]:
        """Returns what each method has found."""
        self._known, self._runners, self.finished, self._budget.halted = known, [], False, False
        entrants = tuple(each for each in entrants if known.design is None or not each.last_resort)
        self._beside = 1 < len(entrants) <= self._context.executor.workers
        with ExitStack() as stack:
            for entrant in entrants:
                work = Work()
                steps = stack.enter_context(closing(self._steps(entrant.method, work, len(entrants) - 1)))
                self._runners.append(_Runner(entrant, entrant.turn, work, steps, Progress()))
            if self._beside:
                self._side_by_side()
            else:
                self._in_turns()
            for runner in self._runners:
                self._save(runner)
        return [runner.latest for runner in self._runners]

    def _in_turns(self) -> None:
        waiting = list(self._runners)
        while waiting and not self.finished and not self.stopped:
            runner = waiting.pop(0)
            runner.work.limit = runner.work.done + runner.turn if waiting else math.inf
            runner.turn *= _GROWTH
            if self._turn(runner):
                waiting.append(runner)

    def _side_by_side(self) -> None:
        """Each method has a thread, and the first to finish halts the others."""
        first, *others = self._runners
        alone = threading.Event()

        def run(runner: _Runner) -> None:
            while runner is not first and not runner.entrant.eager and first.work.done < first.turn:
                if alone.wait(_WAIT_SECONDS) or not self._budget.remaining:
                    break
            try:
                if not self._budget.halted and self._budget.remaining:
                    self._turn(runner)
            except BaseException:
                self._budget.halted = True
                raise
            self._budget.halted |= self.finished

        with ThreadPoolExecutor(len(others), thread_name_prefix="dsc-method") as pool:
            futures = [pool.submit(run, runner) for runner in others]
            try:
                run(first)
                alone.set()
                for future in futures:
                    future.result()
            except BaseException:
                self._budget.halted = True
                raise
        self.stopped = not self.finished and (self.stopped or not self._budget.remaining)

    @property
    def notes(self) -> list[str]:
        last = self._last
        if last is None:
            return []
        if not self.finished and not self.stopped:
            return [f"{method.subject} stopped, as {reason}." for method, reason in self._given_up]
        if self._given_up:
            return [f"{last.subject} took over, as {', and '.join(reason for _, reason in self._given_up)}."]
        return [f"{last.subject} finished the solve."] if self._raced and not self.stopped else []

    def _steps(self, method: Method, work: Work, others: int) -> Steps:
        context, lens = self._context, self._lens
        own_kind = context.resume is not None and is_policy(context.resume) == method.makes_policy
        units = method.state_units(lens) if own_kind else None
        own = replace(
            context,
            budget=self._budget,
            executor=leaving_free(context.executor, others) if self._beside else context.executor,
            rival=(lambda: self._offered) if self._beside else no_rival,
            on_bounds=self._show,
            on_incumbent=self._offer,
            resume=None if units is None or context.resume is None else lens.restored(context.resume, units),
            save=None,
            work=work,
        )
        yield from method.steps(Job(lens.problem, lens.goal, own, self._best, self._subsolve, lens.cost_unit))

    def _turn(self, runner: _Runner) -> bool:
        """Returns whether the method can go on."""
        try:
            self._credit(runner)
            for progress in runner.steps:
                with self._lock:
                    self._take(runner, progress)
                if self.finished or self.stopped or runner.work.used_up:
                    return True
            self._credit(runner)
            self.finished = True
        except OutOfTime:
            self.stopped = True
        except GivesUp as reason:
            self._given_up.append((runner.method, str(reason)))
        except SolverError as error:
            text = str(error).rstrip(".")
            self._given_up.append((runner.method, re.sub(r"^[A-Z][a-z]* ", lambda word: word[0].lower(), text)))
        return False

    def _credit(self, runner: _Runner) -> None:
        if not self.finished:
            self._last, self._raced = runner.method, runner is not self._runners[0]

    def _take(self, runner: _Runner, progress: Progress) -> None:
        improved, runner.latest = progress.cost < runner.latest.cost, progress
        best, method = self._best(), runner.method
        if improved and progress.design is not None and progress.cost <= best.cost:
            self._offer(progress.design, progress.cost)
        self._show(best.cost, best.bound)
        if (improved and method.saves_each_design) or self._budget.elapsed >= self._saved_at + method.save_seconds:
            self._save(runner)
        closed = best.cost - best.bound <= _CLOSED * self._context.gap.allowed(best.cost) < math.inf
        self._credit(runner)
        self.finished |= closed or progress.proof is not None
        self.stopped = not self.finished and not self._budget.remaining and not method.ends_itself

    def _best(self) -> Progress:
        reports = [self._known, *(runner.latest for runner in self._runners)]
        best, bound = min(reports, key=lambda each: each.cost), max(each.bound for each in reports)
        return best if best.bound == bound else replace(best, bound=bound)

    def _show(self, cost: float, bound: float) -> None:
        with self._lock:
            best = self._best()
            cost = min(cost, best.cost, self._shown[0])
            if cost < self._shown[0]:
                self._reserve(first=self._shown[0] == math.inf, evaluated=best.evaluated and best.cost <= cost)
            self._shown = cost, min(cost, max(bound, best.bound, self._shown[1] if self._beside else -math.inf))
            self._context.on_bounds(*self._shown)
            if self._beside and cost - self._shown[1] <= _SEEN_CLOSED * self._context.gap.allowed(cost) < math.inf:
                self._budget.halted = True

    def _reserve(self, *, first: bool, evaluated: bool) -> None:
        """Under a goal, an evaluation takes about as long as finding the first design did."""
        problem, budget = self._lens.problem, self._context.budget
        if evaluated:
            self._budget.reserve = 0.0
        elif first:
            needed = _SECONDS_PER_MILP * problem.branches * problem.program.integer_recourse
            needed = max(needed, budget.elapsed * (self._lens.goal is not None))
            self._budget.reserve = min(needed, _RESERVE_SHARE * (budget.elapsed + budget.remaining))

    def _offer(self, design: Floats, cost: float) -> None:
        with self._lock:
            if self._beside and cost > self._offered[1]:
                return
            known, self._offered = self._offered[0], (design, cost)
            if known is None or not np.array_equal(design, known):
                self._context.on_incumbent(design, cost)

    def _save(self, runner: _Runner) -> None:
        self._saved_at, save, state = self._budget.elapsed, self._context.save, runner.latest.state
        if save is not None and state is not None and (units := runner.method.state_units(self._lens)) is not None:
            save(self._lens.stored(state(), units))


def cuts_only(state: State) -> State:
    """The part of a saved state that also holds under other weights and limits."""
    return {key: value for key, value in state.items() if key not in ("bound", "cost", "design", "sample")}
