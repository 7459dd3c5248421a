"""The reported cases, and the manual's recipes on the capacity plan."""

import re
import runpy
import shlex
import shutil

import openpyxl
import pandas as pd
import pytest
from commands import ROOT, dsc_inline, edit

MANUAL = (ROOT / "docs/questions.md").read_text()


@pytest.fixture
def case(shared, tmp_path, monkeypatch):
    return lambda name: monkeypatch.chdir(shutil.copytree(shared / "cases/questions" / name, tmp_path / name))


def test_an_infeasible_study_names_its_scenario_and_constraints(case):
    case("infeasible-no-reason")
    done = dsc_inline("solve", "study.toml")
    assert done.status == 3
    assert all(
        words in done.err for words in ("scenario 2003", "demand[2] = 30", "cap <= 20", "limit[2]", "balance[2]")
    )


def test_an_unbounded_study_names_its_variables(case):
    case("unbounded-no-reason")
    assert re.search(
        r"shed\[\d\] falls by .*no lower bound", dsc_inline("solve", "study.toml", "--json").json(3)["message"]
    )


def test_a_runs_own_design_is_accepted(case, capsys):
    case("design-as-series")
    runpy.run_path("repro.py")
    assert float(capsys.readouterr().out) == pytest.approx(pd.read_csv("out/criteria.csv")["mean(cost)"][0])


def test_a_path_in_xlsx_gets_a_workbook(case):
    case("xlsx-name-csv-content")
    assert dsc_inline("evaluate", "study.toml", "--design", "design.csv", "-o", "outcomes.xlsx").status == 0
    assert list(openpyxl.load_workbook("outcomes.xlsx")["outcomes"].values)[1][:3] == (
        "2001",
        pytest.approx(1 / 3),
        334,
    )


def test_a_sweep_of_a_price_is_not_called_a_choice(case, scheduler, tmp_path):
    case("sweep-ranks-across-prices")
    done = dsc_inline("run", "study.toml", "-o", "out", "--scheduler", scheduler)
    page = (tmp_path / "sweep-ranks-across-prices/out/report.html").read_text()
    for text in (done.err, " ".join(done.out.split()), page):
        assert "a sensitivity, and not a choice" in text and "What to build:" not in text
    assert pd.read_csv("out/candidates.csv").capex.tolist() == [5, 40]
    assert dsc_inline("evaluate", "out", "--set", "capex=40", "--json").json()["objective"] == pytest.approx(
        1451.67, abs=0.01
    )


def test_a_run_takes_further_scenarios_and_searches(case, scheduler):
    case("cannot-extend-run")

    def run(study, folder, count):
        return dsc_inline("run", study, "-o", folder, "--scenarios", count, "--scheduler", scheduler, "--json")

    first = run("study.toml", "out", 2).json()
    shutil.copytree("out", "copy")
    assert run("more.toml", "copy", 2).json()["subruns"][0] == first["subruns"][0]
    grown = run("study.toml", "out", 3).json()
    assert (grown["scenarios"], grown["candidates"][0]["first_stage"]) == (3, first["candidates"][0]["first_stage"])
    assert run("more.toml", "out", 3).json()["subruns"][0] == grown["subruns"][0]
    assert "--fresh" in run("more.toml", "out", 2).json(2)["error"]


def test_the_manuals_recipes_run(tmp_path, monkeypatch, scheduler):
    monkeypatch.chdir(tmp_path)
    dsc_inline("example", "capacity_plan", ".")
    path, names = tmp_path / "study.toml", {}
    edit(path, "count = 30", "count = 9")
    edit(path, "[2e6, 1e6, 5e5]", "[1e6]")
    edit(path, "[validation]", "#")
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(text, names)
        elif language == "toml":
            path.write_text(f"{path.read_text()}\n{text}")
        for line in re.findall(r"^dsc (.*)", text * (not language), re.MULTILINE):
            words = shlex.split(line.replace("--scenarios 40", "--scenarios 10"), comments=True)
            done = dsc_inline(*words, *["--scheduler", scheduler] * (words[0] == "run"))
            assert done.status == (3 if "# infeasible" in line else 0), done.err
    assert names["dispatch"].shape == (48, 8) and names["prices"].shape == (48, 2)
    assert names["unseen"].scenarios == 41
    assert {"dispatch", "prices", "designs"} <= set(openpyxl.load_workbook("results.xlsx").sheetnames)
