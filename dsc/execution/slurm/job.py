"""What a batch script ends in: `python -m dsc.execution.slurm.job FOLDER PROFILE_JSON COMMAND...`.

It starts a Dask cluster, runs the command on it, and requeues the job if the wall time stopped the command.
"""

import math
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from dsc.errors import DscError, Exit, InputError
from dsc.execution.slurm.commands import call
from dsc.execution.slurm.profile import Profile
from dsc.execution.slurm.ticket import Ending, Ticket, credentials_folder, live_job, read_ticket

_POLL_SECONDS = 0.2


class Layout(Protocol):
    address: str

    def ready(self) -> bool:
        """Whether any worker is connected."""

    def tend(self) -> None:
        """Logs who has come. Replaces lost workers, or raises if that is hopeless."""

    def close(self) -> None: ...


class Signals:
    """USR1 is Slurm's warning of the wall time. TERM is a cancellation, or a pre-emption that Slurm requeues itself."""

    def __init__(self) -> None:
        self.warned_at, self.cancelled = math.inf, False
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._receive)

    def _receive(self, number: int, _frame: object) -> None:
        if number == signal.SIGUSR1:
            self.warned_at = min(self.warned_at, time.monotonic())
        else:
            self.cancelled = True

    @property
    def stop(self) -> bool:
        return self.cancelled or self.warned_at < math.inf


def _say(text: str) -> None:
    print(f"{time.strftime('%F %T')} job {os.environ['SLURM_JOB_ID']}: {text}", file=sys.stderr, flush=True)


def rank_launcher(command: str) -> str:
    """srun may share the workers' CPUs: the worker that waits for its ranks is idle, and its step never ends."""
    program, *options = shlex.split(command)
    sharing = ["--overlap", "--overcommit", "--cpus-per-task=1", "--cpu-bind=none", "--export=ALL"]
    return shlex.join([program, *sharing * (Path(program).name == "srun"), *options])


def _start_layout(profile: Profile, folder: Path, stack: ExitStack) -> Layout:
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "error")
    os.environ.pop("SLURM_TIMELIMIT", None)  # a user's default for srun, which would cut each step short
    import dask

    from dsc.execution.tls import throwaway_credentials
    from dsc.execution.worker import LEAN_DASK

    secrets = credentials_folder(folder, os.environ["SLURM_JOB_ID"])
    shutil.rmtree(secrets, ignore_errors=True)  # of an attempt that was killed
    secrets.mkdir(mode=0o700)
    stack.callback(shutil.rmtree, secrets, ignore_errors=True)
    credentials = throwaway_credentials(secrets)
    os.environ.update(credentials.environment(), DSC_MPI_LAUNCHER=rank_launcher(profile.mpi_launcher))
    dask.config.set(LEAN_DASK)
    logs = folder / "slurm-workers"
    logs.mkdir(exist_ok=True)
    if profile.layout == "elastic":
        from dsc.execution.slurm.elastic import Elastic

        return stack.enter_context(closing(Elastic(profile, credentials, logs, _say)))
    from dsc.execution.slurm.allocation import Allocation

    return stack.enter_context(closing(Allocation(profile, credentials, logs, _say)))


def _supervise(command: list[str], layout: Layout, signals: Signals, save_seconds: float) -> int:
    """The command's exit status. One that is slow to save is killed, which leaves time to requeue."""
    while not layout.ready():
        if signals.stop:
            return Exit.PARTIAL
        layout.tend()
        time.sleep(_POLL_SECONDS)
    _say(f"Workers are connecting to {layout.address}.")
    with subprocess.Popen([*command, "--scheduler", layout.address], stdin=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and not signals.stop:
                layout.tend()
                time.sleep(_POLL_SECONDS)
        finally:
            process.terminate()
            try:
                process.wait(save_seconds)
            except subprocess.TimeoutExpired:
                process.kill()
    if process.returncode >= 0:
        return process.returncode
    _say(f"The command was ended by signal {-process.returncode}.")
    return Exit.PARTIAL if signals.stop else Exit.FAILED


def _ending(status: int, signals: Signals) -> Ending:
    if signals.cancelled and status in (Exit.PARTIAL, Exit.FAILED):  # scancel takes the workers away too
        return "cancelled"
    if status == Exit.PARTIAL and signals.stop:
        return "out of time"
    return "finished" if status in (Exit.DONE, Exit.NO_OPTIMUM, Exit.PARTIAL) else "failed"


def _claim(folder: Path) -> Ticket:
    """The job writes its own ticket, so that a script given to sbatch by hand can be followed too."""
    job_id, requeued = os.environ["SLURM_JOB_ID"], int(os.environ.get("SLURM_RESTART_COUNT", 0))
    folder.mkdir(parents=True, exist_ok=True)
    if (earlier := read_ticket(folder)) is not None and earlier.id != job_id and live_job(folder):
        raise InputError(f"Job {earlier.id} already uses {folder}.")
    ticket = Ticket(job_id, os.environ["SLURM_JOB_NAME"], str(folder), requeued)
    ticket.write(folder)
    return ticket


def run_job(folder: Path, profile: Profile, command: list[str]) -> int:
    signals, ticket = Signals(), _claim(folder)
    _say(f"Attempt {ticket.requeued + 1} of at most {profile.requeues + 1}.")
    status: int = Exit.FAILED
    try:
        with ExitStack() as stack:
            layout = _start_layout(profile, folder, stack)
            status = _supervise(command, layout, signals, 0.7 * profile.warning_seconds)
    except DscError as error:
        _say(f"Error: {error}")
        status = error.exit_status
    finally:
        ending = _ending(status, signals)
        again = ending == "out of time" and ticket.requeued < profile.requeues
        (replace(ticket, requeued=ticket.requeued + 1) if again else replace(ticket, ending=ending)).write(folder)
    if again:
        _say("The wall time is near. Requeueing.")
        try:
            call("scontrol", "requeue", ticket.id)
        except DscError:
            replace(ticket, ending=ending).write(folder)
            raise
    else:
        _say(f"{ending.capitalize()}, with exit status {status:d}.")
    return status


if __name__ == "__main__":
    try:
        sys.exit(run_job(Path(sys.argv[1]), Profile.model_validate_json(sys.argv[2]), sys.argv[3:]))
    except DscError as error:
        _say(f"Error: {error}")
        sys.exit(error.exit_status)
