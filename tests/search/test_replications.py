"""Replications against a newsvendor's closed forms."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from newsvendors import FRACTILE, MOST, best_order, build, profits, run, study, true_profit
from scipy import stats

import dsc
from dsc.errors import SolverError
from dsc.model.compiler import compile_model
from dsc.model.problem import Problem
from dsc.scenarios.sources import make_scenarios
from dsc.solvers import evaluate
from dsc.solvers.result import Result
from dsc.study.target import open_study

SEARCH = {"type": "replications", "count": 10, "scenarios": 20, "evaluation": 200}
SMALL = SEARCH | {"count": 3}
COMPILED, BRIEF = compile_model(build()), open_study(study()).brief()


def exact(subrun):
    demands = subrun.posed().features[:, 0]
    if subrun.method is None:
        order = best_order(demands)
        cost = -profits(order, demands).mean()
        return Result("optimal", cost, cost, np.array([order]))
    outcomes = [profits(subrun.method.run.args[0][0], demands).tolist()]
    return Result("optimal", details={"outcomes": outcomes, "infeasible": 0, "beyond_rule": 0})


def driven(written, answer=exact):
    """The search's findings, its chosen order, and its subruns, with no solver."""
    spec = open_study(written).spec

    def resampled(seed, count):  # as a study does, but without compiling the model each time
        drawn = make_scenarios(spec.scenarios.model_copy(update={"seed": seed, "count": count}), COMPILED.parameters)
        problem = Problem.two_stage(COMPILED.program, drawn.names, drawn.probabilities, drawn.values)
        return SimpleNamespace(problem=lambda: problem)

    seed = spec.scenarios.seed
    brief = replace(BRIEF, source=resampled(seed, spec.scenarios.count), seed=seed, resampled=resampled)
    rounds, subruns, results = spec.search[0].rounds(brief), {}, None
    try:
        while True:
            asked = rounds.send(results)
            subruns |= {subrun.label: subrun for subrun in asked}
            results = [answer(subrun) for subrun in asked]
    except StopIteration as end:
        return end.value, exact(subruns[end.value["chosen"]]).design[0], subruns


def test_the_intervals_cover_the_truth():
    values = gaps = 0
    for seed in range(400):
        found, order, _ = driven(study(SEARCH, seed=seed))
        values += found["value"]["low"] <= true_profit(order) <= found["value"]["high"]
        gaps += true_profit(FRACTILE * MOST) - true_profit(order) <= found["gap"]["high"]
    assert min(values, gaps) >= 0.92 * 400
    assert values <= 0.98 * 400


@pytest.mark.parametrize(("seed", "method", "sign"), [(0, "auto", 1), (1, "lshaped", 1), (2, "auto", -1)])
def test_the_real_solver_gives_the_same(tmp_path, seed, method, sign):
    expected, order, _ = driven(study(SEARCH, seed=seed))
    record = run(study(SEARCH, seed=seed, options={"minimise": sign < 0}, solve={"method": method}), tmp_path)
    (found,) = record.findings
    assert found["chosen"] == expected["chosen"]
    assert sorted(sign * v for v in found["value"].values()) == pytest.approx(sorted(expected["value"].values()))
    assert found["gap"] == pytest.approx(expected["gap"], abs=1e-5)
    assert len(record.candidates) == 10
    assert any(candidate.design[0] == pytest.approx(order) for candidate in record.candidates)
    assert "Mak, Morton and Wood" in (tmp_path / "report.html").read_text()


def test_samples_are_shared_only_where_designs_are_compared():
    found, order, subruns = driven(study(SMALL))
    samples = {label: subrun.posed().features[:, 0] for label, subrun in subruns.items()}
    distinct = {tuple(sample) for sample in samples.values()} | {
        tuple(open_study(study()).source.problem().features[:, 0])
    }
    assert len(distinct) == 3 + 1 + 3 + 1 + 1
    assert not any(set(a) & set(b) for a, b in itertools.combinations(distinct, 2))
    gaps = [
        (profits(best_order(d), d) - profits(order, d)).mean() for d in (samples[f"gap sample {n}"] for n in (1, 2, 3))
    ]
    assert found["gap"]["high"] == pytest.approx(np.mean(gaps) + stats.t.ppf(0.95, 2) * stats.sem(gaps))


def test_a_loose_bound_widens_the_gap_and_a_missing_one_withholds_it():
    def loosened(by):
        return driven(study(SMALL), lambda subrun: replace(exact(subrun), bound=exact(subrun).bound - by))[0]

    assert loosened(5)["gap"]["high"] == pytest.approx(loosened(0)["gap"]["high"] + 5)
    assert (loosened(np.inf)["gap"], loosened(np.inf)["gap_withheld"]) == (None, "no bound")


def test_the_sample_grows_until_the_mean_is_precise_or_the_cap_is_hit(tmp_path):
    search = SMALL | {"evaluation": 20, "relative_error": 0.1}
    found, order, subruns = driven(study(search))
    values = profits(order, np.concatenate([s.posed().features[:, 0] for n, s in subruns.items() if "judging" in n]))
    precise = [
        stats.t.ppf(0.975, n - 1) * stats.sem(values[:n]) <= values[:n].mean() / 11
        for n in range(20, found["judged_on"] + 1)
    ]
    assert found["sample_size"]["met"] and precise[-1] and not any(precise[:-1]) and len(precise) > 100
    (capped,) = run(study(search | {"max_evaluation": 60}), tmp_path).findings
    assert (capped["judged_on"], capped["sample_size"]["met"]) == (60, False)
    assert "was not reached" in (tmp_path / "report.html").read_text()


def test_infeasible_designs_are_reported_and_never_averaged(tmp_path):
    record = run(study(SMALL | {"scenarios": 3}, options={"service": 1.0}), tmp_path / "none")
    (found,) = record.findings
    assert found["chosen"] is found["value"] is found["gap"] is None
    assert all(row["infeasible"] and row["mean"] is None for row in found["replications"])

    # A design that passes two scenarios by luck is caught by the samples that judge it.
    lucky = SEARCH | {"scenarios": 3, "evaluation": 2, "relative_error": 0.01}
    (found,) = run(study(lucky, options={"service": 1.0}), tmp_path / "lucky").findings
    assert found["chosen"] and found["infeasible"]["count"]
    assert (found["value"], found["gap"], found["gap_withheld"]) == (None, None, "infeasible")


def test_a_resumed_run_solves_nothing_again(tmp_path):
    first, again = run(study(SMALL), tmp_path), run(study(SMALL), tmp_path)
    assert (first.findings, first.subruns) == (again.findings, again.subruns)


def test_failed_evaluations_are_reported_and_tried_again(tmp_path, monkeypatch):
    written = study(SMALL, {"type": "value"}, count=4, validation={"scenarios": 30})

    def broken(problem, *arguments):
        if problem.size != 200:
            raise SolverError("Out of order.")
        return evaluate(problem, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr("dsc.search.trials.evaluate", broken)
        replications, value, validation = run(written, tmp_path).findings
    assert replications["value"] and replications["gap_withheld"] == "failed"
    assert value["vss"]["status"] == "unknown" and all(design["failed"] for design in validation["designs"])
    assert dsc.report(tmp_path).partial
    assert run(written, tmp_path).findings == run(written, tmp_path / "unbroken").findings
    assert not dsc.report(tmp_path).partial


def test_every_statistic_runs_on_a_cluster(tmp_path):
    searches = (SMALL, {"type": "value"}, {"type": "reduction", "scenarios": 3})
    written = study(*searches, count=8, validation={"scenarios": 50})
    found = dsc.run(written, tmp_path / "dask", workers=2).summary["findings"]
    assert [finding["type"] for finding in found] == ["replications", "value", "reduction", "validation"]
    assert found == run(written, tmp_path / "inline").findings
