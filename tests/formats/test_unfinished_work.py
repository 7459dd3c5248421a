"""Checkpoints and a stopped run of format 1 resume. Their model is in watts, so it is solved in other units."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import dsc

STORED = Path(__file__).parent / "1/unfinished"
CHECKPOINTS = json.loads((STORED / "checkpoints.json").read_text())
EXACT = [name for name in CHECKPOINTS if name != "rolling"]


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "unfinished"))


@pytest.mark.parametrize("name", EXACT)
def test_a_checkpoint_gives_back_what_its_solve_had_found(folder, name):
    stored = CHECKPOINTS[name]
    found = dsc.solve(folder / "study.toml", gap=0.03, checkpoint=folder / f"{name}.npz", **stored["arguments"])
    assert found.status == "optimal"
    assert (found.objective, found.bound) == pytest.approx((stored["objective"], stored["bound"]), rel=1e-9)


@pytest.mark.parametrize("name", EXACT)
def test_a_checkpoint_leads_on_to_the_optimum(folder, name):
    arguments, study, gap = CHECKPOINTS[name]["arguments"], folder / "study.toml", 1e-3 if name == "ph" else 1e-7
    best = dsc.solve(study, gap=0, **arguments | {"method": "ef", "ranks": None}).objective
    found = dsc.solve(study, gap=gap, checkpoint=folder / f"{name}.npz", **arguments)
    assert (found.status, found.message) == ("optimal", "")
    assert found.objective == pytest.approx(best, rel=gap) and found.bound <= best * (1 + 1e-9)


def test_a_rolling_horizon_does_not_take_its_first_step_again(folder):
    stored, path = CHECKPOINTS["rolling"], folder / "rolling.npz"
    (step,) = json.loads(str(np.load(path)["steps"]))
    found = dsc.solve(folder / "study.toml", gap=0.03, checkpoint=path, **stored["arguments"])
    assert (found.status, found.bound) == ("optimal", pytest.approx(stored["bound"]))
    assert (found.steps[0]["seconds"], found.steps[0]["objective"]) == (step["seconds"], step["cost"])


def test_a_run_that_stopped_within_a_subrun_finishes(folder):
    (subrun,) = dsc.run(folder / "study.toml", folder / "run", workers=1).summary["subruns"]
    best = dsc.solve(folder / "study.toml", method="ef").objective
    assert (subrun["status"], subrun["objective"]) == ("optimal", pytest.approx(best, rel=1e-7))
