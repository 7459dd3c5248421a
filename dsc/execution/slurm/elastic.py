"""The layout in which dask-jobqueue submits worker jobs while there is work for them."""

import asyncio
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed.deploy.spec import ProcessInterface

from dsc.errors import DscError
from dsc.execution.slurm.commands import SlurmError, cancel_workers, sbatch, squeue, workers_name
from dsc.execution.slurm.network import scheduler_options
from dsc.execution.slurm.profile import Profile
from dsc.execution.slurm.roster import Roster, nodes_of_workers
from dsc.execution.slurm.script import worker_script
from dsc.execution.slurm.worker import worker_command
from dsc.execution.tls import Credentials

_LOOK_SECONDS = 10
_IDLE_SECONDS = 60
_FALSE_STARTS = 3


class _WorkerJob(SLURMJob):
    """dask-jobqueue's own script pastes paths and names in unquoted."""

    def __init__(self, *arguments: Any, submit: Callable[[str, str], str | None], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._submit = submit

    async def start(self) -> None:
        self.job_id = await asyncio.to_thread(self._submit, self.scheduler, str(self.name))
        await ProcessInterface.start(self)


class Elastic:
    def __init__(self, profile: Profile, credentials: Credentials, logs: Path, say: Callable[[str], None]) -> None:
        self._profile, self._logs, self._say = profile, logs, say
        self._roster = Roster(say, logs)
        self._connected: set[str] = set()  # the jobs from which a worker has come
        self._job_id, self._cores = os.environ["SLURM_JOB_ID"], profile.workers.cores or 1
        self._looked, self._false_starts = time.monotonic(), 0
        self._refusal: DscError | None = None
        self._refusal_told = ""
        options = scheduler_options(profile.interface, credentials, None)
        self._cluster = SLURMCluster(
            name="job",
            job_cls=_WorkerJob,
            submit=self._submit,
            cores=self._cores,
            processes=self._cores,
            memory="1GB",  # required, but it reaches no script
            security=options["security"],
            scheduler_options=options,
        )
        self.address: str = self._cluster.scheduler_address
        self._cluster.adapt(minimum_jobs=1, maximum_jobs=profile.workers.jobs, interval="1s", wait_count=_IDLE_SECONDS)

    def _submit(self, address: str, name: str) -> str | None:
        command = [*worker_command(address, self._profile.interface), f"--name={name}", f"--nworkers={self._cores}"]
        script = worker_script(self._profile, workers_name(self._job_id), self._log_of(name), command)
        try:
            return sbatch(script.text, ["--export=ALL", *script.arguments])
        except DscError as error:  # such as a limit on queued jobs, which need not end a run that has workers
            if str(error) != self._refusal_told:
                self._say(f"Warning: a worker job was not queued. {error}")
            self._refusal, self._refusal_told = error, str(error)
            return None

    def _log_of(self, name: str) -> Path:
        return self._logs / f"{self._job_id}-{name}.log"

    def _take_roll(self) -> None:
        scheduler = self._cluster.scheduler
        self._roster.note(nodes_of_workers(scheduler))
        names = (str(worker.name) for worker in list(scheduler.workers.values()))
        self._connected.update(name.rpartition("-")[0] if self._cores > 1 else name for name in names)

    def ready(self) -> bool:
        return bool(self._cluster.scheduler.workers)

    def tend(self) -> None:
        """Dask waits for ever on a job that has ended. Once it is struck off, another takes its place."""
        self._take_roll()
        if self.ready():
            self._false_starts, self._refusal = 0, None
        if time.monotonic() < self._looked + _LOOK_SECONDS:
            return
        self._looked = time.monotonic()
        submitted = {
            name: job.job_id for name, job in list(self._cluster.workers.items()) if job.status.name != "created"
        }
        try:
            live = {job.id for job in squeue(f"--name={workers_name(self._job_id)}") if job.live}
        except SlurmError:
            return  # a busy controller says nothing about the workers
        if ended := [name for name, job_id in submitted.items() if job_id not in live]:
            for name in ended:
                if submitted[name] is not None and name not in self._connected:
                    self._say(f"Warning: the workers of job {submitted[name]} never came. See {self._log_of(name)}.")
            self._false_starts += not live
            if self._false_starts >= _FALSE_STARTS:
                raise self._refusal or DscError(f"Worker jobs end before they connect. See the logs in {self._logs}.")
            self._cluster.sync(self._cluster.scale_down, ended)

    def close(self) -> None:
        self._take_roll()
        self._roster.close()
        self._cluster.close()
        with suppress(SlurmError):
            cancel_workers(self._job_id)
