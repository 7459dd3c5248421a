"""Asks an adaptive Dask cluster for workers, and leaves its settings alone.

Dask sizes a cluster by the tasks that wait, and dsc submits only what the present workers can take. So a task that no
worker can run stands in for each worker that is wanted.
"""

import asyncio
import time
import uuid
from typing import Any

from distributed import Client

_NAME = "dsc-wants-a-worker"  # of those tasks, and of the resource that they wait for
_SECONDS_EACH = 5.0  # Dask's default target duration: it asks for a worker for so many seconds of waiting work
_HOLD_SECONDS = 10.0  # for which a wish outlasts smaller ones
_PAUSE_SECONDS = 0.5
_GROWTH, _FIRST_STEP = 4, 16  # so that a cluster of fixed size is not sent a wish for thousands


class Demand:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._stand_ins: list[Any] = []
        self._wanted, self._wanted_at, self._changed_at = 0, 0.0, 0.0

    def want(self, workers: int, present: int) -> None:
        now = time.monotonic()
        if workers >= self._wanted or not workers or now > self._wanted_at + _HOLD_SECONDS:
            self._wanted, self._wanted_at = workers, now
        count = min(self._wanted, max(_FIRST_STEP, _GROWTH * present))
        if count and now < self._changed_at + _PAUSE_SECONDS:
            return
        del self._stand_ins[count:]
        if missing := count - len(self._stand_ins):
            self._changed_at, keys = now, [f"{_NAME}-{uuid.uuid4().hex}" for _ in range(missing)]
            self._stand_ins += self._client.map(int, range(missing), key=keys, resources={_NAME: 1})
            asyncio.run_coroutine_threadsafe(
                self._client._run_on_scheduler(_set_length), self._client.loop.asyncio_loop
            )


def _set_length(dask_scheduler: Any) -> None:
    from distributed.scheduler import TaskPrefix

    dask_scheduler.task_prefixes.setdefault(_NAME, TaskPrefix(_NAME)).duration_average = _SECONDS_EACH
