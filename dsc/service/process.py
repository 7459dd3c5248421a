"""Starting, watching and ending a study's own process."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from dsc.portable import apart_from_terminal
from dsc.service import tokens
from dsc.service.admission import Request
from dsc.service.family import Family
from dsc.service.folder import StudyFolder
from dsc.service.settings import Refusal, Settings

_LOOK_SECONDS = 0.2


class Question(BaseModel):
    folder: Path  # of the study that it is about
    kind: Literal["inside", "risks"]
    candidate: str | None = None
    scenario: list[str] = []
    show: list[str] = []
    format: str = "json"

    @property
    def file_name(self) -> str:
        return f"{self.kind}.{self.format}"


class Orders(BaseModel):
    folder: Path
    request: Request
    settings: Settings
    question: Question | None = None


class StudyProcess:
    """It reads its orders from a pipe, and ends when the server's end of that closes."""

    def __init__(
        self,
        task: Literal["check", "run", "ask"],
        folder: StudyFolder,
        request: Request,
        settings: Settings,
        question: Question | None = None,
    ) -> None:
        folder.take_outcome()
        inherited = {name: value for name, value in os.environ.items() if name != tokens.VARIABLE}
        with folder.log.open("ab") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-B", "-m", "dsc.service.runner", task],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env={"OPENBLAS_NUM_THREADS": "1"} | inherited | {"PYTHONIOENCODING": "utf-8"},
                **apart_from_terminal(),  # Ctrl-C is for the server to handle
            )
        assert self._process.stdin is not None
        self._pipe, self._family, self._limits = self._process.stdin, Family(self._process.pid), settings.limits
        orders = Orders(folder=folder.path, request=request, settings=settings, question=question)
        self._tell(f"{orders.model_dump_json()}\n")

    def _tell(self, text: str) -> None:
        with suppress(OSError):  # it has ended
            self._pipe.write(text.encode())

    def ended(self, within: float = 0) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(within)
        return self._process.returncode is not None

    def excess_memory(self) -> int | None:
        """The bytes that it holds with all that it has started, if those pass the server's limit."""
        most = self._limits.memory_mb
        return None if most is None else self._family.memory_above(most * 10**6)

    def ended_within_memory(self, seconds: float, advice: str) -> bool:
        """For work that someone waits for, and that has nothing to save."""
        deadline = time.monotonic() + seconds
        while not self.ended(_LOOK_SECONDS):
            if used := self.excess_memory():
                raise Refusal(422, f"{self._limits.too_much_memory(used)} {advice}")
            if time.monotonic() > deadline:
                return False
        return True

    def ask_to_stop(self) -> None:
        if not self._pipe.closed:
            self._tell("\n")

    def close(self) -> None:
        """Ends it, and whatever it has started."""
        if not self._pipe.closed:
            self._family.kill()
            self._process.wait()
            self._pipe.close()

    @property
    def cause(self) -> str:
        status = self._process.returncode
        if sys.platform != "win32" and status == -signal.SIGKILL:
            return "it was killed, perhaps for lack of memory"
        return f"signal: {signal.strsignal(-status)}" if status < 0 else f"exit status {status}"
