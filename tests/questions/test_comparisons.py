"""Given designs, sensitivities, risk drivers, workbooks and notebooks."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import run, study, years
from scipy.stats import spearmanr

import dsc
from dsc.analysis.drivers import drivers
from dsc.model.inputs import Inputs
from dsc.reports.figures import curves_focus, focus
from dsc.reports.overview import overview
from dsc.reports.wording import rounded
from dsc.scenarios.parameter import Parameter
from dsc.tables import spreadsheet

OLD, BIG = {"cap[coal]": 70.0, "cap[gas]": 20.0}, {"cap[coal]": 90.0, "cap[gas]": 90.0}
WIDE = pd.DataFrame({"old": OLD, "big": BIG}).T.rename_axis("design")
LONG = WIDE.stack().rename_axis(["design", "variable"]).rename("value").reset_index()
SWEEP = {"type": "sweep", "option": "most", "values": [45.0, 60.0]}


@pytest.mark.parametrize(
    "designs",
    [
        WIDE,
        WIDE.rename_axis(None),
        LONG,
        WIDE.T.rename_axis("variable"),
        {"old": pd.Series(OLD), "big": BIG},
        "long.csv",
        "wide.xlsx",
    ],
    ids=["wide", "unnamed", "long", "by column", "dict", "csv", "xlsx"],
)
def test_given_designs_stand_beside_the_short_list(tmp_path, monkeypatch, designs):
    monkeypatch.chdir(tmp_path)
    LONG.to_csv("long.csv", index=False)
    WIDE.to_excel("wide.xlsx")
    plain = run(study(search=[SWEEP]), tmp_path / "out")
    done = run(study(search=[SWEEP, {"type": "given", "design": designs}]), tmp_path / "out")
    assert done.shortlist == plain.shortlist
    assert done.candidates.status[["old", "big"]].tolist() == ["given"] * 2
    assert done.criteria["mean(aim)"]["old"] == pytest.approx(dsc.evaluate(study(), OLD, workers=1).objective)
    assert done.candidates["most"].dropna().tolist() == [45, 60] or done.candidates["most"].dropna().tolist() == [
        60,
        45,
    ]


def test_a_given_design_can_be_corrected_and_two_cannot_share_a_name(tmp_path):
    for design in (OLD, BIG):
        done = run(study(search=[{"type": "solve"}, {"type": "given", "name": "today", "design": design}]), tmp_path)
        assert done.designs.loc["today"].to_dict() == design and len(done.designs) == 2
    with pytest.raises(dsc.InputError, match="Two given designs are called 'given'"):
        dsc.check(study(search=[{"type": "given", "design": OLD}] * 2))
    with pytest.raises(dsc.InputError, match=r"no value for cap\[gas\]"):
        dsc.check(study(search=[{"type": "given", "design": {"cap[coal]": 1}}]))


@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_sensitivity_gives_each_designs_regret_under_its_own_options(tmp_path, sense):
    searches, asked = [SWEEP, {"type": "given", "design": OLD}], [{"option": "capex", "values": [5.0, 200.0]}]
    target = study(search=searches, sensitivity=asked, options={"sense": sense})
    done = run(target, tmp_path)
    assert len(done.sensitivity) == 2 * (len(done.shortlist) + 1) and not done.summary["warnings"]
    policies = {candidate["id"]: candidate["policy"] for candidate in done.summary["candidates"]}
    for row in done.sensitivity.itertuples():
        options = policies[row.design] | {"capex": row.value}
        own = dsc.evaluate(target, done.designs.loc[row.design], options=options, workers=1).objective
        best = dsc.solve(target, options=options, workers=1).objective
        assert (row.objective, row.regret) == pytest.approx((own, abs(own - best)), abs=1e-5)
    assert "What if" in done.report.read_text()
    assert run(target | {"sensitivity": []}, tmp_path).sensitivity.empty


def test_the_correlations_are_spearmans_and_noise_is_seldom_called_clear():
    rng, claims, names = np.random.default_rng(0), 0, list("abcdefgh")
    for _ in range(200):
        inputs, chances = rng.normal(size=(8, 30)).round(1), np.full(30, 1 / 30)
        outcome = rng.lognormal(size=30)
        found = drivers(names, inputs, outcome, chances)
        claims += any(row["clear"] for row in found)
    assert claims <= 15
    assert found[0]["correlation"] == pytest.approx(spearmanr(inputs[names.index(found[0]["input"])], outcome)[0])


def test_the_input_behind_an_outcome_comes_first():
    table = years(60).assign(price=lambda table: 20 * table.price)
    found = dsc.evaluate(study(table), {"cap[coal]": 0, "cap[gas]": 100}, workers=1)
    ranked = found.drivers()
    assert (ranked.loc["aim"].index[0], ranked.loc["co2"].index[0]) == ("price", "demand[:]")
    assert ranked.clear["aim", "price"] and not ranked.clear["co2", "price"] and "Spearman" in ranked.attrs["method"]
    assert list(found.worst().index) == list(found.outcomes.aim.nlargest(5).index)
    assert "price" in found.worst().iloc[0, -1]


def test_a_workbook_has_every_table_and_no_formula(tmp_path):
    table = years().assign(scenario=["=1+1", "+SUM(A1)", "007", "http://a.example", "<r>x</r>", "y"])
    done = run(study(table, search=[SWEEP, {"type": "given", "design": OLD, "name": "=cmd()"}]), tmp_path)
    done.write(tmp_path / "all.xlsx", dispatch=done.inspect(workers=1).values("gen").unstack(0))
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert {"candidates", "designs", "criteria", "outcomes", "subruns", "drivers", "dispatch"} <= set(book.sheetnames)
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "b"}
    assert [cell.value.strip() for cell in book["outcomes"]["B"][1:7]] == list(table.scenario)
    assert [cell.value for cell in book["outcomes"]["D"][1:]] == pytest.approx(done.outcomes.aim.tolist())
    with pytest.raises(dsc.InputError, match=r"\.xlsx"):
        done.write(tmp_path / "all.xls")


def test_a_table_too_large_for_a_sheet_goes_on_in_others(tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheet, "_MOST_ROWS", 2)
    monkeypatch.setattr(spreadsheet, "_MOST_COLUMNS", 2)
    spreadsheet.write_workbook(tmp_path / "t.xlsx", {"a/b": (list("xyz"), [[n, n, n] for n in range(3)])})
    sheets = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / "t.xlsx")}
    assert sheets["a b"] == [("x", "y"), (0, 0), (1, 1)] and sheets["a b 4"] == [("z",), (2,)]


def test_results_show_in_a_notebook_and_go_back_in_as_arguments(tmp_path):
    name = "<img src=x>"
    target = study(
        search=[SWEEP, {"type": "given", "design": OLD, "name": name}], labels={"aim": name}, units={"aim": name}
    )
    done, best = run(target, tmp_path), dsc.solve(target, workers=1)
    evaluated = dsc.evaluate(target, best, workers=1)
    kept = dsc.filter(done.criteria, min=list(done.criteria))
    for result in (done, best, evaluated, done.inspect(name, workers=1), kept):
        assert "<table" in result._repr_html_() and "<img" not in result._repr_html_()
    assert "<svg" in done._repr_html_()
    assert max(done.risk_curves("co2", ["d1"]).data[0].x) == pytest.approx(
        done.outcomes.query("candidate == 'd1'").co2.max()
    )
    assert done.plot("worst(co2)", "mean(aim)").data[-1].y[0] == pytest.approx(done.criteria["mean(aim)"][name])
    assert evaluated.risk_curve().data[0].y[-1] == 1
    by_frame = dsc.evaluate(target, done.designs, candidate=name, workers=1)
    assert by_frame.objective == dsc.evaluate(dsc.report(done), name, workers=1).objective
    with pytest.raises(dsc.InputError, match="Python objects"):
        dsc.inspect(tmp_path)
    assert dsc.inspect(tmp_path, study=target, workers=1).candidate == done.shortlist[0]


def test_labels_must_name_something():
    with pytest.raises(dsc.InputError, match=r"\[units\] names 'caps'.*Did you mean 'cap'"):
        dsc.check(study(units={"caps": "MW"}))


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(-1e18, 1e18).filter(lambda value: abs(value) > 1e-12))
def test_a_number_keeps_four_digits(value):
    text = rounded(value, short=True)
    size = {"M": 1e6, "B": 1e9, "T": 1e12}.get(text[-1], 1)
    assert float(text.rstrip("MBT").replace(",", "")) * size == pytest.approx(value, rel=5.001e-4)


def test_one_outlier_does_not_squeeze_an_axis():
    near = np.linspace(10, 11, 20)
    assert focus(near) is None and focus(np.append(near, -30), [-30]) is None
    assert focus(np.append(near, -30)) == pytest.approx((10, 11), abs=0.2)
    assert curves_focus([near, near + 1]) is None and curves_focus([near, near - 40]) is None
    assert curves_focus([near, near + 1, near - 40]) == pytest.approx((10, 12), abs=0.2)
    assert curves_focus([np.append(near, 900)]) == pytest.approx((10, 11), abs=0.2)


def test_a_study_of_given_designs_alone_has_a_report(tmp_path):
    sizes = {"a": (40, 30), "b": (50, 45), "c": (300, 300), "e": (400, 400), "f": (500, 500)}
    designs = {name: {"cap[coal]": coal, "cap[gas]": gas} for name, (coal, gas) in sizes.items()}
    assert run(study(search=[{"type": "given", "design": designs}]), tmp_path).report.exists()


def test_a_bound_for_the_mean_data_is_not_offered_as_proof(tmp_path):
    search = {"type": "epsilon", "objectives": ["mean(aim)", "mean(co2)"], "points": 3, "mean_value": True}
    steady = years().assign(**{f"demand[{hour}]": 40.0 + hour for hour in (1, 2, 3)})
    done = run(study(steady, search=[search]), tmp_path)
    assert "a bound proves it" not in str(overview(done._record, done._assessment).statements)


def test_a_mean_that_varies_by_rounding_alone_is_no_input():
    shares = np.random.default_rng(0).dirichlet(np.ones(20), 50)
    parameter = Parameter("share", tuple((n,) for n in range(20)), ("",), np.zeros(20))
    assert "share[:]" not in Inputs([parameter], shares).series()[0]
