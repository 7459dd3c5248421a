"""Generation for two years, in watts and euros. The data are assumed."""

import pyomo.environ as pyo

import dsc

KINDS = ["base", "mid", "peak"]
BUILD, FUEL = {"base": 0.21, "mid": 0.12, "peak": 0.05}, {"base": 0.08, "mid": 0.22, "peak": 0.41}


def build(whole: bool = False) -> dsc.Model:
    m = pyo.ConcreteModel()
    m.years, step = pyo.Set(initialize=[1, 2]), 7e4 if whole else 1.0
    m.demand = pyo.Param(m.years, initialize=1e6, mutable=True)
    m.new = pyo.Var(KINDS, m.years, bounds=(0, 3e6 / step), within=pyo.Integers if whole else pyo.Reals)
    m.made = pyo.Var(KINDS, m.years, within=pyo.NonNegativeReals)
    m.limit = pyo.Constraint(
        KINDS, m.years, rule=lambda m, k, t: m.made[k, t] <= step * sum(m.new[k, u] for u in m.years if u <= t)
    )
    m.met = pyo.Constraint(m.years, rule=lambda m, t: sum(m.made[:, t]) >= m.demand[t])
    m.cost = pyo.Objective(
        expr=sum((3 - t) * BUILD[k] * step * m.new[k, t] + FUEL[k] * m.made[k, t] for k in BUILD for t in m.years)
    )
    return dsc.Model(m, first_stage=[m.new], uncertain=[m.demand], outcomes={"cost": m.cost}, periods=m.years)
