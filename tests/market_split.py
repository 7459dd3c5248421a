"""A model that fits every free licence, where designs come at once and no solver finds the best within hours."""

import numpy as np
import pytest

SIZES = np.random.default_rng(0).integers(0, 100, (7, 60))
TARGETS = SIZES @ np.random.default_rng(1).integers(0, 2, 60)
PRICE = 1e-3  # of each unit that is missed or bought
LOWEST_COST = 5 + 25 * PRICE  # of the relaxation too

MODEL = f"""\
import pyomo.environ as pyo

import dsc

SIZES, TARGETS = {SIZES.tolist()}, {TARGETS.tolist()}


def build():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=25, mutable=True)
    m.pick = pyo.Var(range(len(SIZES[0])), within=pyo.Binary)
    m.miss = pyo.Var(range(len(SIZES)), [-1, 1], bounds=(0, None))
    m.bought = pyo.Var(bounds=(m.demand, None))

    @m.Constraint(range(len(SIZES)))
    def split(m, row):
        total = sum(size * m.pick[item] for item, size in enumerate(SIZES[row]))
        return total + m.miss[row, 1] - m.miss[row, -1] == TARGETS[row]

    m.cost = pyo.Objective(expr=5 + {PRICE} * (sum(m.miss.values()) + m.bought))
    return dsc.Model(m, first_stage=[m.pick, m.miss], uncertain=[m.demand])
"""


def market_split(folder):
    (folder / "model.py").write_text(MODEL)
    (folder / "demand.csv").write_text("demand\n10\n25\n40\n")
    (folder / "study.toml").write_text('[model]\nsource = "model.py"\n\n[scenarios]\nfile = "demand.csv"\n')
    return folder / "study.toml"


def check_stopped(solution, *, has_bound=True):
    """`solution` is what --json printed."""
    assert solution["status"] == "feasible", solution["message"]
    design = solution["first_stage"]
    picks = np.array([value for name, value in design.items() if name.startswith("pick")])
    missed = sum(value for name, value in design.items() if name.startswith("miss"))
    assert set(picks) <= {0, 1} and missed >= np.abs(SIZES @ picks - TARGETS).sum() - 1e-6
    assert solution["objective"] == pytest.approx(LOWEST_COST + PRICE * missed, rel=1e-9)
    assert solution["bound"] == (pytest.approx(LOWEST_COST, rel=1e-9) if has_bound else None)
