"""Solvers in place of our own HiGHS: four through their Python packages, and any other through Pyomo."""

import math
import re
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from dsc.errors import InputError
from dsc.solvers.kernel.checks import bounds_cross
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.other_solvers import by_pyomo
from dsc.solvers.kernel.other_solvers.call import Call, Claim
from dsc.solvers.result import Context

# Pyomo's interfaces to these cannot be stopped from outside, and lose the design or the bound of a solve cut short.
_PACKAGES = {"gurobi": "gurobipy", "cplex": "cplex", "xpress": "xpress", "scip": "pyscipopt"}
_OLDEST = {"gurobipy": "11", "cplex": "22.1", "xpress": "9.8", "pyscipopt": "5.5"}  # an older one is left to Pyomo
_PYOMO_NAME = re.compile(rf"(?:appsi_)?({'|'.join(_PACKAGES)})(?:_direct|_persistent)?(?:_v2)?")


def _family(name: str) -> str | None:
    return match[1] if (match := _PYOMO_NAME.fullmatch(name)) else None


def has_package(name: str) -> bool:
    """Whether the solver runs through its own package."""
    if name == "cplex" and shutil.which("cplex"):  # the program comes with a licence that pip's package may lack
        return False
    family = _family(name)
    return family is not None and find_spec(_PACKAGES[family]) is not None and _is_recent(_PACKAGES[family])


@cache
def _is_recent(package: str) -> bool:
    from importlib.metadata import PackageNotFoundError, version

    from packaging.version import InvalidVersion, Version

    try:
        return Version(version(package)) >= Version(_OLDEST[package])
    except (PackageNotFoundError, InvalidVersion):
        return False


def require_solver(name: str) -> None:
    """Raises unless it is installed. Its licence is asked for only where it solves, which may be another machine."""
    if not has_package(name):
        _in_pyomo(name)


def _in_pyomo(name: str) -> Any:
    if (solver := by_pyomo.find(name)) is not None:
        return solver
    if (family := _family(name)) is None or find_spec(_PACKAGES[family]):
        raise InputError(f"Pyomo cannot run the solver {name!r} here. Install and license it, or leave out --solver.")
    raise InputError(
        f"The solver {name!r} is not installed. Run `pip install {_PACKAGES[family]}`, or leave out --solver."
    )


def solve_with(model: Matrices, context: Context, *, strict: bool = False) -> Claim:
    """`strict` tightens the tolerances of a solver that runs through its own package."""
    context.budget.check()
    if bounds_cross(model):  # which some solvers refuse to load
        return Claim("infeasible")
    call = Call(replace(model, col_lower=np.minimum(model.col_lower, model.col_upper)), context, strict=strict)
    if has_package(context.solver):
        return call.make(_own_interface(context.solver))
    # Pyomo holds standard output while it solves, so it cannot be left running.
    return call.make(partial(by_pyomo.solve, context.solver, _in_pyomo(context.solver)), patience=math.inf)


def _own_interface(name: str) -> Callable[[Call], Claim]:
    try:
        return import_module(f"{__name__}.by_{_family(name)}").solve
    except ImportError as error:
        raise InputError(f"The package of the solver {name!r} does not load ({error}). Install it anew.") from error
