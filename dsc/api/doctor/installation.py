"""Checks of the libraries and solvers."""

import platform
import shlex
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, requires, version

from dsc.api.doctor.finding import Finding
from dsc.errors import InputError

_SHOWN = ("dsc", "pyomo", "highspy", "mpi-sppy", "mpi4py", "distributed", "dask-jobqueue", "numpy", "scipy")
_OTHER_SOLVERS = ("cbc", "glpk", "scip", "gurobi", "cplex", "xpress")
_KNAPSACK_OPTIMUM = 9


def libraries() -> Finding:
    from packaging.requirements import Requirement

    unmet = {}
    for wanted in map(Requirement, requires("dsc") or []):
        if wanted.marker is None or wanted.marker.evaluate({"extra": ""}):
            found = _version(wanted.name)
            if found is None or not wanted.specifier.contains(found, prereleases=True):
                unmet[str(wanted)] = f"{wanted.name} is {found or 'missing'}, and dsc needs {wanted}."
    if unmet:
        return Finding("fault", " ".join(unmet.values()), f"Run: pip install {shlex.join(unmet)}")
    versions = ", ".join(f"{name} {found}" for name in _SHOWN if (found := _version(name)))
    return Finding("ok", f"Python {platform.python_version()}, {versions}.")


def _version(name: str) -> str | None:
    with suppress(PackageNotFoundError):
        return version(name)
    return None


def solves_knapsack() -> bool:
    """Whether HiGHS packs the best of three items worth 5, 4 and 3 that weigh 2, 3 and 4, up to a weight of 6."""
    import numpy as np
    from scipy import sparse

    from dsc.execution.budget import Budget
    from dsc.solvers.kernel.highs import Highs, leaving_threads_free
    from dsc.solvers.kernel.matrices import Matrices

    worth, weights = np.array([5.0, 4.0, 3.0]), sparse.csr_array([[2.0, 3.0, 4.0]])
    model = Matrices(-worth, np.zeros(3), np.ones(3), weights, np.zeros(1), np.full(1, 6.0), np.ones(3, dtype=bool))
    solver = Highs(model)
    with leaving_threads_free():
        return solver.run(Budget()) == "optimal" and abs(solver.objective + _KNAPSACK_OPTIMUM) < 1e-6


def highs() -> Finding:
    fix = "Run: pip install --force-reinstall highspy"
    try:
        solved = solves_knapsack()
    except ImportError as error:
        return Finding("fault", f"It does not load: {error}.", fix)
    return Finding("ok", "Solved a small MIP.") if solved else Finding("fault", "It got a small MIP wrong.", fix)


def other_solvers() -> Finding:
    from dsc.solvers.kernel.other_solvers import require_solver

    found = []
    for name in _OTHER_SOLVERS:
        with suppress(InputError):
            require_solver(name)
            found.append(name)
    return Finding("ok", f"Found {', '.join(found)}." if found else "None found. HiGHS is enough.")
