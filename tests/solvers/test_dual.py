"""Integer recourse under any first stage, against an extensive form written out densely."""

from collections import Counter
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from random_programs import draw
from ways import refusal, solve_by, solve_dual

import dsc
from dsc.execution.executor import Threads
from dsc.solvers import plan
from dsc.solvers.methods.dual import listing
from dsc.solvers.result import Context, Gap

GAP = Gap(1e-4, 1e-6)


def mixed(seed, *, whole):
    """Most of the first stage is continuous. A whole recourse also has a fixed technology, so that it can be listed."""
    drawn = draw(seed, integer_recourse=True)
    first = np.arange(len(drawn.integer)) < drawn.first
    integer = np.where(first, np.random.default_rng(seed).random(len(first)) < 0.3, drawn.integer | whole)
    return replace(drawn, integer=integer, matrix=(drawn.matrix[0], drawn.matrix[1] * (~first | (not whole))))


def check(drawn, result):
    status, cost = drawn.reference()
    assert result.status == status
    if status == "optimal":
        assert result.bound - 1e-5 <= cost <= result.cost + 1e-5
        assert drawn.reference(result.design) == ("optimal", pytest.approx(result.cost, rel=1e-4, abs=1e-5))
    return status


def test_a_listed_recourse_is_solved_exactly():
    seen = Counter()
    for drawn in (mixed(seed, whole=True) for seed in range(50)):
        if not refusal("dual", problem := drawn.problem()) and listing.can_be_listed(problem):
            seen[check(drawn, solve_dual(problem, Context(GAP)))] += 1
    assert seen["optimal"] > 25 and seen["infeasible"] > 2


@pytest.mark.parametrize("workers", [1, 3])
def test_any_other_is_solved_by_prices_and_branching(workers, monkeypatch):
    monkeypatch.setattr(listing, "_MOST_BLOCKS", 0)
    seeds = [3, 5, 9, 11, 13, 27, 29, 67] if workers == 1 else [73, 97, 134]
    with closing(Threads(workers)) as threads:
        for drawn in (mixed(seed, whole=False) for seed in seeds):
            check(drawn, solve_dual(drawn.problem(), Context(GAP, executor=threads)))


def test_side_by_side_with_the_extensive_form_the_first_to_finish_ends_the_solve(monkeypatch):
    monkeypatch.setattr(plan, "_SMALL_ENTRIES", 0)
    with closing(Threads(2)) as threads:
        for drawn in (mixed(seed, whole=False) for seed in (50, 59, 183)):  # dual alone is slow on these
            assert [len(each) for each in plan.choose(drawn.problem(), plan.Settings()).rounds] == [2]
            check(drawn, solve_by("auto", drawn.problem(), Context(GAP, executor=threads)))


@pytest.mark.parametrize(("name", "optimum"), [("dcap243_200", 2322.49), ("dcap332_200", 1060.695)])
def test_published_optimum(shared, name, optimum):
    solution = dsc.solve(shared / "data" / "smps-hard" / name)
    assert (solution.method, solution.status) == ("dual", "optimal")
    assert solution.objective == pytest.approx(optimum, rel=1e-4)
    assert solution.bound <= optimum + 0.01


def test_hedging_starts_from_its_design_and_bound_and_says_so(shared):
    solution = dsc.solve(shared / "data" / "smps-hard" / "dcap233_500", method="ph", ranks=1, gap=0.03)
    assert (solution.status, solution.message) == ("optimal", "Dual decomposition gave the first design and bound.")
    assert solution.bound <= 1737.53 and 1737.51 <= solution.objective <= 1737.52 * 1.03


def test_a_linear_recourse_is_refused_by_name():
    with pytest.raises(dsc.InputError, match="the recourse has no integers"):
        solve_by("dual", draw(0).problem(), Context(GAP))
