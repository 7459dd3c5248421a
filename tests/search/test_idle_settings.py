import numpy as np
import pytest

import dsc
from dsc.analysis.criteria import parse_criterion, query_levels_afresh
from dsc.search import idle_settings
from dsc.solvers.plan import choose
from dsc.study.target import open_study

MODEL = {"source": "mpisppy.tests.examples.farmer"}
FARM = {"model": MODEL, "scenarios": {"count": 3}}
FRONT = {"type": "epsilon", "objectives": ["mean(objective)", "worst(objective)"]}
SWEEP = {"type": "sweep", "option": "use_integer", "values": [True, False]}
KEPT = {"type": "operative", "option": "use_integer", "values": [True], "design": {"x": 1}}
RISKY = "cvar(objective, 0.95)"


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "dsc" and record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("solve", "searches", "idle"),
    [
        ({"method": "ph", "ranks": 3}, [{"type": "ef"}, {"type": "saa"}, KEPT], ["method", "ranks"]),
        ({"method": "ef", "ranks": 3}, [{"type": "ph"}], ["method"]),
        ({"method": "ph", "ranks": 3}, [{"type": "ef"}, {"type": "solve"}], []),
        ({"method": "rolling"}, [{"type": "saa", "method": "rolling"}], []),
        ({"method": "ef"}, [{"type": "ef"}], []),
        ({"objective": "worst(objective)", "bounds": ["mean(objective) <= 0"]}, [FRONT], ["objective"]),
        ({"objective": "worst(objective)", "bounds": ["mean(objective) <= 0"]}, [{"type": "saa"}, SWEEP], []),
        ({"bounds": ["mean(objective) <= 0"]}, [{"type": "saa"}], ["bounds"]),
        ({}, [{"type": "saa"}], []),
    ],
)
def test_settings_that_every_search_sets_aside(caplog, solve, searches, idle):
    spec = open_study(FARM | {"solve": solve, "search": searches}).spec
    idle_settings.warn_of_searches(spec.solve, spec.search)
    assert [warning.split()[1] for warning in warnings(caplog)] == idle


@pytest.mark.parametrize(("searches", "count"), [([SWEEP], 1), ([SWEEP, {"type": "solve"}], 0)])
def test_an_option_that_every_search_sets(caplog, searches, count):
    idle_settings.warn_of_options(["use_integer", "sense"], open_study(FARM | {"search": searches}).spec.search)
    assert len(warnings(caplog)) == count


@pytest.mark.parametrize(
    ("settings", "idle"),
    [
        ({"method": "ef"}, ["--checkpoint"]),
        ({"method": "lshaped"}, []),
        ({"ranks": 3}, []),
        ({"ranks": 3, "scenarios": 1}, ["ranks"]),
    ],
)
def test_flags_of_one_solve(caplog, settings, idle):
    study = open_study(FARM, **settings)
    plan = choose(study.source.problem(), study.spec.solve)
    idle_settings.warn_of_solve(plan, checkpoint="scenarios" not in settings)
    assert [warning.split()[0] for warning in warnings(caplog)] == idle


@pytest.mark.parametrize(("settings", "count"), [({"objective": "worst(objective)"}, 1), ({"gap": 0.1}, 0)])
def test_a_goal_in_an_evaluation(caplog, settings, count):
    idle_settings.warn_of_evaluation(open_study(FARM, **settings).spec.solve)
    assert len(warnings(caplog)) == count


@pytest.mark.parametrize(
    "tables",
    [
        {"analysis": {"criteria": [RISKY, "mean(objective)"], "reduce": 0.1, "keep": ["CVaR(objective, .95)"]}},
        {"solve": {"objective": f"mean(objective) + 2*{RISKY}"}},
        {"solve": {"bounds": [f"{RISKY} <= 0"]}},
        {"search": [FRONT | {"objectives": ["mean(objective)", RISKY]}]},
        {"search": [{"type": "fuzzy", "objectives": ["mean(objective)", RISKY]}]},
    ],
)
def test_a_confidence_level_is_queried_once_wherever_it_is_written(caplog, tables):
    query_levels_afresh()
    dsc.check(FARM | tables)
    (warning,) = warnings(caplog)
    assert "For the worst 5%, write cvar(objective, 0.05)." in warning


@pytest.mark.parametrize(
    ("text", "value", "advice"),
    [
        ("cvar(cost, 0.75)", 3, "cvar(cost, 0.25)"),
        ("var(cost, 0.95)", -1.5, "var(cost, 0.05)"),
        ("ov(cost, 0.05)", -1.5, "ov(cost, 0.95)"),
        ("cvar(cost, 0.5)", 3.5, None),
        ("cvar(cost, 1)", 2.5, None),
        ("ov(cost, 0.95)", 1.5, None),
        ("quantile(cost, 0.95)", 4, None),
        ("risk(cost, 0.95)", 1, None),
    ],
)
def test_a_queried_level_keeps_its_meaning(caplog, text, value, advice):
    query_levels_afresh()
    assert parse_criterion(text).value(np.arange(1.0, 5.0), np.full(4, 0.25), "min") == pytest.approx(value)
    assert [f"write {advice}." in warning for warning in warnings(caplog)] == [True] * bool(advice)
