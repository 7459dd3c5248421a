"""The extensive form on solvers that Pyomo calls."""

import shutil
from contextlib import suppress

import psutil
import pytest
from commands import dsc_inline, dsc_process
from market_split import check_stopped, market_split
from pyomo.common import Executable
from random_programs import draw
from test_conformance import TIGHT, check
from ways import solve_mpisppy_ef

from dsc.errors import InputError
from dsc.execution.budget import stop_when
from dsc.solvers.kernel.other_solvers import require_solver
from dsc.solvers.result import Context

PROGRAMS = {"glpk": "glpsol", "cbc": "cbc"}


def require(solver):
    if solver in PROGRAMS and not shutil.which(PROGRAMS[solver]):
        pytest.skip(f"{solver} is not installed")


@pytest.mark.parametrize("solver", ["glpk", "cbc", "appsi_highs"])
def test_other_solvers_agree(solver):
    require(solver)
    statuses = {check(solve_mpisppy_ef, draw(seed), Context(TIGHT, solver=solver)) for seed in range(40)}
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_a_solver_that_was_missing_is_found_once_it_is_on_the_path(monkeypatch, tmp_path):
    require("cbc")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path))
        Executable.rehash()
        with pytest.raises(InputError, match="cannot run the solver 'cbc'"):
            require_solver("cbc")
    require_solver("cbc")


@pytest.mark.parametrize("solver", PROGRAMS)
def test_the_time_limit_leaves_a_design_and_nothing_but_json(solver, tmp_path):
    require(solver)
    # Pyomo's log keeps the standard output that it first saw, so only a process of its own shows what CBC's stop logs.
    command = dsc_process if solver == "cbc" else dsc_inline
    found = command("solve", market_split(tmp_path), "--solver", solver, "--time-limit", 2, "--json")
    check_stopped(found.json(4), has_bound=False)


@pytest.mark.parametrize("solver", PROGRAMS)
def test_a_request_to_stop_ends_a_program(solver, tmp_path):
    require(solver)
    seen = set()

    def has_worked():
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if child.name() == PROGRAMS[solver] and child.cpu_times().user > 0.4:
                    seen.add(child)
        return bool(seen)

    with stop_when(has_worked):
        found = dsc_inline("solve", market_split(tmp_path), "--solver", solver, "--json").json(4)
    assert not any(child.is_running() for child in seen)
    if solver == "cbc":
        check_stopped(found, has_bound=False)
    else:  # GLPK dies without a word
        assert (found["status"], found["message"]) == ("unknown", "")
