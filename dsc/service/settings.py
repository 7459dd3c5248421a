"""What the operator decides."""

import math
from dataclasses import dataclass
from pathlib import Path

from dsc.errors import InputError
from dsc.execution.remote import Remote


class Refusal(InputError):
    """Bad input with an HTTP status of its own. Any other InputError is answered with 422."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Limits:
    upload_mb: int = 100  # of one study's files, unpacked
    scenarios: int = 100_000
    cells: int = 5_000
    queued: int = 100
    running: int = 2
    seconds: int | None = None  # from each start of a study
    memory_mb: int | None = None  # of all its processes on this machine

    @property
    def upload_bytes(self) -> int:
        return self.upload_mb * 10**6

    def too_slow(self) -> str:
        return f"It passed this server's time limit of {self.seconds:,} s."

    def too_much_memory(self, used: int) -> str:
        return f"It used {math.ceil(used / 10**6):,} MB of memory, and this server's limit is {self.memory_mb:,} MB."

    def too_large(self) -> Refusal:
        return Refusal(
            413, f"The files exceed this server's limit of {self.upload_mb:,} MB, unpacked. Send fewer or smaller ones."
        )


@dataclass(frozen=True)
class Settings:
    root: Path
    models: Path | None = None
    allow_code: bool = False
    limits: Limits = Limits()
    workers: int | None = None
    scheduler: Remote | None = None

    @property
    def studies(self) -> Path:
        return self.root / "studies"

    @property
    def scratch(self) -> Path:
        """Holds studies that are not yet accepted or already deleted, and is emptied at each start."""
        return self.root / "scratch"
