"""Slurm's client commands. None of them needs the accounting daemon."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dsc.errors import DscError, InputError

_PATIENCE = 120
# A user's defaults for these commands would hide jobs, or override what a job relies on.
_OVERRIDES = (
    *("SQUEUE_", "SCANCEL_", "SINFO_", "SBATCH_ERROR", "SBATCH_SIGNAL"),
    *("SBATCH_REQUEUE", "SBATCH_NO_REQUEUE", "SBATCH_WAIT", "SBATCH_ARRAY_INX"),
)
_OF_THE_SITE = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT")
_OVER = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}


class SlurmError(DscError):
    """A Slurm command is missing, did not answer, or refused."""


@dataclass(frozen=True)
class QueuedJob:
    id: str
    state: str
    reason: str
    time_left: str
    name: str

    @property
    def live(self) -> bool:
        return self.state not in _OVER


def require_unix() -> None:
    if sys.platform == "win32":
        raise SlurmError("Slurm's commands do not run on Windows. Use a login node of the cluster.")


def call(*command: str, text: str = "", patience: float = _PATIENCE) -> str:
    require_unix()
    try:
        done = subprocess.run(
            command, input=os.fsencode(text), capture_output=True, env=_environment(), timeout=patience, check=False
        )
    except FileNotFoundError:
        raise SlurmError(f"There is no {command[0]} here. Use a login node of the cluster.") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} did not answer in {patience:g} s. Try again later.") from None
    if done.returncode:
        raise SlurmError(done.stderr.decode(errors="replace").strip() or f"{command[0]} failed.")
    return done.stdout.decode(errors="replace")


def _environment() -> Mapping[str, str]:
    """A job that is submitted from within another must not inherit that one's shape."""
    dropped = (*_OVERRIDES, "SLURM_", "SRUN_") if "SLURM_JOB_ID" in os.environ else _OVERRIDES
    return {name: value for name, value in os.environ.items() if name in _OF_THE_SITE or not name.startswith(dropped)}


def sbatch(script: str, arguments: Sequence[str]) -> str:
    """The new job's id."""
    try:
        answer = call("sbatch", "--parsable", *arguments, text=script)
    except SlurmError as error:
        if re.search("invalid|unrecognized|not available|violates|exceed|can not be", str(error), re.IGNORECASE):
            raise InputError(f"Slurm refused the job. Correct the profile; --dry-run shows it.\n{error}") from error
        raise
    if not (match := re.search(r"^([0-9]+)(;.*)?$", answer, re.MULTILINE)):
        raise SlurmError(f"sbatch gave no job id, but said: {answer.strip()}")
    return match[1]


def squeue(selection: str) -> list[QueuedJob]:
    """Slurm forgets a job some minutes after its end."""
    try:
        lines = call("squeue", "--noheader", "--all", "--states=all", "--format=%i|%T|%r|%L|%j", selection)
    except SlurmError as error:
        if "Invalid job id" in str(error):
            return []
        raise
    lines = lines.replace("|SIGNALING|", "|RUNNING|")  # what a running job is called while a signal is on its way
    return [QueuedJob(*line.split("|", 4)) for line in lines.splitlines() if line.count("|") >= 4]


def workers_name(job_id: str) -> str:
    return f"dsc-workers-{job_id}"


def cancel_workers(job_id: str) -> None:
    require_unix()
    call("scancel", "--quiet", f"--user={os.getuid()}", f"--name={workers_name(job_id)}")
