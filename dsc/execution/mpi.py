"""Starting MPI ranks, or noticing that this process is one. Only `start_mpi` initialises MPI."""

import atexit
import base64
import os
import pickle
import queue
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from textwrap import shorten
from typing import Any

from dsc.errors import InputError
from dsc.portable import apart_from_terminal, take_stdin

# What each kind of launcher calls a process's rank and the job's size. A batch script has no SLURM_STEP_NUM_TASKS.
_RANK_AND_SIZE = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_OUTER_JOB = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "HYDI_", "MPI_LOCALRANKID", "MPI_LOCALNRANKS", "MPI4PY_RC_")
_RANK_SETTINGS = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "SLURM_KILL_BAD_EXIT": "1"}
# Run apart: once mpi4py is imported without initialising MPI, importing mpi-sppy aborts the process.
_PROBE = """
import contextlib, ctypes, mpi4py, os
mpi4py.rc.initialize = False
from mpi4py import MPI
print(MPI.get_vendor()[0])
found = (ctypes.c_char_p * 4)()  # a Dl_info, which begins with the file's name
with contextlib.suppress(AttributeError, TypeError):  # Windows has no dladdr
    ctypes.CDLL(None).dladdr(ctypes.CDLL(MPI.__file__).MPI_Init, found)
print(os.path.realpath(os.fsdecode(found[0])) if found[0] else "")
"""
_INITIALISE = "MPI4PY_RC_INITIALIZE"
_MARK = b"dsc-message:"
_PAYLOAD = "payload"
_PATIENCE = 2.0
_AS_ROOT = (
    "Run dsc as another user, or accept the risk and set OMPI_ALLOW_RUN_AS_ROOT=1 and OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1."
)


def _placement() -> tuple[int, int] | None:
    for rank, size in _RANK_AND_SIZE:
        if os.environ.get(rank, "").isdecimal() and os.environ.get(size, "").isdecimal():
            return int(os.environ[rank]), int(os.environ[size])
    return None


def launched_rank() -> int | None:
    """This process's rank, if mpiexec or srun started it."""
    return None if (placement := _placement()) is None else placement[0]


def launched_size() -> int:
    """How many processes mpiexec or srun started, if it started this one."""
    return 1 if (placement := _placement()) is None else placement[1]


def load_mpi() -> Any:
    """mpi4py's MPI, which this does not initialise."""
    # Not through mpi4py.rc: once Pyomo is loaded, importing mpi4py imports MPI as well.
    before, os.environ[_INITIALISE] = os.environ.get(_INITIALISE), "0"
    try:
        from mpi4py import MPI
    finally:
        del os.environ[_INITIALISE]
        os.environ.update({} if before is None else {_INITIALISE: before})
    # Over UCX, MPICH 5.0 sends an address with whatever follows it in memory, and srun's pmi2 rejects one so long.
    across_nodes = "PMI_JOBID" in os.environ and os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1"
    if across_nodes and re.search(r"MPICH Device:\s+ch4:ucx.ofi", MPI.Get_library_version()):
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
    return MPI


def start_mpi() -> Any:
    """mpi4py's MPI, for a rank that dsc has launched."""
    mpi = load_mpi()
    mpi.Init_thread()
    atexit.register(mpi.Finalize)
    return mpi


@dataclass(frozen=True)
class Launcher:
    command: tuple[str, ...]
    local: bool


def find_launcher() -> Launcher | None:
    """None where there is no MPI library, or no mpiexec to go with it."""
    if (library := _library(os.environ.get("MPI4PY_LIBMPI"))) is None:
        return None
    if chosen := os.environ.get("DSC_MPI_LAUNCHER", "").strip():
        try:
            words = shlex.split(chosen)
        except ValueError as error:
            raise InputError(f"DSC_MPI_LAUNCHER is not a command line: {error}. Correct it or unset it.") from None
        if not shutil.which(words[0]):
            raise InputError(f"DSC_MPI_LAUNCHER names {words[0]!r}, which is not a program here. Correct or unset it.")
        return Launcher(tuple(words), local=False)
    vendor, path = library
    # gforker opens no port, whereas Hydra listens on every interface.
    choices: list[tuple[str, ...]] = [("mpiexec.gforker",)]
    choices += [(name, "-launcher", "fork", "-hosts", "127.0.0.1") for name in ("mpiexec.hydra", "mpiexec")]
    if vendor == "Open MPI":
        flags = ("--host", "localhost", "--oversubscribe", "--bind-to", "none")
        choices = [(name, *flags) for name in ("mpiexec.openmpi", "mpiexec")]
    elif sys.platform == "win32":
        choices = [("mpiexec",)]
    beside = [str(folder / "bin") for folder in Path(path).parents[1:3]]
    for folders in (*beside, str(Path(sys.executable).parent), None):
        for name, *options in choices:
            if program := shutil.which(name, path=folders):
                return Launcher((program, *options), local=True)
    return None


@cache
def _library(_selected: str | None) -> tuple[str, str] | None:
    """The vendor and the file of the library that mpi4py loads."""
    probe = subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True, text=True, check=False)
    if probe.returncode:
        return None
    vendor, path = probe.stdout.splitlines()[-2:]
    return vendor, path


class RanksEnded(Exception):
    """The ranks have nothing more to say. The message tells how they ended."""

    def __init__(self, cause: str, fix: str = "") -> None:
        super().__init__(f"{cause} {fix}".strip(" ."))
        self.cause, self.fix = cause, fix


class Ranks:
    """A running job, seen from the process that launched it."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process
        self._messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._last_words: deque[str] = deque(maxlen=200)
        self._readers = [
            threading.Thread(target=self._read, args=(stream,), daemon=True)
            for stream in (process.stdout, process.stderr)
        ]
        for reader in self._readers:
            reader.start()

    def _read(self, stream: Any) -> None:
        with stream:
            for line in stream:
                if _MARK not in line:
                    self._last_words.append(line.decode(errors="replace").strip()[:200])
                elif line.endswith(b".\n"):  # otherwise its writer was killed halfway
                    self._messages.put(line.partition(_MARK)[2][:-2])

    def receive(self, seconds: float) -> Any:
        """Rank 0's next message, or None if there is none in that time."""
        with suppress(queue.Empty):
            return pickle.loads(base64.b64decode(self._messages.get(timeout=seconds)))
        if self._process.poll() is None:
            return None
        for reader in self._readers:
            reader.join(_PATIENCE / 4)
        if not self._messages.empty():
            return self.receive(seconds)
        if any("attempt to run as root" in line for line in self._last_words):
            raise RanksEnded("Open MPI refuses to run as root.", _AS_ROOT)
        raise RanksEnded(_cause(list(self._last_words)))

    def end(self, *, at_once: bool) -> None:
        """Rank 0 exits when its input closes, and the launcher ends the others. Local ones need not wait for that."""
        import psutil

        process = self._process
        family: list[psutil.Process] = []
        assert process.stdin is not None
        with suppress(psutil.Error):
            family = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
        for step in () if at_once else (process.stdin.close, process.terminate):
            step()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_PATIENCE)
        for member in family:
            with suppress(psutil.Error):
                member.suspend()  # so that it maps nothing more
                unlink_shared_memory(member.pid)
                member.kill()
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.2)  # the launcher reaps its ranks
        with suppress(ProcessLookupError, PermissionError):
            if hasattr(os, "killpg"):
                os.killpg(process.pid, signal.SIGKILL)  # also ranks whose launcher has died
            process.kill()
        process.stdin.close()
        process.wait()


def _cause(said: list[str]) -> str:
    """The part of a launcher's output that tells why its ranks ended."""
    text = "\n".join(said)
    if raised := re.findall(r"^[\w.]+Error: .*", text, re.MULTILINE):
        return str(raised[-1])
    # Open MPI puts each complaint between rules: the cause comes first, and pages of advice follow.
    for complaint in re.findall(r"^-{20,}\n(.+?)\n-{20,}$", text, re.MULTILINE | re.DOTALL):
        if not complaint.startswith("Primary job"):
            return shorten(complaint, 300, placeholder=" ...").rstrip(".")
    lines = [words for line in said if (words := line.strip("=- "))]
    telling = [line for line in lines if re.search(r"error|killed|\bfault", line, re.IGNORECASE)]
    return "; ".join(list(dict.fromkeys(telling or lines))[-3:]) or "the launcher gave no reason"


def _on_one_machine() -> dict[str, str]:
    """Settings that keep MPI off the network."""
    import socket

    loopback = "lo0" if "lo0" in dict(socket.if_nameindex()).values() else "lo"
    interfaces = ("FI_TCP_IFACE", "FI_SOCKETS_IFACE", "OMPI_MCA_oob_tcp_if_include")
    return {"UCX_TLS": "self,sm", "OMPI_MCA_btl": "^tcp"} | dict.fromkeys(interfaces, loopback)


def unlink_shared_memory(pid: int) -> None:
    """MPICH removes this file only at an orderly end. Once every rank has mapped it, its name is no longer needed."""
    with suppress(OSError):  # only Linux has /proc, and /dev/shm
        for path in set(re.findall(r"/dev/shm/mpich_shm_\w+$", Path(f"/proc/{pid}/maps").read_text(), re.MULTILINE)):
            Path(path).unlink(missing_ok=True)


@contextmanager
def launch(launcher: Launcher, count: int, module: str, payload: object) -> Iterator[Ranks]:
    """Runs `python -m module` on `count` ranks, which end with this block or with this process."""
    # Another machine sees the working directory sooner than it sees this one's temporary folder.
    parent = None if launcher.local or not os.access(".", os.W_OK) else Path.cwd()
    with tempfile.TemporaryDirectory(prefix=".dsc-ranks-", dir=parent, ignore_cleanup_errors=True) as folder:
        with Path(folder, _PAYLOAD).open("wb") as file:
            pickle.dump(payload, file, pickle.HIGHEST_PROTOCOL)
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(_OUTER_JOB)}
        local: dict[str, str] = _on_one_machine() | {"TMPDIR": folder} if launcher.local else {}
        process = subprocess.Popen(
            [*launcher.command, "-n", str(count), sys.executable, "-P", "-m", module, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=_RANK_SETTINGS | inherited | local,
            **apart_from_terminal(),  # Ctrl-C is for the caller, who then ends the ranks
        )
        ranks = Ranks(process)
        try:
            yield ranks
        finally:
            ranks.end(at_once=launcher.local)


def end_the_job() -> None:
    """Every launcher takes a killed rank for that, but not one that exits before it has started MPI."""
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))  # on Windows, any signal kills


def meet_parent(folder: str) -> tuple[Any, Callable[[object], None]]:
    """For rank 0 of a launched job: the payload, and a way to send messages back."""

    def leave() -> None:
        shutil.rmtree(folder, ignore_errors=True)
        end_the_job()

    def leave_with_parent() -> None:
        while os.read(from_parent, 1):
            pass
        leave()

    def send(message: object) -> None:
        try:
            channel.write(_MARK + base64.b64encode(pickle.dumps(message)) + b".\n")
            channel.flush()
        except BrokenPipeError:
            leave()

    from_parent = take_stdin()
    threading.Thread(target=leave_with_parent, daemon=True).start()
    channel = os.fdopen(os.dup(1), "wb")
    with Path(folder, _PAYLOAD).open("rb") as file:
        return pickle.load(file), send
