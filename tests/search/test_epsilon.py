"""The epsilon-constraint method against brute force, through the real coordinator."""

import itertools
import sqlite3
from contextlib import closing, nullcontext

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dsc
from dsc.execution.budget import STOP
from dsc.execution.executor import Inline, Threads
from dsc.study import arrivals
from dsc.study.progress import Progress
from dsc.study.run import run_study
from dsc.study.target import open_study


def run(study, folder, executor=None):
    return run_study(open_study(study), folder, lambda: nullcontext(executor or Inline()), Progress())[0]


def points(record):
    return sorted(tuple(np.round(point["values"], 4) + 0) for point in record.findings[0]["points"])


def efficient(values):
    values = np.unique(np.round(values, 4) + 0, axis=0)
    return sorted(tuple(v) for v in values if not ((values <= v).all(axis=1) & (values < v).any(axis=1)).any())


def choose_one(table):
    def build():
        m = pyo.ConcreteModel()
        m.pick = pyo.Var(range(len(table)), within=pyo.Binary)
        m.one = pyo.Constraint(expr=sum(m.pick.values()) == 1)
        f1, f2 = (sum(row[k] * m.pick[i] for i, row in enumerate(table)) for k in (0, 1))
        m.cost = pyo.Objective(expr=f1)
        return dsc.Model(m, first_stage=[m.pick], uncertain=[], outcomes={"f1": f1, "f2": f2})

    return build


def two_objectives(table, **search):
    search = {"type": "epsilon", "objectives": ["mean(f1)", "mean(f2)"], **search}
    return {"model": {"source": choose_one(table)}, "outcomes": {"f2": "min"}, "search": [search]}


KOSTIN = [(0, 10), (2, 7), (6, 6), (7, 2), (10, 0), (8, 8)]


def test_six_levels_find_the_five_points_of_the_worked_example(tmp_path):
    record = run(two_objectives(KOSTIN, points=6), tmp_path)
    assert points(record) == KOSTIN[:5]
    # The box from the ideal point to (11, 11) holds 61 of its area in the model's units, and the axes span 10 each.
    assert record.findings[0]["hypervolume"] == pytest.approx(0.61)
    assert len(record.candidates) == 5
    assert sum(subrun.message.startswith("Not solved") for subrun in record.subruns) == 2


def test_the_levels_do_not_depend_on_an_objectives_unit(tmp_path):
    record = run(two_objectives([(a, b * 1e-12) for a, b in KOSTIN], points=6), tmp_path)
    assert [a for a, _ in points(record)] == [a for a, _ in KOSTIN[:5]]


def test_refinement_fills_the_widest_gaps(tmp_path):
    assert len(points(run(two_objectives(KOSTIN, points=2), tmp_path / "coarse"))) == 2
    assert set(points(run(two_objectives(KOSTIN, points=2, refine=5), tmp_path / "fine"))) >= {(2, 7), (7, 2)}


def test_no_point_is_weakly_dominated(tmp_path):
    table = [(0, 9), (0, 8), (0, 10), (5, 4), (5, 3), (5, 3.5), (9, 0), (8, 0), (10, 0)]
    record = run(two_objectives(table, points=3), tmp_path)
    assert sorted((c.outcomes["f1"][0], c.outcomes["f2"][0]) for c in record.candidates) == [(0, 8), (5, 3), (8, 0)]


def small_integer_study(seed, objectives, method):
    """Stock is ordered in whole units of three kinds, and what a scenario's demand exceeds is bought in."""
    rng = np.random.default_rng(seed)
    cost, supply, dirt = rng.integers(1, 4, (3, 3))
    demands, weights = rng.integers(0, 9, 4), np.array([0.1, 0.2, 0.3, 0.4])

    def build():
        m = pyo.ConcreteModel()
        m.demand = pyo.Param(mutable=True, initialize=0)
        m.order = pyo.Var(range(3), within=pyo.Integers, bounds=(0, 2))
        m.short = pyo.Var(bounds=(0, None))
        m.met = pyo.Constraint(expr=sum(int(supply[i]) * m.order[i] for i in range(3)) + m.short >= m.demand)
        m.cost = pyo.Objective(expr=sum(int(cost[i]) * m.order[i] for i in range(3)) + 2 * m.short)
        outcomes = {"cost": m.cost, "short": m.short, "dirt": sum(int(dirt[i]) * m.order[i] for i in range(3))}
        return dsc.Model(m, first_stage=[m.order], uncertain=[m.demand], outcomes=outcomes)

    orders = np.array(list(itertools.product(range(3), repeat=3)))
    short = np.maximum(demands - (orders @ supply)[:, None], 0)
    values = {
        "mean(cost)": orders @ cost + 2 * short @ weights,
        "worst(short)": short.max(1),
        "mean(dirt)": orders @ dirt,
    }
    table = np.column_stack([values[name] for name in objectives])
    ranges = {name: (0, int(values[name].max())) for name in objectives[1:]}
    search = {
        "type": "epsilon",
        "objectives": objectives,
        "ranges": ranges,
        "points": [hi + 1 for _, hi in ranges.values()],
    }
    scenarios = pd.DataFrame({"scenario": list("abcd"), "probability": weights, "demand": demands})
    study = {
        "model": {"source": build},
        "scenarios": {"file": scenarios},
        "solve": {"method": method},
        "outcomes": {"short": "min", "dirt": "min"},
        "search": [search],
    }
    return study, efficient(table)


@pytest.mark.parametrize("method", ["ef", "lshaped"])
@pytest.mark.parametrize(
    "objectives", [["mean(cost)", "mean(dirt)"], ["mean(cost)", "worst(short)", "mean(dirt)"]], ids=len
)
def test_the_front_is_that_of_brute_force(tmp_path, objectives, method):
    sizes = []
    for seed in range(5):
        study, expected = small_integer_study(seed, objectives, method)
        record = run(study, tmp_path / str(seed))
        assert points(record) == expected
        assert not record.findings[0]["unsettled"]
        sizes.append(len(expected))
    assert max(sizes) > 3


def test_the_front_does_not_depend_on_the_order_of_arrival_or_a_resume(tmp_path):
    study, expected = small_integer_study(1, ["mean(cost)", "worst(short)", "mean(dirt)"], "lshaped")
    with closing(Threads(3)) as threads:
        first = run(study, tmp_path, threads)
    again = run(study, tmp_path)
    assert points(first) == points(again) == expected
    assert [(s.label, s.seconds) for s in first.subruns] == [(s.label, s.seconds) for s in again.subruns]


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"points": 30_000}, "limit is 20,000"),
        ({"points": [2, 2]}, "one for each objective"),
        ({"objectives": ["mean(f1)", "std(f2)"]}, "not optimised"),
        ({"ranges": {"mean(f3)": [0, 1]}}, "Did you mean"),
    ],
)
def test_a_bad_search_is_refused_before_the_folder_is_made(tmp_path, search, message):
    with pytest.raises(dsc.InputError, match=message):
        run(two_objectives(KOSTIN, **search), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_every_incumbent_of_an_extensive_form_is_a_candidate(tmp_path, shared):
    record = run({"model": {"source": str(shared / "data/smps/sizes3")}, "search": [{"type": "ef"}]}, tmp_path)
    assert len(record.candidates) > 1
    assert record.subruns[0].candidate == "d1"
    assert record.probabilities @ record.candidates[0].outcomes["objective"] == pytest.approx(224433.7333, rel=1e-4)


def test_turning_an_objective_round_refuses_to_resume(tmp_path):
    study = two_objectives(KOSTIN, points=2)
    run(study, tmp_path)
    with pytest.raises(dsc.InputError, match=r"What differs: \[outcomes\]"):
        run(study | {"outcomes": {"f2": "max"}}, tmp_path)


def test_a_subrun_that_the_search_no_longer_asks_for_is_forgotten(tmp_path):
    study = two_objectives(KOSTIN, points=3)
    before = run(study, tmp_path)
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as db, db:
        db.execute("UPDATE subruns SET key = '1: old', status = 'failed', design = NULL WHERE label = 'mean(f2) <= 5'")
        assert db.total_changes == 1
    assert [(s.label, s.status) for s in run(study, tmp_path).subruns] == [(s.label, s.status) for s in before.subruns]


def test_a_run_that_is_stopped_during_its_search_has_evaluated_the_designs_so_far(tmp_path, monkeypatch):
    class Stopping(Progress):
        def count(self, what, done, total):
            if what == "Subruns" and done >= 5:
                STOP.set()

    monkeypatch.setattr(arrivals, "_SLOW_SECONDS", 0)
    monkeypatch.setattr(arrivals, "_PAUSE_FACTOR", 0)
    study = open_study(two_objectives(KOSTIN, points=6))
    record, assessment = run_study(study, tmp_path, lambda: nullcontext(Inline()), Stopping())
    assert record.state == "stopped" and len(assessment.shortlist) >= 2
    assert points(run(two_objectives(KOSTIN, points=6), tmp_path)) == KOSTIN[:5]
