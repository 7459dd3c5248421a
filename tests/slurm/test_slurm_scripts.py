"""Profiles and scripts, which need no Slurm."""

import json
import os
import subprocess
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest
from commands import ROOT, capacity_study, dsc_inline, edit
from hypothesis import given, settings
from hypothesis import strategies as st

import dsc
from dsc.execution.slurm.allocation import tasks_that_fit
from dsc.execution.slurm.profile import seconds_in
from dsc.execution.slurm.roster import Roster
from dsc.execution.slurm.script import shell_word

AWKWARD = st.text(st.sampled_from("a é'\"\\$`()%#;*~!\n\r\t\x1b\u2028") | st.just("\udcff"))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(AWKWARD, min_size=1, max_size=6))
def test_bash_reads_back_any_words(words):
    line = " ".join(map(shell_word, words))
    assert line.isprintable()
    echoed = subprocess.run(["bash", "-c", f"printf '%s\\0' {line}"], capture_output=True, check=True).stdout
    assert echoed.split(b"\0")[:-1] == [os.fsencode(word) for word in words]


@pytest.mark.parametrize(
    ("name", "directives"),
    [
        ("allocation", ["--nodes=2", "--ntasks-per-node=32", "--mem=120G", "--signal=B:USR1@300", "--qos=normal"]),
        ("elastic", ["--partition=long", "--cpus-per-task=2", "--time=2-00:00:00", "--account=my-project"]),
    ],
)
def test_a_dry_run_of_a_shipped_profile_prints_a_script_and_writes_nothing(tmp_path, name, directives):
    flags = ("--profile", ROOT / f"slurm/{name}.toml", "--dry-run")
    done = dsc_inline("submit", capacity_study(tmp_path), "-o", tmp_path / "out", *flags)
    assert done.status == 0, done.err
    assert {f"#SBATCH {directive}" for directive in directives} <= set(done.out.splitlines())
    subprocess.run(["bash", "-n"], input=done.out, text=True, check=True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('partiton = "a"', "Did you mean 'partition'"),
        ('partition = "a\\n#SBATCH --hold"', "one line"),
        ('time = "4 hours"', "04:00:00"),
        ('memory = "lots"', "64G"),
        ("nodes = 0", "nodes"),
        ('time = "5"\nsave_seconds = 300', "leaves nothing"),
        ('directives = ["-q long"]', "long sbatch option"),
        ('directives = ["--signal=TERM"]', "Leave it out"),
        ('mpi_launcher = "srun \'"', "mpi_launcher"),
        ("[workers]\njobs = 2", 'layout = "elastic"'),
        ('layout = "elastic"\nnodes = 4', "one node"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, text, complaint):
    (tmp_path / "site.toml").write_text(text)
    flags = ("--profile", tmp_path / "site.toml", "--dry-run")
    done = dsc_inline("submit", capacity_study(tmp_path), "-o", tmp_path / "out", *flags)
    assert done.status == 2
    assert "site.toml" in done.err
    assert complaint in done.err


def test_a_bad_study_is_refused_before_slurm_is_needed(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    study = capacity_study(tmp_path)
    with pytest.raises(dsc.DscError, match="no sbatch here"):
        dsc.submit(study, tmp_path / "out")
    edit(study, "mean(profit)", "mean(proft)")
    with pytest.raises(dsc.InputError, match="proft"):
        dsc.submit(study, tmp_path / "out")


def test_slurms_commands_refuse_on_windows(tmp_path, monkeypatch):
    study = capacity_study(tmp_path)
    (tmp_path / "slurm.json").write_text(json.dumps({"id": "7", "name": "dsc-a", "folder": str(tmp_path)}))
    monkeypatch.setattr("dsc.execution.slurm.commands.sys", SimpleNamespace(platform="win32"))
    for command in (("submit", study, "-o", tmp_path / "out", "--dry-run"), ("cancel", tmp_path)):
        done = dsc_inline(*command)
        assert (done.status, done.out) == (1, "")
        assert "do not run on Windows" in done.err


def test_the_log_warns_of_missing_workers_while_the_job_runs(monkeypatch):
    said, clock = [], SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr("dsc.execution.slurm.roster.time", clock)
    now = 0
    roster = Roster(said.append, Path("logs"), 4, ["a", "b"])
    for now, count in ((1, 1), (2, 2), (10, 2), (100, 2), (130, 2), (140, 2)):  # noqa: B007 (the clock reads it)
        roster.note(Counter(a=count))
    assert said == [
        "Workers: 2 of 4 (2 on a).",
        "Warning: 2 of 4 workers have not come. None is on b. See logs, and check the profile's interface.",
    ]


def test_slurms_short_forms():
    assert [tasks_that_fit("72(x2),36", cpus) for cpus in (1, 5)] == [180, 14 + 14 + 7]
    times = ("5", "5:30", "2:05:30", "1-2", "1-2:05", "1-2:05:30")
    assert [seconds_in(time) for time in times] == [300, 330, 7530, 93_600, 93_900, 93_930]
