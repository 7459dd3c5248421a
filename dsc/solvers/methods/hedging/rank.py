"""What each rank that dsc launches runs. Rank 0 passes all news on to the launching process, which ends the job."""

import os
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from dsc.execution.budget import Budget
from dsc.execution.mpi import end_the_job, launched_rank, meet_parent, start_mpi
from dsc.solvers.method import Progress
from dsc.solvers.methods.hedging.team import Started


@dataclass
class Relay:
    send: Callable[[object], None]
    finished = False

    def take(self, news: object) -> None:
        self.send(news)

    def progress(self) -> Progress:
        return Progress()


def _import_pyomo_quickly() -> None:
    """Pyomo imports these parts of SciPy only to have them at hand, which doubles a rank's start-up time."""
    unused = [name for name in ("scipy.stats", "scipy.integrate", "scipy.spatial") if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in unused})
    import_module("pyomo.environ")
    for name in unused:
        del sys.modules[name]


def main(folder: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # how a launcher ends the other ranks when one dies
    try:
        orders, send = (None, lambda news: None) if launched_rank() else meet_parent(folder)
        os.dup2(2, 1)  # whatever a solver prints stays out of the messages
        size = start_mpi().COMM_WORLD.size
    except Exception:
        with suppress(OSError):
            traceback.print_exc()
        end_the_job()
        raise
    send(Started(size))
    if size == 1:
        return
    _import_pyomo_quickly()
    from dsc.solvers.methods.hedging.crew import take_part

    for _ in take_part(orders, Relay(send), Budget()):
        pass


if __name__ == "__main__":
    main(sys.argv[1])
