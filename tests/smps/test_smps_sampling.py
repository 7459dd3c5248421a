import logging

import numpy as np
import pytest
from scipy import stats
from smps_files import CORE3, DEMAND, TIME3, load, write

from dsc.errors import InputError

STAGEWISE = "INDEP UNIFORM\n B D2 0 T2 1\n B D3 0 T3 1\n"
TREE = "SCENARIOS\n SC a ROOT .1 T2\n B D2 1 D3 10\n SC b a .3 T3\n B D3 11\n SC c ROOT .6 T2\n B D2 2 D3 20\n"


@pytest.mark.parametrize(
    ("header", "numbers", "law"),
    [
        ("NORMAL", "50 9", stats.norm(50, 3)),
        ("NORMAL ADD", "0 T2 4", stats.norm(10, 2)),
        ("UNIFORM", "2 6", stats.uniform(2, 4)),
        ("UNIFORM MULTIPLY", "1 2", stats.uniform(10, 10)),
        ("LOGNORM", "1 .25", stats.lognorm(0.5, scale=np.e)),
        ("GAMMA", "2 5", stats.gamma(5, scale=2)),
        ("BETA", "2 5", stats.beta(2, 5)),
    ],
)
def test_continuous_distributions(tmp_path, header, numbers, law):
    write(tmp_path, f"INDEP {header}\n B DEMAND {numbers}\n")
    assert stats.kstest(load(tmp_path, count=5000).features[:, 0], law.cdf).pvalue > 0.001
    with pytest.raises(InputError, match=r"line 3: .* continuous.*--scenarios N"):
        load(tmp_path)


def test_a_sample_follows_the_probabilities_and_the_seed(tmp_path):
    write(tmp_path, "INDEP\n B DEMAND 1 .2\n B DEMAND 2 0\n B DEMAND 3 .8\n Y COST -2 .5\n Y COST -4 .5\n")
    problem = load(tmp_path, count=20_000)
    pairs, counts = np.unique(problem.features, axis=0, return_counts=True)
    assert pairs.tolist() == [[1, -4], [1, -2], [3, -4], [3, -2]]
    assert stats.chisquare(counts, [2000, 2000, 8000, 8000]).pvalue > 0.001
    assert (problem.probabilities == 1 / 20_000).all()
    assert (load(tmp_path, count=20_000).features == problem.features).all()
    assert (load(tmp_path, count=20_000, seed=1).features != problem.features).any()


@pytest.mark.parametrize(
    ("spec", "factors"), [({"count": 100}, [10, 10]), ({"count": 29}, [6, 5]), ({"branching": [2, 7]}, [2, 7])]
)
def test_a_sampled_tree_reveals_each_value_in_its_period(tmp_path, caplog, spec, factors):
    caplog.set_level(logging.INFO, "dsc")
    problem = load(write(tmp_path, STAGEWISE, CORE3, TIME3), **spec)
    assert problem.nodes[1].tolist() == np.repeat(range(factors[0]), factors[1]).tolist()
    assert [len(set(values)) for values in problem.features.T] == [factors[0], np.prod(factors)]
    assert problem.row_stage.tolist() == [1, 2]
    assert "branching" in spec or str(factors) in caplog.text


def test_a_period_without_news_does_not_branch(tmp_path):
    problem = load(write(tmp_path, "INDEP UNIFORM\n B D3 0 1\n", CORE3, TIME3), count=7)
    assert (problem.nodes[:, -1] + 1).tolist() == [1, 1, 7]


def test_sampled_paths_share_their_nodes(tmp_path):
    problem = load(write(tmp_path, TREE, CORE3, TIME3), count=5000)
    assert (problem.nodes[1] == problem.features[:, 0] - 1).all()
    assert (problem.nodes[2] == np.arange(5000)).all()
    assert stats.chisquare(np.unique(problem.features[:, 1], return_counts=True)[1], [500, 1500, 3000]).pvalue > 0.001


def test_a_tree_among_other_laws_is_drawn_given_each_parent(tmp_path):
    problem = load(write(tmp_path, TREE + "INDEP UNIFORM\n X3 COST 4 6\n", CORE3, TIME3), branching=[40, 200])
    second, third, _ = problem.features.T
    assert (third // 10 == second).all()
    assert problem.row_stage.tolist() == [1, 2]
    assert stats.binomtest(int((third == 11).sum()), int((second == 1).sum()), 0.75).pvalue > 0.001


@pytest.mark.parametrize(
    ("spec", "words"), [({"branching": [4]}, "Give 2"), ({"count": 10**9}, "too many"), ({"count": 10**6}, "nodes")]
)
def test_unfit_sizes_are_refused(tmp_path, spec, words):
    with pytest.raises(InputError, match=words):
        load(write(tmp_path, STAGEWISE, CORE3, TIME3), **spec)


def test_the_most_that_is_listed(tmp_path):
    def stoch(count):
        demands = "".join(f" B DEMAND {n} {1 / count}\n" for n in range(count))
        return "INDEP\n" + demands + "".join(f" Y COST {-n} .01\n" for n in range(100))

    assert load(write(tmp_path, stoch(1000))).size == 100_000
    with pytest.raises(InputError, match="100,100 scenarios"):
        load(write(tmp_path, stoch(1001)))


def test_rescale_takes_probabilities_as_weights(tmp_path):
    folder = write(tmp_path, DEMAND.replace("8 T2 0.5", "8 T2 1.5"))
    assert load(folder, rescale=True).probabilities.tolist() == [0.25, 0.75]


def test_a_seed_for_listed_scenarios_gets_a_warning(tmp_path, caplog):
    load(write(tmp_path), seed=1, count=2)
    assert not caplog.text
    load(write(tmp_path), seed=1)
    assert "the seed has no effect" in caplog.text
