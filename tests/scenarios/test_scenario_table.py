import random
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsc.errors import InputError
from dsc.scenarios.parameter import Parameter
from dsc.scenarios.sources import make_scenarios
from dsc.scenarios.spec import ScenarioSpec


def parameter(name, keys, *sets):
    return Parameter(name, tuple(keys), sets, np.full(len(keys), np.nan))


DEMAND = parameter("demand", [("a", 1), ("a", 2), ("007", 1)], "site", "year")
PRICE = parameter("price", [(1,), (2,)], "T")
RATE = parameter("rate", [()])


@pytest.fixture
def read(tmp_path):
    def read(text, parameters=(PRICE,), **spec):
        (tmp_path / "s.csv").write_text(text.replace("|", "\n"))
        return make_scenarios(ScenarioSpec(file=tmp_path / "s.csv", **spec), parameters)

    return read


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 2**32))
def test_any_order_of_rows_and_named_columns(tmp_path_factory, seed):
    rng = random.Random(seed)
    keys = rng.sample(list(product(["a", "1", "01"], [1, 2, 10], [0.5, 2.0])), rng.randint(1, 18))
    truth = {(name, key): rng.random() for name in "xyz" for key in keys}
    rows = [[name, *key, value] for (name, key), value in truth.items()]
    rng.shuffle(rows)
    order = rng.sample(range(5), 5)
    path = tmp_path_factory.mktemp("table") / "s.csv"
    lines = [["Scenario", "i", "J", "k", "d"], *rows]
    path.write_text("\n".join(",".join(str(line[n]) for n in order) for line in lines))
    scenarios = make_scenarios(ScenarioSpec(file=path), [parameter("d", keys, "i", "j", "k")])
    assert scenarios.names == tuple(dict.fromkeys(row[0] for row in rows))
    assert scenarios.values.tolist() == [[truth[name, key] for key in keys] for name in scenarios.names]


@pytest.mark.parametrize(
    "text",
    [
        "scenario,site,year,demand,price,rate|s1,a,1,1,4,6|s1,a,2.0,2,5,6|s1,007,1,3,4,6",
        "scenario,place,when,demand,price,rate|s1,a,1,1,4,6|s1,a,2,2,5,|s1,007,1,3,,",
        "scenario,site,year,demand,price,rate|s1,a,1,1,,|s1,a,2,2,,|s1,007,1,3,,|s1,,1,,4,|s1,,2,,5,|s1,,,,,6",
        'rate,"demand[a,1]","Demand[a, 2]","demand[007,1]",price[2],price[1]|6,1,2,3,5,4',
        "scenario,site,year,demand,price[1],price[2],rate|s1,a,1,1,4,5,6|s1,a,2,2,4,5,6|s1,007,1,3,4,5,6",
    ],
)
def test_several_params_in_one_table(read, text):
    scenarios = read(text, [DEMAND, PRICE, RATE])
    assert (scenarios.names, scenarios.values.tolist()) == (("s1",), [[1, 2, 3, 4, 5, 6]])


@pytest.mark.parametrize(
    "text",
    [
        "scenario,site,year,demand|low,A,1,1|LOW,a,2,2|low,007,1,3",
        "remark,scenario,place,when,demand|new,low,a,1,1|,low,a,2,2|old,low,007,1,3",
        "ID,scenario,site,year,demand|1,low,a,1,1|2,low,a,2,2|3,low,007,1,3",
        ",scenario,site,year,demand|0,low,a,1,1|1,low,a,2,2|2,low,007,1,3",
        "scenario,site,year,demand,probability,rank|low,a,1,1,100%,7|low,a,2,2,100%,8|low,007,1,3,100%,9",
        "scenario;site;year;demand|low;a;1,0;1|low;a;2,0;2|low;007;1,0;3|Total;;;6",
        "SCENARIO;DEMAND [A, 1];DEMAND[A,2];DEMAND[007,1]|low;1;2;3",
    ],
)
def test_tables_as_people_keep_them(read, text):
    scenarios = read(text, [DEMAND])
    assert (scenarios.names, scenarios.values.tolist()) == (("low",), [[1, 2, 3]])


def test_names_that_differ_in_case_alone_can_stay_apart(read):
    scenarios = read("scenario,x,d|s,co,1|s,CO,2|S,CO,3|S,co,4", [parameter("d", [("co",), ("CO",)], "x")])
    assert (scenarios.names, scenarios.values.tolist()) == (("s", "S"), [[1, 2], [4, 3]])


def test_probabilities_and_counts(read):
    text = "scenario,t,price,probability|lo,1,1,0.25|lo,2,2,|hi,1,3,0.75|hi,2,4,0.75"
    assert read(text).probabilities.tolist() == read(text, count=2).probabilities.tolist() == [0.25, 0.75]
    with pytest.raises(InputError, match="not equally likely"):
        read(text, count=1)
    first = read("rate|1|2|3", [RATE], count=2)
    assert (first.names, list(first.probabilities), first.values.tolist()) == (("s1", "s2"), [0.5, 0.5], [[1], [2]])
    with pytest.raises(InputError, match="has 3 scenarios, but 4"):
        read("rate|1|2|3", [RATE], count=4)


def test_distributions_fill_in_the_params_that_a_table_lacks(read):
    scenarios = read("rate|1|2", [PRICE, RATE], distributions={"price": {"type": "discrete", "values": [7]}})
    assert scenarios.values.tolist() == [[7, 7, 1], [7, 7, 2]]


def test_a_table_replaces_sampling(tmp_path):
    spec = ScenarioSpec(count=5, seed=2, method="sobol", distributions={"rate": {"type": "normal", "sd": 1}})
    assert spec.with_file(tmp_path) == ScenarioSpec(file=tmp_path, seed=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenario,t,price", "no rows"),
        ("scenario,t,cost|s,1,1", "no column for an uncertain Param"),
        ("t,price|1,1|2,2", "no column 'scenario'"),
        ("scenario,price|s,1", "1 index column"),
        ("scenario,t,price|s,1,1|s,2,1|u,1,1", r"line 4: scenario 'u'.* missing price\[2\]"),
        ("scenario,t,price|s,1,1|s,2,", r"missing price\[2\]"),
        ("scenario,t,price|s,1,1|s,2,1|s,1.0,1", r"line 4: price\[1\] is repeated .* line 2"),
        ("scenario,t,price|s,1,1|s,3,1", "line 3: '3' in column 't' is not an index"),
        ("scenario,t,price|s,1,1|s,2,lots", "line 3: column 'price' holds 'lots'"),
        ("scenario,t,price|s,1,1|,2,1", "line 3: the scenario has no name"),
        ("scenario,prob,when,price|s,0.5,1,1|s,0.5,2,1", "column 'prob' is neither"),
        ("rate,chance|1,1/3|2,2/3", "column 'chance' is neither"),
        ("scenario,t,price,probability|s,1,1,1|s,2,1,0.9", "line 3: .* probability 0.9 here but 1.0"),
        ("scenario,site,year,demand|s,007,2,1", r"line 2: there is no uncertain demand\[007,2\]"),
        ("scenario,site,year,demand,price|s,a,1,1,4|s,a,2,2,5|s,007,1,3,9", r"line 4: price\[1\] is repeated"),
        ("scenario,rate|s,1|s,1", "line 3: rate is repeated"),
        ("rate,probability|1,0.5|2,0.4", "add up to 0.9"),
        ("rate,probability|1,1.5|2,-0.5", "line 3: the probability is negative"),
        ("rate,probability|1,1|2,", "line 3: .* no probability"),
        ("price[1],price[3]|1,2", r"price\[3\] is not an uncertain entry"),
        ("price[1],price[1.0]|1,2", "overlap"),
        ("price[1],price[2]|1,2", "demand gets no values"),
    ],
)
def test_bad_tables(read, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(text, [DEMAND, PRICE, RATE])
    assert "s.csv" in str(caught.value)
