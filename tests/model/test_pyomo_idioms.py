"""SOS sets, Piecewise, Blocks, References and Sets without an order."""

import itertools
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.optimize import linprog

import dsc

DEMANDS = pd.DataFrame({"demand": [40, 100, 160], "probability": [0.25, 0.5, 0.25]})


@pytest.mark.parametrize(("seed", "level"), list(itertools.product(range(5), (1, 2))))
def test_sos_sets_match_brute_force(seed, level):
    rng = np.random.default_rng(seed)
    gain, use, weights = rng.normal(size=(3, 5)), rng.uniform(0.5, 2, 5), rng.permutation(5)
    lower, upper = -rng.uniform(0, 3, 5) * rng.integers(2, size=5), rng.uniform(1, 4, (3, 5))

    def build():
        m = pyo.ConcreteModel()
        m.gain, m.most = (pyo.Param(range(5), initialize=1, mutable=True) for _ in range(2))
        m.idle = pyo.Var(bounds=(0, 1))
        m.x = pyo.Var(range(5), bounds=lambda m, i: (lower[i], m.most[i]))
        m.room = pyo.Constraint(expr=sum(use[i] * m.x[i] for i in range(5)) <= 5)
        m.few = pyo.SOSConstraint(var=m.x, sos=level, weights=dict(enumerate(weights.tolist())))
        m.total = pyo.Objective(expr=m.idle - sum(m.gain[i] * m.x[i] for i in range(5)))
        return dsc.Model(m, first_stage=[m.idle], uncertain=[m.gain, m.most])

    runs = [np.argsort(weights)[start : start + level] for start in range(6 - level)]
    best = [
        min(linprog(-gain[s, run], [use[run]], [5], bounds=np.c_[lower[run], upper[s, run]]).fun for run in runs)
        for s in range(3)
    ]
    frame = pd.DataFrame(np.c_[gain, upper], columns=[f"{name}[{i}]" for name in ("gain", "most") for i in range(5)])
    assert dsc.solve(build, scenario_file=frame, gap=1e-9, workers=1).objective == pytest.approx(np.mean(best))


def discounted(form: str = "SOS2", early: bool = False):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.order, m.sold, m.cost = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, m.demand)), pyo.Var()
    m.in_stock = pyo.Constraint(expr=m.sold <= m.order)
    points = {"pw_pts": [0, 50, 120, 160, 200], "f_rule": [0, 90, 150, 170, 180]}
    m.discounts = pyo.Piecewise(m.cost, m.order, pw_constr_type="EQ", pw_repn=form, **points)
    m.profit = pyo.Objective(expr=3 * m.sold - m.cost, sense=pyo.maximize)
    return dsc.Model(m, first_stage=[m.order, *[m.cost, m.discounts] * early], uncertain=[m.demand])


@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize("form", ["SOS2", "BIGM_SOS1", "BIGM_BIN", "CC", "DCC", "DLOG", "LOG", "MC", "INC"])
def test_piecewise_in_each_form_and_either_stage(form, early):
    options = {"form": form, "early": early}
    assert dsc.solve(discounted, options=options, scenario_file=DEMANDS, workers=1).objective == pytest.approx(130)
    assert (dsc.check(discounted, options=options, scenario_file=DEMANDS).integers[1] == 0) == early


def test_a_given_design_need_not_list_the_switches():
    def build():
        m = pyo.ConcreteModel()
        m.demand = pyo.Param(initialize=100, mutable=True)
        m.size, m.sold = pyo.Var(range(3), bounds=(0, 200)), pyo.Var(bounds=(0, m.demand))
        m.one_site = pyo.SOSConstraint(var=m.size, sos=1)
        m.in_stock = pyo.Constraint(expr=m.sold <= sum(m.size.values()))
        m.profit = pyo.Objective(expr=m.sold, sense=pyo.maximize)
        return dsc.Model(m, first_stage=[m.size], uncertain=[m.demand])

    def evaluated(*sizes):
        return dsc.evaluate(build, design={f"size[{n}]": s for n, s in enumerate(sizes)}, scenario_file=DEMANDS)

    assert evaluated(0, 100, 0).outcomes["objective"].tolist() == pytest.approx([40, 100, 100])
    assert evaluated(50, 50, 0).status == "infeasible"


def sites(form):
    def site(b):
        b.plan, b.day = pyo.Block(), pyo.Block()
        b.plan.order = pyo.Var(bounds=(0, 200))
        b.day.demand, b.day.price = pyo.Param(initialize=50, mutable=True), pyo.Param(initialize=3)
        b.day.sold = pyo.Var(bounds=(0, b.day.demand))
        b.plan.sales = pyo.Reference(b.day.sold)
        b.in_stock = pyo.Constraint(expr=b.day.sold <= b.plan.order)

    m = pyo.ConcreteModel()
    m.place = pyo.Set(initialize=["north", "south"])
    m.site = pyo.Block(m.place, rule=site)
    m.demand, m.order = pyo.Reference(m.site[:].day.demand), pyo.Reference(m.site[:].plan.order)
    m.profit = pyo.Objective(expr=sum(3 * b.day.sold - b.plan.order for b in m.site.values()), sense=pyo.maximize)
    if form == "blocks":
        return dsc.Model(m, first_stage=[m.site[:].plan], uncertain=[m.site[:].day])
    demand = m.demand if form == "named" else pyo.Reference(m.site[:].day.demand)
    return dsc.Model(m, first_stage=[m.order], uncertain=[demand])


OWN_NAMES = {"site[north].day.demand": [40, 70], "site[south].day.demand": [90, 10]}
LONG = {"scenario": list("aabb"), "place": ["north", "south"] * 2, "demand": [40, 90, 70, 10]}


@pytest.mark.parametrize(
    ("form", "columns"), [("blocks", OWN_NAMES), ("unnamed", OWN_NAMES), ("named", OWN_NAMES), ("named", LONG)]
)
def test_blocks_and_references_stand_for_their_members(form, columns):
    found = dsc.solve(lambda: sites(form), scenario_file=pd.DataFrame(columns), workers=1)
    assert found.objective == pytest.approx(155)
    assert found.first_stage == pytest.approx({"site[north].plan.order": 70, "site[south].plan.order": 90})


UNORDERED = """
import json, pyomo.environ as pyo, dsc
from dsc.study.inputs import problem_hash
from dsc.study.target import open_study
PRICE = {"bread": 3, "cake": 9, "pie": 6, "tart": 5, "bun": 4}

def build(how: str):
    m = pyo.ConcreteModel()
    source = {"set": set(PRICE), "rule": lambda m: set(PRICE), "list": list(PRICE)}.get(how, set(PRICE))
    m.products = pyo.Set(initialize=source)
    m.special = pyo.Set(initialize={"cake", "tart"})
    m.pairs = pyo.Set(initialize=[(p, 1) for p in m.products])
    index = {"pairs": m.pairs, "bare": set(PRICE), "dict": PRICE}.get(how, m.products)
    m.demand = pyo.Param(index, initialize=100, mutable=True)
    m.bake, m.sold = pyo.Var(index, bounds=(0, None)), pyo.Var(index, bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for p in index:
        m.rows.add(m.sold[p] <= m.bake[p])
        m.rows.add(m.sold[p] <= 10 * pyo.sqrt(m.demand[p]))
    price = lambda p: PRICE[p[0] if how == "pairs" else p]
    m.profit = pyo.Objective(expr=sum(price(p) * m.sold[p] - 2 * m.bake[p] for p in index), sense=pyo.maximize)
    return dsc.Model(m, first_stage=[m.bake], uncertain=[m.demand])

study = {"model": {"source": build}, "scenarios": {"distributions": {"demand": {"type": "lognormal", "cv": 0.3}}}}
hows = ("list", "set", "rule", "pairs", "bare", "dict")
problems = {how: open_study(study, options={"how": how}).source.problem() for how in hows}
print(json.dumps({how: [p.program.design_names, p.features.sum(axis=0).tolist(),
                        p.program.row_upper.slope.indices.tolist()]
                  for how, p in problems.items()}))
"""


def test_a_set_without_an_order_gives_the_same_problem_in_every_process():
    def problems(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        done = subprocess.run([sys.executable, "-c", UNORDERED], env=environment, capture_output=True, check=True)
        return json.loads(done.stdout.splitlines()[-1])

    first = problems("1")
    assert first == problems("2")
    assert first["list"][0] == ["bake[bread]", "bake[cake]", "bake[pie]", "bake[tart]", "bake[bun]"]


def test_an_array_in_the_order_of_a_python_set_stays_with_its_cells(tmp_path, caplog):
    (tmp_path / "model.py").write_text("""
import numpy as np, pyomo.environ as pyo, dsc
NAMES = set("abcdefgh")
def build():
    m = pyo.ConcreteModel()
    m.names = pyo.Set(initialize=NAMES)
    m.need, m.x = pyo.Param(m.names, mutable=True), pyo.Var(m.names)
    m.cover = pyo.Constraint(m.names, rule=lambda m, n: m.x[n] >= m.need[n])
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return dsc.Model(m, first_stage=[m.x], uncertain=[m.need])
def sample(rng, count):
    return {"need": np.tile([ord(name) for name in NAMES], (count, 1))}
""")
    found = dsc.solve(tmp_path / "model.py", scenarios=2, workers=1)
    assert found.first_stage == {f"x[{name}]": ord(name) for name in "abcdefgh"}
    assert "Use sorted(...)" in caplog.text


MODULE = """
import pyomo.environ as pyo
from mpisppy.utils import sputils
def scenario_names_creator(count, start=None):
    return ["40", "160"]
def scenario_creator(name):
    m = pyo.ConcreteModel()
    m.order, m.sold = pyo.Var(["near", "far"], bounds=(0, 100)), pyo.Var(bounds=(0, int(name)))
    m.one_source = pyo.SOSConstraint(var=m.order, sos=1)
    m.in_stock = pyo.Constraint(expr=m.sold <= sum(m.order.values()))
    m.short = pyo.Expression(expr=int(name) - m.sold)
    m.cost = pyo.Objective(expr=1.2 * m.order["near"] + m.order["far"] - 3 * m.sold)
    sputils.attach_root_node(m, 0, [m.order])
    return m
"""


def test_a_study_names_the_outcomes_of_a_module(tmp_path):
    (tmp_path / "shop.py").write_text(MODULE)
    study = {
        "model": {"source": str(tmp_path / "shop.py")},
        "outcomes": {"short": "min", "cost": "min", "order": "min"},
    }
    assert dsc.check(study).outcomes == ["cost", "short", "order[near]", "order[far]"]
    assert dsc.solve(study, workers=1).objective == pytest.approx(100 - 3 * 70)
    found = dsc.evaluate(study, design={"order[near]": 60, "order[far]": 0})
    assert found.outcomes["short"].tolist() == pytest.approx([0, 100])
    with pytest.raises(dsc.InputError, match=r"'shrt'.*Did you mean 'short'"):
        dsc.check(study | {"outcomes": {"shrt": "min"}})


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_a_disjunction_in_a_first_stage_block_leaves_later_variables_free(name):
    def build():
        m = pyo.ConcreteModel()
        m.demand = pyo.Param(initialize=5, mutable=True)
        m.sold, m.plant = pyo.Var(bounds=(0, 10)), pyo.Block()
        m.plant.fee = pyo.Var(bounds=(0, 1))
        m.plant.either = Disjunction(expr=[[m.sold <= 0], [m.plant.fee >= 1, m.sold <= 9]])
        m.market = pyo.Constraint(expr=m.sold <= m.demand)
        m.profit = pyo.Objective(expr=m.sold - m.plant.fee, sense=pyo.maximize)
        pyo.TransformationFactory(name).apply_to(m)
        return dsc.Model(m, first_stage=[m.plant], uncertain=[m.demand])

    assert dsc.solve(build, scenario_file=pd.DataFrame({"demand": [0, 8]}), workers=1).objective == pytest.approx(3)


@pytest.mark.parametrize("inside", [False, True])
def test_a_booleans_binary_is_in_the_stage_of_its_block(inside):
    m = pyo.ConcreteModel()
    m.demand, m.plant, m.runs = pyo.Param(initialize=5, mutable=True), pyo.Block(), pyo.BooleanVar()
    m.plant.size, m.plant.built = pyo.Var(), pyo.BooleanVar()
    (m.plant if inside else m).rule = pyo.LogicalConstraint(expr=m.runs.implies(m.plant.built))
    pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(m)
    design = dsc.Model(m, first_stage=[m.plant], uncertain=[m.demand]).stages[0].variables
    assert [variable.name for variable in design] == ["plant.size", m.plant.built.get_associated_binary().name]
