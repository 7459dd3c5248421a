"""Why there is no optimum. SciPy checks each conflict from the reported names alone."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from plants import PLOTS, on_a_plot, run, study, years
from random_programs import draw
from scipy.optimize import Bounds, LinearConstraint, milp

import dsc
from dsc.execution.budget import Budget
from dsc.solvers import diagnosis
from dsc.solvers.kernel.extensive_form import extensive_form
from dsc.study.causes import cause_of


def feasible(matrix, row_lower, row_upper, lower, upper, whole):
    if (lower > upper).any() or (row_lower > row_upper).any():
        return False
    rows = [LinearConstraint(matrix, row_lower, row_upper)] if len(row_lower) else []
    found = milp(0 * lower.clip(0, 0), constraints=rows, bounds=Bounds(lower, upper), integrality=whole)
    assert found.status in (0, 2)
    return found.status == 0


def suited(problem, scenarios):
    m = extensive_form(problem.subset(np.array(scenarios))).matrices
    return feasible(m.matrix, m.row_lower, m.row_upper, m.col_lower, m.col_upper, m.integer)


def hold(problem, members):
    """Each scenario has a copy of the later variables."""
    program, width = problem.program, len(problem.program.stage)
    size = width * problem.size
    lower, upper, whole, rows, sides = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size), [], []
    for member in members:
        scenario = problem.scenario_names.index(member["scenario"]) if member["scenario"] else 0
        places = np.arange(width) + width * scenario * (program.stage > 0)
        if member["kind"] == "constraint":
            entries = program.entry_row == program.row_names.index(member["name"])
            rows.append(row := np.zeros(size))
            row[places[program.entry_col[entries]]] = program.entry_value.at(problem.features[scenario])[entries]
            sides.append(
                [end if member[k] is None else member[k] for k, end in (("lower", -np.inf), ("upper", np.inf))]
            )
            continue
        place = places[program.column_names.index(member["name"])]
        if member["kind"] == "integrality":
            whole[place] = 1
        else:
            side = member["kind"].split()[0]
            (lower if side == "lower" else upper)[place] = member[side]
    return feasible(np.array(rows), *np.reshape(sides, (-1, 2)).T, lower, upper, whole)


def test_a_random_conflict_has_the_fewest_scenarios_and_needs_each_member():
    seen = Counter()
    for seed in range(160):
        drawn = draw(seed)
        if drawn.reference()[0] != "infeasible":
            continue
        problem = drawn.problem()
        cause = cause_of(problem, "infeasible", None, None, Budget(60), 60)
        members, count = cause["members"], len(cause["scenarios"])
        assert cause["fewest"] and cause["irreducible"], seed
        assert not hold(problem, members), seed
        assert all(hold(problem, members[:at] + members[at + 1 :]) for at in range(len(members))), seed
        fewer = itertools.combinations(range(problem.size), count - 1) if count > 1 else []
        assert all(suited(problem, some) for some in fewer), seed
        seen[min(count, 2)] += 1
    assert seen[1] > 5 and seen[2] > 0


@pytest.mark.parametrize("whole_entries", [10**9, 0])
def test_a_random_ray_improves_for_ever(whole_entries, monkeypatch):
    monkeypatch.setattr(diagnosis, "_WHOLE_ENTRIES", whole_entries)
    found = 0
    for drawn in filter(lambda each: each.reference()[0] == "unbounded", map(draw, range(120))):
        problem = drawn.problem()
        cause, program = cause_of(problem, "unbounded", None, None, Budget(60), 60), problem.program
        assert cause["members"]
        # With the named variables free in the named direction, and all else of the first stage boxed, it is unbounded.
        named = np.isin(program.column_names, [member["name"] for member in cause["members"]]) | (program.stage > 0)
        m = extensive_form(problem)
        boxed = ~np.isin(np.arange(len(m.matrices.cost)), m.columns[:, named])
        m = replace(
            m.matrices,
            **{
                k: np.where(boxed, getattr(m.matrices, k).clip(-1e4, 1e4), getattr(m.matrices, k))
                for k in ("col_lower", "col_upper")
            },
        )
        rows = LinearConstraint(m.matrix, m.row_lower, m.row_upper)
        assert (
            milp(m.cost, constraints=rows, bounds=Bounds(m.col_lower, m.col_upper), options={"presolve": False}).status
            == 3
        )
        found += 1
    assert found > 5


def test_three_scenarios_are_named_where_a_first_search_finds_more():
    """A scenario asks that the design lie beyond a line. No two of these conflict, and only one triple does."""
    m = pyo.ConcreteModel()
    m.slope = pyo.Param([0, 1, 2], initialize=0, mutable=True)
    m.x, m.y = pyo.Var([0, 1, 2]), pyo.Var(bounds=(0, None))
    m.beyond = pyo.Constraint(expr=sum(m.slope[k] * m.x[k] for k in range(3)) - m.y >= 1)
    m.cost = pyo.Objective(expr=m.y)
    slopes = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, -1, -1), (2, 1, 1), (-2, -1, -1.5), (0, 0, 3)]
    table = pd.DataFrame(slopes, columns=[f"slope[{k}]" for k in range(3)]).assign(scenario=list("abcdefg"))
    cause = dsc.solve(dsc.Model(m, first_stage=[m.x], uncertain=[m.slope]), scenario_file=table, workers=1).cause
    assert cause["fewest"] and len(cause["scenarios"]) == 3 and {"e", "f"} < set(cause["scenarios"])


@pytest.mark.parametrize("watt", [1e-3, 1e9])
def test_a_conflict_is_told_in_the_users_units_and_does_not_lean_on_a_tightened_row(watt):
    table = years().assign(**{"demand[2]": [50, 50, 50, 250, 50, 50]})
    found = dsc.solve(study(table, options={"watt": watt, "shedding": False, "most": 100.0, "whole": True}), workers=1)
    members = {member["name"]: member for member in found.cause["members"]}
    assert (found.status, found.cause["scenarios"]) == ("infeasible", ["y3"])
    assert members.keys() == {"balance[2]", "limit[coal,2]", "limit[gas,2]", "cap[coal]", "cap[gas]", "shed[2]"}
    assert (members["balance[2]"]["lower"], members["cap[gas]"]["upper"]) == pytest.approx((250 * watt, 100 * watt))
    assert "demand[2] = 250" in found.message
    assert dsc.solve(study(table, options={"shedding": False, "most": 100.0}), explain_limit=0, workers=1).cause is None


def test_whole_numbers_are_named_where_they_are_the_cause():
    m = pyo.ConcreteModel()
    m.cargo = pyo.Param(initialize=1, mutable=True)
    m.trucks, m.spare = pyo.Var(within=pyo.Integers, bounds=(0, 9)), pyo.Var(bounds=(0, 1))
    m.full = pyo.Constraint(expr=10 * m.trucks == m.cargo + m.spare)
    m.cost = pyo.Objective(expr=m.trucks)
    table = pd.DataFrame({"scenario": ["a", "b"], "cargo": [19.5, 14]})
    cause = dsc.solve(dsc.Model(m, first_stage=[m.trucks], uncertain=[m.cargo]), scenario_file=table, workers=1).cause
    assert cause["scenarios"] == ["b"]
    assert sorted(member["kind"] for member in cause["members"]) == [
        "constraint",
        "integrality",
        "lower bound",
        "upper bound",
    ]


def test_a_bound_out_of_reach_is_named_with_the_best_there_is():
    target = study(options={"shedding": False})
    least = dsc.solve(target, objective="mean(co2)", workers=1).objective
    found = dsc.solve(target, bounds=["worst(aim) <= 1e9", "mean(co2) <= 5"], workers=1)
    assert [member["name"] for member in found.cause["members"]] == ["mean(co2)"]
    assert f"below {least:,.7g}" in found.message


def test_a_failing_design_is_explained_by_an_evaluation_an_inspection_and_a_run(tmp_path):
    small, options = {"cap[coal]": 10.0, "cap[gas]": 12.0}, {"shedding": False}
    found = dsc.evaluate(study(options=options), small, workers=1)
    assert "cap[coal] = 10, in the design" in found.message and found.cause["scenarios"] == found.infeasible[:1]
    inside = dsc.inspect(study(options=options), small, workers=1)
    assert inside.cause == found.cause and inside.values("gen").isna().all()
    searches = [{"type": "sweep", "option": "most", "values": [5.0, 500.0]}, {"type": "given", "design": small}]
    done = run(study(options=options, search=searches), tmp_path)
    assert "cap[gas] <= 5" in done.summary["subruns"][0]["message"]
    assert done.summary["candidates"][-1]["cause"] == found.cause["text"]
    assert "in the design" in done.report.read_text()


def test_an_uncertain_bound_on_the_design_takes_part_in_a_conflict():
    found = dsc.solve(on_a_plot(True), scenario_file=PLOTS, bounds=["mean(cost) <= 1e6"], workers=1)
    assert found.cause["scenarios"] == ["a", "b"], found.message


def test_a_lone_scenario_is_blamed_for_its_own_data(tmp_path):
    target = {"model": {"source": on_a_plot(False)}, "scenarios": {"file": PLOTS}, "search": [{"type": "saa"}]}
    said = str(run(target, tmp_path).summary["subruns"])
    assert "enough" in said and "whatever the scenario" not in said


def test_an_infeasible_tree_too_large_to_list_keeps_its_verdict():
    def deep():
        m, steps = pyo.ConcreteModel(), range(1, 31)
        m.cap, m.demand = pyo.Var(bounds=(0, 1)), pyo.Param(steps, initialize=5, mutable=True)
        m.made = pyo.Var(steps, bounds=(0, None))
        m.met = pyo.Constraint(steps, rule=lambda m, t: m.made[t] >= m.demand[t])
        m.limit = pyo.Constraint(steps, rule=lambda m, t: m.made[t] <= m.cap)
        m.cost = pyo.Objective(expr=m.cap + sum(m.made.values()))
        later = [dsc.Stage(variables=[m.made[t]], uncertain=[m.demand[t]]) for t in steps]
        return dsc.Model(m, stages=[dsc.Stage(variables=[m.cap]), *later])

    drawn = {"draws": 4, "distributions": {"demand": {"type": "uniform", "low": 4, "high": 6}}}
    assert dsc.solve({"model": {"source": deep}, "scenarios": drawn}, workers=1).status == "infeasible"
