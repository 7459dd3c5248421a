"""The layout in which a worker runs on each CPU of the job itself."""

import os
import re
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from distributed import Scheduler, SpecCluster

from dsc.errors import DscError
from dsc.execution.slurm.commands import call
from dsc.execution.slurm.network import scheduler_options
from dsc.execution.slurm.profile import Profile
from dsc.execution.slurm.roster import Roster, nodes_of_workers
from dsc.execution.slurm.worker import worker_command
from dsc.execution.tls import Credentials

_RESTARTS = 2


def tasks_that_fit(cpus_per_node: str, cpus_per_task: int) -> int:
    """From Slurm's short form, such as `72(x2),36`. A task cannot span nodes."""
    sizes = re.findall(r"(\d+)(?:\(x(\d+)\))?", cpus_per_node)
    return sum(int(cpus) // cpus_per_task * int(nodes or 1) for cpus, nodes in sizes)


class Allocation:
    def __init__(self, profile: Profile, credentials: Credentials, logs: Path, say: Callable[[str], None]) -> None:
        self._log = logs / f"{os.environ['SLURM_JOB_ID']}.log"
        nodes = call("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
        options = scheduler_options(profile.interface, credentials, nodes)
        self._cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=options["security"])
        self.address: str = self._cluster.scheduler_address
        cpus = int(os.environ.get("SLURM_CPUS_PER_TASK", 1))
        tasks = int(os.environ.get("SLURM_NTASKS") or tasks_that_fit(os.environ["SLURM_JOB_CPUS_PER_NODE"], cpus))
        self._roster = Roster(say, self._log, tasks, nodes)
        self._command = [
            # --overlap leaves the CPUs open to the ranks' steps, which would otherwise wait for this one for ever.
            *("srun", "--overlap", f"--ntasks={tasks}", "--job-name=workers", "--export=ALL", "--mpi=none"),
            f"--cpus-per-task={cpus}",  # srun inherits the job's, but not in Slurm 22.05 and 23.02
            *("--cpu-bind=none", "--kill-on-bad-exit=0", "--wait=0"),
            *worker_command(self.address, profile.interface),
        ]
        self._restarts_left = _RESTARTS
        self._step = self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        with self._log.open("ab") as log:
            return subprocess.Popen(self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def ready(self) -> bool:
        return bool(self._cluster.scheduler.workers)

    def tend(self) -> None:
        """A task replaces its worker if that crashes. This replaces the step, should all of it end."""
        self._roster.note(nodes_of_workers(self._cluster.scheduler))
        if (status := self._step.poll()) is None:
            return
        if not self._restarts_left:
            raise DscError(f"The workers keep ending (srun's exit status is {status}). See {self._log}.")
        self._restarts_left -= 1
        self._step = self._start()

    def close(self) -> None:
        self._roster.note(nodes_of_workers(self._cluster.scheduler))
        self._roster.close()
        self._step.terminate()  # workers hold nothing worth waiting for
        with suppress(subprocess.TimeoutExpired):
            self._step.wait(5)
        self._cluster.close()
