"""What can be done with the studies under a root. Knows nothing of HTTP but its statuses."""

import hashlib
import json
import secrets
import shutil
import sqlite3
import threading
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from dsc.errors import InputError
from dsc.portable import patiently
from dsc.service import progress, schemas, uploads
from dsc.service.admission import Request, admit
from dsc.service.folder import StudyFolder, flush_to_disk
from dsc.service.ledger import Entry, Ledger, now
from dsc.service.process import StudyProcess
from dsc.service.settings import Refusal, Settings
from dsc.service.supervisor import CANCELLED, SAVING
from dsc.study.database import FILE_NAME, connect

_CHECK_SECONDS = 20


class Studies:
    def __init__(self, ledger: Ledger, settings: Settings) -> None:
        self._ledger, self.settings = ledger, settings
        self._joining = threading.Lock()  # from finding room in the queue to taking it

    def submit(self, request: Request, files: Sequence[tuple[str, BinaryIO]], key: str | None) -> tuple[Entry, bool]:
        """The study, and whether it is new."""
        draft = StudyFolder(self.settings.scratch / secrets.token_hex(6))
        draft.uploads.mkdir(parents=True)
        try:
            hashes = uploads.store(files, draft.uploads, self.settings.limits)
            text = json.dumps(request.model_dump(exclude_defaults=True), sort_keys=True)
            digest = hashlib.sha256(json.dumps([text, hashes], sort_keys=True).encode()).hexdigest()
            if earlier := self._earlier_or_room(key, digest):
                return earlier, False
            name = admit(request, draft.uploads, self.settings).name
            if request.extends is not None:
                draft.run.mkdir()
                with (
                    connect(self.ended_run(request.extends)) as old,
                    closing(sqlite3.connect(draft.run / FILE_NAME)) as new,
                ):
                    old.backup(new)
            if files or request.options or request.extends:
                self._check(draft, request)
            flush_to_disk(*draft.path.rglob("*"), draft.path)
            with self._joining:
                if earlier := self._earlier_or_room(key, digest):
                    return earlier, False
                entry = Entry(draft.path.name, name[:200], text, digest, key, submitted=now(), queued=now())
                patiently(lambda: draft.path.rename(self.folder(entry).path))
                flush_to_disk(self.settings.studies)
                self._ledger.add(entry)
                return entry, True
        except InputError as error:
            raise Refusal(getattr(error, "status", 422), draft.relative(str(error))) from error
        finally:
            shutil.rmtree(draft.path, ignore_errors=True)

    def _earlier_or_room(self, key: str | None, digest: str) -> Entry | None:
        earlier = None if key is None else self._ledger.with_key(key)
        if earlier is None:
            self._require_room()
        elif earlier.digest != digest:
            raise Refusal(409, f"That idempotency key was used for another study, {earlier.id}. Give a new key.")
        return earlier

    def _require_room(self) -> None:
        if len(self._ledger.in_state("queued")) >= (most := self.settings.limits.queued):
            raise Refusal(429, f"The queue is full: its limit is {most:,}. Try again later, or cancel a waiting study.")

    def _check(self, draft: StudyFolder, request: Request) -> None:
        """Builds the model, so that its sender hears of a mistake before leaving. A slow one is judged in its turn."""
        process = StudyProcess("check", draft, request, self.settings)
        try:
            ended = process.ended_within_memory(_CHECK_SECONDS, "Send a smaller model, or fewer scenarios.")
        finally:
            process.close()
        outcome = draft.take_outcome()
        patiently(draft.log.unlink)
        if ended and outcome is None:
            raise InputError(f"The study crashed its process while being read ({process.cause}). Try dsc check on it.")
        if outcome is not None and outcome.state == "failed":
            raise InputError(outcome.message)

    def get(self, id: str) -> Entry:
        if (entry := self._ledger.get(id)) is None:
            raise Refusal(404, f"There is no study {id!r} on this server. It may have been deleted.")
        return entry

    def folder(self, entry: Entry) -> StudyFolder:
        return StudyFolder(self.settings.studies / entry.id)

    def ended_run(self, id: str) -> Path:
        if (entry := self.get(id)).state in ("queued", "running", "stopping"):
            raise Refusal(409, f"The study is {entry.state}. Its results are there once it has ended.")
        if not ((run := self.folder(entry).run) / FILE_NAME).is_file():
            raise Refusal(409, "The study ended before it had any results.")
        return run

    def newest(self, limit: int, offset: int) -> schemas.Studies:
        entries = self._ledger.newest(limit + 1, offset)
        return schemas.Studies(studies=self._described(entries[:limit]), more=len(entries) > limit)

    def status(self, id: str) -> schemas.Study:
        return self._described([self.get(id)])[0]

    def _described(self, entries: list[Entry]) -> list[schemas.Study]:
        waiting = self._ledger.in_state("queued") if any(entry.state == "queued" for entry in entries) else []
        turns = {entry.id: place for place, entry in enumerate(waiting, 1)}
        # One that has started since it was read was the first.
        places = {entry.id: turns.get(entry.id, 1) for entry in entries if entry.state == "queued"}
        return [
            schemas.Study(
                **vars(entry), **vars(progress.latest(self.folder(entry)).tally), position=places.get(entry.id)
            )
            for entry in entries
        ]

    def cancel(self, id: str) -> None:
        # The supervisor moves a study between these two states, perhaps just now.
        while self.get(id).state in ("queued", "running"):
            self._ledger.change(id, ["queued"], state="stopped", message=CANCELLED, ended=now())
            self._ledger.change(id, ["running"], state="stopping", message=SAVING)

    def resume(self, id: str) -> None:
        with self._joining:
            if (state := self.get(id).state) == "stopping":
                raise Refusal(409, "The study is still saving its work. Resume it once it has stopped.")
            if state not in ("queued", "running"):
                self._require_room()
                self._ledger.change(id, [state], state="queued", message="", queued=now(), ended=None, crashes=0)

    def delete(self, id: str) -> None:
        folder = self.folder(self.get(id))
        if not self._ledger.remove(id, ["queued", "done", "stopped", "failed"]):
            raise Refusal(409, "The study is running. Cancel it first.")
        if folder.path.exists():
            shutil.rmtree(patiently(lambda: folder.path.rename(self.settings.scratch / id)), ignore_errors=True)
