"""Textbook SDDP on the Brazilian case, with highspy alone: the yardstick for dsc's, and a check that shares no code."""

import csv
import time
from collections.abc import Iterator
from pathlib import Path

import highspy
import numpy as np

DATA = Path(__file__).resolve().parent.parent / "examples/brazil/data"


def _rows(name: str) -> list[dict[str, str]]:
    with (DATA / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def _month(t: int, last: bool) -> highspy.Highs:
    """Its first columns are the four stores and the future cost, in thousands; its first rows balance the water."""
    regions, discount = _rows("regions"), 0.9906**t
    demand = {row["region"]: float(row["demand"]) for row in _rows("demand") if int(row["month"]) == t % 12 + 1}
    lp = highspy.Highs()
    for name, value in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
        lp.setOptionValue(name, value)
    stored = [lp.addVariable(0, float(row["storage_max"])) for row in regions]
    lp.addVariable(0, 0 if last else np.inf, 1000)
    supply: dict[str, list[highspy.highs_linear_expression]] = {name: [] for name in (*demand, "hub")}
    for row, store in zip(regions, stored, strict=True):
        name, hydro = row["region"], lp.addVariable(0, float(row["hydro_max"]))
        lp.addConstr(store + hydro + lp.addVariable(0, np.inf, 0.001 * discount) == 0)
        supply[name].append(1 * hydro)
        for tier in _rows("deficit"):
            supply[name].append(
                1 * lp.addVariable(0, float(tier["depth"]) * demand[name], float(tier["cost"]) * discount)
            )
    for unit in _rows("thermal"):
        made = lp.addVariable(float(unit["least"]), float(unit["most"]), float(unit["cost"]) * discount)
        supply[unit["region"]].append(1 * made)
    for line in _rows("lines"):
        flow = lp.addVariable(0, float(line["capacity"]), float(line["cost"]) * discount)
        supply[line["to"]].append(1 * flow)
        supply[line["from"]].append(-1 * flow)
    for name, terms in supply.items():
        lp.addConstr(lp.qsum(terms) == demand.get(name, 0))
    return lp


def bounds(months: int, seed: int = 0) -> Iterator[tuple[float, float]]:
    """The seconds so far and the bound, after each iteration."""
    regions, started = _rows("regions"), time.monotonic()
    table = {(r["year"], int(r["month"]), r["region"]): float(r["inflow"]) for r in _rows("inflows")}
    years = sorted({year for year, _, _ in table})
    inflows = [np.array([[table[y, m, r["region"]] for r in regions] for y in years]) for m in range(1, 13)]
    inflows = [month[np.argsort(month.sum(axis=1))] for month in inflows]
    lps, rng = [_month(t, t == months - 1) for t in range(months)], np.random.default_rng(seed)
    four, five = np.arange(4, dtype=np.int32), np.arange(5, dtype=np.int32)

    def solved(t: int, water: np.ndarray) -> highspy.HighsSolution:
        lps[t].changeRowsBounds(4, four, water, water)
        lps[t].run()
        return lps[t].getSolution()

    start = np.array([float(row["storage_start"]) + float(row["first_inflow"]) for row in regions])
    while True:
        states = [np.array(solved(0, start).col_value[:4])]
        yield time.monotonic() - started, lps[0].getObjectiveValue()
        for t in range(1, months - 1):
            states.append(np.array(solved(t, states[-1] + rng.choice(inflows[t % 12])).col_value[:4]))
        for t in range(months - 1, 0, -1):
            found = [(*solved(t, states[t - 1] + w).row_dual[:4], lps[t].getObjectiveValue()) for w in inflows[t % 12]]
            *slope, value = np.mean(found, axis=0) / 1000
            lps[t - 1].addRow(value - np.dot(slope, states[t - 1]), np.inf, 5, five, np.append(np.negative(slope), 1))
