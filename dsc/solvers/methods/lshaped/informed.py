"""For many integers: a master that holds the recourse of a few scenarios besides its cuts (Crainic et al., 2021).

Cuts say little about integer choices that have not been tried. The mean scenario bounds all of them at once, by
Jensen's inequality, and a scenario that keeps rejecting designs stands for all the feasibility cuts it would give.
"""

from collections import Counter

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.solvers.kernel.estimates import Estimates
from dsc.solvers.kernel.matrices import Matrices, whole_bounds
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.methods.lshaped.master import Master

_SMALL_RECOURSE = 1_000_000  # rows times columns
_NARROW_RECOURSE, _COLUMNS_PER_DESIGN_COLUMN = 1000, 10  # past both, it slows each node by more than it prunes
_HELD_SCENARIOS = 3
_REJECTIONS = 3  # after which a scenario is held


def worth_informing(first: Matrices, stage: SecondStage) -> bool:
    rows, columns = stage.recourse.fixed.shape
    narrow = columns <= max(_NARROW_RECOURSE, _COLUMNS_PER_DESIGN_COLUMN * len(first.cost))
    return bool(narrow and rows * columns <= _SMALL_RECOURSE and stage.shares_duals and not len(stage.recourse.rows))


class HeldScenarios:
    """Puts the mean scenario into a new master, and later the scenarios that reject most designs."""

    def __init__(self, master: Master, stage: SecondStage, estimates: Estimates, mean: Floats) -> None:
        self._master, self._stage = master, stage
        self._rejections: Counter[int] = Counter()
        self._held = 0
        recourse, size, bounds = self._hold(mean), len(estimates.design_cost), estimates.mean_bounds
        rows = np.zeros((len(bounds), master.width))
        for row, bound in zip(rows, bounds, strict=True):
            row[:size], row[recourse] = np.split(bound.form.coefficients.at(mean), [size])
            row[size:][list(bound.estimates)] = -1
        limits = np.array([bound.limit - bound.form.constant.at(mean)[0] for bound in bounds])
        master.add_rows(rows, np.full(len(bounds), -np.inf), limits)
        master.soften_limits()

    def rejected_by(self, scenario: int) -> None:
        self._rejections[scenario] += 1
        if self._rejections[scenario] == _REJECTIONS and self._held < _HELD_SCENARIOS:
            self._held += 1
            self._hold(self._stage.features[scenario])

    def _hold(self, features: Floats) -> Ints:
        """Returns the places of the scenario's columns."""
        master, stage, none = self._master, self._stage, np.zeros(0, dtype=np.int64)
        lower, upper = whole_bounds(stage.col_lower.at(features), stage.col_upper.at(features), none)
        columns = master.add_columns(lower, upper, master.continuous_scale)
        own = stage.technology.at(features).toarray()
        rows = np.zeros((len(own), master.width))
        rows[:, : own.shape[1]], rows[:, columns] = own, stage.recourse.at(features).toarray()
        master.add_rows(rows, *whole_bounds(stage.row_lower.at(features), stage.row_upper.at(features), none))
        return columns
