import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest
from rich.console import Console
from run_records import candidate, capacity, hostile, network, record, subrun

from dsc.api.filtering import filter
from dsc.reports.assessment import assess
from dsc.reports.outputs import write_outputs
from dsc.reports.terminal import print_shortlist


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def printed(run):
    console = Console(file=io.StringIO(), width=80)
    print_shortlist(run, assess(run), console)
    return console.file.getvalue()


def test_the_tables_and_the_summary(tmp_path):
    broken = candidate("d6", [5], profit=[1, 2, 3, 4], infeasible=[3])
    unbounded = subrun("floor = 1", "front", "feasible", objective=1.0, bound=np.inf, axes={"floor": np.int64(1)})
    write_outputs(capacity(extra=[broken], subruns=[unbounded]), tmp_path)

    assert rows(tmp_path / "designs.csv")[::6] == [["candidate", "capacity"], ["d6", "5.0"]]
    outcomes = rows(tmp_path / "outcomes.csv")
    assert outcomes[0] == ["candidate", "scenario", "probability", "profit"]
    assert outcomes[-2:] == [["d6", "s3", "0.25", "3.0"], ["d6", "s4", "0.25", ""]]
    assert [row[0] for row in rows(tmp_path / "criteria.csv")] == ["candidate", "d1", "d2", "d3", "d4", "d5"]

    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["shortlist"], summary["partial"], summary["infeasible"]) == (["d1"], True, {"d6": ["s4"]})
    assert (summary["front"][0]["bound"], summary["front"][0]["axes"]) == (None, {"floor": 1})
    assert summary["candidates"][2]["criteria"]["mean(profit)"] == 37.5


def test_filtering_the_criteria_table_gives_the_same_short_list(tmp_path):
    assessment = write_outputs(network(30, 20), tmp_path)
    result = filter(
        tmp_path / "criteria.csv",
        id="candidate",
        max="mean(npv),cvar(npv, 0.05),mean(satisfaction)",
        min="mean(investment)",
    )
    assert sorted(result.shortlist) == sorted(assessment.shortlist)


def test_no_name_becomes_a_formula(tmp_path):
    write_outputs(hostile("=1+1"), tmp_path)
    cells = [cell for name in ("designs", "outcomes") for row in rows(tmp_path / f"{name}.csv") for cell in row]
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)


def test_writing_imports_neither_plotly_nor_pandas(tmp_path):
    script = (
        "import sys, pathlib; from run_records import capacity; from dsc.reports.outputs import write_outputs;"
        "write_outputs(capacity(), pathlib.Path(sys.argv[1])); print({'plotly', 'pandas'} & set(sys.modules))"
    )
    here = __file__.removesuffix("test_run_outputs.py")
    done = subprocess.run([sys.executable, "-c", script, tmp_path], cwd=here, capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr


def test_the_terminal_cuts_no_number_at_80_columns():
    run = network(30, 20, order=5)
    text = printed(run)
    assert max(map(len, text.splitlines())) <= 80
    assert "…" not in text
    assert len(text.splitlines()) <= 45
    assert f"{run.candidates[7].outcomes['npv'].mean() / 1e6:.2f}M" in text


def test_the_terminal_shows_markup_and_codes_as_text():
    text = printed(hostile("[/b]\x1b[2J"))
    assert r"a[/b]\x1b[2J" in text
    assert "\x1b" not in text
    assert "These results are partial" in text


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (record([], subruns=[subrun("s1", status="infeasible")]), "no design has been found. Subruns: 1 infeasible"),
        (record([candidate("d1", [1], profit=[1] * 4, infeasible=[0])]), "is infeasible in at least one"),
        (record([], subruns=[subrun("s1")]), "no design has been evaluated"),
        (capacity(order=1), "The lowest is 2"),
    ],
)
def test_an_empty_short_list_says_why(run, words):
    assert words in " ".join(printed(run).split())
