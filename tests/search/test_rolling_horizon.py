import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from compromise_studies import run
from ways import solve_by

import dsc
from dsc.execution.budget import Budget
from dsc.model.compiler import compile_model
from dsc.solvers.result import Context
from dsc.study.target import open_study


def two_years(demands=(16, 18), periods=lambda m: m.years):
    m = pyo.ConcreteModel()
    m.years = pyo.Set(initialize=[2030, 2031])
    m.demand = pyo.Param(m.years, initialize=dict(zip(m.years, demands, strict=True)), mutable=True)
    m.plants = pyo.Var(m.years, within=pyo.NonNegativeIntegers)
    m.sold = pyo.Var(m.years, bounds=lambda m, t: (0, m.demand[t]))
    m.limit = pyo.Constraint(m.years, rule=lambda m, t: m.sold[t] <= 10 * sum(m.plants[u] for u in m.years if u <= t))
    m.profit = pyo.Objective(expr=sum(m.sold.values()) - 12 * m.plants[2030] - 7 * m.plants[2031], sense=pyo.maximize)
    return dsc.Model(m, first_stage=[m.plants], uncertain=[m.demand], periods=periods(m))


def roll(model, **options):
    return dsc.solve(model, method="rolling", nominal=True, workers=1, **options)


def certain(model):
    return dsc.Model(model.pyomo_model, first_stage=[model.pyomo_model.plants], uncertain=[], periods=model.periods)


def test_the_worked_examples():
    found = roll(certain(two_years()))
    assert (found.status, found.objective, found.bound) == ("feasible", pytest.approx(9), pytest.approx(10.4))
    assert list(found.first_stage.values()) == [1, 1]
    assert [(step["periods"], step["objective"]) for step in found.steps] == [
        (["2030"], pytest.approx(10.4)),
        (["2031"], pytest.approx(9)),
    ]
    found = roll(certain(two_years((14, 25))))
    assert (found.status, found.objective, found.bound) == ("feasible", pytest.approx(11), pytest.approx(12.5))


def test_a_tight_relaxation_proves_the_design():
    found = roll(certain(two_years((10, 20))))
    assert (found.status, found.objective, len(found.steps)) == ("optimal", pytest.approx(11), 2)


def test_one_period_is_the_plain_milp_and_other_integers_stay_integer():
    found = roll(certain(two_years(periods=lambda m: {"early": m.plants[2030]})))
    assert (found.status, found.objective, len(found.steps)) == ("optimal", pytest.approx(10), 1)


def parity(total, most=1):
    """The first year's best choice leaves an odd remainder, which the later years cannot make."""
    m = pyo.ConcreteModel()
    m.years = pyo.RangeSet(3)
    m.n = pyo.Var(m.years, within=pyo.Integers, bounds=(0, 1))
    m.free = pyo.Var(bounds=(0, most))
    m.total = pyo.Constraint(expr=m.n[1] + 2 * m.n[2] + 2 * m.n[3] == total)
    m.gain = pyo.Objective(expr=5 * m.n[1] + m.n[3] + m.free, sense=pyo.maximize)
    return dsc.Model(m, first_stage=[m.n], uncertain=[], periods=m.years)


def test_an_infeasible_step_backs_up():
    found = roll(parity(2))
    assert (found.status, found.objective) == ("optimal", 2)
    assert [(len(step["periods"]), step["status"]) for step in found.steps[2:]] == [
        (1, "infeasible"),
        (2, "infeasible"),
        (3, "optimal"),
    ]


@pytest.mark.parametrize(
    ("total", "most", "status"), [(2.5, 1, "infeasible"), (2.5, None, "infeasible"), (2, None, "unbounded")]
)
def test_no_optimum_is_declared_only_with_nothing_fixed_or_relaxed(total, most, status):
    found = roll(parity(total, most))
    assert (found.status, found.steps[-1]["periods"]) == (status, ["1", "2", "3"])


def expansion(seed, hires):
    """Plants are built ahead. Shortfalls are met by hiring whole units, or else by buying up to 4."""
    rng = np.random.default_rng(seed)
    prices, demands = np.sort(rng.uniform(4, 14, 3))[::-1], np.sort(rng.integers(3, 19, (3, 3)), axis=1)
    chances = np.array([0.2, 0.3, 0.5])

    def build():
        m = pyo.ConcreteModel()
        m.years = pyo.RangeSet(0, 2)
        m.demand = pyo.Param(m.years, initialize=0, mutable=True)
        m.plants = pyo.Var(m.years, within=pyo.Integers, bounds=(0, 3))
        m.extra = pyo.Var(m.years, within=pyo.Integers if hires else pyo.Reals, bounds=(0, 2))
        m.met = pyo.Constraint(
            m.years, rule=lambda m, t: 5 * sum(m.plants[u] for u in range(t + 1)) + 2 * m.extra[t] >= m.demand[t]
        )
        m.cost = pyo.Objective(expr=sum(float(prices[t]) * m.plants[t] + 3 * m.extra[t] for t in m.years))
        return dsc.Model(m, first_stage=[m.plants], uncertain=[m.demand], outcomes={"cost": m.cost}, periods=m.years)

    costs = {}
    for plants in itertools.product(range(4), repeat=3):
        extra = np.maximum(demands - 5 * np.cumsum(plants), 0) / 2
        if extra.max() <= 2:
            costs[plants] = prices @ plants + 3 * (np.ceil(extra) if hires else extra).sum(axis=1)
    rows = [(f"s{s}", chances[s], t, demands[s, t]) for s in range(3) for t in range(3)]
    table = pd.DataFrame(rows, columns=["scenario", "probability", "years", "demand"])
    return {"model": {"source": build}, "scenarios": {"file": table}}, costs, chances


@pytest.mark.parametrize("hires", [False, True])
@pytest.mark.parametrize("bounded", [False, True])
def test_the_design_is_feasible_in_every_scenario_and_the_bound_is_valid(hires, bounded):
    for seed in range(8):
        study, costs, chances = expansion(seed, hires)
        ceiling = min(cost.max() for cost in costs.values()) + 0.5 if bounded else np.inf
        means = {plants: chances @ cost for plants, cost in costs.items() if cost.max() <= ceiling}
        found = dsc.solve(study, method="rolling", bounds=[f"worst(cost) <= {ceiling}"] * bounded, workers=1)
        assert found.objective == pytest.approx(means[tuple(found.first_stage.values())])
        assert found.bound <= min(means.values()) + 1e-6
        assert found.status == "feasible" or found.objective == pytest.approx(min(means.values()), rel=1e-4)


def test_stages_serve_as_periods():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([1, 2], initialize={1: 16, 2: 18}, mutable=True)
    m.plants = pyo.Var([1, 2], within=pyo.NonNegativeIntegers)
    m.sold = pyo.Var([1, 2], bounds=lambda m, t: (0, m.demand[t]))
    m.limit = pyo.Constraint([1, 2], rule=lambda m, t: m.sold[t] <= 10 * sum(m.plants[u + 1] for u in range(t)))
    m.profit = pyo.Objective(expr=sum(m.sold.values()) - 12 * m.plants[1] - 7 * m.plants[2], sense=pyo.maximize)
    stages = [
        dsc.Stage(variables=[m.plants[1]]),
        dsc.Stage(variables=[m.plants[2], m.sold[1]], uncertain=[m.demand[1]]),
        dsc.Stage(uncertain=[m.demand[2]]),
    ]
    found = roll(dsc.Model(m, stages=stages))
    assert [step["periods"] for step in found.steps] == [["stage 1"], ["stage 2"]]
    assert (found.objective, found.bound) == pytest.approx((9, 10.4))


def test_a_solve_that_is_out_of_time_keeps_its_bound_and_resumes():
    problem = open_study(certain(two_years())).source.problem()
    solve, states = partial(solve_by, "rolling"), []

    class UntilSaved(Budget):
        remaining = property(lambda self: 0.0 if states else 60.0)

    stopped = solve(problem, Context(budget=UntilSaved(), save=states.append))
    assert (stopped.status, stopped.design, stopped.bound) == ("unknown", None, pytest.approx(-10.4))
    resumed = solve(problem, replace(Context(), resume=states[0]))
    assert (resumed.cost, resumed.bound) == pytest.approx((-9, -10.4))
    assert resumed.details["steps"][0] == stopped.details["steps"][0]


def test_a_study_rolls_whole_and_scenario_by_scenario(tmp_path):
    table = pd.DataFrame({"scenario": list("aabb"), "years": [2030, 2031] * 2, "demand": [16, 18, 14, 25]})
    study = {
        "model": {"source": two_years()},
        "scenarios": {"file": table},
        "solve": {"method": "rolling"},
        "search": [{"type": "saa", "method": "rolling", "baseline": "none"}, {"type": "solve"}],
    }
    each, whole = run(study, tmp_path).findings
    assert [solve["objective"] for solve in each["solves"]] == pytest.approx([9, 11])
    assert [solve["bound"] for solve in each["solves"]] == pytest.approx([10.4, 12.5])
    assert len(whole["solves"][0]["steps"]) == 2
    assert "Step 2: 2031" in (tmp_path / "report.html").read_text()


def test_periods_are_found_wherever_the_set_lies_in_an_index():
    m = pyo.ConcreteModel()
    m.years, m.links = pyo.Set(initialize=[2, 1]), pyo.Set(initialize=[(1, 2)])
    m.late, m.sparse = (
        pyo.Set(within=m.years, initialize=[1]),
        pyo.Set(within=m.links * m.years, initialize=[(1, 2, 1)]),
    )
    m.a, m.b = pyo.Var(m.links, m.years, within=pyo.Binary), pyo.Var(m.late, ["x"], within=pyo.Binary)
    m.c, m.d = pyo.Var(m.sparse, within=pyo.Binary), pyo.Var([1, 2], within=pyo.Binary)
    m.e = pyo.Var(m.years)
    m.cost = pyo.Objective(expr=sum(m.component_data_objects(pyo.Var)))
    periods = compile_model(dsc.Model(m, first_stage=[m.a], uncertain=[], periods=m.years)).program.periods
    assert list(periods.items()) == [("a[1,2,2]", "2"), ("a[1,2,1]", "1"), ("b[1,x]", "1"), ("c[1,2,1]", "1")]


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (lambda m: None, "no integer variable has a period"),
        (lambda m: {1: m.sold}, "no integer variable has a period"),
        (lambda m: [2030, 2031], "must be a Pyomo Set"),
        (lambda m: {m.plants: 1}, "must be a Pyomo Set"),
        (lambda m: pyo.Integers, "has no order"),
        (lambda m: pyo.RangeSet(2), "no variable is indexed"),
        (lambda m: {1: m.plants, 2: m.plants[2031]}, "two periods"),
        (lambda m: {1: m.demand}, "only Pyomo variables"),
    ],
)
def test_a_model_without_usable_periods_is_refused_before_solving(tmp_path, periods, message):
    with pytest.raises(dsc.InputError, match=message):
        study = {"model": {"source": certain(two_years(periods=periods))}}
        run(study | {"search": [{"type": "saa", "method": "rolling", "baseline": "none"}]}, tmp_path / "out")
    assert not (tmp_path / "out").exists()
