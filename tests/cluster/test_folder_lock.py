import errno
import json
import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest
from commands import capacity_study, dask_scheduler, dsc_inline
from rigging import wait_until

from dsc.errors import DscError, InputError
from dsc.execution.budget import Budget
from dsc.study import database, lock

HOLDER = """
import pathlib, socket, sys
from dsc.study import lock

if sys.argv[2]:
    socket.gethostname = lambda: sys.argv[2]
with lock.hold(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def holding(folder, host=""):
    command = [sys.executable, "-c", HOLDER, folder, host]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    process.stdout.readline()
    return process


@pytest.mark.parametrize("host", ["", "node17"], ids=["here", "elsewhere"])
def test_only_a_living_holder_blocks(tmp_path, monkeypatch, host):
    with holding(tmp_path, host) as process:
        assert lock.holder(tmp_path).startswith(f"process {process.pid} on {host}")
        with pytest.raises(InputError, match=f"process {process.pid}"), lock.hold(tmp_path):
            pass
        process.kill()
    assert (lock.holder(tmp_path) is None) == (not host)
    monkeypatch.setattr(lock, "_SILENT_SECONDS", 1 if host else 3600)
    with lock.hold(tmp_path):
        assert lock.holder(tmp_path).startswith(f"process {os.getpid()} ")
    assert not list(tmp_path.iterdir())


def test_a_new_process_with_the_holders_id_does_not_block(tmp_path):
    with lock.hold(tmp_path):
        claim = json.loads((tmp_path / "run.lock").read_text())
    (tmp_path / "run.lock").write_text(json.dumps(claim | {"born": claim["born"] - 60}))
    assert lock.holder(tmp_path) is None


def test_a_holder_that_was_taken_over_stops_and_may_not_write(tmp_path):
    with lock.hold(tmp_path) as confirm:
        confirm()
        (tmp_path / "run.lock").write_text(successor := json.dumps({"pid": 1, "host": "node17"}))
        wait_until(lambda: Budget().stopped, "the stop")
        with pytest.raises(DscError, match="lost its lock"):
            confirm()
    assert (tmp_path / "run.lock").read_text() == successor


def test_a_request_to_stop_is_for_one_holder_only(tmp_path):
    with holding(tmp_path) as process:
        lock.request_stop(tmp_path)
        process.kill()
    outside = Budget()
    with lock.hold(tmp_path):
        time.sleep(2.5 * lock._BEAT_SECONDS)
        assert not Budget().stopped
        lock.request_stop(tmp_path)
        wait_until(lambda: Budget().stopped, "the stop")
        assert not outside.stopped


def test_a_reader_leaves_the_journal_of_a_writer_whose_locks_it_cannot_see(tmp_path, monkeypatch):
    with database.connect(tmp_path, create=True) as db:
        assert db.execute("PRAGMA journal_mode").fetchone()[0] == "delete"
    monkeypatch.setattr(database, "_PATIENCE", 0.1)
    unseen = sqlite3.connect(f"{(tmp_path / 'run.sqlite').as_uri()}?nolock=1", uri=True)
    with holding(tmp_path, "node17"), closing(unseen):
        unseen.execute("PRAGMA cache_size = 1")  # so that pages are written before the commit
        unseen.executemany("INSERT INTO meta VALUES (?, ?)", [(n, "1" * 4000) for n in range(100)])
        with pytest.raises(DscError), database.connect(tmp_path):
            pass
        assert (tmp_path / "run.sqlite-journal").exists()
        unseen.commit()
        with database.connect(tmp_path) as db:
            assert len(database.read_meta(db)) == 100


def test_a_run_needs_no_file_locks(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(database.fcntl, "lockf", refuse)
    (out := tmp_path / "out").mkdir()
    with database.connect(out, create=True), dask_scheduler() as address:
        run = dsc_inline("run", capacity_study(tmp_path / "study"), "-o", out, "--scheduler", address, "--json")
    assert not run.json()["partial"]


def test_of_tasks_with_the_same_command_one_runs_and_the_others_end_well(tmp_path, monkeypatch):
    command = ["run", str(capacity_study(tmp_path / "study")), "-o", str(tmp_path), "--workers", "1"]
    for name, value in {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(sys, "argv", ["dsc", *command])
    with lock.hold(tmp_path):
        twin, other = dsc_inline(*command), dsc_inline(*command, "--seed", "5")
    assert (twin.status, other.status) == (0, 2)
    assert "the same command" in twin.err
    assert "in use by another run" in other.err
