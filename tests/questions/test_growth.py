"""A run that grows gives what a fresh one gives, and redoes no more than it must."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from commands import capacity_study, contents, edit
from plants import run, study, years

import dsc
from dsc.study import batches

SAA, SWEEP = {"type": "saa"}, {"type": "sweep", "option": "most", "values": [45.0, 60.0]}


def finished(folder):
    with closing(sqlite3.connect(folder / "run.sqlite")) as db:
        return {
            (search, label): time for search, label, time in db.execute("SELECT search, label, finished FROM subruns")
        }


@pytest.fixture
def pairs(monkeypatch):
    """How many pairs of a design and a scenario each batch has evaluated."""
    counts, evaluate = [], batches.evaluate
    monkeypatch.setattr(batches, "evaluate", lambda *given: counts.append(len(given[2])) or evaluate(*given))
    monkeypatch.setattr("dsc.study.arrivals.evaluate", batches.evaluate)
    return counts


def assert_evaluated_rightly(done, table):
    for name in done.designs.index:
        again = dsc.evaluate(done, name, scenario_file=table, workers=1).outcomes.aim
        assert done.outcomes.query("candidate == @name").aim.tolist() == pytest.approx(again.tolist(), nan_ok=True)


def test_further_searches_keep_all_finished_work_and_every_name(tmp_path, pairs):
    first = run(study(search=[SAA, SWEEP]), tmp_path)
    before, designs = finished(tmp_path), first.designs
    pairs.clear()
    grown = run(study(search=[{"type": "solve"}, SWEEP | {"values": [30.0, 45.0, 60.0]}, SAA]), tmp_path)
    assert before.items() < finished(tmp_path).items() and len(finished(tmp_path)) == len(before) + 2
    assert grown.designs.loc[designs.index].equals(designs)
    assert sum(pairs) == 6 * (len(grown.designs) - len(designs)) > 0
    assert [subrun["key"][0] for subrun in grown.summary["subruns"]] == ["1", *"222", *"3" * 7]


def test_further_scenarios_keep_the_designs_and_evaluate_only_what_is_new(tmp_path, pairs):
    searches, table = [SAA, SWEEP], years(9).iloc[[8, 2, 0, 7, 1, 3, 4, 5, 6]]
    designs, before = run(study(search=searches), tmp_path / "a").designs, finished(tmp_path / "a")
    pairs.clear()
    grown = run(study(table, search=searches), tmp_path / "a")
    assert sum(pairs) == 9 * len(grown.designs) - 6 * len(designs)
    assert grown.designs.loc[designs.index].equals(designs)
    kept = {label for (_, label), _ in before.items() & finished(tmp_path / "a").items()}
    assert kept == {f"scenario y{n}" for n in range(6)}
    fresh = run(study(table, search=searches), tmp_path / "b").summary
    assert grown.summary["wait_and_see"]["values"] == pytest.approx(fresh["wait_and_see"]["values"])
    assert [p["objective"] for p in grown.summary["front"]] == pytest.approx([p["objective"] for p in fresh["front"]])
    assert_evaluated_rightly(grown, table)


def test_designs_whose_scenarios_are_tied_are_evaluated_anew(tmp_path):
    bounded = {"bounds": ["mean(co2) <= 85"]}
    run(study(solve=bounded), tmp_path)
    grown = run(study(years(9), solve=bounded), tmp_path)
    assert len(grown.designs) == 2 and (grown.criteria["mean(co2)"] <= 85 + 1e-4).all()
    assert_evaluated_rightly(grown, years(9))


def test_draws_that_all_change_keep_only_the_designs(tmp_path, pairs):
    path = capacity_study(tmp_path / "study")
    drawn = 'method = "latin-hypercube"\ndistributions.demand = { type = "uniform", low = 5, high = 50 }'
    edit(path, 'file = "demand.csv"', drawn)
    designs = run(path, tmp_path / "out", scenarios=3).designs
    pairs.clear()
    grown = run(path, tmp_path / "out", scenarios=5)
    assert grown.designs.loc[designs.index].equals(designs) and sum(pairs) == 5 * len(grown.designs)
    with pytest.raises(dsc.InputError, match="--fresh"):
        run(path, tmp_path / "out", scenarios=4)


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("import dsc\n", "import dsc  # a remark\n", True),
        ("price * m.sold - m.capacity", "m.sold * price - 1.0 * m.capacity", True),
        ("price: float = 3.0", "price: float = 3.00000001", False),
        ("service * m.demand", "service**2 * m.demand", False),  # shows only under the sweep
        ("initialize=25", "initialize=26", False),  # and this only in the nominal data
        ('{"profit": m.profit}', '{"profit": m.profit, "sold": m.sold}', False),
    ],
)
def test_a_change_of_text_counts_only_if_it_changes_a_number(tmp_path, old, new, same):
    path, out = capacity_study(tmp_path / "study"), tmp_path / "out"
    edit(
        path,
        'type = "saa"',
        'type = "saa"\nbaseline = "nominal"\n[[search]]\ntype = "sweep"\noption = "service"\nvalues = [0.5]',
    )
    run(path, out)
    before, times = contents(out), finished(out)
    edit(path.with_name("model.py"), old, new)
    if same:
        run(path, out)
        assert finished(out) == times
        return
    with pytest.raises(dsc.InputError, match=r"model\.py"):
        run(path, out)
    assert contents(out) == before
    (out / "notes.txt").write_text("mine")
    run(path, out, fresh=True)
    assert not times.items() & finished(out).items() and (out / "notes.txt").exists()


def test_a_changed_row_among_more_rows_is_refused(tmp_path):
    run(study(), tmp_path)
    with pytest.raises(dsc.InputError, match="the scenarios' values"):
        run(study(years(9, seed=1)), tmp_path)


def test_a_folder_of_format_1_grows_and_answers_questions(tmp_path):
    stored = Path(shutil.copytree(Path(__file__).parents[1] / "formats/1", tmp_path / "stored"))
    path, out = stored / "study/study.toml", stored / "run"
    old = dsc.report(out)
    designs, before = old.designs, finished(out)
    worst = old.outcomes.query("candidate == 'd1'").profit.min()
    assert dsc.inspect(out, "d1", study=path, workers=1).outcomes.profit.item() == pytest.approx(worst)
    edit(path, "[analysis]", '[[search]]\ntype = "given"\ndesign = { capacity = 12 }\n\n[analysis]')
    grown = run(path, out)
    assert before.keys() < finished(out).keys() and grown.designs.loc[designs.index].equals(designs)
    edit(path.with_name("demand.csv"), "d,40,0.2", "d,40,0.1\ne,33,0.1")
    assert run(path, out).designs.loc[designs.index].equals(designs)


def test_a_run_finds_its_study_after_both_have_moved_and_notices_a_change(tmp_path):
    run(capacity_study(tmp_path / "here"), tmp_path / "here/out")
    moved = (tmp_path / "here").rename(tmp_path / "there")
    assert dsc.evaluate(moved / "out", workers=1).status == "feasible"
    edit(moved / "model.py", "price: float = 3.0", "price: float = 4.0")
    with pytest.raises(dsc.InputError, match=r"changed since the run.*model\.py"):
        dsc.inspect(moved / "out", workers=1)


def test_renamed_scenarios_are_other_inputs(tmp_path):
    path = capacity_study(tmp_path / "study")
    run(path, tmp_path / "out")
    path.with_name("demand.csv").write_text("scenario,demand\nb,10\nc,20\nd,30\ne,40\n")
    with pytest.raises(dsc.InputError, match="the scenarios' names"):
        run(path, tmp_path / "out")


def test_a_change_under_an_option_of_a_later_round_is_refused(tmp_path):
    path = capacity_study(tmp_path / "study")
    edit(path, 'type = "saa"', 'type = "operative"\noption = "service"\nvalues = [0.9]\ndesign_at = 0.0')
    run(path, tmp_path / "out")
    edit(path.with_name("model.py"), "service * m.demand", "service**9 * m.demand")
    with pytest.raises(dsc.InputError, match="other inputs"):
        run(path, tmp_path / "out")


def test_a_model_of_a_notebook_takes_further_draws(tmp_path):
    laws = {name: {"type": "uniform", "low": 20, "high": 60} for name in ("demand", "price")}
    target = study() | {"scenarios": {"method": "latin-hypercube", "distributions": laws}}
    run(target, tmp_path, scenarios=3)
    assert len(run(target, tmp_path, scenarios=5)._record.scenario_names) == 5
