"""Brazil's hydro-thermal system as four reservoirs of stored energy, month by month. Energy is in MW-months."""

import csv
from pathlib import Path

import pyomo.environ as pyo

import dsc

DISCOUNT = 0.9906  # a month
SPILL_COST = 0.001


def rows(name: str) -> list[dict]:
    with (Path(__file__).parent / "data" / f"{name}.csv").open(newline="") as file:
        return [
            {key: text if text[0].isalpha() else float(text) for key, text in row.items()}
            for row in csv.DictReader(file)
        ]


def build(months: int = 120) -> dsc.Model:
    regions = {row["region"]: row for row in rows("regions")}
    units = {row["unit"]: row for row in rows("thermal")}
    tiers = {row["tier"]: row for row in rows("deficit")}
    lines = {(row["from"], row["to"]): row for row in rows("lines")}
    by_month = {(row["region"], row["month"]): row["demand"] for row in rows("demand")}

    def demand(region: str, t: int) -> float:
        return by_month.get((region, (t - 1) % 12 + 1), 0)

    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(months)
    m.later = pyo.RangeSet(2, months)
    m.region = pyo.Set(initialize=list(regions))
    m.inflow = pyo.Param(m.later, m.region, mutable=True)

    m.stored = pyo.Var(m.t, m.region, bounds=lambda m, t, r: (0, regions[r]["storage_max"]))
    m.hydro = pyo.Var(m.t, m.region, bounds=lambda m, t, r: (0, regions[r]["hydro_max"]))
    m.spill = pyo.Var(m.t, m.region, within=pyo.NonNegativeReals)
    m.thermal = pyo.Var(m.t, list(units), bounds=lambda m, t, u: (units[u]["least"], units[u]["most"]))
    m.deficit = pyo.Var(m.t, m.region, list(tiers), bounds=lambda m, t, r, k: (0, tiers[k]["depth"] * demand(r, t)))
    m.flow = pyo.Var(m.t, list(lines), bounds=lambda m, t, *line: (0, lines[line]["capacity"]))

    @m.Constraint(m.t, m.region)
    def water(m, t, r):
        start = regions[r]["storage_start"] + regions[r]["first_inflow"]
        available = m.stored[t - 1, r] + m.inflow[t, r] if t > 1 else start
        return m.stored[t, r] + m.spill[t, r] + m.hydro[t, r] == available

    @m.Constraint(m.t, [*regions, "hub"])
    def power(m, t, r):
        made = sum(m.thermal[t, u] for u, unit in units.items() if unit["region"] == r)
        if r in regions:
            made += m.hydro[t, r] + sum(m.deficit[t, r, k] for k in tiers)
        imports = sum(m.flow[t, a, b] for a, b in lines if b == r) - sum(m.flow[t, a, b] for a, b in lines if a == r)
        return made + imports == demand(r, t)

    def monthly(t: int):
        cost = sum(unit["cost"] * m.thermal[t, u] for u, unit in units.items())
        cost += sum(tier["cost"] * m.deficit[t, r, k] for r in regions for k, tier in tiers.items())
        cost += sum(line["cost"] * m.flow[t, ends] for ends, line in lines.items())
        return cost + SPILL_COST * sum(m.spill[t, r] for r in regions)

    m.cost = pyo.Objective(expr=sum(DISCOUNT ** (t - 1) * monthly(t) for t in m.t))

    variables, inflows = ({t: [] for t in m.t} for _ in range(2))
    for family in (m.stored, m.hydro, m.spill, m.thermal, m.deficit, m.flow):
        for (t, *_), variable in family.items():
            variables[t].append(variable)
    for t, r in m.later * m.region:
        inflows[t].append(m.inflow[t, r])
    stages = [dsc.Stage(variables=variables[t], uncertain=inflows[t]) for t in m.t]
    return dsc.Model(m, stages=stages, outcomes={"cost": m.cost, "deficit": sum(m.deficit.values())})
