"""Trees that are never listed: their sources, what a solve says of them, and their policies."""

import inspect
import logging
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import stores
from commands import EXAMPLES, dsc_inline
from stores import CHANCES, DEMANDS, optimum

import dsc
from dsc.execution.budget import Budget
from dsc.solvers.kernel.stagewise.layers import lattice_of
from dsc.solvers.kernel.stagewise.policy import Policy
from dsc.solvers.kernel.stagewise.risk import NestedRisk
from dsc.solvers.kernel.stagewise.simulation import fresh_costs, interval_of
from dsc.solvers.kernel.stagewise.storage import process_in
from dsc.solvers.kernel.stagewise.walk import forward
from dsc.study.failures import FailureFiles
from dsc.study.policy_file import followed, read_policy
from dsc.study.target import open_study

TABLE = pd.DataFrame({"scenario": list("abc"), "stage": 1, "demand": DEMANDS, "probability": CHANCES})
BY_STAGE = {"file": TABLE, "stagewise": True, "cycle": 1}
FEW_PATHS = BY_STAGE | {"count": 10}
STICKY = {"start": "calm", "transitions": {"calm": {"calm": 0.8, "busy": 0.2}, "busy": {"calm": 0.3, "busy": 0.7}}}
BY_STATE = [[0.6, 0.4, 0.0], [0.0, 0.5, 0.5]]


def study(scenarios=BY_STAGE, **options):
    return {"model": {"source": stores.__file__, "options": options}, "scenarios": scenarios}


def solve(*arguments, **options):
    return dsc.solve(*arguments, workers=1, **options)


def test_a_solve_without_a_limit_ends_at_the_optimum_and_calls_its_value_an_estimate():
    found, best = solve(study(scale=1e6)), optimum(15)
    assert (found.status, found.method, found.scenarios) == ("estimated", "sddp", 3**14)
    assert best * (1 - 1e-4) <= found.bound <= best * (1 + 1e-9)
    assert found.interval[0] < found.objective < found.interval[1] < found.interval[0] + 0.1 * best
    assert abs(found.objective - best) < found.interval[1] - found.interval[0]
    assert "by its own rule" in found.message and "from the best one" in found.message


def test_the_interval_covers_the_policys_exact_value():
    lattice, covered = lattice_of(open_study(study(stages=6)).source.problem()), 0
    for seed in range(200):
        policy = Policy(lattice, NestedRisk(), 0.0, Budget())
        for iteration in range(1 + seed % 3):
            policy.learn(10 * seed + iteration)
        first = policy.first()
        steps = forward(policy, first.columns[lattice.layers[0].passed], np.arange(3))
        exact = sum((step.nodes.reach[step.parents] * step.chances) @ step.plans.costs for step in steps)
        low, high = interval_of(fresh_costs(policy, first.columns[:-1], (seed,), 40, False))
        covered += low <= exact <= high
    assert 184 <= covered < 200


@pytest.mark.parametrize("source", ["table", "distributions", "sampler"])
@pytest.mark.parametrize("stages", [5, 11])
def test_a_markov_chain_from_each_source(source, stages):
    def sampler(rng, count, state):
        values = np.repeat(DEMANDS, np.multiply(BY_STATE[state == "busy"], count).astype(int))
        return {"demand": np.column_stack([rng.permutation(values) for _ in range(stages - 1)])}

    laws = {
        state: {"demand": {"type": "discrete", "values": DEMANDS, "probabilities": chances}}
        for state, chances in zip(("calm", "busy"), BY_STATE, strict=True)
    }
    table = pd.concat(TABLE.assign(state=s, probability=law["demand"]["probabilities"]) for s, law in laws.items())
    scenarios = {
        "table": BY_STAGE | {"file": table[table.probability > 0], "markov": STICKY},
        "distributions": {"draws": 10, "method": "latin-hypercube", "markov": STICKY | {"distributions": laws}},
        "sampler": {"draws": 10, "sampler": sampler, "markov": STICKY},
    }[source]
    found, best = solve(study(scenarios, stages=stages)), optimum(stages, [[0.8, 0.2], [0.3, 0.7]], BY_STATE)
    assert found.status == ("optimal" if stages == 5 else "estimated")
    assert best * (1 - 2e-4) <= found.bound <= best * (1 + 1e-9)


def test_an_ordinary_table_is_taken_stage_by_stage():
    table = pd.DataFrame({f"demand[{t}]": DEMANDS for t in range(2, 7)} | {"probability": CHANCES})
    found = solve(study({"file": table, "stagewise": True}, stages=6))
    assert (found.scenarios, found.objective) == (3**5, pytest.approx(optimum(6)))


def test_a_deep_model_with_distributions_needs_no_setting(caplog):
    caplog.set_level(logging.INFO, "dsc")
    found = dsc.check(study({"distributions": {"demand": {"type": "uniform", "low": 0, "high": 4}}}, stages=30))
    assert (found.method, found.scenarios, found.nodes[:3]) == ("sddp", 50**29, [1, 50, 2500])
    assert "Set `draws`" in caplog.text


def test_the_past_may_be_carried_by_a_variable_but_not_by_a_param():
    whole = solve(study(stages=6, memory="variable"), method="ef")
    sampled = solve(study(stages=6, memory="variable"), scenarios=10)
    assert (sampled.status, sampled.objective) == ("optimal", pytest.approx(whole.objective))
    lagged = [solve(study(stages=6, memory="param"), method=method).objective for method in ("ef", "sddp")]
    assert lagged[0] == pytest.approx(lagged[1])
    with pytest.raises(dsc.InputError, match=r"stage 3 depend on demand\[2\].* Add a variable"):
        solve(study(memory="param"))


def test_cuts_on_feasibility_make_a_policy_that_never_fails():
    found = solve(study(stages=15, must=True))
    assert found.status == "estimated" and "Some states have no plan" in found.message
    assert found.interval[0] - 1 < found.bound < found.interval[1]


def test_a_policy_keeps_its_integers_and_follows_history(tmp_path):
    given, saved = study(stages=14, whole=True), tmp_path / "policy.npz"
    given["scenarios"] = BY_STAGE | {"file": TABLE.assign(demand=[0.3, 1.7, 4.6])}
    found = solve(given, time_limit=3, checkpoint=saved)
    assert found.status == "estimated" and "relax" in found.message and found.bound < found.interval[1]
    history = pd.DataFrame({"scenario": range(20), "stage": 1, "demand": np.linspace(0.1, 4, 20)})
    bought = dsc.evaluate(given, saved, scenario_file=history, workers=1).outcomes.bought
    assert list(bought.index) == list(map(str, range(7))) and bought.is_monotonic_increasing
    assert bought.tolist() == pytest.approx(bought.round().tolist())


def test_a_policy_does_not_see_ahead_and_costs_what_the_solve_said(tmp_path):
    saved = tmp_path / "policy.npz"
    found = solve(study(stages=6, scale=1e-5), method="nested", checkpoint=saved)
    assert dsc.evaluate(study(stages=6, scale=1e-5), saved, workers=1).objective == pytest.approx(found.objective)
    with pytest.raises(dsc.InputError, match="other variables"):
        dsc.evaluate(study(stages=7), saved)


def test_training_resumes_from_its_checkpoint(tmp_path):
    saved, bounds = tmp_path / "policy.npz", []
    for _ in range(2):
        solve(study(stages=14), checkpoint=saved)
        bounds.append(np.load(saved)["bounds"].tolist())
    assert bounds[1][: len(bounds[0])] == pytest.approx(bounds[0]) and len(bounds[0]) < len(bounds[1])
    assert min(bounds[1][len(bounds[0]) :]) == pytest.approx(optimum(14), rel=2e-4)


def test_smps_files_with_too_many_scenarios_just_work(tmp_path):
    stages = range(1, 15)
    columns = "".join(
        f" B{t} COST {stores.price(t)} R{t} 1\n X{t} COST {stores.PENALTY} R{t} 1\n S{t} R{t} -1\n"
        + f" S{t} R{t + 1} 1\n" * (t < 14)
        for t in stages
    )
    rows, bounds = "".join(f" E R{t}\n" for t in stages), "".join(f" UP U B{t} 3\n UP U S{t} 6\n" for t in stages)
    laws = "".join(f" RHS R{t} {d} T{t} {p}\n" for t in stages[1:] for d, p in zip(DEMANDS, CHANCES, strict=True))
    (tmp_path / "s.cor").write_text(f"NAME S\nROWS\n N COST\n{rows}COLUMNS\n{columns}RHS\nBOUNDS\n{bounds}ENDATA\n")
    (tmp_path / "s.tim").write_text(f"TIME S\nPERIODS\n{''.join(f' B{t} R{t} T{t}{chr(10)}' for t in stages)}ENDATA\n")
    (tmp_path / "s.sto").write_text(f"STOCH S\nINDEP DISCRETE\n{laws}ENDATA\n")
    found = dsc_inline("solve", tmp_path, "--workers", 1, "--json").json()
    assert (found["status"], found["scenarios"], len(found["interval"])) == ("estimated", 3**13, 2)
    assert found["bound"] == pytest.approx(optimum(14), rel=2e-4)


@pytest.mark.parametrize(
    ("scenarios", "given", "message"),
    [
        (BY_STAGE, {"method": "ef"}, "the tree is not listed. Use --method auto"),
        (BY_STAGE, {"method": "nested"}, "too many nodes"),
        (BY_STAGE, {"objective": "cvar(cost, 0.1)"}, "set cvar_weight"),
        (BY_STAGE | {"cycle": None}, {}, "no outcome for stage 2.* set `cycle`"),
        (BY_STAGE | {"file": TABLE.assign(probability=0.5)}, {}, "in stage 1: the probabilities add up to 1.5"),
        (BY_STAGE | {"markov": STICKY}, {}, "nothing depends on the chain's state"),
        (BY_STAGE | {"markov": STICKY | {"start": "still"}}, {}, "'still' is in no transition"),
        (BY_STAGE | {"draws": 5}, {}, "draws does not apply to a table"),
        ({"file": TABLE, "cycle": 1}, {}, "stagewise = true"),
    ],
)
def test_what_cannot_be_done_says_why(scenarios, given, message):
    with pytest.raises(dsc.InputError, match=message):
        solve(study(scenarios), **given)


def test_a_design_alone_and_searches_by_scenario_are_refused(tmp_path):
    with pytest.raises(dsc.InputError, match="Give a policy"):
        dsc.evaluate(study(), {"bought[1]": 1})
    with pytest.raises(dsc.InputError, match="needs a listed tree"):
        dsc.check(study() | {"search": [{"type": "saa"}]})


@pytest.mark.parametrize("method", ["nested", "sddp"])
def test_three_months_of_brazil_cost_what_was_published(method):
    columns = {"scenario": "year", "stage": "month"}
    scenarios = {"file": EXAMPLES / "brazil/data/inflows.csv", "stagewise": True, "columns": columns, "cycle": 12}
    model = {"source": EXAMPLES / "brazil/model.py", "options": {"months": 3}}
    found = solve({"model": model, "scenarios": scenarios}, method=method)
    assert (found.status, found.scenarios, found.message) == ("optimal", 6724, "")
    assert found.objective == pytest.approx(782_309.19, rel=1e-6)


def overlapping(stages, **rest):
    """Each demand occurs in both states, so it does not tell them apart."""
    chances = {"calm": [0.8, 0.15, 0.05], "busy": [0.05, 0.15, 0.8]}
    table = pd.concat(TABLE.assign(state=state, probability=own) for state, own in chances.items())
    return study(BY_STAGE | {"file": table, "markov": STICKY} | rest, stages=stages)


def test_a_policy_is_told_the_state_of_its_own_chain(tmp_path):
    saved, given = tmp_path / "policy.npz", overlapping(5)
    found = solve(given, method="nested", checkpoint=saved)
    listed = dsc.evaluate(given, saved, workers=1)
    assert listed.objective == pytest.approx(found.objective)
    drawn = open_study(given, scenarios=50, seed=3).source.problem()
    along = followed(drawn, read_policy(saved, None), "", chain=True)[0]
    for stage, (own, other) in enumerate(zip(drawn.process.levels, along.process.levels, strict=True)):
        assert own.future[drawn.paths[stage]].tolist() == other.future[along.paths[stage]].tolist()


def test_a_history_takes_the_likeliest_state_and_has_only_one(tmp_path):
    saved, given = tmp_path / "policy.npz", overlapping(4)
    solve(given, method="nested", checkpoint=saved)
    process = process_in(read_policy(saved, None))
    along, paths = process.followed(np.array([[0.0, 0, 0], [5, 5, 5]]))
    assert along.levels[1].future[paths[1]].tolist() == [0, 1]
    with pytest.raises(dsc.InputError, match="'a' has several states in stage 1"):
        dsc.evaluate(given, saved, scenario_file=given["scenarios"]["file"], workers=1)


def seller(stages, *, endless=False):
    """Only rows limit its sales, so its bounds give the future no floor. With `endless`, nothing limits the last."""
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(stages)
    m.demand = pyo.Param(pyo.RangeSet(2, stages), initialize=1, mutable=True)
    m.kept, m.sold, m.rows = pyo.Var(m.t, bounds=(0, 5)), pyo.Var(m.t, bounds=(0, None)), pyo.ConstraintList()
    for t in range(1, stages + 1 - endless):
        m.rows.add(m.kept[t] + m.sold[t] <= (m.kept[t - 1] + m.demand[t] if t > 1 else 1))
    m.profit = pyo.Objective(expr=sum(m.sold.values()) + m.kept[stages] + m.demand[stages], sense=pyo.maximize)
    parts = [dsc.Stage(variables=[m.kept[t], m.sold[t]], uncertain=[m.demand[t]] if t > 1 else []) for t in m.t]
    return {"model": {"source": dsc.Model(m, stages=parts, outcomes={"profit": m.profit})}, "scenarios": FEW_PATHS}


def test_a_future_without_a_floor_may_be_deeper_than_pythons_stack():
    lattice, usual = lattice_of(open_study(seller(120)).source.problem()), sys.getrecursionlimit()
    sys.setrecursionlimit(len(inspect.stack(0)) + 150)
    try:
        bound = -Policy(lattice, NestedRisk(), 0.0, Budget()).first().bound
    finally:
        sys.setrecursionlimit(usual)
    assert bound == pytest.approx(1 + 120 * np.dot(DEMANDS, CHANCES), abs=5)


def test_the_seed_picks_the_paths_of_training_and_simulation():
    def outcome(seed):
        lattice = lattice_of(open_study(study(FEW_PATHS, stages=8), seed=seed).source.problem())
        policy = Policy(lattice, NestedRisk(), 0.0, Budget())
        costs = fresh_costs(policy, policy.first().columns[:-1], (0,), 5, False)
        for iteration in range(4):
            policy.learn(iteration)
        return costs.tolist(), policy.knowledge().packed()

    first = outcome(1)
    assert outcome(1) == first and all(one != other for one, other in zip(first, outcome(2), strict=True))


def test_paths_that_miss_a_rare_disaster_do_not_vouch_for_the_policy():
    table = TABLE.assign(demand=[1, 1.01, 1e5], probability=[0.5, 0.5 - 1e-6, 1e-6])
    found = solve(study(FEW_PATHS | {"file": table}, stages=14))
    assert found.objective < found.bound / 2 and found.interval[1] == pytest.approx(found.bound)
    assert "lack some bad outcomes" in found.message and "up to" not in found.message


def test_a_failed_tree_is_not_written_as_if_its_paths_were_all(tmp_path, caplog):
    problem = open_study(seller(4, endless=True)).source.problem()
    FailureFiles(tmp_path).write("all scenarios", problem, "No floor.", has_goal=False)
    assert "all scenarios failed: No floor." in caplog.text and not list(tmp_path.iterdir())
