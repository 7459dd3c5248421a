"""A store that buys ahead of demand, over any number of stages, and its exact optimum by dynamic programming."""

import numpy as np
import pyomo.environ as pyo

import dsc

ROOM, MOST, PENALTY = 6, 3, 12.0
DEMANDS, CHANCES = [0, 2, 5], [0.4, 0.45, 0.15]


def price(t):
    return 1.0 + t % 3


def build(stages: int = 15, whole: bool = False, memory: str = "", must: bool = False, scale: float = 1.0):
    """Stage t learns its demand, and buys up to MOST at its price. What is then short costs PENALTY."""
    m = pyo.ConcreteModel()
    m.t, m.later = pyo.RangeSet(stages), pyo.RangeSet(2, stages)
    m.demand = pyo.Param(m.later, initialize=2, mutable=True)
    m.bought = pyo.Var(
        m.t, within=pyo.Integers if whole else pyo.Reals, bounds=lambda m, t: (0, MOST + 4 * must * (t % 2))
    )
    m.short = pyo.Var(m.t, bounds=(0, 0 if must else None))
    m.stock = pyo.Var(m.t, bounds=(0, (ROOM + must * stages) * scale))
    m.need, m.rows = pyo.Var(m.t), pyo.ConstraintList()
    for t in m.t:
        past = {"": 0, "variable": 0.5 * m.need[max(t - 1, 1)], "param": 0.5 * m.demand[max(t - 1, 2)]}[memory]
        m.rows.add(m.need[t] == (m.demand[t] + past * int(t > 2) if t > 1 else 0))
        m.rows.add(
            m.stock[t] / scale == (m.stock[t - 1] / scale if t > 1 else 0) + m.bought[t] + m.short[t] - m.need[t]
        )
    m.cost = pyo.Objective(expr=sum(price(t) * m.bought[t] + PENALTY * m.short[t] for t in m.t))
    own = [[m.bought[t], m.short[t], m.stock[t], m.need[t]] for t in m.t]
    parts = [dsc.Stage(variables=own[t - 1], uncertain=[m.demand[t]] if t > 1 else []) for t in m.t]
    return dsc.Model(m, stages=parts, outcomes={"cost": m.cost, "bought": sum(m.bought.values())})


def optimum(stages, moves=((1.0,),), chances=(CHANCES,)):
    """A Markov chain starts in its first state. Whole demands leave an optimum in whole numbers."""
    ahead = np.zeros((len(moves), ROOM + 1))

    def best(t, state, stock, demand):
        gaps = np.arange(ROOM + 1) + demand - stock
        costs = price(t) * np.minimum(gaps, MOST) + PENALTY * np.maximum(gaps - MOST, 0) + ahead[state]
        return costs[gaps >= 0].min()

    for t in range(stages, 1, -1):
        values = np.array([[[best(t, k, s, d) for d in DEMANDS] for s in range(ROOM + 1)] for k in range(len(moves))])
        ahead = np.array(moves) @ np.einsum("ksd,kd->ks", values, np.array(chances))
    return best(1, 0, 0, 0)
