"""Matrices as a Pyomo model, for mpi-sppy and for solvers other than our own HiGHS."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from dsc.model.transforms import INFINITE
from dsc.solvers.kernel.matrices import Matrices


def _finite(value: float) -> float | None:
    return value if abs(value) < INFINITE else None


def pyomo_form(matrices: Matrices) -> Any:
    """The model has variables `x[column]`, constraints `rows` and the objective `cost`."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(matrices.cost)))
    columns = list(model.x.values())
    for column, lower, upper in zip(columns, matrices.col_lower.tolist(), matrices.col_upper.tolist(), strict=True):
        column.bounds = (_finite(lower), _finite(upper))
    if matrices.integer is not None:
        for place in matrices.integer.nonzero()[0]:
            columns[place].domain = pyo.Integers

    def total(places: list[int], weights: list[float]) -> Any:
        terms = zip(places or [0], weights or [0.0], strict=True)
        return LinearExpression([MonomialTermExpression((weight, columns[place])) for place, weight in terms])

    starts, places, weights = (
        part.tolist() for part in (matrices.matrix.indptr, matrices.matrix.indices, matrices.matrix.data)
    )
    model.rows = pyo.ConstraintList()
    for row, (lower, upper) in enumerate(zip(matrices.row_lower.tolist(), matrices.row_upper.tolist(), strict=True)):
        body = total(places[starts[row] : starts[row + 1]], weights[starts[row] : starts[row + 1]])
        if lower > upper:  # Pyomo takes no crossed range
            model.rows.add(body >= lower)
            model.rows.add(body <= upper)
        elif min(abs(lower), abs(upper)) < INFINITE:
            model.rows.add((_finite(lower), body, _finite(upper)))
    model.cost = pyo.Objective(expr=total(list(range(len(columns))), matrices.cost.tolist()) + matrices.constant)
    return model
