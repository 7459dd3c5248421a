"""Problems from SMPS files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dsc.errors import InputError, listed
from dsc.model.problem import Problem
from dsc.model.process import over_features
from dsc.model.smps.assembly import assemble
from dsc.model.smps.core import Core
from dsc.model.smps.core_file import read_core
from dsc.model.smps.laws import Randomness
from dsc.model.smps.locating import locate
from dsc.model.smps.records import INFINITE
from dsc.model.smps.scenarios import make_scenarios
from dsc.model.smps.semicontinuous import add_switches
from dsc.model.smps.stoch_file import read_stoch
from dsc.model.smps.time_file import Periods, read_time
from dsc.model.smps.timing import warn_of_late_columns, warn_of_late_data
from dsc.scenarios.sets import ScenarioSet
from dsc.scenarios.spec import ScenarioSpec
from dsc.scenarios.stagewise import Sampled
from dsc.scenarios.trees import even_tree


class SmpsSource:
    """`path` is a folder with one instance in it, or any one file of an instance."""

    def __init__(self, path: str | Path, options: Mapping[str, Any], scenarios: ScenarioSpec) -> None:
        self._path, self._spec = Path(path), scenarios
        self._refuse(options)
        if given := [
            name for name in ("file", "sampler", "distributions", "stagewise", "markov") if getattr(scenarios, name)
        ]:
            raise InputError(
                f"{path}: SMPS scenarios come from the stoch file, so the scenario {given[0]} cannot be used. "
                "Remove that setting; only count, branching, draws, seed and rescale apply."
            )
        self._files = locate(self._path)

    def problem(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        self._refuse(overrides)
        return self._problem

    def mean_value(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        """The one scenario in which each random value has its probability-weighted mean."""
        problem = self.problem(overrides)
        return problem.certain("mean", problem.probabilities @ problem.features)

    def nominal(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        """The core file alone."""
        self._refuse(overrides)
        core, periods, _ = self._contents
        alone = ScenarioSet(("nominal",), np.ones(1), np.empty((1, 0)), even_tree([1] * (periods.count - 1)))
        return assemble(core, periods, [], alone)[0]

    def files(self) -> list[Path]:
        return sorted(path for path in vars(self._files).values() if path)

    @cached_property
    def _contents(self) -> tuple[Core, Periods, Randomness]:
        core = read_core(self._files.core)
        periods = read_time(self._files.time, core)
        warn_of_late_columns(core, periods, self._files)
        randomness = read_stoch(self._files.stoch, core, periods, self._spec.rescale)
        return core, add_switches(core, periods), randomness

    @cached_property
    def _problem(self) -> Problem:
        core, periods, randomness = self._contents
        scenarios = make_scenarios(randomness, self._spec, self._files.stoch)
        values = scenarios.values
        if isinstance(scenarios, Sampled):
            values = np.vstack([values, scenarios.process.along(scenarios.process.covering())])
        for extremes in (values.min(axis=0), values.max(axis=0)):
            for cell in np.flatnonzero(np.abs(extremes) >= INFINITE):
                if not core.allows(randomness.data[cell], extremes[cell]):
                    raise InputError(
                        f"{self._files.stoch}: {core.describe(randomness.data[cell])} reaches {extremes[cell]:g} in a "
                        f"scenario. Keep it smaller in size than {INFINITE:g}."
                    )
        warn_of_late_data(core, periods, randomness.data, scenarios, self._files)
        if not isinstance(scenarios, Sampled):
            return assemble(core, periods, randomness.data, scenarios)[0]
        problem, cells = assemble(core, periods, randomness.data, replace(scenarios, values=values))
        drawn, covered = np.split(problem.features, [scenarios.size])
        names = [core.describe(datum) for datum in randomness.data]
        return over_features(replace(problem, features=drawn), scenarios, covered, names, (cells, cells))

    def _refuse(self, options: Mapping[str, Any] | None) -> None:
        if options:
            raise InputError(f"{self._path}: an SMPS model has no options. Remove {listed(map(repr, options))}.")
