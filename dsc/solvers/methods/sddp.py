"""Stochastic dual dynamic programming (Pereira and Pinto, 1991): cuts along sampled paths, and a simulated policy."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from dsc.arrays import Floats
from dsc.execution.budget import Budget, OutOfTime
from dsc.solvers.kernel.stagewise.simulation import fresh_costs, interval_of
from dsc.solvers.kernel.stagewise.training import NoPlan, Training
from dsc.solvers.method import Estimate, GivesUp, Job, Progress, Steps
from dsc.solvers.stagewise import Stagewise, walked

_FEWEST_ITERATIONS = 100
_RISE_PER_LP = 1e-8  # of the bound. Where no gap or time limit is given, less does not pay for the work
_TRIAL_PATHS = 200  # on which a policy is tried before training ends,
_CLEARLY_ABOVE = 1e-3  # which goes on if it costs this much more than the bound,
_PATIENCE = 400_000  # up to this many LPs
_FEWEST_PATHS, _MOST_PATHS = 1000, 5000  # of the simulation, if time allows
_ROUGH_PATHS = 30  # which may run past the time limit
_SIMULATED_WORK, _SIMULATED_TIME = 0.25, 0.12  # its shares of the training's LPs, and of a time limit
_FIRST_PATHS, _MOST_AT_ONCE = 4, 500
_LPS_PER_NODE = 0.05  # along sampled paths, before a tree is first walked


@dataclass(frozen=True)
class Sddp(Stagewise):
    title = "SDDP"
    ends_itself = True
    thrifty: bool = False  # whether to end when the bound's rise no longer pays for the work

    def steps(self, job: Job) -> Steps:
        try:
            with closing(Training(job.problem, self.risk, job.context)) as training:
                yield from _Solve(training, job, self.thrifty).steps()
        except NoPlan:
            yield Progress(proof="infeasible")


class _Solve:
    def __init__(self, training: Training, job: Job, thrifty: bool) -> None:
        self._training, self._job, self._thrifty = training, job, thrifty
        self._budget, self._gap = job.context.budget, job.context.gap
        self._lattice = training.policy.lattice
        self._whole = Budget(self._budget.remaining + job.context.later_seconds)  # over this leg and all later ones
        self._first_solves, self._not_before = training.solves, _FEWEST_ITERATIONS

    def steps(self) -> Steps:
        training, ended = self._training, False
        try:
            ended = yield from self._walks() if self._lattice.process.can_be_walked else self._samples()
        except OutOfTime:
            if self._job.context.later_seconds and self._whole.remaining > self._reserve():
                raise
        training.crew.drop()
        last = walked(training, self._job.problem)
        if last.design is not None:
            yield replace(last, unless_optimal=self._integers)
            if ended and not self._lattice.later_integers:
                raise GivesUp("its cuts no longer raised the bound")
        elif not (self._budget.stopped and self._job.context.later_seconds):
            yield self._estimated(last, ended)
        if not ended:
            raise OutOfTime

    def _samples(self) -> Generator[Progress, None, bool]:
        """Returns whether training ended by its own rule."""
        while self._has_time():
            yield walked(self._training, self._job.problem)
            self._training.sample()
            if self._has_stalled() and not self._is_clearly_poor():
                return True
        raise OutOfTime

    def _walks(self) -> Generator[Progress, None, bool]:
        training = self._training
        for _ in training.walks(least_share=_LPS_PER_NODE):
            if training.design is None and not self._has_time():
                raise OutOfTime
            yield walked(training, self._job.problem)
        return True

    def _has_time(self) -> bool:
        return self._budget.remaining > 0 and self._whole.remaining > self._reserve()

    def _reserve(self) -> float:
        """Seconds for the simulation."""
        training, whole = self._training, self._whole
        needed = self._paths * len(self._lattice.layers) * whole.elapsed / max(1, training.solves - self._first_solves)
        return min(2 * needed, _SIMULATED_TIME * (self._job.context.spent_seconds + whole.elapsed + whole.remaining))

    @property
    def _paths(self) -> int:
        affordable = _SIMULATED_WORK * self._training.solves / len(self._lattice.layers)
        return int(np.clip(affordable, _FEWEST_PATHS, _MOST_PATHS))

    def _rise(self) -> tuple[float, float]:
        """Of the bound over the last half of the iterations, and the LPs that those took."""
        history = self._training.history
        _, solves, bound = history[max(0, bisect_right(history, history[-1][0] / 2, key=lambda row: row[0]) - 1)]
        return history[-1][2] - bound, history[-1][1] - solves

    def _has_stalled(self) -> bool:
        bound, (rise, solves) = self._training.bound, self._rise()
        small = max(self._gap.allowed(bound), self._thrifty * _RISE_PER_LP * solves * max(abs(bound), rise))
        return self._training.iterations >= self._not_before and rise <= small

    def _is_clearly_poor(self) -> bool:
        """A simulation can only put the end off, so its noise never ends training early."""
        training, bound = self._training, self._training.bound
        if training.solves > _PATIENCE:
            return False
        self._not_before, added = 2 * training.iterations, training.policy.shared.added
        costs = self._simulated(_TRIAL_PATHS, self._budget, trial=True)
        self._budget.check()
        if not np.isfinite(costs).all():
            return training.policy.shared.added > added
        comparable = not training.policy.shared.risk.weight and not self._lattice.later_integers
        return comparable and interval_of(costs)[0] - bound > max(self._gap.allowed(bound), _CLEARLY_ABOVE * abs(bound))

    def _simulated(self, count: int, budget: Budget, *, trial: bool = False, first: int = 0) -> Floats:
        """Total costs on as many of these paths as the time allows. Each has its own number, from `first` on."""
        training, crew, clock = self._training, self._training.crew, Budget()
        crew.drop()
        training.policy.shared.budget, design, parts = budget, training.trial, [np.zeros(0)]
        started, size = 0, _FIRST_PATHS if budget.remaining < math.inf else _MOST_AT_ONCE
        with suppress(OutOfTime):
            while started < count or crew.busy:
                while started < count and crew.busy < crew.size:
                    chunk = min(size, count - started, -(-count // crew.size))
                    crew.start((fresh_costs, design, (training.iterations, trial, first + started), chunk, trial))
                    started += chunk
                parts.append(crew.finished()[1])
                pace = sum(map(len, parts)) / clock.elapsed / crew.size
                size = int(np.clip(0.6 * pace * budget.remaining, 1, min(4 * size, _MOST_AT_ONCE)))
        crew.drop()
        training.policy.shared.budget = self._budget
        return training.root.cost + np.concatenate(parts)

    def _estimated(self, last: Progress, ended: bool) -> Progress:
        budget = self._budget.overtime if self._whole.remaining <= 0 else self._whole
        costs, training = self._simulated(self._paths, budget), self._training
        if len(costs) < _ROUGH_PATHS:
            more = self._simulated(_ROUGH_PATHS - len(costs), self._budget.overtime, first=_MOST_PATHS)
            costs = np.append(costs, more)
        if len(costs) < 2:
            return replace(last, note="There was no time to simulate the policy.")
        if lost := np.count_nonzero(~np.isfinite(costs)):
            fix = "Give it more time, or let" if not ended else "Let"
            return replace(
                last,
                note=f"The policy has no plan on {lost:,} of {len(costs):,} paths. {fix} every stage meet any state "
                "at a price, as with a slack variable.",
            )
        risk, (low, high) = training.policy.shared.risk, interval_of(costs)
        lucky = not risk.weight and training.bound - high > self._gap.allowed(training.bound)
        estimate = Estimate(training.trial, float(costs.mean()), (low, training.bound if lucky else high))
        rule = {"nested": [risk.weight, risk.tail]}
        return replace(last, estimate=estimate, rule=rule, note=self._account(estimate, len(costs), ended, lucky))

    def _account(self, estimate: Estimate, paths: int, ended: bool, lucky: bool) -> str:
        training, bound = self._training, self._training.bound
        size = max(abs(bound), abs(estimate.mean)) or 1.0
        cause = "Training ended by its own rule" if ended else "Training was stopped"
        sentences = [
            f"{cause} after {training.iterations:,} iterations, and the bound moved by {self._rise()[0] / size:.2%} in "
            f"the last half of them. The objective is the policy's mean over {paths:,} fresh paths."
        ]
        if training.policy.shared.risk.weight:
            sentences.append("The bound is on the nested risk, which that mean does not estimate.")
        elif lucky:
            sentences.append(
                "They did better than any policy can, so they lack some bad outcomes, and do not show how far from the "
                "best one this policy is. The interval was stretched to the bound."
            )
        else:
            above = max(0.0, estimate.interval[1] - bound) / size
            sentences.append(f"By its interval, the policy may be up to {above:.2%} from the best one.")
        if any(stage.has_refused for stage in training.policy.stages):
            sentences.append("Some states have no plan, and a path that was not simulated may still reach one.")
        return " ".join([*sentences, self._integers]).strip()

    @property
    def _integers(self) -> str:
        relaxed = "The cuts relax the later stages' integers, so the bound may stay short of the optimum."
        return relaxed * self._lattice.later_integers
