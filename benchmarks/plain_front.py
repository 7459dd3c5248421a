"""The capacity plan's extensive form under bounds on CVaR and emissions, from Pyomo and SciPy alone."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy.optimize import linprog

from examples.capacity_plan.model import make

TAIL = 0.1
MEASURES = ("mean(cost)", f"cvar(cost, {TAIL})", "mean(co2)")
_MILLION = 1e6


def extensive_form(table: Path) -> pyo.ConcreteModel:
    whole, years = pyo.ConcreteModel(), []
    whole.rows = pyo.ConstraintList()
    for name, data in pd.read_csv(table).groupby("scenario"):
        year = make()
        for row in data.itertuples():
            year.demand[row.zone, row.hour], year.cf[row.zone, row.tech, row.hour] = row.demand, row.cf
        year.gas_price = float(data.gas_price.iloc[0])
        year.cost.deactivate()
        whole.add_component(f"year {name}", year)
        years.append(year)
        for own, common in zip([*year.cap.values(), year.line], [*years[0].cap.values(), years[0].line], strict=True):
            if own is not common:
                whole.rows.add(own == common)
    whole.threshold, whole.excess = pyo.Var(), pyo.Var(range(len(years)), within=pyo.NonNegativeReals)
    for place, year in enumerate(years):
        whole.rows.add(year.cost.expr / _MILLION <= whole.threshold + whole.excess[place])
    whole.measure = pyo.Var(MEASURES)
    whole.rows.add(whole.measure[MEASURES[0]] == sum(year.cost.expr for year in years) / len(years) / _MILLION)
    whole.rows.add(whole.measure[MEASURES[1]] == whole.threshold + sum(whole.excess.values()) / len(years) / TAIL)
    whole.rows.add(whole.measure[MEASURES[2]] == sum(year.co2 for year in years) / len(years) / _MILLION)
    whole.goal = pyo.Objective(expr=0)
    return whole


def optimum(whole: pyo.ConcreteModel, objective: str, limits: Mapping[str, float]) -> float:
    whole.goal.expr = whole.measure[objective]
    for name in MEASURES:
        whole.measure[name].setub(limits[name] * (1 + 1e-7) / _MILLION if name in limits else None)
    form = LinearStandardFormCompiler().write(whole, mixed_form=True)
    kinds, matrix, sides = np.array([row.bound_type for row in form.rows]), form.A.tocsr(), np.array(form.rhs)
    found = linprog(
        form.c.toarray()[0] * 1e3,
        matrix[kinds != 0].multiply(kinds[kinds != 0, None]),
        sides[kinds != 0] * kinds[kinds != 0],
        matrix[kinds == 0],
        sides[kinds == 0],
        [column.bounds for column in form.columns],
        method="highs-ipm",
    )
    return float(found.fun) / 1e3 * _MILLION if found.status == 0 else np.inf if found.status == 2 else np.nan
