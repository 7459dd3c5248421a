"""Several tables, named columns, and what is said of columns that fit nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from table_studies import indexed, read

from dsc.errors import InputError
from dsc.scenarios.parameter import Timing
from dsc.scenarios.sampler import Sampler
from dsc.scenarios.sources import make_scenarios
from dsc.scenarios.spec import ScenarioSpec

DEMAND, PRICE = indexed("demand", hour=[1, 2]), indexed("price")
LOAD = indexed("load", zone=["north", "south"], hour=[1, 2])
DEMANDS = "scenario,hour,demand|a,1,1|a,2,2|b,1,3|b,2,4"


@pytest.mark.parametrize("seed", range(12))
def test_a_join_is_what_pandas_merges(tmp_path, seed):
    rng = np.random.default_rng(seed)
    years = rng.choice(np.arange(1990, 2020), rng.integers(1, 7), replace=False)

    def table(value, **sets):
        frame = pd.MultiIndex.from_product([years, *sets.values()], names=["year", *sets]).to_frame(index=False)
        return frame.assign(**{value: rng.integers(0, 1000, len(frame))}).sample(frac=1, random_state=rng)

    load, demand = table("mw", zone=["north", "south"], hour=[1, 2]), table("demand", hour=[1, 2])
    price = table("price").assign(weight=rng.integers(1, 9, len(years)))
    tables = [[load, demand, price.astype(float)][n] for n in rng.permutation(3)]
    columns = {"scenario": "year", "load": "mw", "probability": "weight"}
    found = read(tmp_path, tables, [LOAD, DEMAND, PRICE], columns=columns, rescale=True)

    wide = price.set_index("year").loc[tables[0].year.unique().astype(int)]
    parts = [load.pivot(index="year", columns=["zone", "hour"]), demand.pivot(index="year", columns="hour")]
    expected = np.column_stack([*(part.sort_index(axis=1).loc[wide.index] for part in parts), wide.price])
    assert [float(name) for name in found.names] == wide.index.tolist()
    assert found.values.tolist() == expected.tolist()
    assert found.probabilities == pytest.approx(wide.weight / wide.weight.sum())


@pytest.mark.parametrize(
    ("tables", "columns"),
    [
        ("scenario,hour,load[north],Load[South]|a,2,2,4|a,1,1,3", {}),
        ("scenario,zone,load[2],load[1]|a,south,4,3|a,north,2,1", {}),
        ("scenario,h,N,S,celsius|a,2,2,4,7|a,1,1,3,7", {"load[north]": "N", "load[south]": "S", "hour": "h"}),
        (["scenario,zone,hour,load|a,south,1,3|a,south,2,4", "scenario,hour,load[north]|A,1,1|A,2,2"], {}),
        (
            ["scenario,hour,value|a,1,1|a,2,2", "case,hour,value|a,1,3|a,2,4"],
            [{"load[north]": "value"}, {"load[south]": "value", "scenario": "case"}],
        ),
        ("scenario,zone,hour,load|,,h,MW|a,north,1,1|a,north,2,2|a,south,1,3|a,south,2,4", {}),
    ],
)
def test_a_param_in_any_layout(tmp_path, tables, columns):
    assert read(tmp_path, tables, [LOAD], columns=columns).values.tolist() == [[1, 2, 3, 4]]


def test_a_named_column_wins_over_one_with_the_params_name(tmp_path):
    found = read(tmp_path, "a,b|1,2", [indexed("a"), indexed("b")], columns={"a": "b", "b": "a"})
    assert found.values.tolist() == [[2, 1]]


def test_scenarios_that_are_dates_join_in_any_spelling(tmp_path):
    tables = ["scenario,price|2030-01-13,1|2030-01-02,2", "scenario,rate|2/1/2030,4|13/1/2030,3"]
    assert read(tmp_path, tables, [PRICE, indexed("rate")]).values.tolist() == [[1, 3], [2, 4]]


def test_a_tree_takes_named_columns_and_weights(tmp_path):
    (path := tmp_path / "t.csv").write_text("id,from,w,p\nr,,,\nlo,r,1,5\nhi,r,3,6\n")
    columns = {"node": "id", "parent": "from", "probability": "w", "price": "p"}
    found = make_scenarios(
        ScenarioSpec(file=path, columns=columns, rescale=True), [PRICE], None, Timing(2, np.ones(1, int))
    )
    assert (found.probabilities.tolist(), found.values.tolist()) == ([0.25, 0.75], [[5], [6]])


def test_a_discrete_distribution_takes_weights():
    def drawn(probabilities, **more):
        law = {"type": "discrete", "values": [1, 2], "probabilities": probabilities}
        return make_scenarios(ScenarioSpec(distributions={"price": law}, **more), [PRICE]).values.tolist()

    assert drawn([1, 3], rescale=True) == drawn([0.25, 0.75])


@pytest.mark.parametrize(
    ("tables", "spec", "message"),
    [
        ([DEMANDS, "scenario,price|a,1"], {}, r"a.csv, line 4: scenario 'b'.* is missing from .*b.csv"),
        ([DEMANDS, "scenario,price|a,1|b,1|c,1|d,1"], {}, r"b.csv, line 4: scenario 'c'.* from .*a.csv, as are d"),
        ([DEMANDS, "price|1|2"], {}, "b.csv has no column 'scenario'"),
        ([DEMANDS, DEMANDS], {}, r"demand\[1\] is in both"),
        (["scenario,demand[1]|a,1", "scenario,demand[1],price|a,,1"], {}, r"demand\[2\] is in none"),
        ([DEMANDS, "node,parent,price|a,r,1"], {}, "b.csv is a tree of nodes, which cannot be joined"),
        (
            ["scenario,demand[1],demand[2],probability|a,1,1,.5|b,1,1,.5", "scenario,price,probability|b,1,.4|a,1,.6"],
            {},
            r"b.csv, line 3: scenario 'a'.* probability 0.6, but 0.5 in .*a.csv",
        ),
        ([DEMANDS, "scenario,price,probability|a,1,2|b,1,3"], {}, "add up to 5.* rescale = true"),
        ([DEMANDS, "scenario,price,probability|a,1,0|b,1,0"], {"rescale": True}, "add up to 0"),
        (DEMANDS, {"columns": {"demnd": "demand"}}, "'demnd' is no uncertain Param.* Did you mean 'demand'"),
        (DEMANDS, {"columns": {"price": "hours"}}, "'hours', which is not in .*a.csv. Did you mean 'hour'"),
        (DEMANDS, {"columns": {"voll": "demand"}}, "has a Param voll, but does not list it in `uncertain`"),
        (DEMANDS, {"distributions": {"voll": {"type": "normal", "sd": 1}}}, "has a Param voll, but does not list"),
        ("scenario,hour,demand_mw,price|a,1,8,2|a,2,9,2", {}, "column 'demand_mw' is neither.* Did you mean 'demand'"),
        ("scenario,h,MW,price|a,1,8,2|a,2,9,2", {}, "column 'MW' is neither.* no column for demand"),
        ("scenario,hour,price|a,1,2|a,2,2", {}, "column 'hour' is an index of demand, which has no column"),
        ("scenario,hour,demand_mw|a,1,8", {}, 'no column for an uncertain Param.* columns.demand = "demand_mw"'),
        ("scenario,hour,demand [MW]|a,1,8", {}, r"If that is a unit, set columns.demand = \"demand \[MW\]\""),
        ("scenario,hour,demand,price,voll|a,1,8,2,9|a,2,9,2,9", {}, "'voll' .* does not list it in `uncertain`"),
        ("scenario,voll[1]|a,1", {}, "has a Param voll, but does not list it"),
        ("year,hour,demand,price|1,1,8,2|1,2,9,2", {}, "no column 'scenario'.* columns.scenario = \"year\""),
    ],
)
def test_faults_are_laid_at_the_right_place(tmp_path, tables, spec, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, tables, [DEMAND, PRICE], certain=["voll"], **spec)


def test_a_column_of_a_certain_param_is_never_left_out_in_silence(tmp_path, caplog):
    read(tmp_path, "price,voll,probability|1,9,1", [PRICE], certain=["voll"])
    assert "is left out. The model has a Param voll, but does not list it" in caplog.text


REFERENCE = replace(indexed("demand", site=["north", "a b"]), aliases=("site[north].demand", "site['a b'].demand"))


@pytest.mark.parametrize(
    "names", [("demand[north]", "demand[a b]"), REFERENCE.aliases, ("demand[north]", "Site[a b].Demand")]
)
def test_the_cells_of_a_reference_go_by_either_name(tmp_path, names):
    given = dict(zip(names, (1, 2), strict=True))
    laws = {name: {"type": "discrete", "values": [value]} for name, value in given.items()}
    sampler = Sampler("sample()", lambda rng, count: {name: [value] for name, value in given.items()})
    found = [
        read(tmp_path, ",".join(names) + "|1,2", [REFERENCE]),
        read(tmp_path, "x,y|1,2", [REFERENCE], columns=dict(zip(names, "xy", strict=True))),
        make_scenarios(ScenarioSpec(count=1, distributions=laws), [REFERENCE]),
        make_scenarios(ScenarioSpec(count=1), [REFERENCE], sampler),
    ]
    assert [each.values.tolist() for each in found] == [[[1, 2]]] * 4


def test_a_sampler_gives_a_cell_under_one_name():
    sampler = Sampler("sample()", lambda rng, count: {"demand": [[1, 2]], "site[north].demand": [3]})
    with pytest.raises(InputError, match="under two names"):
        make_scenarios(ScenarioSpec(count=1), [REFERENCE], sampler)
