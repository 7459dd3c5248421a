"""The extensive form as mpi-sppy builds it: a Pyomo model per scenario, tied by non-anticipativity rows."""

import sys
from contextlib import redirect_stdout
from typing import Any

import numpy as np
from scipy import sparse

from dsc.execution.budget import Budget
from dsc.model.mpisppy_import import import_serial_mpisppy
from dsc.model.problem import Problem
from dsc.solvers.kernel.extensive_form import extensive_form
from dsc.solvers.kernel.matrices import Matrices


def built_by_mpisppy(problem: Problem, budget: Budget) -> Matrices:
    """The design is its leading columns."""
    import_serial_mpisppy()
    from mpisppy.utils import sputils

    from dsc.solvers.kernel.pyomo_form import pyomo_form

    size = problem.program.design_size

    def scenario_creator(name: str) -> Any:
        budget.check()
        scenario = int(name.removeprefix("scen"))
        model = pyomo_form(extensive_form(problem.subset(np.array([scenario]))).matrices)
        model._mpisppy_probability = float(problem.probabilities[scenario])
        sputils.attach_root_node(model, 0, [model.x[column] for column in range(size)])
        return model

    with redirect_stdout(sys.stderr):
        whole = sputils.create_EF([f"scen{s}" for s in range(problem.size)], scenario_creator, suppress_warnings=True)
    first = whole if problem.size == 1 else whole.scen0
    return _matrices(whole, [first.x[column] for column in range(size)], budget)


def _matrices(model: Any, leading: list[Any], budget: Budget) -> Matrices:
    """Pyomo's own HiGHS interfaces are slow to load a large model and hang in threads, so it goes over as matrices."""
    import pyomo.environ as pyo
    from pyomo.repn import generate_standard_repn

    variables = {id(v): v for v in [*leading, *model.component_data_objects(pyo.Var)]}
    place = {key: column for column, key in enumerate(variables)}
    starts, columns, values, lower, upper = [0], [], [], [], []
    for row in model.component_data_objects(pyo.Constraint, active=True):
        budget.check()
        terms = generate_standard_repn(row.body, quadratic=False)
        columns += [place[id(v)] for v in terms.linear_vars]
        values += terms.linear_coefs
        starts.append(len(columns))
        lower.append(-np.inf if row.lb is None else row.lb - terms.constant)
        upper.append(np.inf if row.ub is None else row.ub - terms.constant)
    objective = generate_standard_repn(
        next(model.component_data_objects(pyo.Objective, active=True)).expr, quadratic=False
    )
    cost = np.zeros(len(place))
    cost[[place[id(v)] for v in objective.linear_vars]] = objective.linear_coefs
    return Matrices(
        cost,
        np.array([-np.inf if v.lb is None else v.lb for v in variables.values()], dtype=float),
        np.array([np.inf if v.ub is None else v.ub for v in variables.values()], dtype=float),
        sparse.csr_array((np.array(values, dtype=float), columns, starts), shape=(len(lower), len(place))),
        np.array(lower, dtype=float),
        np.array(upper, dtype=float),
        np.array([v.is_integer() for v in variables.values()]),
        float(objective.constant),
    )
