"""One model's optimum together with its duals."""

from dataclasses import dataclass, replace

import numpy as np

from dsc.arrays import Floats
from dsc.errors import SolverError
from dsc.solvers.kernel.checks import holds
from dsc.solvers.kernel.highs import STRICT, Highs, cost_scale
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.result import Context
from dsc.solvers.tolerances import FEASIBLE

# A design may miss a row by as much as a MILP's solution does.
_WAYS = (STRICT, *({"presolve": "off", "primal_feasibility_tolerance": FEASIBLE * times} for times in (1, 30)))


@dataclass(frozen=True, eq=False)
class Priced:
    model: Matrices  # with its integers fixed
    values: Floats
    duals: Floats
    highs: Highs  # at that optimum


def priced(model: Matrices, context: Context) -> Priced | None:
    """None if the model is proven infeasible. Integers are fixed at their best values."""
    if not model.is_mip and (found := _linear(model, context)):
        return found
    answer = solve_matrices(model, context)
    if answer.verdict == "infeasible":
        return None
    if answer.values is None:
        context.budget.check()
        raise SolverError(answer.trouble or f"The recourse is {answer.verdict}.")
    whole = np.asarray(model.integer)
    lower, upper = (np.where(whole, answer.values, side) for side in (model.col_lower, model.col_upper))
    if found := _linear(replace(model, col_lower=lower, col_upper=upper, integer=None), context):
        return found
    raise SolverError("The scenario has a plan, but HiGHS found no duals for it.")


def _linear(model: Matrices, context: Context) -> Priced | None:
    for options in _WAYS:
        highs = Highs(model, cost_scale(model.cost), **options)
        if highs.run(context.budget) == "optimal":
            values, duals = highs.solution()
            if holds(model, values := np.clip(values, model.col_lower, model.col_upper)):
                return Priced(model, values, duals, highs)
    return None
