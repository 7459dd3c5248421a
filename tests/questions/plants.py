"""A small power system in any units, as a dsc model and as plain Pyomo solved by HiGHS."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import dsc
from dsc.execution.executor import Inline
from dsc.study.progress import Progress
from dsc.study.run import run_study
from dsc.study.target import open_study

FUELS, HOURS = {"coal": (20.0, 0.9), "gas": (45.0, 0.4)}, [1, 2, 3]  # price and emissions


def operate(b, cap, demand, price, watt=1.0, euro=1.0, whole=False, shedding=True):
    b.fuel, b.hour = pyo.Set(initialize=list(FUELS)), pyo.Set(initialize=HOURS)
    b.gen = pyo.Var(b.fuel, b.hour, bounds=(0, None))
    b.shed = pyo.Var(b.hour, bounds=(0, None if shedding else 0))
    b.limit = pyo.Constraint(b.fuel, b.hour, rule=lambda b, f, h: b.gen[f, h] <= cap[f])
    b.balance = pyo.Constraint(b.hour, rule=lambda b, h: sum(b.gen[:, h]) + b.shed[h] == demand[h] * watt)
    b.reserve = pyo.Constraint(b.hour, rule=lambda b, h: b.gen["gas", h] / watt >= 0.05 * demand[h])
    cost = sum((FUELS[f][0] + price * int(f == "gas")) * b.gen[f, h] for f, h in b.gen) + 900 * sum(b.shed[:])
    if whole:
        b.on = pyo.Var(b.hour, within=pyo.Binary)
        b.lit = pyo.Constraint(b.hour, rule=lambda b, h: b.gen["coal", h] <= 1e7 * watt * b.on[h])
        cost += 700 * watt * sum(b.on[:])
    return euro * cost / watt, sum(FUELS[f][1] * b.gen[f, h] for f, h in b.gen) / watt


def build(watt=1.0, euro=1.0, sense="min", whole=False, shedding=True, capex=60.0, most=1000.0):
    m = pyo.ConcreteModel()
    m.hours = pyo.Set(initialize=HOURS)
    m.demand, m.price = pyo.Param(m.hours, initialize=50, mutable=True), pyo.Param(initialize=5, mutable=True)
    m.cap = pyo.Var(list(FUELS), bounds=(0, most * watt))
    running, co2 = operate(m, m.cap, m.demand, m.price, watt, euro, whole, shedding)
    cost = running + euro * (capex * m.cap["coal"] + 25 * m.cap["gas"]) / watt
    m.aim = pyo.Objective(expr=cost if sense == "min" else -cost, sense=1 if sense == "min" else -1)
    return dsc.Model(m, first_stage=[m.cap], uncertain=[m.demand, m.price], outcomes={"aim": m.aim, "co2": co2})


def years(count=6, seed=0, even=True):
    """A longer table starts with the shorter one's rows."""
    draws = np.random.default_rng(seed).uniform(size=(count, 5))
    demand = {f"demand[{hour}]": 20 + 80 * draws[:, hour] for hour in HOURS}
    table = pd.DataFrame({"scenario": [f"y{n}" for n in range(count)], "price": 30 * draws[:, 0], **demand})
    return table if even else table.assign(probability=(draws[:, 4] + 0.1) / (draws[:, 4] + 0.1).sum())


def study(table=None, **more):
    scenarios = {"file": years() if table is None else table}
    options = more.pop("options", {})
    return {"model": {"source": build, "options": options}, "scenarios": scenarios, "outcomes": {"co2": "min"}} | more


def run(target, folder, fresh=False, **changes):
    opened = open_study(target, **changes)
    done = run_study(opened, folder, lambda: nullcontext(Inline()), Progress(), fresh=fresh)
    return dsc.Run(folder, *done, opened)


def solved(m):
    """With its integers then fixed, for the duals."""
    if integers := [v for v in m.component_data_objects(pyo.Var) if v.is_integer()]:
        pyo.SolverFactory("appsi_highs").solve(m, options={"mip_rel_gap": 0, "mip_feasibility_tolerance": 1e-9})
        for variable in integers:
            variable.domain = pyo.Reals
            variable.fix(round(variable.value))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("appsi_highs").solve(m)
    return m


def alone(row, design, **options):
    m = build(**options).pyomo_model
    m.price.set_value(row["price"])
    m.demand.store_values({hour: row[f"demand[{hour}]"] for hour in HOURS})
    for name, value in design.items():
        m.find_component(name).fix(value)
    return m


PLOTS = pd.DataFrame({"scenario": ["a", "b"], "demand": [30, 10], "land": [50, 20]})


def on_a_plot(within_the_land):
    """The first stage must cover an uncertain demand, within the uncertain land or within 20."""
    m = pyo.ConcreteModel()
    m.demand, m.land = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=50, mutable=True)
    m.cap, m.lease = pyo.Var(bounds=(0, m.land if within_the_land else 20)), pyo.Var(bounds=(0, m.land))
    m.enough = pyo.Constraint(expr=m.cap >= m.demand)
    m.cost = pyo.Objective(expr=m.cap + m.lease)
    return dsc.Model(m, first_stage=[m.cap], uncertain=[m.demand, m.land], outcomes={"cost": m.cost})
