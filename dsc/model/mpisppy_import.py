"""Importing mpi-sppy without its side effects."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from importlib import import_module
from types import ModuleType

from dsc.model.lean_imports import import_pyomo


def import_serial_mpisppy() -> None:
    """Unless this process already uses MPI, mpi-sppy gets its serial stand-in: no MPI library is needed or started."""
    if "mpisppy" not in sys.modules:
        import_pyomo()
        hide = "mpi4py" not in sys.modules
        if hide:
            sys.modules["mpi4py"] = None  # type: ignore[assignment]
        try:
            with redirect_stdout(io.StringIO()):
                import_module("mpisppy.utils.sputils")
        finally:
            if hide:
                del sys.modules["mpi4py"]
    _tame_logging()


@contextmanager
def serial_mpisppy() -> Iterator[None]:
    """For executing a module written for mpi-sppy, which may import mpi4py too, just to ask for its rank."""
    import_serial_mpisppy()
    import mpisppy.MPI

    stand_ins = {}
    if "mpi4py.MPI" not in sys.modules and not mpisppy.MPI.haveMPI:
        stand_ins = {"mpi4py": ModuleType("mpi4py"), "mpi4py.MPI": mpisppy.MPI}
        vars(stand_ins["mpi4py"]).update(MPI=mpisppy.MPI, rc=ModuleType("rc"))
    hidden = {name: sys.modules[name] for name in stand_ins if name in sys.modules}
    sys.modules.update(stand_ins)
    # With a handler in place, the logging.basicConfig() that some of mpi-sppy's modules call does nothing.
    logging.root.addHandler(placeholder := logging.NullHandler())
    try:
        yield
    finally:
        logging.root.removeHandler(placeholder)
        for name in stand_ins:
            del sys.modules[name]
        sys.modules.update(hidden)


@cache
def _tame_logging() -> None:
    """Several of mpi-sppy's modules open a log file in the working directory as they are imported."""
    from mpisppy import log

    def without_file(name: str, out: object, level: int = logging.DEBUG, *_: object, **__: object) -> None:
        logging.getLogger(name).setLevel(max(level, logging.WARNING))

    log.setup_logger = without_file
    log.logger.removeHandler(log.console_handler)  # it writes to standard output
