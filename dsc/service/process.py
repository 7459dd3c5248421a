"""Starting a study's own process."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from dsc.service import tokens
from dsc.service.admission import Request
from dsc.service.folder import StudyFolder
from dsc.service.settings import Settings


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
        with folder.log.open("ab") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-B", "-m", "dsc.service.runner", task],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env={"OPENBLAS_NUM_THREADS": "1"} | {k: v for k, v in os.environ.items() if k != tokens.VARIABLE},
                start_new_session=True,  # Ctrl-C is for the server to handle
            )
        assert self._process.stdin is not None
        self._pipe = self._process.stdin
        with suppress(BrokenPipeError):
            orders = Orders(folder=folder.path, request=request, settings=settings, question=question)
            self._pipe.write(f"{orders.model_dump_json()}\n".encode())

    def ended(self, within: float = 0) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(within)
        return self._process.returncode is not None

    def ask_to_stop(self) -> None:
        self._process.terminate()

    def close(self) -> None:
        """Ends it, and whatever it has started."""
        if not self._pipe.closed:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._pipe.close()

    @property
    def cause(self) -> str:
        status = self._process.returncode
        if status == -signal.SIGKILL:
            return "it was killed, perhaps for lack of memory"
        return f"signal: {signal.strsignal(-status)}" if status < 0 else f"exit status {status}"
