"""A Dask worker process of a cluster that dsc starts: `python -m dsc.execution.worker SCHEDULER_FILE [MODULE ...]`.

Started as a command and not through multiprocessing, it never imports the user's script.
"""

import asyncio
import gc
import os
import sys
import threading
from importlib import import_module
from pathlib import Path

from dsc.model.lean_imports import import_scipy
from dsc.portable import take_stdin

# Nobody looks at a private cluster's profiles or web pages.
LEAN_DASK = {
    "distributed.admin.low-level-log-length": 20,  # it keeps whole messages
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.scheduler.http.routes": [],
}


def _exit_with_parent(pipe: int) -> None:
    """The parent holds our standard input open, so this returns even when the parent is killed."""
    while os.read(pipe, 1):
        pass
    os._exit(0)


def _load(modules: list[str]) -> None:
    """Imports make many objects that last, so the garbage collector is kept away from them, now and later."""
    gc.disable()
    import_scipy()
    for module in modules:
        import_module(module)
    gc.freeze()
    gc.enable()


async def _serve(scheduler_file: Path) -> None:
    import dask
    from distributed import Worker

    dask.config.set(LEAN_DASK)
    while not scheduler_file.exists():
        await asyncio.sleep(0.02)
    worker = Worker(
        scheduler_file.read_text(),
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        nthreads=1,
        memory_limit=0,
        local_directory=str(scheduler_file.parent),
    )
    async with worker:
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, args=(take_stdin(),), daemon=True).start()
    _load(["distributed", *sys.argv[2:]])
    asyncio.run(_serve(Path(sys.argv[1])))
