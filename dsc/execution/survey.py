"""Keeps track of a Dask cluster's workers in the background, as one that cannot be reached is slow to say so."""

import asyncio
import math
import platform
import time
from concurrent.futures import Future
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from distributed import Client

from dsc.execution.versions import LIBRARIES, installed, require_same

_EVERY_SECONDS = 1.0
_WORKER_PATIENCE = 10.0
_SCHEDULER_PATIENCE = 120.0
_SCHEDULER = "the scheduler"


class Survey:
    def __init__(self, client: Client, *, vet: bool) -> None:
        """With `vet`, the software of the scheduler and of each new worker is compared with ours."""
        self._client, self._vet = client, vet
        self._vetted: set[str] = set()
        self._round: Future[None] | None = None
        self._started = -math.inf
        self.threads: dict[str, int] = {}  # by address

    def refresh(self, *, now: bool = False) -> Future[None]:
        """Starts a round if one is due. Raises what the last one found wrong."""
        if self._round is not None and self._round.done():
            self._round.result()
        due = now or time.monotonic() - self._started > _EVERY_SECONDS
        if self._round is None or (due and self._round.done()):
            self._started = time.monotonic()
            self._round = asyncio.run_coroutine_threadsafe(self._look(), self._client.loop.asyncio_loop)
        return self._round

    async def _look(self) -> None:
        self.threads = threads = await asyncio.wait_for(self._client.nthreads(asynchronous=True), _SCHEDULER_PATIENCE)
        if not self._vet:
            return
        if _SCHEDULER not in self._vetted:
            await asyncio.wait_for(self._vet_scheduler(), _SCHEDULER_PATIENCE)
        if new := sorted(threads.keys() - self._vetted):
            try:
                await asyncio.wait_for(self._vet_workers(new), _WORKER_PATIENCE)
            except TimeoutError:
                return  # they are asked again, and each task checks its own worker too

    # Only functions of the standard library are sent: they need neither dsc nor our version of Python.
    async def _vet_scheduler(self) -> None:
        found = {"Python": await self._client._run_on_scheduler(platform.python_version)}
        for name in LIBRARIES:
            try:
                found[name] = await self._client._run_on_scheduler(version, name)
            except PackageNotFoundError:
                found[name] = None
        require_same("The Dask scheduler", found, installed())
        self._vetted.add(_SCHEDULER)

    async def _vet_workers(self, addresses: list[str]) -> None:
        def ask(*call: Any) -> Any:
            return self._client.run(*call, workers=addresses, on_error="return")

        answers = {"Python": await ask(platform.python_version)} | {n: await ask(version, n) for n in LIBRARIES}
        for address in addresses:
            found = {name: by_worker.get(address) for name, by_worker in answers.items()}
            if all(isinstance(answer, str | PackageNotFoundError) for answer in found.values()):  # or else it left
                present = {name: answer for name, answer in found.items() if isinstance(answer, str)}
                require_same(f"The worker at {address}", present, installed())
                self._vetted.add(address)
