"""What a job's log says of its workers."""

import time
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from dsc.errors import listed
from dsc.execution.slurm.worker import CONNECT_SECONDS

_SETTLE_SECONDS = 5.0  # so that workers that come one after another take one line
_MOST_NODES = 40


def nodes_of_workers(scheduler: Any) -> Counter[str]:
    return Counter(worker.extra.get("node", worker.host) for worker in list(scheduler.workers.values()))


class Roster:
    def __init__(self, say: Callable[[str], None], logs: Path, expected: int = 0, nodes: Collection[str] = ()) -> None:
        """Where workers come and go with the work, none are `expected`."""
        self._say, self._logs, self._expected, self._nodes = say, logs, expected, nodes
        self._present: Counter[str] = Counter()
        self._told: Counter[str] = Counter()
        self._most: Counter[str] = Counter()
        self._started = self._changed = time.monotonic()
        self._warned = False

    def note(self, present: Counter[str]) -> None:
        now = time.monotonic()
        if self._present == self._told:
            self._changed = now
        self._present, self._most = present, self._most | present
        if present.total() == self._expected > 0 or now > self._changed + _SETTLE_SECONDS:
            self._tell()
        if now > self._started + CONNECT_SECONDS:
            self._warn("have not come")

    def close(self) -> None:
        self._tell()
        self._warn("never came")

    def _tell(self) -> None:
        if (present := self._present) != self._told:
            self._told = present
            nodes = listed((f"{count} on {node}" for node, count in sorted(present.items())), _MOST_NODES)
            of = f" of {self._expected}" * (self._expected > 0)
            self._say(f"Workers: {present.total()}{of}" + f" ({nodes})" * bool(present) + ".")

    def _warn(self, verb: str) -> None:
        if not self._warned and (missing := self._expected - self._most.total()) > 0:
            self._warned = True
            empty = [node for node in self._nodes if node not in self._most]
            where = f" None is on {listed(empty, _MOST_NODES)}." * bool(empty)
            self._say(
                f"Warning: {missing} of {self._expected} workers {verb}.{where} "
                f"See {self._logs}, and check the profile's interface."
            )
