"""One candidate in a batch of scenarios. A batch that fails is split, until the failure has its own scenario."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsc.arrays import Ints
from dsc.execution.executor import WorkerLost
from dsc.model.problem import Problem
from dsc.model.process import Unlisted
from dsc.model.transforms import with_design
from dsc.solvers import evaluate
from dsc.solvers.evaluation import Evaluation, Fate
from dsc.solvers.result import Gap
from dsc.study.candidates import Candidate
from dsc.study.failures import FailureFiles
from dsc.study.queue import Job, Queue, describe_failure

_PIECES = 32  # many, as each round of splitting costs several workers


@dataclass(frozen=True, eq=False)
class Evaluator:
    name: str
    candidate: Candidate
    problem: Problem
    gap: Gap
    queue: Queue
    files: FailureFiles
    keep: Callable[[Evaluation], None]

    def start(self, batch: Ints) -> None:
        self.queue.add(self._job(batch, self._finish))

    @property
    def _separable(self) -> bool:
        return self.problem.stages == 2 and not {"goal", "nested"} & set(self.candidate.rule or {})

    def _job(self, scenarios: Ints, deliver: Callable[[Evaluation], None]) -> Job:
        arguments = (self.candidate.design, scenarios, self.gap, self.candidate.rule)
        return Job(evaluate, self.problem, arguments, deliver, lambda e: self._narrow(scenarios, deliver, e))

    def _narrow(self, scenarios: Ints, deliver: Callable[[Evaluation], None], error: Exception) -> None:
        if len(scenarios) == 1 or not self._separable:
            deliver(Evaluation.all(Fate.FAILED, scenarios, len(self.problem.program.outcomes), describe_failure(error)))
            return
        pieces, parts = np.array_split(scenarios, min(_PIECES, len(scenarios))), []

        def collect(part: Evaluation) -> None:
            parts.append(part)
            if len(parts) == len(pieces):  # stored as one batch, which a resumed run replaces as one
                whole = Evaluation.merged(parts, self.problem.size, len(part.outcomes))
                deliver(Evaluation(scenarios, whole.fates[scenarios], whole.outcomes[:, scenarios], whole.reasons))

        for piece in pieces:
            self.queue.add(replace(self._job(piece, collect), alone=True, suspect=isinstance(error, WorkerLost)))

    def _finish(self, batch: Evaluation) -> None:
        self.keep(batch)
        failed = sorted(batch.reasons)
        for first in failed if self._separable else failed[:1]:
            if self.files.full or isinstance(self.problem, Unlisted):
                break
            scenarios = np.array([first]) if self._separable else batch.scenarios
            label = f"{self.name} in scenario {self.problem.scenario_names[first]}"
            label += f" and the {len(scenarios) - 1:,} tied to it" * (len(scenarios) > 1)
            fixed = with_design(self.problem.subset(scenarios), self.candidate.design)
            self.files.write(label, fixed, batch.reasons[first], has_goal=bool(self.candidate.rule))
