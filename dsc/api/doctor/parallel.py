"""Checks of MPI, Slurm and Dask."""

import re
import shutil
import socket

from dsc.api.doctor.finding import Finding
from dsc.api.doctor.installation import solves_knapsack
from dsc.execution import mpi
from dsc.execution.budget import Budget
from dsc.execution.clusters import prepare_cluster
from dsc.execution.slurm.commands import SlurmError, call

_PATIENCE = 60
_SLURM_COMMANDS = ("sbatch", "srun", "squeue", "sinfo", "scancel", "scontrol")
_OLDEST_SLURM = (22, 5)  # from which overlapping steps share memory as well as CPUs
_MATCH = "Set DSC_MPI_LAUNCHER to the library's own mpiexec, or to srun with the --mpi that it was built for."


def mpi_ranks() -> Finding:
    if (launcher := mpi.find_launcher()) is None:
        return Finding(
            "note",
            "There is no MPI library with an mpiexec, so progressive hedging runs in one process.",
            "Load your site's MPI module, or run: pip install mpich",
        )
    program, budget, answer = launcher.command[0], Budget(_PATIENCE), None
    with mpi.launch(launcher, 2, "dsc.api.doctor.rank", None) as ranks:
        try:
            while answer is None and budget.remaining:
                answer = ranks.receive(0.1)
        except mpi.RanksEnded as ending:
            return Finding("fault", f"{program} could not start two ranks: {ending.cause}", ending.fix or _MATCH)
    if answer is None:
        return Finding("fault", f"The ranks of {program} did not answer in {_PATIENCE} s.", _MATCH)
    library, size, threaded = answer
    if size != 2:
        return Finding("fault", f"{program} does not match {library}: each rank found itself alone.", _MATCH)
    if not threaded:
        return Finding("fault", f"{library} lacks MPI_THREAD_MULTIPLE.", "Use a build with it, or: pip install mpich")
    return Finding("ok", f"Two ranks of {library} talked, started by {program}.")


def slurm() -> Finding:
    """Never a fault, as only `dsc submit` needs it."""
    if missing := [name for name in _SLURM_COMMANDS if not shutil.which(name)]:
        return Finding("note", f"Not found: {', '.join(missing)}.", "For dsc submit, use a login node of a cluster.")
    try:
        release = call("sbatch", "--version", patience=20).strip()
        partitions = call("scontrol", "--oneliner", "show", "partition", patience=20)
    except SlurmError as error:
        found = f"It is installed, but does not answer: {str(error).splitlines()[-1]}"
        return Finding("note", found, "For dsc submit, use a login node, or point SLURM_CONF at the cluster's file.")
    if tuple(map(int, re.findall(r"\d+", release)[:2])) < _OLDEST_SLURM:
        fix = "If progressive hedging waits for its step, set ranks = 1 in the study's [solve] table."
        return Finding("note", f"{release} is older than 22.05, which lets steps share a job's memory.", fix)
    names = re.findall(r"^PartitionName=(\S+)", partitions, re.MULTILINE)
    return Finding("ok", f"{release} answers. Partitions: {', '.join(names) or 'none'}.")


def _solve_on_worker() -> tuple[str, bool]:
    return socket.gethostname(), solves_knapsack()


def round_trip(scheduler: str | None) -> Finding:
    where = scheduler or "a local cluster"
    with prepare_cluster(None if scheduler else 1, scheduler) as cluster, cluster() as executor:
        budget, future = Budget(_PATIENCE), executor.submit(_solve_on_worker)
        while not executor.wait([future], 0.2):
            if not budget.remaining:
                future.cancel()
                fix = "Start workers, or wait until the busy ones are free."
                return Finding("fault", f"No worker of {where} took a task in {_PATIENCE} s.", fix)
        fix = "Install this version of dsc, with its libraries, on the workers."
        if (error := future.exception()) is not None:
            return Finding("fault", f"A task failed on {where}: {type(error).__name__}: {error}", fix)
        host, solved = future.result()
        if not solved:
            return Finding("fault", f"The worker on {host} got a small MIP wrong.", fix)
        return Finding("ok", f"A worker of {where}, on {host}, solved a small MIP. Tasks at once: {executor.workers}.")
