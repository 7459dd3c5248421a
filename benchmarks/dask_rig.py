"""Real `dask scheduler` and `dask worker` processes with TLS, to run studies on and to break."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from benchmarks.harness import BenchmarkError
from dsc.execution.tls import throwaway_credentials

DASK = str(Path(sys.executable).with_name("dask"))
Process = subprocess.Popen[Any]


def wait_until(condition: Callable[[], object], what: str, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise BenchmarkError(f"Gave up waiting for {what}.")
        time.sleep(0.02)


def with_empty(folder: Path, size: str = "64k") -> list[str]:
    """Goes before a command, which then finds a small, empty file system in place of the folder."""
    script = 'mount -t tmpfs -o "size=$2" none "$1" && shift 2 && exec "$@"'
    return ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh", str(folder), size]


def kill(process: Process) -> None:
    """With its children: each process of a rig leads a group."""
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Rig:
    def __init__(self, folder: Path, environment: Mapping[str, str] | None = None, protocol: str = "tls") -> None:
        self.folder, self.scheduler_file = folder, folder / "scheduler.json"
        self.credentials = throwaway_credentials(folder)
        self._protocol, self._environment = protocol, self.credentials.environment() if protocol == "tls" else {}
        self._environment |= {"DASK_TEMPORARY_DIRECTORY": str(folder)}
        self._environment |= {"OPENBLAS_NUM_THREADS": "1", **(environment or {})}
        self._processes: list[Process] = []

    @property
    def address(self) -> str:
        return json.loads(self.scheduler_file.read_text())["address"]

    @property
    def flags(self) -> list[str]:
        """What `dsc` needs to use this cluster."""
        tls = self.credentials
        words = ["--scheduler", self.scheduler_file, "--tls-ca-file", tls.ca, "--tls-cert", tls.cert, "--tls-key"]
        return [*map(str, words), str(tls.key)]

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text()

    def scheduler(self, host: str = "127.0.0.1", before: Sequence[str] = ()) -> Process:
        self.scheduler_file.unlink(missing_ok=True)
        process = self._start(
            [*before, DASK, "scheduler", "--port", "0", "--protocol", self._protocol], host, "scheduler", {}
        )
        wait_until(lambda: self.scheduler_file.exists() and self.scheduler_file.read_text().endswith("}"), "Dask")
        return process

    def worker(self, *flags: str, host: str = "127.0.0.1", before: Sequence[str] = (), **environment: str) -> Process:
        """One thread and no nanny, unless the flags say otherwise."""
        command = [*before, DASK, "worker", "--protocol", self._protocol, "--nthreads", "1", "--no-nanny", *flags]
        return self._start(command, host, "workers", environment)

    def await_workers(self, joined: int) -> None:
        """Until that many have joined the scheduler, those that left since included."""
        wait_until(lambda: self.log("scheduler").count("Register worker") >= joined, "a worker")

    def _start(self, command: list[str], host: str, log: str, environment: Mapping[str, str]) -> Process:
        common = ["--scheduler-file", str(self.scheduler_file), "--host", host]
        with (self.folder / f"{log}.log").open("w" if log == "scheduler" else "a") as output:
            process = subprocess.Popen(
                [*command, *common, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
                cwd=self.folder,
                env=os.environ | self._environment | dict(environment),
                stdout=output,
                stderr=output,
                process_group=0,
            )
        self._processes.append(process)
        return process

    def close(self) -> None:
        while self._processes:
            kill(self._processes.pop())
