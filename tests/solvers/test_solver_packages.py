"""Gurobi, CPLEX, Xpress and SCIP, on the free editions that pip installs."""

import json
import math
import os
import re
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from functools import cache
from importlib.util import find_spec

import numpy as np
import psutil
import pytest
from commands import DSC, capacity_study, dsc_inline, dsc_process, edit
from market_split import check_stopped, market_split
from random_programs import draw
from scipy import sparse
from test_conformance import TIGHT, check
from ways import solve_extensive

import dsc
from dsc import solvers
from dsc.execution.budget import stop_when
from dsc.execution.executor import usable_cores
from dsc.solvers import method
from dsc.solvers.kernel import other_solvers
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.other_solvers.call import Call, Claim, LicenceError
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.plan import Entrant, choose
from dsc.solvers.result import Context
from dsc.solvers.settings import Settings
from dsc.study.progress import Progress, showing
from dsc.study.target import open_study

PACKAGES = {"gurobi": "gurobipy", "cplex": "cplex", "xpress": "xpress", "scip": "pyscipopt"}
COMMERCIAL = ["gurobi", "cplex", "xpress"]
# The least x + 2 y with x + y at least 3, and x at most 2.
TINY = Matrices(
    np.array([1.0, 2.0]),
    np.zeros(2),
    np.array([2.0, np.inf]),
    sparse.csr_array(np.ones((1, 2))),
    np.array([3.0]),
    np.array([np.inf]),
)


@cache
def hindrance(name):
    if find_spec(PACKAGES[name]) is None:
        return f"{PACKAGES[name]} is not installed"
    try:
        solve_matrices(TINY, Context(solver=name))
    except LicenceError as error:
        return str(error)
    return None


@pytest.fixture(params=PACKAGES)
def solver(request):
    if reason := hindrance(request.param):
        if request.param in COMMERCIAL:
            request.node.add_marker("may_skip")
        pytest.skip(reason)
    return request.param


def only(*names):
    return pytest.mark.parametrize("solver", names, indirect=True)


def test_the_extensive_form_agrees_with_the_reference(solver):
    # Left to themselves, SCIP never ends on the last but one, and Xpress refuses the last one's crossed bounds.
    drawn = [draw(seed, integer_recourse=seed % 3 == 2) for seed in range(12)] + [draw(69), draw(179)]
    statuses = {check(solve_extensive, each, Context(TIGHT, solver=solver)) for each in drawn}
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_progressive_hedging_solves(solver, tmp_path):
    found = dsc.solve(capacity_study(tmp_path), method="ph", ranks=1, gap=0.01, solver=solver)
    assert (found.status, found.method, found.message) == ("optimal", "ph", "")
    assert 0.99 * 37.5 <= found.objective <= 37.5 + 1e-9 and found.bound >= 37.5 - 1e-9


def test_the_names_of_pyomos_interfaces_lead_to_the_same_package(solver):
    for name in (f"{solver}_direct", f"{solver}_persistent", f"appsi_{solver}"):
        assert other_solvers.has_package(name)
        assert solve_matrices(TINY, Context(solver=name)).cost == pytest.approx(4)


def test_the_time_limit_leaves_a_design_and_a_bound(solver, tmp_path, capfd):
    flags = ("--solver", solver, "--time-limit", 1, "--workers", 1, "--json")
    check_stopped(dsc_inline("solve", market_split(tmp_path), *flags).json(4))
    assert capfd.readouterr().out == ""


class Terminating(Progress):
    """Sends SIGTERM once there is a design and a bound."""

    def bounds(self, objective, bound):
        if math.isfinite(objective - bound):
            os.kill(os.getpid(), signal.SIGTERM)


def test_sigterm_leaves_a_design_and_a_bound(solver, tmp_path):
    with showing(Terminating()):
        found = dsc_inline("solve", market_split(tmp_path), "--solver", solver, "--workers", 1, "--json")
    check_stopped(found.json(4))
    for thread in threading.enumerate():
        if thread.name == "dsc-solver":
            thread.join(60)
            assert not thread.is_alive()


def test_ctrl_c_leaves_a_design_and_a_bound(solver, tmp_path):
    command = [DSC, "solve", market_split(tmp_path), "--solver", solver, "--workers", "1", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stderr if re.match(r"best \d.*, bound \d", line))
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 4, err
    check_stopped(json.loads(out))


def test_a_solver_that_is_slow_to_stop_is_not_waited_for():
    released, asked = threading.Event(), []

    def deaf(call):
        call.found([2.0, 2.0])
        call.found([0.0, 4.0])
        call.bound = 3.5
        with call.stopped_by(lambda: asked.append(True)):
            released.wait(60)
        return Claim("infeasible")

    with stop_when(lambda: call.bound > 0):
        call = Call(TINY, Context(), strict=False)
    claim = call.make(deaf, patience=0.1)
    released.set()
    assert asked and (claim.verdict, claim.values.tolist(), claim.bound) == ("stopped", [2.0, 2.0], 3.5)


class Busy(Progress):
    """Stops a solve once the threads that it started have worked for a while, and keeps each one's share."""

    def __init__(self, wanted):
        self._before, self._wanted, self.seconds = {each.id for each in psutil.Process().threads()}, wanted, {}

    def bounds(self, objective, bound):
        threads = (each for each in psutil.Process().threads() if each.id not in self._before)
        self.seconds |= {each.id: each.user_time for each in threads}

    @property
    def count(self):
        return sum(seconds >= 0.1 for seconds in self.seconds.values())

    def has_seen_enough(self):
        return self.count > 1 or sum(self.seconds.values()) > (0.6 if self._wanted == 1 else 10)


@only(*COMMERCIAL)
@pytest.mark.parametrize("workers", [1, None])
def test_a_solver_keeps_to_its_share_of_the_cores(solver, workers, tmp_path, request):
    if usable_cores() < 2:
        request.node.add_marker("may_skip")
        pytest.skip("there is one core")
    busy = Busy(workers)
    with showing(busy), stop_when(busy.has_seen_enough):
        dsc.solve(market_split(tmp_path), solver=solver, workers=workers)
    assert (busy.count > 1) == (workers is None), busy.seconds


@only("scip")
def test_a_task_of_a_study_has_one_thread(solver, tmp_path, scheduler, monkeypatch):
    threads, make = [], Call.make
    monkeypatch.setattr(Call, "make", lambda call, solve: threads.append(call.threads) or make(call, solve))
    study = capacity_study(tmp_path)
    edit(study, "[[search]]", f'[solve]\nsolver = "{solver}"\n\n[[search]]')
    summary = dsc_inline("run", study, "-o", tmp_path / "out", "--scheduler", scheduler, "--json").json()
    assert {subrun["status"] for subrun in summary["subruns"]} == {"optimal"}
    assert set(threads) == {1}


@only("scip")
def test_progressive_hedging_runs_on_ranks(solver, tmp_path):
    found = dsc.solve(capacity_study(tmp_path), method="ph", ranks=3, gap=0.01, solver=solver)
    assert (found.status, found.message) == ("optimal", "")
    assert 0.99 * 37.5 <= found.objective <= 37.5 + 1e-9 and found.bound >= 37.5 - 1e-9


def many_demands(folder, count):
    study = capacity_study(folder)
    demands = np.random.default_rng(0).uniform(10, 40, count)
    (folder / "demand.csv").write_text("demand\n" + "\n".join(map(str, demands)))
    return study


@only("cplex")
def test_a_study_tells_a_size_limit_from_its_worker(solver, tmp_path, scheduler):
    study = many_demands(tmp_path, 1200)
    edit(study, '[[search]]\ntype = "saa"', f'[solve]\nsolver = "{solver}"\n\n[[search]]\ntype = "solve"')
    found = dsc_inline("run", study, "-o", tmp_path / "out", "--scheduler", scheduler)
    if found.status == 0:
        pytest.skip(f"{solver} has a full licence")
    assert "failed: CPLEX's licence is limited in size" in found.err


@only(*COMMERCIAL)
def test_a_size_limit_is_told_as_such(solver, tmp_path):
    found = dsc_inline("solve", many_demands(tmp_path, 3000), "--solver", solver, "--json")
    if found.status == 0:
        pytest.skip(f"{solver} has a full licence")
    assert re.match(r"\w+'s licence is limited in size, and does not cover 3,001 variables", found.json(2)["error"])


class Offering(method.Method):
    title = "a first method"

    def steps(self, job):
        yield method.Progress(np.zeros(1), 0.0)


@only("cplex")
def test_a_size_limit_does_not_take_away_a_design_that_is_known(solver, tmp_path):
    problem = open_study(many_demands(tmp_path, 1200)).source.problem()
    plan = choose(problem, Settings(solver=solver))
    first = Entrant(Offering(), prelude=True)
    found = solvers.solve(problem, replace(plan, rounds=((first,), *plan.rounds)), Context(solver=solver))
    if found.status == "optimal":
        pytest.skip(f"{solver} has a full licence")
    assert (found.status, found.design.tolist()) == ("feasible", [0.0]) and "licence is limited" in found.note


@only("gurobi", "xpress")
def test_a_bad_licence_is_told_as_such(solver, tmp_path, monkeypatch):
    (licence := tmp_path / "xpauth.xpr").write_text("TYPE=PIP\nEXPIRATION=2020-01-01\n")
    monkeypatch.setenv({"gurobi": "GRB_LICENSE_FILE", "xpress": "XPAUTH_PATH"}[solver], str(licence))
    if solver == "gurobi":
        monkeypatch.setattr(other_solvers.by_gurobi, "_idle_environments", [])
    command = dsc_inline if solver == "gurobi" else dsc_process  # Xpress looks for its licence once
    found = command("solve", capacity_study(tmp_path), "--solver", solver, "--json")
    assert found.json(2)["error"].startswith(f"{solver.capitalize()} has no valid licence here.")


@pytest.mark.parametrize("name", PACKAGES)
def test_a_missing_package_is_named(name, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, PACKAGES[name], None)
    monkeypatch.setattr(other_solvers.by_pyomo, "_if_available", lambda name: None)
    with pytest.raises(dsc.InputError, match=f"pip install {PACKAGES[name]}"):
        dsc.solve(capacity_study(tmp_path), solver=name)


@only("scip")
@pytest.mark.parametrize(
    "claim",
    [
        Claim("infeasible"),
        Claim("unbounded"),
        Claim("optimal", np.array([1.0, 1.0]), 3.0),
        Claim("optimal", np.array([0.0, 3.0]), duals=np.array([2.0])),
        Claim("optimal", np.array([0.0, 3.0]), 7.0),
    ],
    ids=["infeasible", "unbounded", "misses a row", "duals show a gain", "bound passes"],
)
def test_a_false_claim_is_not_believed(solver, claim, monkeypatch):
    monkeypatch.setattr(other_solvers, "_own_interface", lambda name: lambda call: claim)
    answer = solve_matrices(TINY, Context(solver=solver))
    assert answer.verdict == "open" and answer.bound <= 4 and answer.trouble
