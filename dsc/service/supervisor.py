"""Starts queued studies in turn, holds them to the limits, and records how each ends."""

import logging
import threading
import time
from dataclasses import dataclass

from dsc.service.admission import Request
from dsc.service.folder import Outcome, StudyFolder
from dsc.service.ledger import Entry, Ledger, now
from dsc.service.process import StudyProcess
from dsc.service.settings import Settings
from dsc.study import lock

MOST_CRASHES = 3
SAVING, _SAVED = "It is saving its work.", "Finished work is saved, and resuming goes on from there."
CANCELLED = f"It was cancelled. {_SAVED}"
_ROOM_TO_SAVE = 0.25  # of the memory limit, by which a study may still grow once it has passed that
_TICK_SECONDS, _SAVING_SECONDS, _CLUSTER_SECONDS = 0.2, 30.0, 5.0
log = logging.getLogger("dsc")


@dataclass
class _Active:
    process: StudyProcess
    started: float
    deadline: float | None = None  # set once it is asked to stop
    most_memory: float | None = None  # set once it has passed the limit
    outcome: Outcome | None = None


class Supervisor:
    """It acts on the ledger alone, so a request that was answered is carried out also after a crash."""

    def __init__(self, ledger: Ledger, settings: Settings) -> None:
        self._ledger, self._settings = ledger, settings
        self._active: dict[str, _Active] = {}
        self._closing = threading.Event()
        self._paused_until = 0.0
        self._thread = threading.Thread(target=self._work, name="dsc-supervisor", daemon=True)

    def start(self) -> None:
        for entry in self._ledger.in_state("stopping"):
            self._ledger.change(entry.id, ["stopping"], state="stopped", message=_stopped(entry), ended=now())
        for entry in self._ledger.in_state("running"):
            self._ledger.change(entry.id, ["running"], state="queued", message="Resuming after a restart.")
        self._thread.start()

    def close(self) -> None:
        """Running studies save their work, and stay on record as running so that the next start resumes them."""
        self._closing.set()
        self._thread.join()

    def _work(self) -> None:
        while not self._closing.wait(_TICK_SECONDS):
            try:
                for id, active in list(self._active.items()):
                    self._tend(id, active)
                self._fill()
            except Exception as error:  # such as a full disk, which may pass
                log.warning("The queue is held up, and will be tried again: %r", error)
                self._closing.wait(5)
        deadline = time.monotonic() + _SAVING_SECONDS
        for active in self._active.values():
            active.process.ask_to_stop()
        for active in self._active.values():
            active.process.ended(max(0.0, deadline - time.monotonic()))
            active.process.close()

    def _folder(self, id: str) -> StudyFolder:
        return StudyFolder(self._settings.studies / id)

    def _fill(self) -> None:
        if len(self._active) >= self._settings.limits.running or time.monotonic() < self._paused_until:
            return
        for entry in self._ledger.in_state("queued"):
            if len(self._active) >= self._settings.limits.running:
                return
            folder = self._folder(entry.id)
            if lock.holder(folder.run):  # the process of a server that was killed a moment ago
                continue
            if self._ledger.change(entry.id, ["queued"], state="running", message="", started=entry.started or now()):
                try:
                    request = Request.model_validate_json(entry.request)
                    process = StudyProcess("run", folder, request, self._settings)
                    self._active[entry.id] = _Active(process, started=time.monotonic())
                except (OSError, ValueError) as error:
                    self._end(entry, "failed", f"Its process could not be started: {error}")

    def _tend(self, id: str, active: _Active) -> None:
        entry = self._ledger.get(id)
        assert entry is not None  # a running study cannot be deleted
        if active.process.ended():
            active.process.close()
            active.outcome = active.outcome or self._folder(id).take_outcome()
            self._settle(entry, active.outcome, active.process.cause)
            del self._active[id]
            return
        used = active.process.excess_memory()
        if entry.state == "running" and (reason := self._past_limit(active, used)):
            self._ledger.change(id, ["running"], state="stopping", message=f"{reason} {SAVING}")
            log.info("Study %s: %s", id, reason)
        elif entry.state != "stopping":
            return
        if active.deadline is None:
            active.deadline = time.monotonic() + _SAVING_SECONDS
            active.process.ask_to_stop()
        if self._keeps_growing(active, used) or time.monotonic() > active.deadline:
            active.process.close()

    def _past_limit(self, active: _Active, excess_memory: int | None) -> str | None:
        limits = self._settings.limits
        if excess_memory:
            return limits.too_much_memory(excess_memory)
        return limits.too_slow() if limits.seconds and time.monotonic() - active.started > limits.seconds else None

    def _keeps_growing(self, active: _Active, excess_memory: int | None) -> bool:
        if excess_memory is None:
            return False
        if active.most_memory is None:
            active.most_memory = excess_memory + _ROOM_TO_SAVE * 10**6 * (self._settings.limits.memory_mb or 0)
        return excess_memory > active.most_memory

    def _settle(self, entry: Entry, outcome: Outcome | None, cause: str) -> None:
        state, crashes = outcome and outcome.state, entry.crashes + 1
        if outcome is not None and (state == "done" or (state == "failed" and entry.state == "running")):
            self._end(entry, outcome.state, outcome.message)
        elif state == "no cluster":
            self._paused_until = time.monotonic() + _CLUSTER_SECONDS
            self._again(entry, "Waiting for the Dask scheduler, which does not answer.", entry.crashes)
        elif crashes < MOST_CRASHES or entry.state == "stopping":
            self._again(entry, f"Its process ended early ({cause}), and is started again.", crashes)
        else:
            self._end(entry, "failed", f"Its process ended early {crashes} times ({cause}). Finished work is saved.")

    def _again(self, entry: Entry, message: str, crashes: int) -> None:
        if not self._ledger.change(entry.id, ["running"], state="queued", message=message, crashes=crashes):
            self._end(entry, "stopped", _stopped(entry))

    def _end(self, entry: Entry, state: str, message: str) -> None:
        self._ledger.change(entry.id, ["running", "stopping"], state=state, message=message, ended=now())
        log.info("Study %s: %s", entry.id, state)


def _stopped(entry: Entry) -> str:
    """While a study stops, its message holds the reason, so that a restart keeps it too."""
    reason = entry.message.removesuffix(SAVING)
    return f"{reason}{_SAVED}" if reason and entry.state == "stopping" else CANCELLED
