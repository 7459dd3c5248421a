"""What earlier releases stored opens whole."""

import json
import re
import shutil
from pathlib import Path

import pytest
from commands import dask_scheduler, rows
from served import serving

import dsc
from dsc.study.database import FORMAT

HERE = Path(__file__).parent


@pytest.fixture(params=range(1, FORMAT + 1))
def stored(request, tmp_path):
    return Path(shutil.copytree(HERE / str(request.param), tmp_path / "stored"))


def assert_holds(new, old, place=""):
    """Later versions may add keys."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key], f"{place}/{key}")
    elif isinstance(old, list):
        for number, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{place}/{number}")
    elif isinstance(old, str) and re.fullmatch(r"-?\d+\.\d+", old):
        # A table's mean is summed anew, and its last digit depends on the processor.
        assert float(new) == pytest.approx(float(old), rel=1e-14), place
    else:
        assert new == (pytest.approx(old) if isinstance(old, float) else old), place


def test_a_run_folder_gives_the_same_results(stored):
    folder = stored / "run"
    summary = json.loads((folder / "summary.json").read_text())
    tables = {path: rows(path) for path in folder.glob("*.csv")}
    assert_holds(dsc.report(folder).summary, summary)
    assert len(tables) == 3
    for path, table in tables.items():
        assert_holds(rows(path), table)
    assert "Capacity" in (folder / "report.html").read_text()


def test_its_study_resumes_and_solves_nothing_again(stored):
    subruns = json.loads((stored / "run/summary.json").read_text())["subruns"]
    with dask_scheduler() as address:
        assert_holds(
            dsc.run(stored / "study/study.toml", stored / "run", scheduler=address).summary["subruns"], subruns
        )


def test_a_service_shows_its_finished_study_and_runs_its_waiting_one(stored):
    (summary,) = stored.glob("service/studies/*/run/summary.json")
    with serving(stored / "service", "--workers", 1) as server:
        ids = {study["name"]: study["id"] for study in server.client.get("studies").json()["studies"]}
        results = server.client.get(f"studies/{ids['Finished']}/results").json()
        assert_holds(results["candidates"], json.loads(summary.read_text())["candidates"])
        assert server.ended(ids["Waiting"])["state"] == "done"
