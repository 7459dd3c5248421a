"""Far bounds, impossible scenarios and worker counts, on programs small enough to solve by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest
from ways import solve_partition

import dsc
from dsc.execution.executor import Inline
from dsc.model.compiler import compile_model
from dsc.model.problem import Problem
from dsc.solvers import evaluate
from dsc.solvers.evaluation import Fate
from dsc.solvers.methods.partition import Partition
from dsc.solvers.result import Context, Gap

TIGHT = Gap(1e-7, 1e-6)


def model():
    m = pyo.ConcreteModel()
    m.demand, m.limit = pyo.Param(mutable=True, initialize=0), pyo.Param(mutable=True, initialize=0)
    m.stock = pyo.Var(bounds=(0, 10))
    return m


def problem_of(m, draws, chances=None):
    compiled = compile_model(dsc.Model(m, first_stage=[m.stock], uncertain=[m.demand, m.limit]))
    chances = np.full(len(draws), 1 / len(draws)) if chances is None else np.array(chances)
    names = tuple(map(str, range(len(draws))))
    return Problem.two_stage(compiled.program, names, chances, compiled.features(np.array(draws, dtype=float)))


def limited_purchase(draws, chances=None):
    m = model()
    m.buy, m.rush = pyo.Var(bounds=(0, m.limit)), pyo.Var(bounds=(0, None))
    m.met = pyo.Constraint(expr=m.stock + m.buy + m.rush >= m.demand)
    m.cost = pyo.Objective(expr=4 * m.stock + m.buy + 9 * m.rush)
    return problem_of(m, draws, chances)


@pytest.mark.parametrize(("price", "pack"), [(0.9, 3), (3.1, 49)])
def test_a_trade_that_breaks_even_is_not_taken_to_its_far_bound(price, pack):
    m, demands = model(), 1 + np.arange(20) / 7
    m.buy, m.sell = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1e15))
    m.met = pyo.Constraint(expr=m.stock + pack * (m.buy - m.sell) == m.demand + m.limit)
    m.cost = pyo.Objective(expr=9 * m.stock + price * (m.buy - m.sell))
    problem = problem_of(m, [(demand, 0) for demand in demands])
    assert evaluate(problem, np.zeros(1), np.arange(20), TIGHT).outcomes[0] == pytest.approx(price / pack * demands)
    assert solve_partition(problem, Context(TIGHT)).cost == pytest.approx(price / pack * demands.mean())


def test_a_scenario_without_its_bound_is_not_solved_at_infinity():
    m = model()
    m.sell = pyo.Var(bounds=(0, 2 + 1e30 * m.limit))
    m.met = pyo.Constraint(expr=m.stock + m.sell >= m.demand)
    m.cost = pyo.Objective(expr=m.stock - m.sell)
    found = evaluate(problem_of(m, [(1, 0), (1, 1)] * 10), np.zeros(1), np.arange(20), TIGHT)
    assert found.fates.tolist() == [Fate.SOLVED, Fate.FAILED] * 10


def test_a_far_scenario_that_cannot_happen_leaves_the_mean_alone():
    result = solve_partition(limited_purchase([(5, 1e18), (5, 3), (6, 3)], [0, 0.5, 0.5]), Context(TIGHT))
    assert (result.cost, result.bound, *result.design) == pytest.approx((14.5, 14.5, 3))


def test_crossed_bounds_in_one_scenario_are_proved_infeasible():
    result = solve_partition(limited_purchase([(5, 4), (5, -1), (6, 3)]), Context(TIGHT))
    assert (result.status, result.note) == ("infeasible", "")


@pytest.mark.parametrize("workers", [1, 2, 4])
def test_the_hand_over_does_not_depend_on_the_workers(workers, monkeypatch):
    monkeypatch.setitem(Partition.__init__.__kwdefaults__, "most_cells", 2)
    m = model()
    m.low = pyo.Constraint(expr=m.stock >= m.demand)
    m.high = pyo.Constraint(expr=2 * m.stock >= m.limit)
    m.cost = pyo.Objective(expr=m.stock)
    executor = type("Several", (Inline,), {"workers": workers})()
    result = solve_partition(problem_of(m, [(9, 0), (0, 0), (0, 16), (0, 0)]), Context(TIGHT, executor=executor))
    assert (result.status, result.cost, result.note) == ("optimal", pytest.approx(9), "")
