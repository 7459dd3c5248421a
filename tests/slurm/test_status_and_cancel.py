"""Watching and stopping runs that Slurm has no part in."""

import json
import subprocess
import sys

import pytest
from commands import DSC, capacity_study, dsc_inline
from gated_study import gated_study
from private_slurm import until

import dsc
from dsc.study.reading import read_record


def test_a_plain_run_is_cancelled_then_killed_then_finished(tmp_path, monkeypatch):
    (study, gate), out = gated_study(tmp_path, monkeypatch), tmp_path / "out"
    command = [DSC, "run", study, "-o", out, "--workers", "1"]

    def running():
        return (out / "run.sqlite").exists() and (found := dsc.status(out)).state == "running" and found.counts

    try:
        with subprocess.Popen(command) as process:
            until(lambda: running() == {"optimal": 1, "pending": 2})
            assert str(process.pid) in dsc.status(out).coordinator
            assert dsc_inline("cancel", out, "--json").json()["state"] == "stopped"
        assert process.returncode == 4

        with subprocess.Popen(command) as process:
            until(lambda: running() and read_record(out).state == "running")  # the lock is taken a moment before
            process.kill()
        assert "dead. The record says running, but" in dsc_inline("status", out).out
    finally:
        gate.unlink()

    summary = dsc.run(study, out, workers=1).summary
    record = (out / "run.sqlite").read_bytes()
    status = dsc_inline("status", out, "--json").json()
    assert (status["state"], status["counts"], status["job"]) == ("done", {"optimal": 3}, None)
    assert (status["candidates"], status["evaluated"], status["evaluations"]) == (3, 12, 12)
    assert [subrun["bound"] for subrun in status["subruns"]] == [subrun["bound"] for subrun in summary["subruns"]]
    assert "nothing to cancel" in dsc_inline("cancel", out).out
    assert (out / "run.sqlite").read_bytes() == record


@pytest.mark.parametrize("command", ["status", "cancel"])
def test_other_folders_are_refused(tmp_path, command):
    for folder in (tmp_path, tmp_path / "missing", capacity_study(tmp_path)):
        done = dsc_inline(command, folder)
        assert done.status == 2
        assert "not a run folder" in done.err
    (tmp_path / "slurm.json").write_text(json.dumps({"id": "--me", "name": "", "folder": str(tmp_path)}))
    assert "damaged" in dsc_inline(command, tmp_path).err


def test_without_slurm_a_jobs_state_is_unknown(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "slurm.json").write_text(json.dumps({"id": "7", "name": "dsc-a", "folder": str(tmp_path)}))
    assert dsc.status(tmp_path).state == "unknown"
    assert dsc_inline("cancel", tmp_path).status == 1


def test_status_loads_no_heavy_library():
    code = "import sys, dsc.cli, dsc.api.watching; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "pydantic", "pyomo", "distributed"} & set(loaded)
