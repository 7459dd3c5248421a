"""A study's folder under the root, and the files by which its process talks to the server."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from dsc.portable import patiently
from dsc.tables import write_text


class Outcome(BaseModel):
    """How a study's process ended. One that crashes leaves none."""

    state: Literal["done", "stopped", "failed", "no cluster"]
    message: str = ""


@dataclass(frozen=True)
class StudyFolder:
    path: Path

    @property
    def uploads(self) -> Path:
        return self.path / "uploads"

    @property
    def run(self) -> Path:
        return self.path / "run"

    @property
    def log(self) -> Path:
        return self.path / "log.txt"

    @property
    def progress(self) -> Path:
        return self.path / "progress.json"

    def leave_outcome(self, outcome: Outcome) -> None:
        write_text(self.path / "outcome.json", outcome.model_dump_json())

    def take_outcome(self) -> Outcome | None:
        file = self.path / "outcome.json"
        try:
            return Outcome.model_validate_json(file.read_bytes())
        except (OSError, ValidationError):
            return None
        finally:
            patiently(lambda: file.unlink(missing_ok=True))

    def relative(self, message: str) -> str:
        """With files named as their sender knows them."""
        return message.replace(f"{self.uploads}{os.sep}", "").replace(str(self.uploads), "The upload")


def flush_to_disk(*paths: Path) -> None:
    for path in paths:
        if path.is_dir() and sys.platform == "win32":  # which opens no folder, and flushes only what it may write
            continue
        descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
