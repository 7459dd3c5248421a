import json
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import highspy
import psutil
import pytest
from commands import DSC, EXAMPLES, ROOT, capacity_study, dask_scheduler, dsc_inline, edit, rows
from rigging import HARD_MODEL, Rig, best_profit, require_mounts, running, wait_until, with_empty

from dsc.study import lock, tasks

# Kills its worker in the subrun for a price of 5, and wherever a capacity of 30 meets the third scenario.
CRASHES = """
import os

from dsc.execution.budget import Unlimited
from dsc.solvers import rules
from dsc.study import tasks


def dask_setup(worker):
    evaluate, solve = rules.evaluate_batch, tasks._solve_leg
    rules.evaluate_batch = lambda p, x, s, gap, budget: (
        os._exit(1) if x[0] == 30 and 2 in s and isinstance(budget, Unlimited) else evaluate(p, x, s, gap, budget)
    )
    tasks._solve_leg = lambda p, subrun, *rest: os._exit(1) if subrun.policy["price"] == 5 else solve(p, subrun, *rest)
"""


def optimum(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


def test_a_crash_is_laid_at_its_own_subproblem_and_the_study_goes_on(tmp_path):
    study, out = capacity_study(tmp_path / "study"), tmp_path / "out"
    edit(study, 'type = "saa"', 'type = "sweep"\noption = "price"\nvalues = [5.0, 1.2, 3.0, 1.5]')
    (tmp_path / "crashes.py").write_text(CRASHES)
    with closing(Rig(tmp_path / "dask", {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"})) as rig:
        rig.scheduler()
        rig.worker("--nanny", "--preload", str(tmp_path / "crashes.py"))
        summary = dsc_inline("run", study, "-o", out, *rig.flags, "--json").json(4)
    assert [point["status"] for point in summary["front"]] == ["failed", "optimal", "optimal", "optimal"]
    assert [list(candidate["failed"]) for candidate in summary["candidates"]] == [[], ["c"], []]
    assert [row["profit"] for row in rows(out / "outcomes.csv")][4:8] == ["0.0", "30.0", "", "60.0"]
    assert optimum(out / "failed/01-price-5.0.mps") == pytest.approx(-best_profit(5))
    assert optimum(out / "failed/02-d2-in-scenario-c.mps") == pytest.approx(-60)
    assert "ran out of memory" in (out / "failed/02-d2-in-scenario-c.txt").read_text()

    with dask_scheduler() as address:
        assert not dsc_inline("run", study, "-o", out, "--scheduler", address, "--json").json()["partial"]
    assert not (out / "failed").exists()


def test_a_model_that_highs_refuses_is_written_out_with_the_cause(tmp_path):
    study, out = capacity_study(tmp_path / "study"), tmp_path / "out"
    edit(study.with_name("model.py"), "m.sold <= m.capacity", "m.sold <= m.capacity * m.demand")
    edit(study.with_name("demand.csv"), "c,30", "c,3e16")
    edit(study, 'type = "saa"', 'type = "saa"\nbaseline = "none"')
    with dask_scheduler() as address:
        summary = dsc_inline("run", study, "-o", out, "--scheduler", address, "--json").json(4)
    assert [subrun["status"] for subrun in summary["subruns"]] == ["optimal", "optimal", "failed", "optimal"]
    (note,) = (out / "failed").glob("01-*.txt")
    assert "The coefficients range from 1 to 3e+16" in note.read_text()
    assert "3e+16" in note.with_suffix(".mps").read_text()


@pytest.mark.parametrize("method", ["lshaped", "ph"])
def test_a_long_subrun_goes_on_from_its_checkpoint(tmp_path, monkeypatch, method):
    study, out, legs = capacity_study(tmp_path / "study"), tmp_path / "out", []
    demands = [10 + 37 * n % 81 for n in range(3000 if method == "lshaped" else 60)]
    study.with_name("demand.csv").write_text(
        "scenario,demand\n" + "".join(f"s{n},{d}\n" for n, d in enumerate(demands))
    )
    edit(study, 'type = "saa"', f'type = "{method}"\n\n[solve]\ngap = 1e-6' + "\nranks = 1" * (method == "ph"))
    monkeypatch.setenv("DSC_CHECKPOINT_SECONDS", "0.001")
    solve, stopping = tasks._solve_leg, True

    def watched(problem, subrun, leg, executor):
        if stopping and leg.state:
            lock.request_stop(out)
            wait_until(lambda: tasks.Budget().stopped, "the stop")
        legs.append(leg)
        return solve(problem, subrun, leg, executor)

    monkeypatch.setattr(tasks, "_solve_leg", watched)
    with dask_scheduler() as address:
        run = ("run", study, "-o", out, "--scheduler", address, "--json")
        assert dsc_inline(*run).json(4)["state"] == "stopped"
        with closing(sqlite3.connect(out / "run.sqlite")) as db:
            ((seconds, state),) = db.execute("SELECT seconds, state FROM checkpoints")
        wait_until(lambda: legs[-1].state, "the stopped leg")
        stopping, before = False, len(legs)
        (subrun,) = dsc_inline(*run).json()["subruns"]
    assert state
    assert (legs[before].spent, legs[before].state) == (seconds, state)
    assert subrun["objective"] == pytest.approx(best_profit(3, demands), rel=1e-6)


@pytest.mark.parametrize(
    ("command", "number"), [("run", signal.SIGTERM), ("solve", signal.SIGINT), ("evaluate", signal.SIGTERM)]
)
def test_a_signal_while_the_model_is_built_exits_4(tmp_path, command, number):
    study, log = capacity_study(tmp_path / "study"), tmp_path / "log"
    slow = '    print("building", flush=True)\n    __import__("time").sleep(600)\n    m = pyo'
    edit(study.with_name("model.py"), "    m = pyo", slow)
    flags = {"run": ["-o", tmp_path / "out"], "solve": [], "evaluate": ["--design", "design.json"]}[command]
    with running(log, command, study, *flags, "--json") as process:
        wait_until(lambda: "building" in log.read_text(), "the model")
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        assert "Stopped" in json.load(process.stdout)["error"]
        assert process.wait() == 4
    assert not any(member.is_running() for member in family)
    assert "Traceback" not in log.read_text()


def test_a_signal_during_an_endless_evaluation_exits_4(tmp_path):
    study = capacity_study(tmp_path / "study")
    study.with_name("model.py").write_text(HARD_MODEL.replace("first_stage=[m.x]", "first_stage=[m.unused]"))
    edit(study.with_name("model.py"), "    m.rows = ", "    m.unused = pyo.Var(bounds=(0, 1))\n    m.rows = ")
    (tmp_path / "design.json").write_text('{"unused": 0}')
    with running(tmp_path / "log", "evaluate", study, "--design", tmp_path / "design.json", "--workers", 1) as process:
        wait_until(lambda: process.poll() is not None or psutil.Process(process.pid).cpu_times().user > 3, "HiGHS")
        process.terminate()
        assert process.wait(60) == 4


def test_a_full_disk_ends_with_a_message_and_a_run_that_resumes(tmp_path):
    require_mounts(tmp_path)
    disk, saved = tmp_path / "disk", tmp_path / "saved"
    disk.mkdir()
    run = ["run", str(EXAMPLES / "newsvendor"), "--scenarios", "100", "--json", "--scheduler"]
    then_copy = ["sh", "-c", '"$@"; status=$?; cp -r disk/out saved; exit $status', "sh"]
    with dask_scheduler() as address:
        command = [*with_empty(disk, "260k"), *then_copy, DSC, *run, address, "-o", "disk/out"]
        full = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert full.returncode == 1, full.stderr
        assert "disk is full" in full.stderr
        assert "run the same command again" in full.stderr
        resumed = dsc_inline(*run, address, "-o", saved)
        assert "Resuming" in resumed.err
        assert not resumed.json()["partial"]
        assert dsc_inline(*run, address, "-o", tmp_path / "roomy").status == 0
    assert (saved / "outcomes.csv").read_text() == (tmp_path / "roomy/outcomes.csv").read_text()


def test_killing_a_worker_the_scheduler_and_the_coordinator_loses_nothing():
    command = [sys.executable, "-m", "benchmarks.faults", "--runs", "1", "--kills", "3"]
    script = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert script.returncode == 0, script.stderr
    assert "Run 1 is unharmed" in script.stdout
    assert "nothing in time" not in script.stdout
