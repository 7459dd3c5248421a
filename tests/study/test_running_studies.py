import json
import sqlite3
from contextlib import closing

import pytest
from commands import capacity_study, contents, dask_scheduler, dsc_inline, edit, rows

import dsc
from dsc.study import lock
from dsc.study.progress import Progress, showing

# By capacity: profit in each scenario, then its mean, value at risk, opportunity value and the chance of 30 or less.
WORKED_BY_HAND = {
    10: ([20, 20, 20, 20], [20, 0, 0, 1]),
    20: ([10, 40, 40, 40], [32.5, 22.5, 7.5, 0.25]),
    30: ([0, 30, 60, 60], [37.5, 37.5, 22.5, 0.5]),
    40: ([-10, 20, 50, 80], [35, 45, 45, 0.5]),
    25: ([5, 35, 50, 50], [35, 30, 15, 0.25]),
}


@pytest.fixture
def study(tmp_path):
    return capacity_study(tmp_path / "study")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(study, out, scheduler):
    return lambda *flags: dsc_inline("run", study, "-o", out, "--scheduler", scheduler, *flags)


def ids_by_capacity(summary):
    return {round(c["first_stage"]["capacity"], 9): c["id"] for c in summary["candidates"]}


def query(out, sql):
    with closing(sqlite3.connect(out / "run.sqlite")) as db, db:
        return db.execute(sql).fetchall()


def test_per_scenario_saa_gives_the_table_worked_by_hand(run, out):
    summary = run("--json").json()
    ids = ids_by_capacity(summary)
    assert ids.keys() == WORKED_BY_HAND.keys()
    criteria = {row.pop("candidate"): list(map(float, row.values())) for row in rows(out / "criteria.csv")}
    for capacity, (profits, measures) in WORKED_BY_HAND.items():
        found = [float(row["profit"]) for row in rows(out / "outcomes.csv") if row["candidate"] == ids[capacity]]
        assert found == pytest.approx(profits)
        assert criteria[ids[capacity]] == pytest.approx(measures)
    assert summary["wait_and_see"]["values"] == pytest.approx([20, 40, 60, 80])
    assert summary["baseline"] == {"candidate": ids[25], "mean": 35, "best": ids[30], "gain": 2.5}
    assert summary == json.loads((out / "summary.json").read_text())


def test_equal_designs_become_one_candidate(run, study):
    edit(study.with_name("demand.csv"), "d,40\n", "d,40\ne,20\nf,30\n")
    summary = run("--json").json()
    proposed = {subrun["label"]: subrun["candidate"] for subrun in summary["subruns"]}
    assert len(summary["candidates"]) == 5
    assert proposed["scenario b"] == proposed["scenario e"] == ids_by_capacity(summary)[20]


def test_infeasible_designs_are_reported_with_their_scenarios_and_never_ranked(run, out):
    summary = run("--set", "service=0.7", "--json").json()
    ids = ids_by_capacity(summary)
    assert summary["infeasible"] == {ids[10]: ["b", "c", "d"], ids[20]: ["c", "d"], ids[25]: ["d"]}
    assert {row["candidate"] for row in rows(out / "criteria.csv")} == {ids[30], ids[40]}


def test_a_sweep_keeps_its_infeasible_points(run, study):
    edit(study, 'type = "saa"', 'type = "sweep"\noption = "service"\nvalues = [0, 1, 1.5]')
    front = run("--json").json()["front"]
    assert [(p["status"], p["objective"]) for p in front] == [("optimal", 37.5), ("optimal", 35), ("infeasible", None)]


@pytest.mark.parametrize("search", ["saa", "solve"])
@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_study_without_an_optimum_exits_3(run, study, search, status):
    model = study.with_name("model.py")
    edit(study, "saa", search)
    if status == "infeasible":
        edit(model, "service: float = 0.0", "service: float = 2.0")
    else:
        edit(model, "(0, most)", "(0, None)")
        edit(model, "- m.capacity,", "+ m.capacity,")
    assert {subrun["status"] for subrun in run("--json").json(3)["subruns"]} == {status}
    assert status in run().out
    assert dsc_inline("solve", study, "--json").json(3)["status"] == status


def test_a_subrun_out_of_time_makes_the_run_partial(run, study):
    edit(study, '"saa"', '"solve"\n[solve]\nmethod = "lshaped"\ntime_limit = 1e-9')
    summary = run("--json").json(4)
    assert summary["partial"]
    assert {subrun["status"] for subrun in summary["subruns"]} == {"unknown"}


def test_running_again_solves_only_what_failed(run, out):
    first = run("--json").json()
    query(out, "UPDATE subruns SET status = 'failed', design = NULL WHERE label = 'scenario b'")
    before = dict(query(out, "SELECT label, finished FROM subruns"))
    assert run("--json").json()["candidates"] == first["candidates"]
    after = dict(query(out, "SELECT label, finished FROM subruns"))
    assert [label for label in before if before[label] != after[label]] == ["scenario b"]


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("model.py", "price: float = 3.0", "price: float = 4.0", "model.py"),
        ("demand.csv", "a,10", "a,11", "demand.csv"),
        ("study.toml", '"saa"', '"solve"', "[[search]]"),
        ("study.toml", "[analysis]", "[solve]\ngap = 0.1\n[analysis]", "[solve]"),
        ("study.toml", "[scenarios]", "options.price = 4\n[scenarios]", "options"),
    ],
)
def test_changed_inputs_refuse_to_resume(run, study, out, file, old, new, named):
    assert run().status == 0
    (out / "run.lock").write_text("process 1 on another machine")
    before = contents(out)
    edit(study.with_name(file), old, new)
    assert named in run("--json").json(2)["error"]
    assert contents(out) == before


def test_a_folder_takes_one_run_at_a_time(run, out):
    out.mkdir()
    with lock.hold(out):
        assert "in use by another run" in run("--json").json(2)["error"]


def test_a_run_replaces_no_file_that_is_not_its_own(run, out):
    out.mkdir()
    (out / "designs.csv").write_text("mine")
    assert "designs.csv" in run("--json").json(2)["error"]
    assert contents(out) == {"designs.csv": b"mine"}


def test_a_changed_analysis_needs_no_new_solve(run, study, out):
    assert run().status == 0
    before = query(out, "SELECT * FROM subruns")
    edit(study, '"mean(profit)", "var(profit)", "ov(profit)", "risk(profit, 30)"', '"worst(profit)"')
    summary = run("--json").json()
    assert summary["shortlist"] == [ids_by_capacity(summary)[10]]
    assert query(out, "SELECT * FROM subruns") == before


def test_report_redraws_from_the_record_alone(run, study, out):
    first = run("--json").json()
    for path in [*study.parent.iterdir(), out / "report.html"]:
        path.unlink()
    record = (out / "run.sqlite").read_bytes()
    by_best = dsc_inline("report", out, "--criterion", "best(profit)", "--json").json()
    assert by_best["shortlist"] == [ids_by_capacity(first)[40]]
    assert dsc_inline("report", out, "--json").json() == first
    assert str(out / "report.html") in dsc_inline("report", out).out
    assert (out / "report.html").is_file()
    assert (out / "run.sqlite").read_bytes() == record


def test_filter_on_the_criteria_gives_the_same_short_list(run, out):
    summary = run("--json").json()
    flags = [word for name, sense in summary["criteria"].items() for word in (f"--{sense}", name)]
    filtered = dsc_inline("filter", out / "criteria.csv", "--id", "candidate", *flags, "--json").json()
    assert sorted(filtered["shortlist"]) == sorted(summary["shortlist"])


def test_the_python_functions_return_data_frames(study, out, scheduler):
    run = dsc.run(study, out, scheduler=scheduler)
    best = run.criteria["mean(profit)"].idxmax()
    assert run.designs.loc[best, "capacity"] == 30
    assert run.outcomes.query("candidate == @best")["profit"].tolist() == [0, 30, 60, 60]
    assert dsc.report(out, criteria=["mean(profit)"]).shortlist == [best]
    assert dsc.evaluate(study, run.designs.loc[best].to_dict()).outcomes.loc["b", "profit"] == 30


def test_a_solve_that_is_spread_over_the_workers_shows_its_bounds(tmp_path):
    study = capacity_study(tmp_path / "study")
    edit(study, 'type = "saa"', 'type = "lshaped"')
    shown = []

    class Watcher(Progress):
        def bounds(self, objective, bound):
            shown.append((objective, bound))

    with dask_scheduler() as address, showing(Watcher()):
        dsc.run(study, tmp_path / "out", scheduler=address)
    assert shown[0][0] < shown[0][1]
    assert shown[-1] == pytest.approx((37.5, 37.5))
