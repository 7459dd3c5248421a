"""Studies that take too long or too much. The server runs in this process, so that its clock can be put forward."""

import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest
from browser import chromium
from commands import dsc_inline
from served import (
    GATED,
    NEWSVENDOR,
    SWEEP,
    TOKEN,
    accepted,
    alive,
    idle_app,
    signed_in,
    study_text,
    submit,
    swept,
    until,
    write_files,
)

from dsc.execution.remote import Remote
from dsc.service import supervisor
from dsc.service.family import Family
from dsc.service.settings import Limits
from dsc.service.studies import Studies

LIMITS = Limits(seconds=100_000, memory_mb=500)
SAVED = "Finished work is saved, and resuming goes on from there."
# Leaves an orphan in a session of its own, which takes the megabytes in the file `appetite`.
ORPHAN = """
import os, pathlib, time
if os.fork() == 0:
    os.setsid()
    pathlib.Path("orphan").write_text(str(os.getpid()))
    held = []
    for _ in range(20_000):
        if len(held) * 10 < int(pathlib.Path("appetite").read_text() or 0):
            held.append(b"x" * 10**7)
        time.sleep(0.02)
"""
DEAF = f"""{GATED.replace("not STOP.is_set() and ", "")}
import subprocess, sys
subprocess.run([sys.executable, "-c", {ORPHAN!r}], cwd=pathlib.Path(__file__).parent)
"""
FORKS = """
import os
shared = b"x" * 10**8
if os.fork() and os.fork():
    print(flush=True)
os.read(0, 1)
"""


@pytest.fixture
def models(tmp_path):
    files = {"kind/model.py": GATED, "deaf/model.py": DEAF, "deaf/appetite": "0"}
    files["vast.py"] = f"{NEWSVENDOR}\nimport time\nheld = b'x' * 6 * 10**8\ntime.sleep(200)"
    return write_files(tmp_path / "models", files | {"kind/gate": "Subruns: 4 of", "deaf/gate": "Evaluations"})


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(ahead=0, monotonic=lambda: time.monotonic() + clock.ahead)
    monkeypatch.setattr(supervisor, "time", clock)
    monkeypatch.setattr(supervisor, "_SAVING_SECONDS", 1000)
    return clock


@pytest.fixture
def client(tmp_path, models, scheduler, clock, monkeypatch):
    monkeypatch.setattr(Studies, "_check", lambda *_: None)
    with idle_app(tmp_path / "root", models=models, limits=LIMITS, scheduler=Remote(scheduler)) as client:
        (running := supervisor.Supervisor(client.ledger, client.settings)).start()
        yield client
        supervisor._SAVING_SECONDS = 0
        running.close()


def started(client, model):
    id = accepted(submit(client, {"study.toml": study_text(f"{model}/model.py", SWEEP)}))
    reaches(client, id, "running")
    return id


def reaches(client, id, state):
    return until(lambda: (study := client.get(f"studies/{id}").json())["state"] == state and study)


def searched(client, id):
    until(lambda: client.get(f"studies/{id}").json()["candidates"])


def resumed_with_its_work(client, id):
    assert reaches(client, id, "done")["counts"] == {"optimal": 4}
    assert "Resuming: 4 of 4 subruns were finished" in "".join(client.get(f"studies/{id}/progress").json()["log"])


def test_a_study_past_its_time_is_saved_and_one_that_ignores_that_is_ended(client, models, clock, monkeypatch):
    reason = "It passed this server's time limit of 100,000 s."
    first = started(client, "kind")
    until(lambda: swept(client, first))
    clock.ahead = 50_000
    second = started(client, "deaf")
    clock.ahead = 100_000
    assert reaches(client, first, "stopped")["message"] == f"{reason} {SAVED}"
    assert (client.root / "studies" / first / "run/report.html").exists()  # so it was asked, and not killed
    assert client.get(f"studies/{first}/results").json()["partial"]
    monkeypatch.setenv("DSC_TOKEN", TOKEN)
    assert f"stopped. {reason}" in dsc_inline("status", first, "--server", client.origin).out

    (models / "kind/gate").write_text("open")
    with chromium() as browser, signed_in(browser, f"{client.origin}/#/studies/{first}") as page:
        page.get_by_text(f"{reason} {SAVED}").wait_for()
        assert page.locator(".badge").first.inner_text() == "Stopped"
        page.get_by_role("button", name="Resume").click()
        resumed_with_its_work(client, first)

    searched(client, second)
    orphan = psutil.Process(int((models / "deaf/orphan").read_text()))
    assert client.get(f"studies/{second}").json()["state"] == "running"
    clock.ahead = 200_000
    assert reaches(client, second, "stopping")["message"] == f"{reason} It is saving its work."
    until(lambda: setattr(clock, "ahead", clock.ahead + 1000) or not alive(orphan))
    assert reaches(client, second, "stopped")["message"] == f"{reason} {SAVED}"


def test_a_study_past_its_memory_is_ended_while_another_goes_on(client, models):
    hungry, modest = started(client, "deaf"), started(client, "kind")
    searched(client, hungry)
    orphan = psutil.Process(int((models / "deaf/orphan").read_text()))
    (models / "deaf/appetite").write_text("2000")
    message = reaches(client, hungry, "stopped")["message"]
    assert message.endswith(f" MB of memory, and this server's limit is 500 MB. {SAVED}")
    until(lambda: not alive(orphan))
    assert client.get(f"studies/{hungry}/results").json()["partial"]
    assert client.get(f"studies/{modest}").json()["state"] == "running"

    write_files(models, {"deaf/appetite": "0", "deaf/gate": "open"})
    client.post(f"studies/{hungry}/resume")
    resumed_with_its_work(client, hungry)


def test_a_model_too_large_to_build_is_refused(tmp_path, models, monkeypatch):
    monkeypatch.setattr("dsc.service.studies._CHECK_SECONDS", 100)
    with idle_app(tmp_path / "root", models=models, limits=LIMITS) as client:
        answer = submit(client, {"study.toml": study_text("vast.py")})
    assert (answer.status_code, "limit is 500 MB. Send a smaller model" in answer.text) == (422, True)


def test_the_reason_for_a_stop_outlasts_a_restart(tmp_path):
    with idle_app(tmp_path / "root") as client:
        id = accepted(submit(client, example="newsvendor"))
        client.ledger.change(id, ["queued"], state="stopping", message=f"{LIMITS.too_slow()} {supervisor.SAVING}")
        (restarted := supervisor.Supervisor(client.ledger, client.settings)).start()
        restarted.close()
        assert reaches(client, id, "stopped")["message"] == f"{LIMITS.too_slow()} {SAVED}"


def test_memory_that_processes_share_counts_once():
    with subprocess.Popen([sys.executable, "-c", FORKS], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert Family(process.pid).memory_above(200 * 10**6) is None
        assert 100 * 10**6 < Family(process.pid).memory_above(50 * 10**6) < 200 * 10**6
