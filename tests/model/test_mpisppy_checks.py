"""A module gets the answer of mpi-sppy's own driver, or an error where that would stop."""

import sys
from functools import partial

import pyomo.environ as pyo
import pytest

import dsc
from dsc.errors import InputError
from dsc.model.mpisppy_import import serial_mpisppy
from dsc.model.user_code import UserModule
from dsc.study.target import open_study

BAKERY = """
import copy
import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils

DEMAND = [{"bread": 30, "cake": 90}, {"bread": 60, "cake": 40}, {"bread": 100, "cake": 10}, {"bread": 5, "cake": 5}]
CHANCE = [0.2, 0.3, 0.5]

def inparser_adder(cfg):
    cfg.add_to_config("price", "of a cake", float, 9.0)
    # declare

def kw_creator(cfg):
    # arguments
    return {"price": cfg.price}

def scenario_names_creator(count, start=None):
    # names
    return [f"scen{k}" for k in range(count)]

def scenario_creator(name, price=9.0, num_scens=None):
    k = sputils.extract_num(name)
    m = pyo.ConcreteModel()
    bake = pyo.Var(["bread", "cake"], within=pyo.NonNegativeReals)
    label, listed, extra = "bake", None, {}
    # label
    m.add_component(label, bake)
    m.sold = pyo.Var(["bread", "cake"], bounds=lambda m, p: (0, DEMAND[k][p]))
    m.in_stock = pyo.Constraint(["bread", "cake"], rule=lambda m, p: m.sold[p] <= bake[p])
    m.cost = pyo.Objective(expr=bake["bread"] + 4 * bake["cake"] - 3 * m.sold["bread"] - price * m.sold["cake"])
    # model
    sputils.attach_root_node(m, 0, listed or [bake], **extra)
    # last
    return m

def scenario_denouement(rank, name, model):
    pass
# more
"""
THREE = "cfg.add_to_config('num_scens', '', int, 3)"
CROSSED = "listed = [bake[p] for p in sorted(DEMAND[k], key=DEMAND[k].get)]"
SETS_COUNT = """if not hasattr(cfg, "num_scens"):
        cfg.add_and_assign("num_scens", "", int, None, 3)
    if cfg.num_scens != 3:
        raise ValueError(f"the instance has 3 scenarios, not {cfg.num_scens}")"""


@pytest.fixture
def bakery(tmp_path):
    def write(**parts):
        text = BAKERY
        for place, code in ({"declare": THREE} | parts).items():
            text = text.replace(f"# {place}\n", f"{code}\n")
        (tmp_path / "bakery.py").write_text(text)
        return tmp_path / "bakery.py"

    return write


@pytest.fixture
def by_mpisppy(monkeypatch):
    def solve(path, *flags):
        monkeypatch.setattr(sys, "argv", ["driver", "--EF", "--EF-solver-name", "appsi_highs", *flags])
        with serial_mpisppy():
            from mpisppy.generic.ef import do_EF
            from mpisppy.generic.parsing import parse_args

            module = UserModule(path).module
            cfg = parse_args(module)
            return pyo.value(do_EF(module, cfg, module.scenario_creator, module.kw_creator(cfg), None).ef.EF_Obj)

    return solve


def optimum(path, **arguments):
    return dsc.solve(path, gap=1e-9, workers=1, **arguments).objective


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "dsc" and record.levelname == "WARNING"]


def callback(line):
    return f"def ef_dict_callback(form, cfg):\n    {line}"


ACCEPTED = {
    "count checked by the module": {"declare": "", "arguments": SETS_COUNT},
    "count added by the module": {"declare": "", "arguments": "cfg.add_and_assign('num_scens', '', int, None, 2)"},
    "count over the default": {"arguments": "cfg.num_scens = 4"},
    "count known only to the names": {"names": "count = 4"},
    "count as a fallback": {
        "declare": "",
        "arguments": "return {'num_scens': cfg.get('num_scens', 3)}",
        "names": "count = 3",
        "last": "m._mpisppy_probability = 1 / num_scens",
    },
    "factors set by the module": {"arguments": "cfg.branching_factors = [4]; cfg.num_scens = 2"},
    "options of the driver": {"arguments": "return {'price': cfg.price + cfg.cvar_alpha + bool(cfg.cc_indicator_var)}"},
    "check off in the options": {"model": CROSSED, "arguments": "cfg.turn_off_names_check = True"},
    "check off in the callback": {"model": CROSSED, "more": callback("form['options']['turn_off_names_check'] = True")},
    "arguments from the callback": {"more": callback("form['scenario_creator_kwargs']['price'] = 20")},
    "names from the callback": {"more": callback("form['all_scenario_names'] = ['scen0', 'scen3']")},
    "probability in an array": {"last": "m._mpisppy_probability = np.array(CHANCE[k])"},
    "probability in a Param": {"model": "m._mpisppy_probability = pyo.Param(initialize=CHANCE[k])"},
    "probability in some scenarios": {"last": "if k: m._mpisppy_probability = [0, 1 / 6, 1 / 2][k]"},
    "bounds that differ": {"model": "bake['cake'].setub(20 + 30 * k); bake['bread'].setlb(130 - 10 * k)"},
    "fixed in one scenario": {"model": "if k == 1: bake['cake'].fix(7)"},
    "a row of the design in one scenario": {"model": "if k == 2: m.oven = pyo.Constraint(expr=bake['cake'] <= 9)"},
    "a row of an impossible scenario": {
        "model": "m._mpisppy_probability = [0, 0.5, 0.5][k]; m.sold['cake'].setlb(80 * (k == 0))"
    },
    "surrogates": {"model": "extra = {'surrogate_nonant_list': [m.sold]}"},
}


@pytest.mark.parametrize("kind", ACCEPTED)
def test_the_answer_is_mpisppys(bakery, by_mpisppy, caplog, kind):
    path = bakery(**ACCEPTED[kind])
    assert optimum(path) == pytest.approx(by_mpisppy(path))
    assert warnings(caplog) == []


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (CROSSED, r"scenario 'scen1'.*lists bake\[cake\] where scenario 'scen0' lists bake\[bread\]"),
        ("listed = [m.sold if k == 2 else bake]", r"lists sold\[bread\] where scenario 'scen0' lists bake\[bread\]"),
        ("m.tin = pyo.Var([k], bounds=(0, 1)); listed = [bake, m.tin]", r"lists tin\[1\] where .* lists tin\[0\]"),
    ],
)
def test_other_variables_in_a_list_are_refused_unless_the_check_is_off(bakery, by_mpisppy, model, message):
    path = bakery(model=model)
    with pytest.raises(RuntimeError, match="name mismatch"):
        by_mpisppy(path)
    with pytest.raises(InputError, match=message):
        dsc.check(path)
    unchecked = optimum(path, options={"turn-off-names-check": "true"})
    assert unchecked == pytest.approx(by_mpisppy(path, "--turn-off-names-check"))


@pytest.mark.parametrize(
    "parts",
    [
        {"label": "label = f'bake_{k}'"},
        {"model": "m.tin = pyo.Var([name], bounds=(0, 1)); listed = [bake, m.tin]"},
        {"model": f"{CROSSED}; m.tin = pyo.Var(); extra, listed = {{'nonant_ef_suppl_list': listed}}, [m.tin]"},
    ],
)
def test_renamed_and_supplementary_variables_are_tied_with_a_warning(bakery, by_mpisppy, caplog, parts):
    path = bakery(**parts)
    assert optimum(path) == pytest.approx(by_mpisppy(path, "--turn-off-names-check"))
    (warning,) = warnings(caplog)
    assert "tied to each other by their place" in warning


@pytest.mark.parametrize("place", ["model", "last"])
def test_the_old_name_of_the_probability_is_honoured(bakery, by_mpisppy, caplog, place):
    assert optimum(bakery(**{place: "m.PySP_prob = CHANCE[k]"})) == pytest.approx(-187)
    (warning,) = warnings(caplog)
    assert "Call it _mpisppy_probability" in warning
    assert by_mpisppy(bakery(last="m._mpisppy_probability = CHANCE[k]")) == pytest.approx(-187)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"last": "m.PySP_prob, m._mpisppy_probability = CHANCE[k], 1 / 3"}, "Remove PySP_prob"),
        ({"last": "m._mpisppy_probability = '0.3'"}, "Make it a number"),
        ({"last": "m._PySPnode_list = m._mpisppy_node_list; del m._mpisppy_node_list"}, "Call it _mpisppy_node_list"),
        ({"model": "if k: bake['cake'].domain = pyo.Integers"}, r"bake\[cake\] is integer, but .* is continuous"),
        ({"model": "bake.domain = pyo.Integers; k == 1 and bake['cake'].fix(0.5)"}, "only at a whole value"),
        ({"model": "listed = [m.cost]"}, "lists cost, which is not a Var"),
        ({"arguments": "cfg.quick_assign('cvar', bool, True)"}, "'cvar' has mpi-sppy's driver change the problem"),
        ({"arguments": "cfg.cc_indicator_var = 'sold'"}, "bound the chance"),
        ({"declare": "", "arguments": "open('instance.dat')"}, r"line \d+: FileNotFoundError"),
        ({"declare": ""}, "--scenarios N"),
    ],
)
def test_refusals(bakery, parts, message):
    with pytest.raises(InputError, match=message):
        dsc.check(bakery(**parts))


def test_a_count_given_to_a_module_that_has_its_own(bakery, caplog):
    checking = bakery(declare="", arguments=SETS_COUNT)
    assert dsc.check(checking, scenarios=3).scenarios == 3
    with pytest.raises(InputError, match="has 3 scenarios, not 2"):
        dsc.check(checking, scenarios=2)
    adding = bakery(**ACCEPTED["count added by the module"])
    assert dsc.check(adding, scenarios=2).scenarios == 2
    assert warnings(caplog) == []
    assert dsc.check(adding, scenarios=4).scenarios == 2
    assert "asking for 4 scenarios has no effect" in caplog.text


def test_a_module_may_read_a_count_that_it_does_not_declare(bakery):
    assert dsc.check(bakery(declare="", arguments="cfg.num_scens = cfg.num_scens or 2")).scenarios == 2


def test_a_module_may_read_the_drivers_seed(bakery, by_mpisppy):
    path = bakery(arguments="return {'price': cfg.seed}")
    assert optimum(path, options={"seed": "12"}) == pytest.approx(by_mpisppy(path, "--seed", "12"))


SEEDED = f"{THREE}; cfg.add_to_config('seed', '', int, 0)"
EXTENDED = callback("form['extensions'] = object")


@pytest.mark.parametrize(
    ("parts", "arguments", "message"),
    [
        ({"arguments": "return {'price': 9}"}, {"options": {"price": 5}}, "never reads the option 'price'"),
        ({"arguments": "cfg.price = 9"}, {"options": {"price": 5}}, "sets the option 'price' to 9.0, so 5.0"),
        ({"declare": SEEDED}, {"seed": 4}, "never reads the option 'seed'"),
        ({"declare": SEEDED, "arguments": "cfg.seed"}, {"seed": 4, "options": {"seed": 5}}, "seed = 5 has no effect"),
        ({}, {"scenarios": 2, "options": {"num_scens": 3}}, "num_scens = 3 has no effect"),
        ({}, {"options": {"branching_factors": "2 2"}}, "for 3 stages, but the scenarios have 2"),
        ({"more": callback("cfg.EF_solver_name.lower()")}, {}, "stopped with AttributeError"),
        ({"more": EXTENDED}, {}, "adds an extension"),
        ({"last": "m._mpisppy_prob = CHANCE[k]"}, {}, "_mpisppy_prob looks like the scenario's probability"),
        ({"last": "m.Probability = pyo.Param(initialize=CHANCE[k])"}, {}, "Probability looks like"),
        ({"last": "m.outage_prob = CHANCE[k] / 2; m.probs = pyo.Param([1], initialize=1)"}, {}, None),
        ({"arguments": "cfg.price = round(cfg.price)"}, {"options": {"price": 5.2}}, None),
        ({"arguments": "cfg = copy.deepcopy(cfg)"}, {"options": {"price": 5}}, None),
        ({"arguments": "cfg = cfg()"}, {"options": {"price": 5}}, None),
        ({"arguments": "return {'price': dict(cfg.items())['price']}"}, {"options": {"price": 5}}, None),
        ({"declare": f"{THREE}; cfg.add_to_config('cvar', '', bool, True)", "arguments": "cfg.cvar"}, {}, None),
    ],
)
def test_what_has_no_effect_is_warned_of_once(bakery, caplog, parts, arguments, message):
    source = open_study(bakery(**parts), **arguments).source
    for problem in (source.problem, partial(source.problem, {"turn_off_names_check": False})):
        problem()
    assert [str(message) in warning for warning in warnings(caplog)] == [True] * bool(message)


def test_an_option_wins_over_the_studys_branching(bakery, caplog):
    model = {"source": str(bakery()), "options": {"branching_factors": [2]}}
    assert dsc.check({"model": model, "scenarios": {"branching": [3]}}).scenarios == 2
    assert "branching = [3] has no effect" in caplog.text


def test_the_shared_cases(shared):
    cases = shared / "cases" / "inputs"
    assert optimum(cases / "count-set-by-module" / "model.py") == pytest.approx(22 / 3)
    assert dsc.check(cases / "count-set-by-module" / "model.py", options={"instance": "large"}).scenarios == 5
    assert optimum(cases / "pysp-prob" / "bakery.py") == pytest.approx(-187)
    with pytest.raises(InputError, match="same variables in the same order"):
        dsc.check(cases / "nonant-order" / "bakery.py")
