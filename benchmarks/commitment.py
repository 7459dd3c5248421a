"""The capacity-plan example with gas units that are on or off in each hour. The units' data are assumed."""

import pyomo.environ as pyo

import dsc
from examples.capacity_plan.model import HOURS, WEIGHT, make

UNITS = {("north", 1): 200, ("north", 2): 150, ("south", 1): 300, ("south", 2): 250}  # MW
LEAST_LOAD = 0.4
START_COST = 60  # euros for each MW of a unit


def build() -> dsc.Model:
    m = make()
    m.unit = pyo.Set(initialize=list(UNITS))
    m.built = pyo.Var(m.unit, within=pyo.Binary)
    m.on = pyo.Var(m.unit, m.hour, within=pyo.Binary)
    m.start = pyo.Var(m.unit, m.hour, bounds=(0, 1))

    def running(z, h):
        return sum(size * m.on[unit, h] for unit, size in UNITS.items() if unit[0] == z)

    @m.Constraint(m.zone)
    def fleet(m, z):
        return m.cap[z, "gas"] == sum(size * m.built[unit] for unit, size in UNITS.items() if unit[0] == z)

    m.exists = pyo.Constraint(m.unit, m.hour, rule=lambda m, z, u, h: m.on[z, u, h] <= m.built[z, u])
    m.most = pyo.Constraint(m.zone, m.hour, rule=lambda m, z, h: m.gen[z, "gas", h] <= running(z, h))
    m.least = pyo.Constraint(m.zone, m.hour, rule=lambda m, z, h: m.gen[z, "gas", h] >= LEAST_LOAD * running(z, h))

    @m.Constraint(m.unit, m.hour)
    def starting(m, z, u, h):
        return m.start[z, u, h] >= m.on[z, u, h] - m.on[z, u, (h - 1) % HOURS]

    m.cost.expr += WEIGHT * START_COST * sum(UNITS[z, u] * m.start[z, u, h] for z, u, h in m.start)
    return dsc.Model(m, first_stage=[m.cap, m.line, m.built], uncertain=[m.demand, m.cf, m.gas_price])
