"""What the one path does for any method: made-up ones here, honest and not, on a problem solved by hand."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dsc
from dsc import solvers
from dsc.errors import SolverError
from dsc.execution.budget import Budget
from dsc.solvers.method import GivesUp, Method, Progress
from dsc.solvers.plan import Entrant, choose
from dsc.solvers.result import Context, Gap
from dsc.solvers.scaling import scaled
from dsc.solvers.scaling.lens import Lens
from dsc.solvers.settings import Settings
from dsc.study.target import open_study


def build():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1e9, mutable=True)
    m.watts = pyo.Var(bounds=(0, 8e9))
    m.made = pyo.Var(bounds=(m.demand, None))
    m.limit = pyo.Constraint(expr=m.made <= m.watts)
    m.cost = pyo.Objective(expr=0.5 * m.watts + 0.1 * m.made)
    return dsc.Model(m, first_stage=[m.watts], uncertain=[m.demand])


TABLE = pd.DataFrame({"scenario": ["low", "high"], "demand": [1e9, 3e9]})
PROBLEM = open_study(build, scenario_file=TABLE).source.problem()
BEST = 0.5 * 3e9 + 0.1 * 2e9
WATT, EURO = 1 / scaled(PROBLEM).design_units[0], 1 / Lens(scaled(PROBLEM), None).cost_unit


def says(watts=None, cost=np.inf, bound=-np.inf, **more):
    return Progress(None if watts is None else np.array([watts * WATT]), cost * EURO, bound * EURO, **more)


class Scripted(Method):
    title = "the script"

    def __init__(self, *script):
        self.script, self.resumed = script, None

    def steps(self, job):
        self.resumed = job.context.resume
        for step in self.script:
            if isinstance(step, Exception):
                raise step
            yield step() if callable(step) else step

    def state_units(self, lens):
        return {"design": lens.scaled.design_units}


def solve(method, *, rescued=False, **context):
    plan = choose(PROBLEM, Settings())
    rounds = ((Entrant(method),), *(plan.rounds if rescued else ()))
    return solvers.solve(PROBLEM, replace(plan, rounds=rounds), Context(Gap(1e-6, 1e-6), **context))


def test_a_method_works_near_one_and_its_progress_is_shown_in_the_users_units():
    shown = []
    method = Scripted(says(4e9, 2.2e9, 1e9), says(3e9, BEST, BEST), AssertionError("asked again after the gap closed"))
    result = solve(method, on_bounds=lambda *pair: shown.append(pair))
    assert 1 < 3e9 * WATT < 1e3
    assert (result.status, result.cost, result.design[0], result.note) == ("optimal", BEST, 3e9, "")
    assert shown == [(2.2e9, 1e9), (BEST, BEST)]


def test_its_state_is_stored_in_the_users_units_and_comes_back_in_its_own():
    saved, state = [], {"design": np.array([4e9 * WATT])}
    solve(Scripted(says(4e9, 2.2e9, state=lambda: state)), save=saved.append)
    assert saved[-1]["design"] == [4e9]
    solve(again := Scripted(), resume=saved[-1])
    assert again.resumed == state


def test_it_is_stopped_at_the_time_limit_with_what_it_has():
    def slow():
        time.sleep(0.3)
        return says(4e9, 2.2e9, 1e9)

    result = solve(Scripted(slow, AssertionError("asked again after the time limit")), budget=Budget(0.2))
    assert (result.status, result.cost, result.bound, result.stopped) == ("feasible", 2.2e9, 1e9, True)


@pytest.mark.parametrize(
    ("script", "status", "cost", "cause"),
    [
        ([says(2e9, 1.2e9, 1.2e9)], "unknown", np.inf, "infeasible in scenario high"),
        ([says(9e9, 1e9, 1e9)], "unknown", np.inf, "breaks a rule of the first stage"),
        ([says(4e9, 1e9, 1e9)], "feasible", 2.2e9, ""),
        ([says(4e9, 3e9, 3e9)], "feasible", 2.2e9, "A bound was dropped"),
        ([says(4e9, 2.2e9, proof="infeasible")], "feasible", 2.2e9, "A bound was dropped"),
        ([says(4e9, 2.2e9), SolverError("The basis is singular.")], "feasible", 2.2e9, "as the basis is singular"),
        ([GivesUp("it is lost")], "unknown", np.inf, "The script stopped, as it is lost"),
    ],
)
def test_a_false_word_or_a_failure_leads_to_another_way_or_to_what_is_known(script, status, cost, cause):
    alone, rescued = solve(Scripted(*script)), solve(Scripted(*script), rescued=True)
    assert (alone.status, alone.cost) == (status, pytest.approx(cost))
    assert cause in alone.note and alone.bound <= BEST
    assert (rescued.status, rescued.cost) == ("optimal", pytest.approx(BEST))


@pytest.mark.parametrize("method", [{}, {"method": "lshaped"}, {"method": "ph", "ranks": 1}], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_under_a_wide_gap_the_objective_is_still_the_designs_value(method, seed):
    rng, sizes = np.random.default_rng(seed), [80, 131, 177]
    weights = rng.integers(10, 60, 14)
    values = weights + rng.integers(0, 12, 14)
    m = pyo.ConcreteModel()
    m.room = pyo.Param(initialize=1, mutable=True)
    m.extra, m.take = pyo.Var(within=pyo.Binary), pyo.Var(range(14), within=pyo.Binary)
    m.fits = pyo.Constraint(expr=sum(int(weights[i]) * m.take[i] for i in m.take) <= m.room + 20 * m.extra)
    m.worth = pyo.Objective(expr=sum(int(values[i]) * m.take[i] for i in m.take) - 10 * m.extra, sense=pyo.maximize)
    model = dsc.Model(m, first_stage=[m.extra], uncertain=[m.room])
    found = dsc.solve(model, scenario_file=pd.DataFrame({"room": sizes}), gap=0.3, workers=1, **method)
    picks, extra = np.array(list(itertools.product((0, 1), repeat=14))), found.first_stage["extra"]
    best = [(picks @ values)[picks @ weights <= size + 20 * extra].max() for size in sizes]
    assert found.objective == pytest.approx(np.mean(best) - 10 * extra)


@pytest.mark.parametrize(("stray", "status"), [(2e-6, "optimal"), (1.0, "unknown")])
def test_a_design_that_misses_a_row_by_a_masters_tolerance_is_mended(stray, status):
    m = pyo.ConcreteModel()
    m.demand, m.bought = pyo.Param(initialize=50, mutable=True), pyo.Var(bounds=(0, None))
    m.open, m.size = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 400))
    m.switched = pyo.Constraint(expr=m.size <= 400 * m.open)
    m.met = pyo.Constraint(expr=m.size + m.bought >= m.demand)
    m.cost = pyo.Objective(expr=900 * m.open + m.size + 2 * m.bought)
    declared = dsc.Model(m, first_stage=[m.open, m.size], uncertain=[m.demand])
    problem = open_study(declared, scenario_file=TABLE.assign(demand=[40, 60])).source.problem()
    cost = 100 / Lens(scaled(problem), None).cost_unit
    method = Scripted(Progress(np.array([0, stray]), cost, cost, evaluated=True, planned=True))
    plan = replace(choose(problem, Settings()), rounds=((Entrant(method),),))
    result = solvers.solve(problem, plan, Context(Gap(1e-6, 1e-6)))
    assert result.status == status
    assert status == "unknown" or (result.cost, result.design.tolist()) == (100, [0, 0])
