"""The extensive form on solvers other than HiGHS."""

import shutil

import pytest
from pyomo.common import Executable
from random_programs import draw
from test_conformance import TIGHT, check
from ways import solve_mpisppy_ef

from dsc.errors import InputError
from dsc.solvers.kernel.other_solvers import pyomo_solver
from dsc.solvers.result import Context


@pytest.mark.parametrize("solver", ["glpk", "cbc", "appsi_highs"])
def test_other_solvers_agree(solver):
    if solver != "appsi_highs" and not shutil.which({"glpk": "glpsol"}.get(solver, solver)):
        pytest.skip(f"{solver} is not installed")
    statuses = {check(solve_mpisppy_ef, draw(seed), Context(TIGHT, solver=solver)) for seed in range(40)}
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_a_solver_that_was_missing_is_found_once_it_is_on_the_path(monkeypatch, tmp_path):
    if not shutil.which("cbc"):
        pytest.skip("cbc is not installed")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path))
        Executable.rehash()
        with pytest.raises(InputError, match="cannot run the solver 'cbc'"):
            pyomo_solver("cbc")
    assert pyomo_solver("cbc").available()
