"""Times a command as a whole process, and prints tables of such timings."""

import json
import os
import platform
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from dsc.execution.executor import usable_cores

ROOT = Path(__file__).resolve().parent.parent
DSC = (sys.executable, "-m", "dsc")
_LIBRARIES = ("dsc", "pyomo", "highspy", "mpi-sppy", "distributed", "numpy", "scipy")
_SAMPLE_SECONDS = 0.1


class BenchmarkError(Exception):
    """A case gave no figure that can be trusted."""


@dataclass(frozen=True)
class Setting:
    """What each case is given."""

    quick: bool  # on tiny inputs, to check that the case works
    cap: float | None  # seconds for any one process
    data: Path  # the folder of public test data
    scratch: Path


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = field(default_factory=list)

    def markdown(self) -> str:
        cells = [self.header, ["---"] * len(self.header), *self.rows]
        lines = ["| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |" for row in cells]
        return "\n\n".join([f"## {self.title}", "\n".join(lines), *self.notes])


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_bytes: int  # resident memory, summed over the process tree
    status: int | None  # None if stopped at the cap
    stdout: str
    stderr: str

    @property
    def capped(self) -> bool:
        return self.status is None

    @property
    def time(self) -> str:
        return f"{'more than ' * self.capped}{self.seconds:,.1f} s"

    @property
    def memory(self) -> str:
        return f"{'at least ' * self.capped}{self.peak_bytes / 1e6:,.0f} MB"

    def answer(self, statuses: Sequence[int] = (0,)) -> dict[str, Any]:
        """The JSON object on the last line of output. A capped run has an empty one."""
        if self.capped:
            return {}
        if self.status not in statuses:
            raise BenchmarkError(f"A command ended with status {self.status}:\n{self.stderr[-2000:]}")
        return json.loads(self.stdout.splitlines()[-1])


def measure(command: Sequence[object], cap: float | None = None, folder: Path = ROOT) -> Measured:
    """Memory is sampled, so a very short peak can be missed. Pages that processes share count for each."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started, peak = time.perf_counter(), 0
        process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=err, cwd=folder, process_group=0)
        root = psutil.Process(process.pid)
        try:
            while process.returncode is None and (cap is None or time.perf_counter() - started < cap):
                peak = max(peak, sum(map(_resident, _tree(root))))
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_SAMPLE_SECONDS)
            seconds, status = time.perf_counter() - started, process.returncode
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        out.seek(0)
        err.seek(0)
        return Measured(seconds, peak, status, out.read(), err.read())


def _tree(root: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.NoSuchProcess):
        return [root, *root.children(recursive=True)]
    return []


def _resident(process: psutil.Process) -> int:
    with suppress(psutil.NoSuchProcess):
        return process.memory_info().rss
    return 0


def speedup(baseline: Measured, ours: Measured) -> str:
    if ours.capped:
        return "unknown"
    return f"{'more than ' * baseline.capped}{baseline.seconds / ours.seconds:,.1f}"


def machine() -> str:
    processor = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    versions = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    return (
        f"{processor}, {usable_cores()} cores, {psutil.virtual_memory().total / 1e9:.0f} GB, {platform.system()}; "
        f"load {psutil.getloadavg()[0]:.1f} at the start.\nPython {platform.python_version()}, {versions}."
    )
