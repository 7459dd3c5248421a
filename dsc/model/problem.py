"""A program together with its scenarios: all that a solver, or a worker on another machine, needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.model.program import Affine, Program


@dataclass(frozen=True, eq=False)
class Problem:
    program: Program
    scenario_names: tuple[str, ...]
    probabilities: Floats
    features: Floats  # scenario by feature
    nodes: Ints  # stage by scenario: the tree node that a scenario passes through, numbered from 0 in each stage

    @staticmethod
    def two_stage(program: Program, names: tuple[str, ...], probabilities: Floats, features: Floats) -> Problem:
        nodes = np.stack([np.zeros(len(names), dtype=np.int64), np.arange(len(names))])
        return Problem(program, names, probabilities, features, nodes)

    @property
    def size(self) -> int:
        return len(self.scenario_names)

    @property
    def stages(self) -> int:
        return len(self.nodes)

    @property
    def branches(self) -> int:
        """How many children the root has."""
        return int(self.nodes[1:2].max(initial=0)) + 1

    def subset(self, scenarios: Ints) -> Problem:
        """The problem given that one of these scenarios happens."""
        weights = self.probabilities[scenarios]
        weights = weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))
        nodes = np.stack([np.unique(stage[scenarios], return_inverse=True)[1] for stage in self.nodes])
        names = tuple(self.scenario_names[s] for s in scenarios)
        return Problem(self.program, names, weights, self.features[scenarios], nodes)

    def certain(self, name: str, features: Floats) -> Problem:
        """The deterministic problem in which the features take these values."""
        return Problem(self.program, (name,), np.ones(1), features[None, :], np.zeros((self.stages, 1), dtype=np.int64))

    def with_program(self, program: Program) -> Problem:
        return replace(self, program=program)

    def first_scenarios(self, stage: int) -> Ints:
        """One scenario through each node of a stage."""
        return np.unique(self.nodes[stage], return_index=True)[1]

    @property
    def feature_range(self) -> tuple[Floats, Floats]:
        return self.features.min(axis=0), self.features.max(axis=0)

    @cached_property
    def feature_stage(self) -> Ints:
        """The stage in which each feature becomes known."""
        known = np.zeros(self.program.feature_count, dtype=np.int64)
        for stage in range(self.stages - 1):
            at_node = self.features[self.first_scenarios(stage)][self.nodes[stage]]
            known[(at_node != self.features).any(axis=0)] = stage + 1
        return known

    def known_by(self, numbers: Affine) -> Ints:
        """The stage in which each of these numbers becomes known."""
        slope, stages = numbers.slope, np.zeros(len(numbers.base), dtype=np.int64)
        np.maximum.at(
            stages, np.repeat(np.arange(len(stages)), np.diff(slope.indptr)), self.feature_stage[slope.indices]
        )
        return stages

    @cached_property
    def row_stage(self) -> Ints:
        """For each row, the first stage by which its columns are decided and its data are known."""
        program = self.program
        stages = np.maximum(self.known_by(program.row_lower), self.known_by(program.row_upper))
        entries = np.maximum(program.stage[program.entry_col], self.known_by(program.entry_value))
        np.maximum.at(stages, program.entry_row, entries)
        return stages
