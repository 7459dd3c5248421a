"""Studies whose candidates are policies: the run folder, the report, and losses on the way."""

import os
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
import stores
from commands import DSC, dask_scheduler, edit, rows
from stores import CHANCES, DEMANDS, optimum

import dsc
from dsc.search.subrun import Subrun
from dsc.study.checkpoint import unpacked
from dsc.study.target import open_study
from dsc.study.tasks import Leg, solve_subrun

STUDY = """\
[model]
source = {source!r}
options.stages = {stages}

[scenarios]
file = "demand.csv"
stagewise = true
cycle = 1
"""
AVERSE = '[[search]]\ntype = "aversion"\nweights = [0, 0.8]\n[analysis]\nfans = ["stock", "bought"]\n'


def write(folder, stages, rest=""):
    lines = (f"{name},1,{demand},{chance}\n" for name, demand, chance in zip("abc", DEMANDS, CHANCES, strict=True))
    (folder / "demand.csv").write_text("scenario,stage,demand,probability\n" + "".join(lines))
    (folder / "study.toml").write_text(STUDY.format(source=stores.__file__, stages=stages) + rest)
    return folder / "study.toml"


@pytest.mark.parametrize(("stages", "status"), [(5, "optimal"), (14, "estimated")])
def test_a_sweep_of_the_weight_trades_the_mean_for_the_tail(tmp_path, stages, status):
    study, out = write(tmp_path, stages, "count = 400\n[solve]\ngap = 3e-3\n" * (stages > 5) + AVERSE), tmp_path / "out"
    with dask_scheduler() as scheduler:
        run = dsc.run(study, out, scheduler=scheduler)
        neutral, averse = (each["criteria"] for each in run.summary["candidates"])
        assert not run.partial and [each["status"] for each in run.summary["subruns"]] == [status] * 2
        assert neutral["mean(cost)"] == pytest.approx(optimum(stages), rel=1e-6 if stages == 5 else 0.05)
        assert neutral["mean(cost)"] < averse["mean(cost)"] and neutral["cvar(cost, 0.05)"] > averse["cvar(cost, 0.05)"]

        again = dsc.evaluate(study, out / "policies/d2.npz", workers=1)
        assert again.objective == pytest.approx(averse["mean(cost)"], rel=5e-3)
        assert list(again.outcomes.index) == [
            r["scenario"] for r in rows(out / "outcomes.csv") if r["candidate"] == "d2"
        ]

        policy = run.summary["findings"][0]["policies"][0]
        assert policy["variables"].keys() == {"stock", "bought"} and policy["bounds"] == sorted(policy["bounds"])
        assert policy["variables"]["stock"]["x"] == list(range(1, stages + 1))
        # A unit in stock saves at least the cheapest purchase, if it is ever used, and at most a shortage.
        worth = policy["worth"]["stock"]
        assert 1 - 1e-6 <= worth["y"][0] <= max(worth["high"]) <= stores.PENALTY + 1e-6
        assert "Marginal values of the states" in run.report.read_text()

        edit(study, '"stock", "bought"', '"short"')
        changed = dsc.run(study, out, scheduler=scheduler).summary
        assert changed["subruns"] == run.summary["subruns"]
        assert changed["findings"][0]["policies"][0]["variables"].keys() == {"short"}
    edit(study, '"short"', '"stok"')
    with pytest.raises(dsc.InputError, match="Did you mean 'stock'"):
        dsc.run(study, out)


def test_cuts_from_one_scenario_are_no_policy_for_the_tree(tmp_path):
    study = open_study(write(tmp_path, 4, "[solve]\ncvar_weight = 0.5\n"))
    problem, settings = study.source.problem(), study.spec.solve
    subruns = Subrun("all", "solve", problem, settings), Subrun("one", "scenario", problem, settings, np.array([0]))
    assert [solve_subrun(problem, subrun, Leg(60)).has_policy for subrun in subruns] == [True, False]


@pytest.mark.parametrize("search", ["value", "replications"])
def test_searches_that_compare_means_refuse_a_nested_risk(tmp_path, search):
    with pytest.raises(dsc.InputError, match="Remove cvar_weight"):
        dsc.check(write(tmp_path, 4, f'[solve]\ncvar_weight = 0.5\n[[search]]\ntype = "{search}"\n'))


def saved_bounds(out):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{out / 'run.sqlite'}?mode=ro", uri=True)) as db:
        for (state,) in db.execute("SELECT state FROM checkpoints WHERE length(state)"):
            return unpacked(state)["bounds"]
    return np.zeros(0)


def test_killing_a_worker_and_then_the_coordinator_loses_one_leg_at_most(tmp_path):
    study, out = write(tmp_path, 24, "count = 50\n[solve]\ngap = 3e-3\n"), tmp_path / "out"
    command, legs = [DSC, "run", study, "-o", out, "--workers", "2"], os.environ | {"DSC_CHECKPOINT_SECONDS": "0.5"}

    def await_more(than):
        while len(bounds := saved_bounds(out)) <= than:
            assert first.poll() is None
            time.sleep(0.05)
        return bounds

    with subprocess.Popen(command, env=legs, stderr=subprocess.DEVNULL) as first:
        try:
            known = await_more(2)
            psutil.Process(first.pid).children()[0].kill()
            await_more(len(known))
        finally:
            first.send_signal(signal.SIGKILL)
    before = saved_bounds(out)
    assert subprocess.run(command, env=legs, capture_output=True).returncode == 0
    after = saved_bounds(out)
    assert after[: len(before)] == pytest.approx(before) and len(after) > len(before)
    assert optimum(24) * 0.99 < after[-1] <= optimum(24) * (1 + 1e-9)
