"""A small study to disturb, and the checks that it came to no harm."""

import json
import math
import os
import sqlite3
import subprocess
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.dask_rig import Process, wait_until
from benchmarks.harness import DSC, ROOT, BenchmarkError

_STUDY = """
model.source = "model.py"
solve = {{ method = "{method}", gap = {gap} }}
search = [{{ type = "sweep", {sweep} }}]

[scenarios]
{scenarios}
"""
_PRICES = f'option = "price", values = {[step / 2 for step in range(3, 15)]}'
_CARBON = f'option = "carbon_price", values = {[step / 100 for step in range(6)]}'
_DEMAND = 'distributions.demand = { type = "lognormal", mean = 100, sd = 30 }'
_RAIN = """branching = [3, 3, 2, 2]
distributions = { rain = { type = "lognormal", cv = 0.6 }, use = { type = "normal", cv = 0.05 } }"""
# For each method that resumes: the example, its gap, its sweep and its scenarios.
STUDIES = {
    "lshaped": ("newsvendor", 1e-8, _PRICES, f"count = 200\n{_DEMAND}"),
    "nested": ("hydrothermal", 1e-6, _CARBON, _RAIN),
    "sddp": ("hydrothermal", 1e-4, _CARBON, _RAIN),
    "ph": ("newsvendor", 1e-3, 'option = "price", values = [2.0, 3.0, 5.0]', f"count = 30\n{_DEMAND}"),
}
# So short that faults also meet subruns that have a checkpoint. Ranks are started anew for each leg.
_LEG_SECONDS, _LEG_SECONDS_ON_RANKS = "0.2", "10"
Stored = dict[tuple[Any, ...], Any]


def write_study(folder: Path, method: str = "lshaped") -> Path:
    example, gap, sweep, scenarios = STUDIES[method]
    folder.mkdir()
    (folder / "model.py").write_text((ROOT / "examples" / example / "model.py").read_text())
    (folder / "study.toml").write_text(_STUDY.format(method=method, gap=gap, sweep=sweep, scenarios=scenarios))
    return folder / "study.toml"


def start_run(study: Path, out: Path, flags: Sequence[str], before: Sequence[str] = ()) -> Process:
    leg = _LEG_SECONDS_ON_RANKS if 'method = "ph"' in study.read_text() else _LEG_SECONDS
    with out.with_suffix(".log").open("a") as log:
        return subprocess.Popen(
            [*before, *DSC, "run", str(study), "-o", str(out), *flags],
            env=os.environ | {"DSC_CHECKPOINT_SECONDS": leg},
            stdout=log,
            stderr=log,
            process_group=0,
        )


def require_done(run: Process, out: Path) -> None:
    if (status := run.wait(600)) != 0:
        raise BenchmarkError(f"A run ended with status {status}:\n{out.with_suffix('.log').read_text()[-2000:]}")


def stored(out: Path) -> Stored:
    """Each stored result, with a mark that changes if it is stored again."""
    if not (out / "run.sqlite").exists():
        return {}
    with closing(sqlite3.connect(out / "run.sqlite", timeout=60)) as db:
        if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            return {}
        subruns = db.execute("SELECT key, finished, objective FROM subruns WHERE finished IS NOT NULL").fetchall()
        batches = db.execute("SELECT candidate, first_scenario, rowid, scenarios FROM evaluations").fetchall()
    return {row[:1]: row[1:] for row in subruns} | {row[:2]: row[2:] for row in batches}


def await_results(run: Process, out: Path, count: int) -> None:
    wait_until(lambda: run.poll() is not None or len(stored(out)) >= count, f"{count} results")


def require_unharmed(out: Path, undisturbed: Path, earlier: Sequence[Stored], method: str = "lshaped") -> None:
    """The L-shaped study has the very same designs. The others' may differ within their gap."""
    final, gap, exact = stored(out), STUDIES[method][1], method == "lshaped"
    if any(not seen.items() <= final.items() for seen in earlier):
        raise BenchmarkError(f"{out.name}: a stored result was lost, or stored again.")
    if any(exact or len(key) == 1 for key in final.keys() ^ stored(undisturbed).keys()):
        raise BenchmarkError(f"{out.name}: its subruns or evaluations are not the undisturbed run's.")
    ours, theirs = (json.loads((folder / "summary.json").read_text()) for folder in (out, undisturbed))
    for candidate in {key[0] for key in final if len(key) == 2}:
        batches = [np.frombuffer(final[key][1], "<i8") for key in final if key[0] == candidate]
        if sorted(np.concatenate(batches)) != list(range(ours["scenarios"])):
            raise BenchmarkError(f"{out.name}: a candidate does not have each scenario exactly once.")
    points = zip(ours["front"], theirs["front"], strict=True)
    same = all(
        a["status"] == "optimal" and math.isclose(a["objective"], b["objective"], rel_tol=gap) for a, b in points
    )
    if not same or (exact and (out / "outcomes.csv").read_bytes() != (undisturbed / "outcomes.csv").read_bytes()):
        raise BenchmarkError(f"{out.name}: its front or its outcomes differ from the undisturbed run's.")
