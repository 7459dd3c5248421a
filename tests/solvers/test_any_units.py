"""The quick part of the `answers` benchmark: realistic models in random units, beside twins that SciPy solves."""

import sys

import pytest
from commands import ROOT

sys.path.append(str(ROOT))

from benchmarks.answers.trials import TIME_LIMIT, trials

HARD = [193, 278, 351, 375, 408, 20006]  # with small entries or wide spreads of costs, which can mislead the scaling


@pytest.mark.parametrize("seed", [*range(-6, 20), *HARD])
def test_every_method_and_goal_matches_the_twin(seed):
    done = list(trials(seed))
    assert {trial.method for trial in done} >= {"auto", "ef"}
    assert [trial for trial in done if trial.fault] == []
    # Progressive hedging may need longer on a slow machine.
    assert [t for t in done if t.limit == TIME_LIMIT and t.method != "ph" and not t.finished] == []
