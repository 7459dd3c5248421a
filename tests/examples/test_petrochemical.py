"""The paper's three findings on a small sample, and the decomposition against the extensive form."""

import re
import shutil
from collections import Counter

import pandas as pd
import pytest
from commands import EXAMPLES, edit, rows

import dsc

DATA = EXAMPLES / "petrochemical/data"
SCENARIOS, CAP, GAP = 4, 4e9, 1e-4


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    copy = tmp_path_factory.mktemp("petrochemical")
    shutil.copytree(EXAMPLES / "petrochemical", copy, dirs_exist_ok=True)
    edit(copy / "study.toml", "[3.0e9, 4.5e9] }\npoints = 4", f"[{CAP}, {CAP}] }}\npoints = 1")
    edit(copy / "study.toml", "[outcomes]", '[solve]\nmethod = "lshaped"\n\n[outcomes]')
    return copy


@pytest.fixture(scope="module")
def designs(folder, scheduler):
    """Mean outcomes and the worst GWP, by subrun: `1:` is the stochastic search and `2:` that for mean demand."""
    run = dsc.run(folder / "study.toml", folder / "out", scenarios=SCENARIOS, scheduler=scheduler)
    assert {(s["status"], s["message"]) for s in run.summary["subruns"]} == {("optimal", "")}
    groups = run.outcomes.drop(columns="scenario").groupby("candidate")
    table = groups.mean().assign(worst=groups["gwp"].max())
    return {subrun["key"]: table.loc[subrun["candidate"]] for subrun in run.summary["subruns"]}


@pytest.fixture(scope="module")
def front(designs):
    return [designs[f"1: {label}"] for label in ("best worst(gwp)", "worst(gwp) <= 4e+09", "best mean(npv)")]


def test_profit_trades_off_against_global_warming(front):
    green, capped, rich = front
    assert 1.1 * green.worst < capped.worst < rich.worst / 1.1
    assert 1.1 * green.npv < capped.npv < rich.npv / 1.01
    assert 0.55 <= green.satisfaction < 0.6 and rich.satisfaction > 0.9
    for design in front:
        assert design.gwp_raw + design.gwp_energy + design.gwp_transport == pytest.approx(design.gwp)
        assert design.gwp_raw > design.gwp / 2


def test_designs_for_mean_demand_do_no_better(designs):
    for label in ("worst(gwp) <= 4e+09", "best mean(npv)"):
        assert designs[f"1: {label}"].npv > designs[f"2: {label}"].npv
    assert max(designs[f"{search}: worst(gwp) <= 4e+09"].worst for search in (1, 2)) <= CAP * (1 + 1e-6)


def test_the_front_is_that_of_the_extensive_form(folder, front):
    def whole(objective, *bounds):
        solution = dsc.solve(
            folder / "study.toml", scenarios=SCENARIOS, method="ef", objective=objective, bounds=bounds, workers=1
        )
        assert solution.status == "optimal"
        return solution.objective

    green, capped, rich = front
    assert green.worst == pytest.approx(whole("worst(gwp)"), rel=GAP)
    assert capped.npv == pytest.approx(whole("mean(npv)", f"worst(gwp) <= {CAP}"), rel=GAP)
    assert rich.npv == pytest.approx(whole("mean(npv)", "worst(gwp) <= 1e10"), rel=GAP)


def test_only_a_bound_on_the_mean_runs_twins_differently(folder, scheduler):
    def widest_difference(out):
        served = dsc.run(folder / "twins.toml", folder / out, scheduler=scheduler).outcomes.filter(like="served")
        assert served.shape == (20, 6 * 4 * 3)
        return (served.max() - served.min()).max()

    assert widest_difference("mean") > 0.3
    edit(folder / "twins.toml", '["mean(gwp) <=', '["worst(gwp) <=')
    assert widest_difference("worst") < 0.02


def test_the_reactions_conserve_every_element():
    chemicals = pd.read_csv(DATA / "chemicals.csv", index_col="chemical")
    atoms = {
        name: {element: int(count or 1) for element, count in re.findall(r"([A-Z])(\d*)", formula)}
        for name, formula in chemicals.formula.items()
    }
    weights = {"C": 12.011, "H": 1.008, "N": 14.007, "O": 15.999}
    for name, mass in chemicals.molar_mass.items():
        assert mass == pytest.approx(sum(weights[element] * count for element, count in atoms[name].items()))
    left = Counter()
    for row in rows(DATA / "reactions.csv"):
        for element, count in atoms[row["chemical"]].items():
            left[row["technology"], element] += float(row["moles"]) * count
    assert len({technology for technology, _ in left}) == 6 and not any(left.values())
