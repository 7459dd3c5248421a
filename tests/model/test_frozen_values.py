"""Whatever reads an uncertain value during a build, the answer is that of a model built for each scenario."""

import functools
import logging
import subprocess
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.gdp import Disjunction

import dsc

ITEMS = ["a", "b"]


def transformed(name, **options):
    def way(m):
        m.either = Disjunction(ITEMS, rule=lambda m, i: [[m.sold[i] <= 0], [m.fee[i] >= 20, m.sold[i] >= 5]])
        pyo.TransformationFactory(name).apply_to(m, **options)

    return way


def fixed(m):
    m.market = pyo.Var(ITEMS)
    for i in ITEMS:
        m.market[i].fix(0.9 * m.demand[i])
    m.share = pyo.Constraint(ITEMS, rule=lambda m, i: m.sold[i] <= m.market[i])


def started_then_fixed(m):
    m.market = pyo.Var(initialize=m.demand["a"] + m.demand["b"])
    m.market.fixed = True
    m.share = pyo.Constraint(expr=sum(m.sold.values()) <= 0.8 * m.market)


def fixed_and_removed(m):
    fixed(m)
    pyo.TransformationFactory("contrib.constraints_to_var_bounds").apply_to(m)


def tightened(m):
    m.share = pyo.Constraint(expr=m.sold["a"] <= m.demand["a"] - 0.2 * m.demand["b"] + 30)
    fbbt(m)


def bound_as_big_m(m):
    m.open = pyo.Var(ITEMS, within=pyo.Binary)
    m.only_if = pyo.Constraint(ITEMS, rule=lambda m, i: m.sold[i] <= m.sold[i].ub * m.open[i])
    m.charged = pyo.Constraint(ITEMS, rule=lambda m, i: m.fee[i] >= 20 * m.open[i])


def in_two_steps(m):
    m.either = Disjunction(expr=[[m.sold["a"] + m.sold["b"] <= 0.5 * m.demand["a"]], [m.fee["a"] >= 20]])
    pyo.TransformationFactory("gdp.bound_pretransformation").apply_to(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)


def cloned(m):
    fixed(m)
    return m.clone()


def transformed_copy(m):
    m.either = Disjunction(expr=[[m.sold["a"] <= 0], [m.fee["a"] >= 20]])
    return pyo.TransformationFactory("gdp.hull").create_using(m)


def rows_by_count(m):
    m.lots = pyo.RangeSet(pyo.floor(m.demand["a"] / 40) + 1)
    m.lot = pyo.Var(m.lots, bounds=(0, 25))
    m.in_lots = pyo.Constraint(expr=m.sold["a"] <= sum(m.lot.values()))


WAYS = {
    "bigm": transformed("gdp.bigm"),
    "hull": transformed("gdp.hull"),
    **{way.__name__: way for way in (fixed, started_then_fixed, fixed_and_removed, tightened, bound_as_big_m)},
    **{way.__name__: way for way in (in_two_steps, cloned, transformed_copy, rows_by_count)},
}


def shop(way, demand=(100, 100), price=6):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(ITEMS, initialize=dict(zip(ITEMS, demand, strict=True)), mutable=True)
    m.price = pyo.Param(initialize=price, mutable=True)
    m.order = pyo.Var(ITEMS, bounds=(0, 200))
    m.sold = pyo.Var(ITEMS, bounds=lambda m, i: (0, m.demand[i]))
    m.fee = pyo.Var(ITEMS, bounds=(0, 20))
    m.in_stock = pyo.Constraint(ITEMS, rule=lambda m, i: m.sold[i] <= m.order[i])
    m.profit = pyo.Objective(expr=sum(m.price * m.sold[i] - m.order[i] - m.fee[i] for i in ITEMS), sense=pyo.maximize)
    return way(m) or m


def declared(way):
    m = shop(way)
    outcomes = {"profit": m.profit, "service": dsc.least(m.sold[i] / m.demand[i] for i in ITEMS)}
    return dsc.Model(m, first_stage=[m.order], uncertain=[m.demand, m.price], outcomes=outcomes)


def table(seed, count=4):
    rng = np.random.default_rng(seed)
    columns = {f"demand[{i}]": rng.uniform(30, 190, count).round(1) for i in ITEMS}
    return pd.DataFrame(columns | {"price": rng.uniform(3, 8, count), "probability": rng.dirichlet([3] * count)})


def extensive_form(way, frame):
    whole, total = pyo.ConcreteModel(), 0
    whole.ties = pyo.ConstraintList()
    for number, (a, b, price, probability) in enumerate(frame.to_numpy().tolist()):
        whole.add_component(f"s{number}", part := shop(way, (a, b), price))
        part.profit.deactivate()
        total += probability * part.profit.expr
        for i in ITEMS * (number > 0):
            whole.ties.add(part.order[i] == whole.s0.order[i])
    whole.profit = pyo.Objective(expr=total, sense=pyo.maximize)
    pyo.SolverFactory("appsi_highs").solve(whole, options={"mip_rel_gap": 0})
    return pyo.value(whole.profit)


def warnings(caplog):
    return [r.getMessage() for r in caplog.records if r.name == "dsc" and r.levelno >= logging.WARNING]


def solved(target, frame, **settings):
    found = dsc.solve(target, scenario_file=frame, gap=1e-9, workers=1, **settings)
    assert found.status == "optimal"
    return pytest.approx(found.objective, rel=1e-7)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", WAYS)
def test_each_way_of_reading_gives_the_extensive_forms_optimum(name, seed, caplog):
    frame = table(seed)
    assert solved(lambda: declared(WAYS[name]), frame) == extensive_form(WAYS[name], frame)
    assert warnings(caplog)
    for message in warnings(caplog):
        assert f"{__file__}, line" in message and "demand" in message and "slower" in message


@pytest.mark.parametrize("way", [fixed, tightened])
def test_decomposition_takes_models_built_for_each_scenario(way):
    frame = table(5, 12)
    assert solved(lambda: declared(way), frame, method="lshaped") == extensive_form(way, frame)


def test_outcomes_are_those_of_each_scenarios_own_model():
    frame = table(1)
    found = dsc.evaluate(lambda: declared(fixed), design={"order[a]": 200, "order[b]": 200}, scenario_file=frame)
    assert found.outcomes["service"].tolist() == pytest.approx([0.9] * 4)


def by_value(m):
    m.cap = pyo.Constraint(expr=m.sold["a"] <= 0.5 * pyo.value(m.demand["a"]))


def by_attribute(m):
    m.cap = pyo.Constraint(expr=m.sold["a"] <= 0.5 * m.demand["a"].value)


def by_derived_param(m):
    m.half = pyo.Param(initialize=lambda m: 0.5 * m.demand["a"])
    m.cap = pyo.Constraint(expr=m.sold["a"] <= m.half)


def by_if(m):
    if pyo.value(m.demand["a"]) > 60:
        m.cap = pyo.Constraint(expr=m.sold["a"] <= 50)


def through_pandas(m):
    m.cap = pyo.Constraint(expr=m.sold["a"] <= 0.5 * pd.Series([m.demand["a"]], dtype=object).map(pyo.value)[0])


def capped(m):
    m.cap = pyo.Constraint(expr=m.sold["a"] <= 50)


@pytest.mark.parametrize("way", [by_value, by_attribute, by_derived_param, by_if, through_pandas])
@pytest.mark.parametrize("also", [lambda m: None, fixed], ids=["alone", "beside fix"])
def test_the_users_own_read_keeps_the_nominal_value_and_is_warned_of(way, also, caplog):
    frame = table(0)
    expected = extensive_form(lambda m: capped(m) or also(m), frame)
    assert solved(lambda: declared(lambda m: way(m) or also(m)), frame) == expected
    (message,) = (text for text in warnings(caplog) if "slower" not in text)
    assert f"line {way.__code__.co_firstlineno + 1}: this takes the value that demand was built with" in message


def harmless(m):
    m.spare = pyo.Var(initialize=m.demand["a"], bounds=(0, m.demand["b"]))
    m.other = pyo.Var(initialize=1, bounds=(0, m.demand["b"]))
    transformed("gdp.bigm", bigM=1000)(m)
    m.pprint()


def test_a_read_that_changes_nothing_is_passed_over(caplog):
    frame = table(0)
    expected = extensive_form(harmless, frame)
    assert solved(lambda: declared(lambda m: harmless(m) or print(pyo.value(m.price))), frame) == expected
    assert solved(declared(harmless), frame) == expected
    assert not warnings(caplog)


@pytest.mark.parametrize("name", ["bigm", "fixed", "tightened", "cloned"])
def test_a_model_that_cannot_be_built_again_is_refused(name):
    for target in (declared(WAYS[name]), functools.cache(lambda: declared(WAYS[name]))):
        with pytest.raises(dsc.InputError, match=r"frozen_values.py, line \d+: Pyomo takes the value of demand"):
            dsc.solve(target, scenario_file=table(0))


def test_a_build_that_draws_at_random_is_refused():
    rng = np.random.default_rng(0)

    def way(m):
        fixed(m)
        m.luck = pyo.Constraint(expr=m.order["a"] <= rng.uniform(100, 200))

    with pytest.raises(dsc.InputError, match="another model each time"):
        dsc.solve(lambda: declared(way), scenario_file=table(0))


def test_a_design_whose_size_follows_an_uncertain_value_is_refused():
    def build():
        m = shop(rows_by_count)
        return dsc.Model(m, first_stage=[m.order, m.lot], uncertain=[m.demand, m.price])

    with pytest.raises(dsc.InputError, match=r"(?s)value of demand.*RangeSet.*scenario 's\d'.*share.*lot\["):
        dsc.solve(build, scenario_file=table(0))


NEWSVENDOR = """
m = pyo.ConcreteModel()
site = pyo.Block(concrete=True)
site.demand = pyo.Param(initialize=100, mutable=True)
site.market = pyo.Var()
site.market.fix(site.demand)
m.site = site
m.order, m.sold = pyo.Var(bounds=(0, 200)), pyo.Var()
m.in_stock, m.share = pyo.Constraint(expr=m.sold <= m.order), pyo.Constraint(expr=m.sold <= site.market)
m.profit = pyo.Objective(expr=3 * m.sold - m.order, sense=pyo.maximize)

def build():
    return dsc.Model(m, first_stage=[m.order], uncertain=[site.demand])
"""


def test_a_model_that_is_built_as_its_file_is_read(tmp_path):
    (tmp_path / "model.py").write_text("import pyomo.environ as pyo, dsc" + NEWSVENDOR)
    assert solved(tmp_path / "model.py", pd.DataFrame({"site.demand": [40, 160]})) == 3 * 100 - 160


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        ("dsc, pyomo.environ as pyo", "sys", "Pyomo takes the value of site.demand"),
        ("pyomo.environ as pyo, dsc", "sys", "Pyomo takes the value of site.demand"),
        ("pyomo.environ as pyo", "dsc", "built before dsc was imported"),
    ],
)
def test_the_order_of_imports_hides_nothing(before, after, said, tmp_path):
    (tmp_path / "demand.csv").write_text("site.demand\n40\n160\n")
    script = f"import {before}{NEWSVENDOR}import {after}\ndsc.check(build, scenario_file='demand.csv')"
    assert said in subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True).stderr


def test_an_inflow_that_is_fixed_in_each_stage():
    def build(by_fix: bool = True):
        m = pyo.ConcreteModel()
        m.rain = pyo.Param([2, 3], initialize=5, mutable=True)
        m.level, m.bought = pyo.Var([1, 2, 3], bounds=(0, 6)), pyo.Var([1, 2, 3], bounds=(0, None))
        m.inflow, m.rows = pyo.Var([2, 3]), pyo.ConstraintList()
        m.rows.add(m.level[1] == m.bought[1])
        for t in (2, 3):
            m.inflow[t].fix(m.rain[t]) if by_fix else m.rows.add(m.inflow[t] == m.rain[t])
            m.rows.add(m.level[t] <= m.level[t - 1] + m.inflow[t] + m.bought[t] - 6)
        m.cost = pyo.Objective(expr=sum(t**2 * m.bought[t] for t in m.bought))
        stages = [dsc.Stage(variables=[m.level[1], m.bought[1]])]
        stages += [dsc.Stage(variables=[m.level[t], m.bought[t], m.inflow[t]], uncertain=[m.rain[t]]) for t in (2, 3)]
        return dsc.Model(m, stages=stages)

    rain = {"rain": {"type": "uniform", "low": 0, "high": 7}}
    study = {"model": {"source": build}, "scenarios": {"branching": [3, 3], "distributions": rain}}
    assert solved(study, None) == dsc.solve(study, options={"by_fix": False}, workers=1).objective


def test_a_param_that_appears_nowhere_is_warned_of(caplog):
    def build():
        m = shop(lambda m: None)
        m.tax = pyo.Param(initialize=1, mutable=True)
        return dsc.Model(m, first_stage=[m.order], uncertain=[m.tax])

    dsc.check(build, scenario_file=pd.DataFrame({"tax": [1, 2]}))
    assert "tax appears nowhere" in caplog.text


@pytest.mark.parametrize(("how", "low", "high"), [("fix", 11, 11), ("start", 18, 22), ("value", 18, 22)])
def test_a_read_that_matters_only_between_the_extremes(how, low, high, caplog, monkeypatch):
    monkeypatch.setattr("dsc.model.rebuilding._PROBE_WORK", 0)  # as for a large model

    def build():
        m = pyo.ConcreteModel()
        m.wind = pyo.Param(initialize=0, mutable=True)
        m.size, m.output, m.turns = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1)), pyo.Var()
        turns = pyo.Expr_if(pyo.inequality(low, m.wind, high), 1, 0)
        if how == "start":
            m.turns.set_value(turns)
            m.turns.fix()
        else:
            m.turns.fix(turns if how == "fix" else pyo.value(turns))
        m.cap = pyo.Constraint(expr=m.output <= m.turns)
        m.gain = pyo.Objective(expr=41 * m.output + m.wind - m.size, sense=pyo.maximize)
        return dsc.Model(m, first_stage=[m.size], uncertain=[m.wind])

    assert solved(build, pd.DataFrame({"wind": range(41)})) == 20 + (high - low + 1) * (how != "value")
    assert ("keeps it in every scenario" if how == "value" else "slower") in caplog.text


def test_a_certain_value_that_is_fixed_within_uncertain_bounds_needs_one_model(caplog):
    def way(m):
        m.one, m.spare = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(0, m.demand["a"]))
        m.spare.fix(m.one)

    dsc.check(lambda: declared(way), scenario_file=table(0))
    assert not warnings(caplog)
