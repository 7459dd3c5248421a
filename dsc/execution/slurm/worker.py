"""A task of a Slurm job, which keeps Dask workers running.

It stands in for Dask's nanny, whose semaphores stay in /dev/shm for good whenever Slurm kills it.
"""

import argparse
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

_PROGRAM = (sys.executable, "-P", "-m", "dsc.execution.slurm.worker")
CONNECT_SECONDS = 120
_RECONNECT_SECONDS = 30  # less, as the likely reason for silence is then that the scheduler has ended
# A worker is no MPI rank, and the srun that starts its ranks must not take this step's shape and CPUs for their own.
_OF_THIS_STEP = (
    *("PMI_", "PMIX_", "SLURM_STEP", "SLURM_PROCID", "SLURM_CPU_BIND", "SLURM_MEM_BIND", "SLURM_MPI_TYPE"),
    *("SLURM_NTASKS", "SLURM_NPROCS", "SLURM_DISTRIBUTION", "SLURM_CPUS_PER_TASK", "SLURM_TRES_PER_TASK"),
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_RETURN_FREED_MEMORY = {"MALLOC_TRIM_THRESHOLD_": "65536"}


def worker_command(address: str, interface: str | None) -> list[str]:
    return [*_PROGRAM, address, *([f"--interface={interface}"] if interface else [])]


def _keep(address: str, interface: str | None, name: str | None) -> bool:
    """Replaces the worker until one fails to connect. Returns whether any did connect."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(_OF_THIS_STEP)}
    command, served = worker_command(address, interface) + [f"--name={name}"] * (name is not None), False
    while True:
        patience = _RECONNECT_SECONDS if served else CONNECT_SECONDS
        with subprocess.Popen(
            [*command, f"--serve={patience}"],
            stdout=subprocess.PIPE,
            env=_RETURN_FREED_MEMORY | inherited | _ONE_THREAD,
        ) as worker:
            assert worker.stdout is not None
            if b"connected" not in worker.stdout.read():
                return served
        served = True
        if worker.returncode:
            print(f"A worker on {_node()} ended with status {worker.returncode}. Starting another.", flush=True)


def _node() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


async def _serve(address: str, interface: str | None, name: str | None, patience: int) -> None:
    keeper = os.dup(1)
    os.dup2(2, 1)
    import dask
    from distributed import Worker

    from dsc.execution.worker import LEAN_DASK

    dask.config.set(LEAN_DASK)
    worker = Worker(
        address,
        interface=interface,
        name=name,
        nthreads=1,
        memory_limit=0,
        death_timeout=patience,
        dashboard_address="127.0.0.1:0",
        startup_information={"node": lambda _: _node()},
    )
    try:
        await worker
    except (OSError, RuntimeError) as error:
        sys.exit(f"A worker on {_node()} could not join {address}: {error.__cause__ or error}")
    os.write(keeper, b"connected")
    os.close(keeper)
    await worker.finished()
    os._exit(0)  # without waiting for a solve whose result nobody wants


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("address")
    parser.add_argument("--interface")
    parser.add_argument("--name")
    parser.add_argument("--nworkers", type=int, default=1)
    parser.add_argument("--serve", type=int, metavar="SECONDS", help="Be the worker, and try so long to connect.")
    given = parser.parse_args()
    if given.serve:
        import asyncio

        asyncio.run(_serve(given.address, given.interface, given.name, given.serve))
    # These are the names by which dask-jobqueue knows a job's workers.
    names = [given.name] if given.nworkers == 1 else [f"{given.name}-{place}" for place in range(given.nworkers)]
    with ThreadPoolExecutor(len(names)) as pool:
        sys.exit(not all(pool.map(lambda name: _keep(given.address, given.interface, name), names)))


if __name__ == "__main__":
    main()
