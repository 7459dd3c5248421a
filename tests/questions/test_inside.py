"""Values, duals and slacks against plain Pyomo with HiGHS."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from plants import FUELS, HOURS, alone, build, operate, run, solved, study, years

import dsc

DESIGN = {"cap[coal]": 41.3, "cap[gas]": 37.1}


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize(("watt", "euro"), [(1, 1), (1e6, 1e-6), (1e-3, 1e9), (1e9, 1e3)])
def test_a_scenario_is_that_of_plain_pyomo_in_any_units(watt, euro, sense, whole):
    table, options = years(4, even=False), {"sense": sense, "whole": whole}
    target = study(table, options=options | {"watt": watt, "euro": euro})
    found = dsc.inspect(target, {name: size * watt for name, size in DESIGN.items()}, "all", workers=1)
    assert ("integers fixed" in found.message) == whole
    for _, row in table.iterrows():
        m, name = solved(alone(row, DESIGN, **options)), row["scenario"]
        assert found.outcomes.aim[name] == pytest.approx(pyo.value(m.aim) * euro)
        assert (found.values("gen")[name] / watt).to_dict() == pytest.approx(m.gen.extract_values(), abs=1e-7)
        for family, unit in (("limit", watt), ("balance", watt), ("reserve", 1)):
            rows = m.component(family)
            duals, slacks = ({key: read(rows[key]) for key in rows} for read in (m.dual.get, lambda c: c.slack()))
            assert (found.duals(family)[name] * unit / euro).to_dict() == pytest.approx(duals, abs=1e-6)
            assert (found.slacks(family)[name] / unit).to_dict() == pytest.approx(slacks, abs=1e-6)


def test_tables_carry_the_models_own_names_and_a_designs_marginal_cost():
    found = dsc.inspect(study(), DESIGN, "y2", workers=1)
    assert found.values("gen").index.names == ["fuel", "hour"]
    assert list(found.table("limit").columns) == ["scenario", "fuel", "hour", "dual", "slack"]
    assert (len(found.variables), len(found.constraints)) == (11, 12)
    more = dsc.inspect(study(), DESIGN | {"cap[coal]": 41.31}, "y2", workers=1)
    rate = found.variables.set_index(["variable", "index"]).reduced_cost["cap", "coal"]
    assert rate == pytest.approx((more.outcomes.aim["y2"] - found.outcomes.aim["y2"]) / 0.01)
    with pytest.raises(dsc.InputError, match=r"no constraint 'balanse'\. Did you mean 'balance'"):
        found.duals("balanse")
    with pytest.raises(dsc.InputError, match="no scenario 'y9'"):
        dsc.inspect(study(), DESIGN, "y9", workers=1)


def test_a_plan_loads_into_a_pyomo_model():
    found = dsc.inspect(study(), DESIGN, workers=1)
    worst = dsc.evaluate(study(), DESIGN, workers=1).outcomes.aim
    for m in (found.load(), found.load(build().pyomo_model)):
        assert pyo.value(m.aim) == pytest.approx(worst.max())
        assert m.price.value == years().set_index("scenario").price[worst.idxmax()]
        assert m.dual[m.balance[1]] == found.duals("balance")[1]
    with pytest.raises(dsc.InputError, match="no variable"):
        found.load(pyo.ConcreteModel())


def together(table, sense, design=None):
    m, sign = pyo.ConcreteModel(), 1 if sense == "min" else -1
    m.cap, m.year = pyo.Var(list(FUELS), bounds=(0, 1000)), pyo.Block(list(table.scenario))
    parts = [
        operate(m.year[row["scenario"]], m.cap, {h: row[f"demand[{h}]"] for h in HOURS}, row["price"])
        for _, row in table.iterrows()
    ]
    cost, co2 = (sum(p * part[at] for p, part in zip(table.probability, parts, strict=True)) for at in (0, 1))
    m.carbon = pyo.Constraint(expr=co2 <= 85)
    m.aim = pyo.Objective(expr=sign * (cost + 60 * m.cap["coal"] + 25 * m.cap["gas"]), sense=sign)
    for name, value in (design or {}).items():
        m.find_component(name).fix(value)
    return solved(m)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("given", [None, {"cap[coal]": 55.5, "cap[gas]": 71.3}])
def test_under_a_bound_the_duals_are_those_of_the_coupled_solve(sense, given):
    table = years(5, even=False)
    target = study(table, options={"sense": sense, "watt": 1e6, "capex": 60.0}, solve={"bounds": ["mean(co2) <= 85"]})
    design = {name: 1e6 * size for name, size in given.items()} if given else dsc.solve(target, workers=1)
    found, m = dsc.inspect(target, design, "all", workers=1), together(table, sense, given)
    assert m.dual[m.carbon] and found.prices["mean(co2)"].tolist() == pytest.approx([m.dual[m.carbon]] * 5)
    assert table.probability.to_numpy() @ found.outcomes.aim == pytest.approx(pyo.value(m.aim))
    expected = {
        (name, hour): m.dual[m.year[name].balance[hour]] / chance
        for name, chance in zip(table.scenario, table.probability, strict=True)
        for hour in HOURS
    }
    assert (found.duals("balance") * 1e6).to_dict() == pytest.approx(expected)


def test_a_runs_candidate_keeps_its_own_limits_and_prices_them(tmp_path):
    search = {"type": "epsilon", "objectives": ["mean(aim)", "worst(co2)"], "points": 3}
    done = run(study(search=[search], options={"watt": 1e3}), tmp_path)
    priced = 0
    for candidate in (each for each in done._record.candidates if each.rule["ceilings"]):
        found = done.inspect(candidate.id, "all", workers=1)
        assert found.outcomes.aim.tolist() == pytest.approx(candidate.outcomes["aim"].tolist())
        for _, row in years().iterrows():
            costs = []
            for more in (0, 1e-3):
                declared = alone(row, done.designs.loc[candidate.id] / 1e3)
                emitted = sum(FUELS[fuel][1] * declared.gen[fuel, hour] for fuel, hour in declared.gen)
                declared.carbon = pyo.Constraint(expr=emitted <= candidate.rule["ceilings"][0][2] + more + 1e-7)
                costs.append(pyo.value(solved(declared).aim))
            price, rate = found.prices["worst(co2)"][row["scenario"]], (costs[1] - costs[0]) / 1e-3
            assert price <= rate + 1e-3  # at a kink, it lies between the two sides' rates
            priced += rate < -1 and price == pytest.approx(rate, rel=1e-3)
    assert priced


def reservoir(b, before, inflow, price):
    b.used, b.bought, b.kept = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 7))
    b.water = pyo.Constraint(expr=b.kept + b.used <= before + inflow)
    b.power = pyo.Constraint(expr=b.used + b.bought == 10)
    return price * b.bought


def test_at_a_node_of_a_tree_the_duals_leave_out_its_probability():
    def staged():
        m = pyo.ConcreteModel()
        m.start, m.inflow = pyo.Var(bounds=(0, 7)), pyo.Param([2, 3], initialize=1, mutable=True)
        m.step = pyo.Block([2, 3])
        cost = reservoir(m.step[2], m.start, m.inflow[2], 3.0) + reservoir(m.step[3], m.step[2].kept, m.inflow[3], 5.0)
        m.cost = pyo.Objective(expr=m.start + cost)
        later = [dsc.Stage(variables=[m.step[t]], uncertain=[m.inflow[t]]) for t in (2, 3)]
        return dsc.Model(m, stages=[dsc.Stage(variables=[m.start]), *later])

    paths = {"aa": (1.3, 2.2, 0.25), "ab": (1.3, 8.4, 0.05), "ba": (6.1, 0.7, 0.3), "bb": (6.1, 6.5, 0.4)}
    rows = [(name, *path) for name, path in paths.items()]
    table = pd.DataFrame(rows, columns=["scenario", "inflow[2]", "inflow[3]", "probability"])
    m = pyo.ConcreteModel()
    m.node, chances = pyo.Block(["a", "b", *paths]), {"a": 0.3, "b": 0.7} | {n: path[2] for n, path in paths.items()}
    cost = sum(chances[n] * reservoir(m.node[n], 2.5, paths[n + "a"][0], 3.0) for n in "ab")
    cost += sum(chances[n] * reservoir(m.node[n], m.node[n[0]].kept, paths[n][1], 5.0) for n in paths)
    m.cost = pyo.Objective(expr=cost)
    solved(m)
    found = dsc.inspect(staged, {"start": 2.5}, "all", scenario_file=table, workers=1)
    for name, stage, node in ((name, stage, name[: stage - 1]) for name in paths for stage in (2, 3)):
        assert found.values("step.kept")[name, stage] == pytest.approx(m.node[node].kept.value)
        assert found.duals("step.water")[name, stage] == pytest.approx(m.dual[m.node[node].water] / chances[node])
    assert np.ptp(found.duals("step.water")) > 1


def test_smps_files_can_be_inspected_too(shared):
    folder = shared / "data/smps/lands"
    best = dsc.solve(folder, workers=1)
    found, evaluated = dsc.inspect(folder, best, "all", workers=1), dsc.evaluate(folder, best, workers=1)
    assert found.outcomes.objective.tolist() == pytest.approx(evaluated.outcomes.objective.tolist())
    assert found.constraints.dual.abs().max() > 0
    assert evaluated.drivers().index[0][1].startswith("limit of")


def test_first_stage_rows_that_do_not_bind_change_no_price():
    def with_idle_rows():
        declared = build()
        m = declared.pyomo_model
        m.uncertain_floor = pyo.Constraint(expr=-m.cap["gas"] <= 0.3 * m.demand[1])
        m.ceiling = pyo.Constraint(expr=m.cap["gas"] <= 999)
        return declared

    plain = study(solve={"bounds": ["mean(co2) <= 85"]})
    best = dsc.solve(plain, workers=1)
    one, other = (
        dsc.inspect(each, best, "all", workers=1) for each in (plain, plain | {"model": {"source": with_idle_rows}})
    )
    assert one.prices["mean(co2)"].abs().min() > 0
    assert other.prices["mean(co2)"].tolist() == pytest.approx(one.prices["mean(co2)"].tolist())


def test_an_impossible_scenario_is_shown_as_the_run_evaluated_it(tmp_path):
    table = years().assign(probability=[0.2] * 5 + [0])
    table.loc[5, [f"demand[{hour}]" for hour in HOURS]] = 300
    search = {"type": "epsilon", "objectives": ["mean(aim)", "worst(co2)"], "points": 3}
    done = run(study(table, search=[search]), tmp_path)
    whole = [each for each in done._record.candidates if each.solved.all()]
    assert whole
    for each in whole:
        assert done.inspect(each.id, "y5", workers=1).outcomes.aim.item() == pytest.approx(each.outcomes["aim"][5])
