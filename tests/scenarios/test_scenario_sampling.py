import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from dsc.errors import InputError
from dsc.scenarios.parameter import Parameter
from dsc.scenarios.sampler import Sampler
from dsc.scenarios.sets import checked_probabilities
from dsc.scenarios.sources import make_scenarios
from dsc.scenarios.spec import ScenarioSpec

KEYS = (("a", 1), ("a", 2), ("b", 1), ("b", 2))
DEMAND = Parameter("demand", KEYS, ("site", "year"), np.array([10.0, 20, 30, 40]))
COST = Parameter("cost", KEYS, ("site", "year"), np.full(4, np.nan))
PRICE = Parameter("price", ((),), (), np.array([5.0]))
NORMAL = {"type": "normal", "mean": 0, "sd": 1}
METHODS = ["monte-carlo", "latin-hypercube", "sobol"]


def draw(distributions, parameters=(PRICE,), **settings):
    return make_scenarios(ScenarioSpec(distributions=distributions, **{"count": 20_000} | settings), parameters).values


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"type": "normal", "cv": 0.2}, stats.norm(5, 1)),
        ({"type": "normal", "mean": 2, "sd": 0.1, "relative": True}, stats.norm(10, 0.5)),
        ({"type": "lognormal", "sd": 5}, stats.lognorm(np.sqrt(np.log(2)), scale=5 / np.sqrt(2))),
        ({"type": "uniform", "low": 0.8, "high": 1.4, "relative": True}, stats.uniform(4, 3)),
        ({"type": "triangular", "low": 4, "high": 8}, stats.triang(0.25, 4, 4)),
        ({"type": "triangular", "low": 4, "mode": 8, "high": 8}, stats.triang(1, 4, 4)),
    ],
)
def test_draws_follow_their_distribution(given, expected, method):
    values = draw({"price": given}, method=method)[:, 0]
    assert stats.kstest(values, expected.cdf).statistic < (0.012 if method == "monte-carlo" else 0.0005)
    assert values.mean() == pytest.approx(expected.mean(), rel=0.02)


def test_discrete_and_clipped_draws():
    given = {"type": "discrete", "values": [9, 1, 4, 7], "probabilities": [0.5, 0.2, 0.3, 0]}
    values, counts = np.unique(draw({"price": given}, method="latin-hypercube", count=100), return_counts=True)
    assert (list(values), list(counts)) == ([1, 4, 9], [20, 30, 50])
    clipped = draw({"price": {"type": "normal", "sd": 10, "min": 0, "max": 6}})
    assert (clipped.min(), clipped.max()) == (0, 6)


def test_arguments_by_index_and_entries_for_cells():
    whole = {"type": "normal", "sd": 0, "mean": {"a": {"1": 1, "2": 2}, "b, 1": 3}}
    cell = {"type": "discrete", "values": [2], "relative": True}
    assert draw({"demand[b,2]": cell, "demand": whole}, [DEMAND], count=1).tolist() == [[1, 2, 3, 80]]


@pytest.mark.parametrize("method", METHODS)
def test_correlations(method):
    correlations = [
        {"between": ["demand", "cost"], "value": 0.3, "same_index": True},
        {"between": ["price", "demand[a,2]"], "value": -0.4},
    ]
    given = {"demand": NORMAL | {"correlation": 0.5}, "cost": NORMAL, "price": NORMAL}
    values = draw(given, [DEMAND, COST, PRICE], correlations=correlations, method=method)
    expected = np.eye(9)
    expected[:4, :4] = 0.5 + 0.5 * np.eye(4)
    expected[:4, 4:8] = expected[4:8, :4] = 0.3 * np.eye(4)
    expected[1, 8] = expected[8, 1] = -0.4
    np.testing.assert_allclose(np.cov(values.T), expected, atol=0.03)


def test_perfect_correlation_keeps_the_strata():
    given = {"demand": {"type": "uniform", "low": 0, "high": 50, "correlation": 1}}
    strata = np.floor(draw(given, [DEMAND], method="latin-hypercube", count=50))
    assert sorted(strata[:, 0]) == list(range(50))
    assert (strata == strata[:, :1]).all()


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_alone_decides(method):
    first = draw({"price": NORMAL, "demand": NORMAL}, [DEMAND, PRICE], count=7, method=method)
    assert (first == draw({"demand": NORMAL, "price": NORMAL}, [DEMAND, PRICE], count=7, method=method)).all()
    assert (first != draw({"demand": NORMAL, "price": NORMAL}, [DEMAND, PRICE], count=7, method=method, seed=1)).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"demnd": NORMAL}, "Did you mean 'demand'"),
        ({"demand[c,1]": NORMAL}, "not an uncertain entry"),
        ({"demand[a,1]": NORMAL}, r"leaves out demand\[a,2\]"),
        ({"demand[a,1]": NORMAL, "demand[a, 1]": NORMAL}, "already has"),
        ({"demand[a,1]": NORMAL | {"correlation": 0.1}}, "for a whole Param"),
        ({"demand": NORMAL}, "cost gets no values"),
        ({"cost": {"type": "normal", "sd": 1}}, r"no value for cost\[a,1\]"),
        ({"demand": NORMAL | {"sd": -1}}, "negative"),
        ({"demand": NORMAL | {"sd": {"a,1": 1}}}, r"no entry for demand\[a,2\]"),
        ({"demand": NORMAL | {"sd": {"z,1": 1}}}, "no uncertain entry 'z,1'"),
        ({"demand": NORMAL | {"min": 2, "max": 1}}, "min exceeds max"),
        ({"demand": NORMAL | {"correlation": -0.5}}, "not positive semidefinite"),
        ({"demand": NORMAL | {"type": "lognormal"}}, "not positive"),
        ({"demand": {"type": "uniform", "low": 2, "high": 1}}, "low exceeds high"),
        ({"demand": {"type": "triangular", "low": 0, "high": 25}}, r"outside low to high for demand\[b,1\]"),
        ({"demand": {"type": "discrete", "values": [1, 2], "probabilities": [0.5, 0.3]}}, "add up to 0.8"),
    ],
)
def test_bad_distributions(given, message):
    with pytest.raises(InputError, match=message):
        draw(given, [DEMAND, COST], count=3)


@pytest.mark.parametrize(
    ("between", "message"),
    [(["demand", "cost"], "no distribution"), (["price", "price"], "twice"), (["price", "demand"], "share an index")],
)
def test_bad_correlations(between, message):
    correlations = [{"between": between, "value": 0.1, "same_index": True}]
    with pytest.raises(InputError, match=f"number 1: .*{message}"):
        draw({"demand": NORMAL, "price": NORMAL}, [DEMAND, COST, PRICE], correlations=correlations)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"cuont": 3}, "Extra inputs"),
        ({"count": 0}, "greater than"),
        ({"method": "sobol"}, "applies only to"),
        ({"distributions": {"d": {"type": "normal"}}}, "either sd or cv"),
        ({"distributions": {"d": NORMAL | {"low": 1}}}, "but not low"),
        ({"distributions": {"d": NORMAL | {"sd": float("nan")}}}, "finite number"),
        ({"distributions": {"d": {"type": "uniform", "low": 1}}}, "needs high"),
        ({"distributions": {"d": {"type": "discrete", "values": [1], "probabilities": []}}}, "0 probabilities"),
    ],
)
def test_bad_specs(spec, message):
    with pytest.raises(ValidationError, match=message):
        ScenarioSpec(**spec)


def test_a_spec_survives_json():
    spec = ScenarioSpec(distributions={"d": NORMAL | {"sd": {"a": {"1": 2}}}})
    assert ScenarioSpec.model_validate_json(spec.model_dump_json()) == spec


def test_too_many_values_are_refused():
    with pytest.raises(InputError, match="too many"):
        draw({"price": NORMAL}, count=10**12)


def test_probabilities(caplog):
    assert checked_probabilities([0.1] * 10, "here") == pytest.approx([0.1] * 10)
    assert not caplog.text
    assert checked_probabilities([0.33] * 3, "here") == pytest.approx([1 / 3] * 3)
    assert "here: the probabilities add up to 0.99" in caplog.text
    for bad in ([0.5, 0.52], [1.1, -0.1], [np.nan, 1], []):
        with pytest.raises(InputError, match="here"):
            checked_probabilities(bad, "here")


def sampled(result, parameters=(DEMAND,), **spec):
    return make_scenarios(ScenarioSpec(count=2, **spec), parameters, Sampler("sample()", lambda *_: result)).values


def test_a_sampler_may_return_axes_cells_or_indices():
    flat = np.arange(8).reshape(2, 4)
    for draws in (flat, flat.reshape(2, 2, 2), dict(reversed(list(zip(KEYS, flat.T, strict=True))))):
        assert (sampled({"demand": draws}) == flat).all()
    mixed = sampled({"demand": flat}, [PRICE, DEMAND], distributions={"price": {"type": "normal", "sd": 0}})
    assert mixed.tolist() == [[5, 0, 1, 2, 3], [5, 4, 5, 6, 7]]
    with pytest.raises(InputError, match="several sources"):
        sampled({"demand": flat}, distributions={"demand": NORMAL})


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "Return a dict"),
        ({"demnd": 1}, "Did you mean 'demand'"),
        ({"demand": np.zeros((4, 2))}, r"Return the shape \(2, 2, 2\)"),
        ({"demand": "many"}, "array of numbers"),
        ({"demand": np.full((2, 4), np.nan)}, r"nan for demand\[a,1\] in scenario 1"),
        ({"demand": {("a", 1): [1, 2]}}, r"left out demand\[a,2\]"),
        ({"demand": {"a": [1, 2]}}, "index 'a'"),
    ],
)
def test_bad_samplers(result, message):
    with pytest.raises(InputError, match=message):
        sampled(result)
