"""Designs are evaluated while the searches go on, so that a run that is stopped has a short list."""

from collections.abc import Callable
from functools import partial

from dsc.arrays import Ints
from dsc.execution.budget import Budget
from dsc.solvers import evaluate
from dsc.solvers.evaluation import Evaluation
from dsc.solvers.rules import rule_batches
from dsc.solvers.scaling import scaled
from dsc.study.candidates import Candidate, merge
from dsc.study.queue import Job, Queue
from dsc.study.store import Store
from dsc.study.target import Study

_SLOW_SECONDS = 2.0  # of a subrun. The designs of quicker ones are taken together,
_PAUSE_SECONDS, _PAUSE_FACTOR = 5.0, 50  # this often, or less where merging them takes long


def stored_candidates(study: Study, store: Store) -> list[Candidate]:
    candidates = merge(store.proposals(), scaled(study.source.problem()).design_units)
    store.set_candidates(candidates)
    return candidates


class Arrivals:
    """What fails here is left to the run's last evaluation, which tracks it down."""

    def __init__(self, study: Study, store: Store, queue: Queue) -> None:
        self._study, self._store, self._queue = study, store, queue
        self._clock, self._last, self._effort = Budget(), 0.0, 0.0
        self._started: set[str] = set()

    def note(self, seconds: float) -> None:
        """A subrun has given a design, after so long."""
        now = self._clock.elapsed
        if now - self._last < max(_PAUSE_SECONDS * (seconds < _SLOW_SECONDS), _PAUSE_FACTOR * self._effort):
            return
        candidates, lacking = stored_candidates(self._study, self._store), self._store.evaluated()
        self._last, self._effort = now, self._clock.elapsed - now
        for candidate in reversed(candidates):
            if candidate.key not in self._started and "nested" not in (candidate.rule or {}):
                self._started.add(candidate.key)
                self._start(candidate, lacking)

    def _start(self, candidate: Candidate, lacking: Callable[[str, Ints], Ints]) -> None:
        problem, keep = self._study.source.problem(candidate.policy), partial(self._keep, candidate.key)
        gap = self._study.spec.solve.gap_for(problem)
        for whole in reversed(rule_batches(problem, candidate.rule)):
            if len(batch := lacking(candidate.key, whole)):
                job = Job(evaluate, problem, (candidate.design, batch, gap, candidate.rule), keep, lambda error: None)
                self._queue.add(job, first=True)

    def _keep(self, candidate: str, batch: Evaluation) -> None:
        if not batch.reasons:
            self._store.add_evaluation(candidate, batch)
