"""Models at the edge of what a solver's tolerances and conventions cover, each with a value known beforehand."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from random_programs import draw
from ways import solve_extensive, solve_goal, solve_goal_whole, solve_lshaped

import dsc
from dsc.execution.budget import Budget
from dsc.model.compiler import compile_model
from dsc.model.problem import Problem
from dsc.model.transforms import recession_problem
from dsc.solvers import evaluate, plan
from dsc.solvers.evaluation import Fate
from dsc.solvers.goals.parsing import parse_goal
from dsc.solvers.result import Context, Gap

TIGHT = Gap(1e-7, 1e-6)
METHODS = pytest.mark.parametrize("method", [solve_lshaped, solve_extensive])
GOAL_METHODS = pytest.mark.parametrize("method", [solve_goal, solve_goal_whole])


def blank(first=pyo.NonNegativeReals):
    m = pyo.ConcreteModel()
    m.d = pyo.Param(mutable=True, initialize=1)
    m.x, m.y, m.z = pyo.Var(within=first), pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.rows = pyo.ConstraintList()
    return m


def problem_of(m, cost, values, probabilities=None, **outcomes):
    m.cost = pyo.Objective(expr=cost)
    compiled = compile_model(dsc.Model(m, first_stage=[m.x], uncertain=[m.d], outcomes={"cost": m.cost, **outcomes}))
    chances = np.full(len(values), 1 / len(values)) if probabilities is None else np.array(probabilities)
    features = compiled.features(np.array(values, dtype=float)[:, None])
    return Problem.two_stage(compiled.program, tuple(map(str, range(len(values)))), chances, features)


def goal_of(objective, *bounds):
    return parse_goal(objective, bounds, {"cost": "min", "other": "min"})


def times(problem, factor):
    program = problem.program
    outcomes = {name: outcome * factor for name, outcome in program.outcomes.items()}
    return problem.with_program(replace(program, cost=program.cost * factor, outcomes=outcomes))


@METHODS
@pytest.mark.parametrize("seed", [0, 1, 4, 5, 7, 8])
def test_tiny_costs_are_not_taken_for_zero(method, seed):
    drawn, gap = draw(seed, integer_recourse=seed % 5 == 0), Gap(1e-7, 1e-14)
    (status, cost), problem = drawn.reference(), times(drawn.problem(), 1e-8)
    result = method(problem, Context(gap))
    assert result.status == status
    if status == "optimal":
        outcomes = evaluate(problem, result.design, np.arange(problem.size), gap).outcomes[0]
        evaluated = problem.program.sign * problem.probabilities @ outcomes
        assert 1e8 * np.array([result.cost, result.bound, evaluated]) == pytest.approx(cost, abs=1e-5)


def test_rounding_in_a_badly_scaled_model_is_no_ray():
    drawn, rng = draw(112), np.random.default_rng(112)
    height, width = drawn.matrix[0].shape
    rows, columns, unit = (10 ** rng.uniform(-4, 6, size) for size in (height, width, None))
    columns[drawn.integer] = 1
    factors = {"matrix": rows[:, None] * columns, "row_lower": rows, "row_upper": rows, "cost": columns}
    factors |= {"lower": 1 / columns, "upper": 1 / columns}
    scaled = replace(drawn, **{name: [part * by for part in getattr(drawn, name)] for name, by in factors.items()})
    result = solve_lshaped(times(scaled.problem(), unit), Context(Gap(1e-7, 1e-6 * unit)))
    assert (result.status, result.cost / unit) == ("optimal", pytest.approx(drawn.reference()[1]))


@pytest.mark.parametrize("no_limit", [1e30, np.inf])
def test_a_bound_that_is_infinite_in_some_scenarios(no_limit, monkeypatch):
    monkeypatch.setattr(plan, "_LARGE_ENTRIES", 0)
    m = blank()
    m.y.setub(m.d)
    m.rows.add(0.3 * m.y <= m.x)
    problem = problem_of(m, m.x - 0.7 * m.y, [2, 2, 2, 2])
    problem = replace(problem, features=np.array([[2], [no_limit], [no_limit], [5]]))
    assert solve_extensive(recession_problem(problem), Context(TIGHT)).cost == pytest.approx(-1 / 6)
    assert solve_lshaped(problem, Context(TIGHT)).status == "unbounded"
    result = solve_lshaped(replace(problem, probabilities=np.array([0.35, 0.1, 0.1, 0.45])), Context(TIGHT))
    assert (result.status, result.cost) == ("optimal", pytest.approx(1.5 - 0.7 * (0.35 * 2 + 0.65 * 5)))


@METHODS
def test_bounds_that_cross_by_rounding_are_equal(method):
    m = blank()
    m.y.bounds = (3 * m.d, 0.3)
    m.rows.add(m.x >= m.y)
    result = method(problem_of(m, m.x, [0.1, 0.0]), Context(TIGHT))
    assert (result.status, result.cost) == ("optimal", pytest.approx(0.3))


def test_no_gap_at_all_ends_and_brackets_the_optimum():
    drawn, budget = draw(90, integer_recourse=True), Budget(60)
    drawn = replace(drawn, cost=tuple(1.1 * part for part in drawn.cost))
    result = solve_lshaped(drawn.problem(), Context(Gap(0, 0), budget))
    assert budget.remaining
    assert (result.cost, result.bound) == pytest.approx([drawn.reference()[1]] * 2, abs=1e-5)


def test_an_lp_needs_no_gap():
    for seed in range(25):
        drawn = draw(seed, boxed=True)
        drawn = replace(drawn, integer=drawn.integer & False)
        assert solve_extensive(drawn.problem(), Context(Gap(0, 0))).status == drawn.reference()[0]


@METHODS
@pytest.mark.parametrize("big", [1e7, 1e10])
def test_a_big_m_in_the_recourse_is_paid_for(method, big):
    m = blank(pyo.Binary)
    m.on = pyo.Var(range(2), within=pyo.Binary)
    m.rows.add(m.y <= big * m.on[0])
    m.rows.add(m.z <= big * m.on[1])
    m.rows.add(m.y + m.z + m.x >= m.d)
    m.rows.add(m.y - m.z <= big)
    problem = problem_of(m, 50 * m.x + 10 * m.on[0] + 4 * m.on[1] + m.y + 2 * m.z, [3, 8])
    result = method(problem, Context(TIGHT))
    assert (result.status, result.cost) == ("optimal", pytest.approx((10 + 18) / 2))
    assert evaluate(problem, result.design, np.arange(2), TIGHT).outcomes[0] == pytest.approx([10, 18])


def shortage():
    """Capacity costs 1, and demand beyond it 2, or else 1 of the other outcome."""
    m = blank()
    m.x.setub(20)
    m.y.setub(20)
    m.z.setub(20)
    m.rows.add(m.x + m.y + m.z >= m.d)
    return problem_of(m, m.x + 2 * m.y, [2, 4, 6, 8], other=m.z)


@GOAL_METHODS
@pytest.mark.parametrize("unit", [1e-8, 1, 1e7])
@pytest.mark.parametrize(
    ("objective", "bound", "level", "expected"),
    [
        ("mean(cost)", "worst(other)", 1, 6),
        ("cvar(cost, 0.5)", "worst(other)", 2, 6),
        ("worst(cost)", "mean(other)", 0.25, 7),
        ("mean(cost)", "mean(other)", 1.5, 4),
    ],
)
def test_limits_hold_in_any_unit(method, unit, objective, bound, level, expected):
    goal = goal_of(objective, f"{bound} <= {level * unit}")
    result = method(goal, times(shortage(), unit), Context(Gap(1e-7, 1e-6 * unit)))
    assert (result.status, result.cost / unit) == ("optimal", pytest.approx(expected, abs=1e-5))
    assert result.values[1] / unit <= level + 1e-6


@pytest.mark.parametrize("unit", [1e-8, 1, 1e7])
def test_a_chance_constraint_holds_in_any_unit(unit):
    goal = goal_of("mean(cost)", f"risk(other, {unit}) <= 0.25")
    result = solve_goal_whole(goal, times(shortage(), unit), Context(Gap(1e-7, 1e-6 * unit)))
    assert (result.status, result.cost / unit) == ("optimal", pytest.approx(4, abs=1e-4))
    assert result.values[1] <= 0.25


@pytest.mark.parametrize("reach", [1e3, 1e8])
def test_doing_nothing_misses_a_target_of_zero(reach):
    m = blank(pyo.Binary)
    m.z.setub(reach)
    m.rows.add(m.y <= m.d * m.x)
    problem = problem_of(m, 5 * m.x - m.y + m.z, [0, 0, 6, 7])
    result = solve_goal_whole(goal_of("mean(cost)", "risk(cost, 0) <= 0.5"), problem, Context(TIGHT))
    assert (result.status, result.values) == ("optimal", pytest.approx((1.75, 0.5)))


@GOAL_METHODS
def test_a_greatest_of_outcomes_with_a_scenario_that_cannot_happen(method):
    m = blank()
    m.rows.add(m.y + m.z == m.d)
    problem = problem_of(m, m.x + m.y, [2, 4, 100], [0.5, 0.5, 0], other=dsc.greatest([m.y, m.z]))
    result = method(goal_of("mean(other)"), problem, Context(TIGHT))
    assert (result.status, result.cost) == ("optimal", pytest.approx(1.5))


def test_every_rule_allows_a_design_the_same_rounding():
    m = blank()
    m.rows.add(2 * m.x <= 2)
    m.rows.add(m.y + m.z >= m.d)
    problem, design = problem_of(m, m.y - m.x, [1, 3], other=m.z), np.array([1 + 3e-7])
    deeper = replace(problem, nodes=problem.nodes[[0, 0, 1]])
    coupled = {"goal": goal_of("mean(cost)", "mean(other) <= 1").as_data()}
    for each, rule in ((problem, None), (problem, coupled), (deeper, None)):
        assert (evaluate(each, design, np.arange(2), TIGHT, rule).fates == Fate.SOLVED).all()


@pytest.mark.parametrize("far", [1e15, 1e30])
def test_rounding_times_a_far_bound_lifts_no_cut(far):
    m = blank()
    m.y.setub(2 + far * pyo.floor(m.d / 2.5))
    m.rows.add(m.x + 0.3 * m.y + m.z >= m.d)
    problem = problem_of(m, 4 * m.x + 0.7 * m.y + 9 * m.z, 1 + np.arange(20) / 7)
    result, whole = solve_lshaped(problem, Context(TIGHT)), solve_extensive(problem, Context(TIGHT))
    assert (result.status, result.cost) == ("optimal", pytest.approx(whole.cost))
