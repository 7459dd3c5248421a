"""PH on real MPI ranks: launched, joined, killed and resumed."""

import json
import os
import pickle
import re
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from commands import DSC
from random_programs import draw
from ways import solve_ph

from dsc.api.doctor.parallel import mpi_ranks
from dsc.errors import InputError
from dsc.execution import mpi
from dsc.execution.budget import Budget
from dsc.solvers.result import Context, Gap

pytestmark = pytest.mark.timeout(120)

# Each rank first reads a model the way an mpi-sppy source does, and then solves twice.
SCRIPT = """
import json, pickle, sys
from dsc.execution import meeting
from dsc.execution.budget import Budget
from dsc.execution.mpi import launched_rank
from dsc.model.mpisppy_import import import_serial_mpisppy
from dsc.solvers.methods.hedging import finder
from dsc.solvers import choose, solve
from dsc.solvers.result import Context
from dsc.solvers.settings import Settings

import_serial_mpisppy()
def together(context):
    with meeting.one_call():
        problem = meeting.meet(lambda: pickle.loads(open("problem", "rb").read()), lambda _: "", "", None)
        return solve(problem, choose(problem, Settings(method="ph")), context())

results = [together(lambda: Context(budget=Budget(0.5)))]
if sys.argv[1] == "fail":
    finder.Finder.search = lambda self, designs: sys.exit("the finder gave up")
results.append(together(Context))
with open(f"rank{launched_rank()}.json", "w") as file:
    json.dump([[r.status, r.cost, r.bound, r.note] for r in results], file)
"""
PARENT = """
import pickle
from dsc.execution.budget import Budget
from dsc.solvers import choose, solve
from dsc.solvers.result import Context
from dsc.solvers.settings import Settings

problem = pickle.loads(open("problem", "rb").read())
plan = choose(problem, Settings(method="ph"))
solve(problem, plan, Context(budget=Budget(100), ranks=2, on_incumbent=lambda *_: print("running", flush=True)))
"""


@pytest.fixture
def launcher():
    if (found := mpi.find_launcher()) is None:
        pytest.skip("there is no MPI library")
    return found


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", None)
    return tmp_path


def with_duality_gap():
    """PH never finishes this one before its time limit."""
    return draw(4, integer_recourse=True)


def ranks_of(process):
    return [
        child for child in process.children(recursive=True) if "dsc.solvers.methods.hedging.rank" in child.cmdline()
    ]


def still_running(processes):
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while any(map(running, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return list(filter(running, processes))


def test_launched_ranks_close_the_gap_from_a_thread(launcher, folder):
    drawn, bounds = draw(44), []
    context = Context(Gap(0.02), ranks=4, on_bounds=lambda cost, bound: bounds.append((cost, bound)))
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(solve_ph, drawn.problem(), context).result()
    assert (result.status, result.note) == ("optimal", "")
    assert result.bound - 1e-6 <= drawn.reference()[1] <= result.cost + 1e-6
    assert drawn.reference(result.design)[1] == pytest.approx(result.cost)
    assert bounds[-1] == (result.cost, result.bound)
    assert not list(folder.iterdir())


def test_ranks_start_again_when_one_is_killed(launcher, folder):
    drawn, family = draw(44), []

    def kill_one(cost, bound):
        if not family:
            family.extend(ranks_of(psutil.Process()))
            family[-1].kill()

    result = solve_ph(drawn.problem(), Context(Gap(1e-3), ranks=3, on_bounds=kill_one))
    assert (result.status, result.note) == ("optimal", "The MPI ranks were started again, as one was lost.")
    assert result.bound - 1e-6 <= drawn.reference()[1] <= result.cost + 1e-6
    assert not still_running(family)


def test_losing_ranks_for_good_ends_the_job_and_the_run_resumes(launcher, folder, monkeypatch):
    monkeypatch.setattr("dsc.solvers.methods.hedging._RESTARTS", 0)
    drawn, states, family = with_duality_gap(), [], []

    def save(state):
        states.append(state)
        if not family and {"weights", "incumbent"} <= state.keys():
            family.extend(ranks_of(psutil.Process()))
            family[-1].kill()

    killed = solve_ph(drawn.problem(), Context(budget=Budget(100), ranks=3, save=save))
    assert killed.status == "feasible"
    assert "killed" in killed.note
    assert drawn.reference(killed.design)[1] == pytest.approx(killed.cost)
    assert not still_running(family)
    assert not list(folder.iterdir())

    later = []
    resumed = solve_ph(drawn.problem(), Context(ranks=2, resume=states[-1], save=later.append))
    assert "stalled" in resumed.note
    assert killed.bound <= resumed.bound <= drawn.reference()[1] <= resumed.cost + 1e-6 <= killed.cost + 1e-6
    assert not np.array_equal(later[-1]["rho"], states[-1]["rho"])


def test_killing_the_parent_ends_the_ranks(launcher, folder):
    (folder / "problem").write_bytes(pickle.dumps(with_duality_gap().problem()))
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        try:
            assert parent.stdout.readline() == b"running\n"
            family = ranks_of(psutil.Process(parent.pid))
        finally:
            parent.kill()
    assert len(family) >= 2
    assert not still_running(family)
    assert os.listdir(folder) == ["problem"]


LAUNCHING = """
import time
from dsc.execution import mpi

with mpi.launch(mpi.find_launcher(), 3, "dsc.solvers.methods.hedging.rank", None):
    print(flush=True)
    time.sleep(100)
"""


def test_ranks_that_are_still_starting_end_with_their_parent(launcher, folder):
    with subprocess.Popen([sys.executable, "-c", LAUNCHING], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        while len(family := ranks_of(psutil.Process(parent.pid))) < 4:
            time.sleep(0.01)
        parent.kill()
    assert not still_running(family)


def test_a_rank_that_fails_before_it_starts_mpi_ends_the_job(launcher, folder):
    job = mpi.launch(launcher, 3, "dsc.solvers.methods.hedging.rank", Unloadable())
    with job as ranks, pytest.raises(mpi.RanksEnded, match="ValueError"):
        for _ in range(60):
            ranks.receive(1)


class Unloadable:
    def __reduce__(self):
        return int, ("no number",)


@pytest.mark.parametrize(("ending", "count", "exit_status"), [("finish", 3, 0), ("fail", 2, 4)])
def test_joined_ranks_all_get_the_result(launcher, folder, ending, count, exit_status):
    drawn = with_duality_gap()
    (folder / "problem").write_bytes(pickle.dumps(drawn.problem()))
    command = [*launcher.command, "-n", str(count), sys.executable, "-c", SCRIPT, ending]
    job = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, timeout=100)
    assert (job.returncode, job.stdout) == (exit_status, b""), job.stderr
    files = [f"rank{rank}.json" for rank in range(count)]
    assert sorted(os.listdir(folder)) == ["problem", *files]
    (text,) = {Path(file).read_text() for file in files}
    status, cost, bound, note = json.loads(text)[1]
    assert status == "feasible"
    assert bound <= drawn.reference()[1] <= cost + 1e-6
    assert ("the finder gave up" if ending == "fail" else "stalled") in note


def test_without_an_mpi_library_it_runs_in_one_process(folder, monkeypatch):
    monkeypatch.setenv("MPI4PY_LIBMPI", str(folder / "absent.so"))
    drawn = draw(44)
    result = solve_ph(drawn.problem(), Context(Gap(0.02), ranks=3))
    assert result.status == "optimal"
    assert "no MPI library" in result.note
    assert result.bound - 1e-6 <= drawn.reference()[1] <= result.cost + 1e-6


def test_a_launcher_that_is_missing_or_fails_is_reported(launcher, folder, monkeypatch):
    monkeypatch.setenv("DSC_MPI_LAUNCHER", "no-such-launcher --flag")
    with pytest.raises(InputError, match="DSC_MPI_LAUNCHER"):
        solve_ph(draw(44).problem(), Context(ranks=3))
    monkeypatch.setenv("DSC_MPI_LAUNCHER", "sh -c 'echo error: no allocation >&2'")
    result = solve_ph(draw(44).problem(), Context(Gap(0.02), ranks=3))
    assert result.status == "optimal"
    assert "one process, as the MPI ranks did not start: error: no allocation" in result.note
    assert not list(folder.iterdir())


def test_open_mpis_refusals_are_explained(folder, monkeypatch):
    if not shutil.which("mpiexec.openmpi"):
        pytest.skip("Open MPI is not installed")
    monkeypatch.setenv("MPI4PY_LIBMPI", "libmpi.so.40")
    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"):
        monkeypatch.delenv(name, raising=False)
    result, finding = solve_ph(draw(44).problem(), Context(Gap(0.02), ranks=2)), mpi_ranks()
    assert result.status == "optimal"
    if os.geteuid():
        assert (result.note, finding.status) == ("", "ok")
    else:
        for told in (result.note, f"{finding.found} {finding.fix}"):
            assert "refuses to run as root. Run dsc as another user" in told
            assert "OMPI_ALLOW_RUN_AS_ROOT=1 and OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1" in told


def test_a_rank_that_fails_in_the_model_ends_the_job_with_its_error(launcher, shared, folder):
    study = shared / "cases/clusters/mpi-rank-fails/study.toml"
    command = [*launcher.command, "-n", "2", DSC, "solve", study, "--method", "ph", "--json"]
    job = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=100)
    assert job.returncode == 2, job.stderr
    assert re.match("MPI rank 1 failed.*prices.csv", json.loads(job.stdout)["error"], re.DOTALL)


def test_ranks_are_launched_and_ended_without_what_only_linux_has(launcher, folder, monkeypatch):
    monkeypatch.setattr(socket, "if_nameindex", lambda: [(1, "lo0"), (2, "en0")])
    echo = mpi.Launcher(("sh", "-c", 'echo "error: $FI_TCP_IFACE $OMPI_MCA_oob_tcp_if_include"'), local=True)
    with mpi.launch(echo, 2, "unused", None) as ranks, pytest.raises(mpi.RanksEnded, match="error: lo0 lo0"):
        while True:
            ranks.receive(0.05)
    with monkeypatch.context() as windows:
        windows.delattr(os, "killpg")
        with mpi.launch(mpi.Launcher(("sh", "-c", "exec sleep 100"), local=True), 2, "unused", None):
            (sleeper,) = [child for child in psutil.Process().children() if child.cwd() == str(folder)]
    assert not still_running([sleeper])


@pytest.mark.parametrize(
    ("environment", "rank"),
    [
        ({}, None),
        ({"PMI_RANK": "2", "PMI_SIZE": "3"}, 2),
        ({"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "3"}, 0),
        ({"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "3"}, 1),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "3"}, None),  # a batch script is no rank
    ],
)
def test_the_rank_is_read_from_the_environment(monkeypatch, environment, rank):
    monkeypatch.setattr(os, "environ", environment)
    assert mpi.launched_rank() == rank
