"""Studies whose scenarios come from tables, as a user runs them. All data are synthetic."""

import shutil

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from commands import EXAMPLES, capacity_study, dsc_inline, edit

import dsc
from dsc.study.target import open_study

MODEL = """\
import pyomo.environ as pyo

import dsc


def build():
    m = pyo.ConcreteModel()
    m.hour = pyo.RangeSet(1, 2)
    m.demand = pyo.Param(m.hour, initialize=10, mutable=True)
    m.price = pyo.Param(initialize=3, mutable=True)
    m.voll = pyo.Param(initialize=100, mutable=True)
    m.cap = pyo.Var(within=pyo.NonNegativeReals)
    m.gen = pyo.Var(m.hour, within=pyo.NonNegativeReals)
    m.shed = pyo.Var(m.hour, within=pyo.NonNegativeReals)
    m.limit = pyo.Constraint(m.hour, rule=lambda m, h: m.gen[h] <= m.cap)
    m.balance = pyo.Constraint(m.hour, rule=lambda m, h: m.gen[h] + m.shed[h] == m.demand[h])
    m.cost = pyo.Objective(expr=25 * m.cap + m.price * sum(m.gen[:]) + m.voll * sum(m.shed[:]))
    return dsc.Model(m, first_stage=[m.cap], uncertain=[m.demand, m.price])
"""
BOTH = 'file = ["demand.csv", "price.csv"]'
OPTIMUM = 25 * 12 + (2 * 17 + 3 * 22) / 2
DRAWN = 'distributions.price = { type = "uniform", low = 1, high = 2 }'


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "demand.csv").write_text("scenario,hour,demand\n2001,1,8\n2001,2,9\n2002,1,10\n2002,2,12\n")
    (tmp_path / "price.csv").write_text("scenario,price\n2002,3\n2001,2\n")

    def write(scenarios):
        (tmp_path / "study.toml").write_text(f'[model]\nsource = "model.py"\n[scenarios]\n{scenarios}\n')
        return "study.toml"

    return write


def test_several_tables_in_a_study_on_the_command_line_and_from_python(study):
    demand, price = pd.read_csv("demand.csv"), pd.read_csv("price.csv")
    flags = ("--scenario-file", "demand.csv", "--scenario-file", "price.csv")
    found = [
        dsc.solve(study(BOTH)).objective,
        dsc_inline("solve", "model.py", *flags, "--json").json()["objective"],
        dsc.solve("model.py", scenario_file=[demand, "price.csv"]).objective,
        dsc.solve({"model": {"source": "model.py"}, "scenarios": {"file": (demand, price)}}).objective,
    ]
    assert found == pytest.approx([OPTIMUM] * 4)
    with pytest.raises(dsc.InputError, match=r"DataFrame no. 1, row 0: .* is missing from DataFrame no. 2"):
        dsc.check("model.py", scenario_file=[demand, price[:1]])


def test_a_run_hashes_every_table_though_they_share_a_name(study, tmp_path, scheduler):
    (tmp_path / "own").mkdir()
    shutil.move("model.py", "own")
    (tmp_path / "own/study.toml").write_text('model.source = "model.py"')
    for name in ("demand", "price"):
        (tmp_path / name).mkdir()
        shutil.move(f"{name}.csv", f"{name}/t.csv")
    tables = ["demand/t.csv", "price/t.csv"]
    dsc.run("own", "out", scenario_file=tables, scheduler=scheduler)
    for table in tables:
        text = (tmp_path / table).read_text()
        (tmp_path / table).write_text(text.rstrip() + "1\n")
        with pytest.raises(dsc.InputError, match=r"What differs: .*t\.csv"):
            dsc.run("own", "out", scenario_file=tables, scheduler=scheduler)
        (tmp_path / table).write_text(text)


def test_a_slurm_job_gets_every_table(study):
    script = dsc.submit("model.py", "out", scenario_file=["demand.csv", "price.csv"], dry_run=True).script
    assert 0 < script.index("--scenario-file=demand.csv") < script.index("--scenario-file=price.csv")


@pytest.mark.parametrize(("step", "saved"), [("D", True), ("h", False)])
def test_an_index_of_timestamps_meets_its_own_table_at_midnight(tmp_path, step, saved):
    times = list(pd.date_range("2030-01-01", periods=2, freq=step))
    m = pyo.ConcreteModel()
    m.time = pyo.Set(initialize=times)
    m.demand = pyo.Param(m.time, initialize=50, mutable=True)
    m.order = pyo.Var(m.time, bounds=(0, 200))
    m.sold = pyo.Var(m.time, bounds=lambda m, t: (0, m.demand[t]))
    m.in_stock = pyo.Constraint(m.time, rule=lambda m, t: m.sold[t] <= m.order[t])
    m.profit = pyo.Objective(expr=sum(3 * m.sold[t] - m.order[t] for t in m.time), sense=pyo.maximize)
    frame = pd.DataFrame({"scenario": list("aabb"), "time": times * 2, "demand": [40, 90, 70, 10]})
    frame.to_csv(path := tmp_path / "s.csv", index=False)
    model = dsc.Model(m, first_stage=[m.order], uncertain=[m.demand])
    assert dsc.solve(model, scenario_file=path if saved else frame).objective == pytest.approx(155)


FILES = {"scenario_file": ["demand.csv", "price.csv"]}


@pytest.mark.parametrize(
    ("scenarios", "given", "warning"),
    [
        (BOTH, {}, None),
        (BOTH, {"seed": 2}, "come from a table, so the seed has no effect"),
        (f"{BOTH}\nseed = 0", {}, "the seed has no effect"),
        (f'{BOTH}\nseed = 1\n[[search]]\ntype = "reduction"\nscenarios = 1', {}, None),
        (f'file = "demand.csv"\n{DRAWN}', {"seed": 2}, None),
        (f"{BOTH}\ncount = 1", FILES, "replaces the study's count, which will not be used. Add --scenarios 1"),
        (f"{BOTH}\ncount = 1", FILES | {"scenarios": 2}, None),
        (f'method = "sobol"\n{DRAWN}', FILES, "replaces the study's method, distributions"),
        (f"{BOTH}\nrescale = true", {}, "`rescale` has no effect"),
        (f'{BOTH}\nsplit = "year"', {}, "`split` has no effect"),
        (f'{BOTH}\ncolumns.price = "cost"', {}, "'cost', which is not in"),
        (f'split = "day"\n{DRAWN}\n{DRAWN.replace("price", "demand")}', {}, "sets split to no effect"),
        (f"rescale = true\n{DRAWN}\n{DRAWN.replace('price', 'demand')}", {}, "sets rescale to no effect"),
        (f"branching = [3]\n{DRAWN}\n{DRAWN.replace('price', 'demand')}", {"scenarios": 2}, "branching [3] does not"),
    ],
)
def test_nothing_given_is_ignored_in_silence(study, caplog, scenarios, given, warning):
    open_study(study(scenarios), **given).source.problem()
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


def test_the_command_line_shows_that_a_seed_does_nothing(study, tmp_path):
    (tmp_path / "design.csv").write_text("name,value\ncap,12\n")
    done = dsc_inline("evaluate", study(BOTH), "--design", "design.csv", "--seed", 2)
    assert done.status == 0 and "Warning: All scenarios come from a table" in done.err


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        (f'{BOTH}\n[search]\ntype = "saa"', r"Write \[\[search\]\], not \[search\]"),
        (f'{BOTH}\n[search]\ntype = "saa"\n[search]\ntype = "value"', r"Start each search with \[\[search\]\]"),
        (f"{BOTH}\n[[validation]]", r"Write \[validation\]"),
        ("file = []", "scenarios.file: give a table's path or a list"),
        (f'{BOTH}\nsheet = "A"', "each sheet after its file"),
        (f"{BOTH}\ncolumns = [{{}}]", "columns has 1 entries for 2"),
        (f'{BOTH}\nencoding = "punycode"', "scenarios.encoding: 'punycode' is not a known encoding"),
        ('file = "voll.csv"', "has a Param voll, but does not list it in `uncertain`"),
        ('file = "mw.csv"', "the column 'demand_mw' is neither.* Did you mean 'demand'"),
    ],
)
def test_a_mistake_in_a_study_gets_its_own_fix(study, tmp_path, scenarios, message):
    (tmp_path / "voll.csv").write_text("demand[1],demand[2],price,voll\n1,2,3,4\n")
    (tmp_path / "mw.csv").write_text("scenario,hour,demand_mw,price\n2001,1,8,2\n2001,2,9,2\n")
    with pytest.raises(dsc.InputError, match=message):
        dsc.check(study(scenarios))


def test_a_study_names_the_encoding_of_its_tables(study, tmp_path):
    (tmp_path / "price.csv").write_text("scenario,Цена\n2002,3\n2001,2\n", encoding="cp1251")
    found = dsc.solve(study(f'{BOTH}\nencoding = "cp1251"\ncolumns.price = "Цена"'))
    assert found.objective == pytest.approx(OPTIMUM)


def test_validation_takes_the_scenarios_after_the_count(tmp_path, scheduler):
    capacity_study(tmp_path)

    def validated(held_out, **validation):
        table = pd.DataFrame({"demand": [10, 20, *held_out]})
        study = {"model": {"source": tmp_path / "model.py"}, "scenarios": {"file": table, "count": 2}}
        (finding,) = dsc.run(study | {"validation": validation}, tmp_path / "out", scheduler=scheduler).summary[
            "findings"
        ]
        return finding["scenarios"], pytest.approx(finding["designs"][0]["means"]["profit"]["estimate"])

    # The design is a capacity of 20.
    assert validated([5, 15, 40]) == (3, 3 * (5 + 15 + 20) / 3 - 20)
    assert validated([1, 2, 3]) == (3, 3 * 2 - 20)
    assert validated([1, 2, 3], scenarios=2) == (2, 3 * 1.5 - 20)
    with pytest.raises(dsc.InputError, match="asks for 4 scenarios, but the table has only 3"):
        validated([1, 2, 3], scenarios=4)
    with pytest.raises(dsc.InputError, match="Leave at least two over"):
        validated([1])


def test_held_out_scenarios_draw_their_other_params_afresh(study, tmp_path):
    (tmp_path / "demand.csv").write_text("demand[1],demand[2]\n" + "1,2\n" * 4)
    own = open_study(study(f'file = "demand.csv"\ncount = 2\n{DRAWN}'))
    held = own.held_out(seed=5, count=9).source.problem()
    assert held.scenario_names == ("s3", "s4")
    assert not np.array_equal(held.features, own.source.problem().features)


def test_the_capacity_plan_reads_its_raw_tables_as_pandas_would_join_them(tmp_path, scheduler):
    folder = shutil.copytree(EXAMPLES / "capacity_plan", tmp_path / "plan")
    demand, weather, gas = (pd.read_csv(folder / f"data/{name}.csv") for name in ("demand", "weather", "gas"))
    table = weather.merge(demand).merge(gas).rename(columns={"year": "scenario", "demand_mw": "demand"})
    table["hour"] = table.groupby(["scenario", "zone", "tech"]).cumcount()
    raw = open_study(folder).source.problem()
    joined = open_study(
        folder / "model.py", scenario_file=table.drop(columns="timestamp"), scenarios=30
    ).source.problem()
    assert raw.scenario_names == joined.scenario_names and np.array_equal(raw.features, joined.features)
    assert dsc.solve(folder).objective == pytest.approx(646_889_560, rel=2e-7)

    edit(
        folder / "study.toml",
        'scenario = "year", hour = "timestamp", demand = "demand_mw" }',
        'demand = "demand_mw" }\nsplit = "year"',
    )
    assert np.array_equal(open_study(folder).source.problem().features, raw.features)
