"""What Windows and macOS lack, as far as Linux can imitate it."""

import json
import ntpath
import os
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np
import openpyxl
import psutil
import pytest
from commands import capacity_study, dsc_inline, edit
from served import MODELS, SWEEP, accepted, serving, study_text, submit, swept, until, write_files

from dsc import portable
from dsc.analysis.risk import distribution
from dsc.errors import InputError
from dsc.study import lock

NAME = "माँग"
COMMANDS = """
import json, sys
from dsc.cli import main

for arguments in json.loads(sys.argv[1]):
    sys.argv = ["dsc", *arguments]
    try:
        main()
    except SystemExit as end:
        print("status", end.code or 0, flush=True)
"""
BUSY_FILES = """
import pathlib, threading
from dsc.study import lock
from dsc.study.checkpoint import write_whole
from dsc.tables import write_text

def read_for_a_moment(name):
    threading.Timer(0.1, open(name).close).start()

with lock.hold(pathlib.Path()):
    write_text("a", "old")
    read_for_a_moment("a")
    write_text("a", "new")
    read_for_a_moment("a")
    write_whole(pathlib.Path("a"), b"newest")
    read_for_a_moment("run.lock")
"""


@pytest.fixture
def started(tmp_path_factory, monkeypatch):
    """New processes are as on Windows. This file lists their commands."""
    log = tmp_path_factory.mktemp("windows") / "commands"
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("like_windows")))
    monkeypatch.setenv("LIKE_WINDOWS_LOG", str(log))
    return log


def test_the_commands_need_nothing_that_windows_lacks(tmp_path, started, scheduler):
    study, book = capacity_study(tmp_path / "study"), openpyxl.Workbook()
    for row in [("scenario", "demand"), (NAME, 10), ("b:1", 20), ("c", 30), ("d", 40)]:
        book.active.append(row)
    book.save(study.with_name("demand.xlsx"))
    edit(study, "demand.csv", "demand.xlsx")
    edit(study, "[model]", f'name = "{NAME}"\n[model]')
    commands = [
        "run study -o out --workers 1",
        "status out",
        "report out",
        "inspect out --workers 1",
        "solve study --method lshaped --checkpoint state.npz --json",
        "cancel out",
        "submit study -o job",
    ]
    command = [sys.executable, "-c", COMMANDS, json.dumps([each.split() for each in commands])]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": ""}, capture_output=True, encoding="cp1252")
    statuses = [int(line[7:]) for line in done.stdout.splitlines() if line.startswith("status ")]
    assert statuses == [0, 0, 0, 0, 0, 0, 1], done.stderr
    assert "Use a login node" in done.stderr and "Traceback" not in done.stderr
    assert ascii(NAME).strip("'") in done.stdout
    assert "dsc.execution.worker" in started.read_text() and "sheet_dump" in started.read_text()

    dsc_inline("run", study, "-o", tmp_path / "plain", "--scheduler", scheduler, "--json").json()
    for name in ("designs.csv", "outcomes.csv", "criteria.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "plain" / name).read_bytes()
    assert NAME in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert not (tmp_path / "out/run.lock").exists()


def test_the_service_needs_nothing_that_windows_lacks(tmp_path, started):
    models = write_files(tmp_path / "models", MODELS | {"gate": "Subruns: 4 of"})
    token = write_files(tmp_path / "root", {"token": "t" * 20}) / "token"
    token.chmod(0o666)  # as Windows describes every file
    with serving(token.parent, "--models", models, "--workers", 1) as server:
        assert "Windows gives to no file" in submit(server.client, {"nul.csv": ""}).json()["error"]
        id = accepted(submit(server.client, {"study.toml": study_text("gated.py", SWEEP)}))
        until(lambda: swept(server.client, id))
        server.client.post(f"studies/{id}/cancel")
        assert server.ended(id)["state"] == "stopped"
        assert (server.root / "studies" / id / "run/report.html").exists()  # so it was asked, and not killed
        assert server.client.delete(f"studies/{id}").status_code == 204
    assert "dsc.service.runner run" in started.read_text()


def test_a_file_that_is_being_read_is_replaced_or_deleted_a_moment_later(tmp_path, started):
    subprocess.run([sys.executable, "-c", BUSY_FILES], cwd=tmp_path, check=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "newest"}


def test_a_lock_is_the_same_file_as_in_the_first_release(tmp_path):
    released = {
        "pid": os.getpid(),
        "host": socket.gethostname(),
        "pid_space": Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid"),
        "born": psutil.Process().create_time() - psutil.boot_time(),
    }
    with lock.hold(tmp_path):
        written = json.loads((tmp_path / "run.lock").read_text())
    assert written == released | {"born": pytest.approx(released["born"], abs=0.5), "token": written["token"]}
    (tmp_path / "run.lock").write_text(json.dumps(released | {"token": "old"}))
    with pytest.raises(InputError, match="in use by another run"), lock.hold(tmp_path):
        pass


def test_a_lock_outlasts_a_change_of_the_boot_time_on_other_systems(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "sys", type("sys", (), {"platform": "darwin"}))
    with lock.hold(tmp_path):
        monkeypatch.setattr(psutil, "boot_time", lambda: 0.0)
        assert lock.holder(tmp_path)


def test_a_record_opens_on_a_network_share(tmp_path):
    """On Linux the same address names a local file."""
    share = PureWindowsPath(f"/{tmp_path}/run #1.sqlite")
    with closing(sqlite3.connect(portable.sqlite_uri(share), uri=True)):
        assert (tmp_path / "run #1.sqlite").exists()


def test_a_path_is_stored_in_a_form_that_every_system_reads(monkeypatch):
    monkeypatch.setattr(portable, "os", type("os", (), {"path": ntpath, "sep": "\\"}))
    out = PureWindowsPath(r"C:\work\out")
    assert portable.path_from(out, PureWindowsPath(r"C:\work\study\a.csv")) == "../study/a.csv"
    assert portable.path_from(out, PureWindowsPath(r"D:\study")) == "D:/study"


def test_long_sums_of_probabilities_need_no_extended_precision(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)  # as on Windows and Apple's processors
    count = 1_000_000
    _, cumulative = distribution(np.arange(count), np.full(count, 1 / count))
    assert np.abs(cumulative - np.arange(1, count + 1) / count).max() < 1e-15
