"""How a pass is cut into parts, and a part into the workers' batches."""

import math

import numpy as np

from dsc.arrays import Ints
from dsc.execution.executor import TASK_SECONDS, Executor, workers_for
from dsc.solvers.kernel.duals import Batch

_TELLING_SCENARIOS, _BUNCHED_SHARE = 50, 0.3  # in a part, of which bunching must settle this to be relied on
_BUNCHED_PART = 20_000  # scenarios for each worker, as each has to find the same bases again
_SMALLEST_PART = 2  # scenarios for each worker
_ROUND_TRIP_SECONDS = 0.1  # of work, below which a trip to a cluster and back does not pay
_MISJUDGED = 5
_SPARE = 16  # one in so many of a cluster's workers is left to stand in for one that lags
# Duals times scenarios that the pool may take in for each second of a part, which keeps the coordinator ahead.
_POOLED_CELLS, _FEWEST_POOLED = 3e6, 16


class Pace:
    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self.bunching = False
        self._seconds_each = 0.0  # of a scenario on a cluster, once that is known

    @property
    def overlaps(self) -> bool:
        """Whether the workers start a part while the one before is taken in. On one machine no core is free for it."""
        return self._seconds_each > 0

    @property
    def _lanes(self) -> int:
        workers = self._executor.workers
        return workers if self._executor.local else workers - workers // _SPARE

    @property
    def least_part(self) -> int:
        seconds = self._lanes * max(TASK_SECONDS * self._lanes, _ROUND_TRIP_SECONDS)
        return max(_SMALLEST_PART * self._lanes, int(seconds / self._seconds_each) if self.overlaps else 0)

    def stays_here(self, count: int) -> bool:
        return 0 < count * self._seconds_each < _ROUND_TRIP_SECONDS

    def batches(self, scenarios: Ints) -> list[Ints]:
        if self.stays_here(len(scenarios)):
            return [scenarios]
        count = min(self._lanes, math.ceil(len(scenarios) / (_BUNCHED_PART if self.bunching else 1)))
        if self.overlaps:
            count = min(count, workers_for(len(scenarios) * self._seconds_each))
        return np.array_split(scenarios, count)

    def most_pooled(self, solved: int, size: int) -> float:
        if not self.overlaps:
            return math.inf
        return max(_FEWEST_POOLED, _POOLED_CELLS * solved * self._seconds_each / self._lanes / size)

    def note(self, scenarios: Ints, batches: list[Batch]) -> None:
        if len(scenarios) >= _TELLING_SCENARIOS:
            self.bunching = sum(batch.bunched for batch in batches) > _BUNCHED_SHARE * len(scenarios)
        paces = [batch.seconds / len(batch.duals) for batch in batches if len(batch.duals)]
        # This machine may be faster or slower than the workers, so its pace counts only if it is far off.
        telling = not self.stays_here(len(scenarios)) or batches[0].seconds > _MISJUDGED * _ROUND_TRIP_SECONDS
        if paces and telling and not self._executor.local:
            self._seconds_each = float(np.median(paces))
