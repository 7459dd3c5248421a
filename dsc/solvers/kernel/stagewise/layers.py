"""Each stage of a problem as a small LP, in which the state and the random limits only move rows' sides.

The *state* that a stage takes over is every earlier column that it or a later stage needs. What a stage passes on, pays
for or bounds of that state, it copies into a column of its own. A random bound becomes a row.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, Mask
from dsc.model.problem import Problem
from dsc.model.process import distinct_rows, process_of
from dsc.model.program import Affine
from dsc.model.transforms import INFINITE
from dsc.scenarios.process import Level, Process
from dsc.solvers.kernel.matrices import Matrices, whole_bounds

_DENSE = 200_000  # entries up to which a matrix is quicker as an array
NO_LIMIT = 1e30  # stands for an infinite side in products with multipliers, which are zero there


@dataclass(frozen=True, eq=False)
class Varying:
    """Entries of a matrix that differ between realisations."""

    rows: Ints
    columns: Ints
    values: Floats  # realisation by entry


@dataclass(frozen=True, eq=False)
class Layer:
    level: Level
    model: Matrices  # without the varying entries. Its moving rows come first
    columns: Ints  # of the program, its own first and then its copies
    own: int
    state: Ints  # the program's columns that it takes over
    passed: Ints  # its columns that make up the next stage's state
    lower: Floats  # realisation by moving row
    upper: Floats
    link: Floats | sparse.csr_array  # moving row by state, without the varying entries
    varying_link: Varying
    varying_entries: Varying
    varying_costs: Varying
    constant: Floats  # by realisation
    floor: float  # that its cost cannot go below

    @cached_property
    def kind(self) -> Ints:
        """Realisations of one kind differ only in their rows' sides, and so share their dual solutions."""
        return distinct_rows(np.c_[self.varying_entries.values, self.varying_costs.values, self.level.future])[1]

    @cached_property
    def sides(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Each side that can bind, an equality's once: its row, its values, and the range of its multiplier."""
        equal = (self.lower == self.upper).all(axis=0)
        lows, highs = np.isfinite(self.lower).any(axis=0), np.isfinite(self.upper).any(axis=0) & ~equal
        values = np.clip(np.c_[self.lower[:, lows], self.upper[:, highs]], -NO_LIMIT, NO_LIMIT)
        least = np.r_[np.where(equal[lows], -np.inf, 0.0), np.full(highs.sum(), -np.inf)]
        most = np.r_[np.full(lows.sum(), np.inf), np.zeros(highs.sum())]
        return np.r_[np.flatnonzero(lows), np.flatnonzero(highs)], values, least, most

    def shift(self, states: Floats, realisations: Ints) -> Floats:
        """What the states add to the moving rows, a row for each realisation. One state may serve for all."""
        shift, varying = (self.link @ states.T).T, self.varying_link
        if len(varying.rows):
            shift = np.array(np.broadcast_to(shift, (len(realisations), shift.shape[1])))
            np.add.at(shift.T, varying.rows, (varying.values[realisations] * states[:, varying.columns]).T)
        return np.asarray(shift)

    def slopes(self, duals: Floats, realisations: Ints) -> Floats:
        """How the cost moves with the state, given the multipliers of the moving rows."""
        slopes, varying = -(duals @ self.link), self.varying_link
        if len(varying.rows):
            np.subtract.at(slopes.T, varying.columns, (varying.values[realisations] * duals[:, varying.rows]).T)
        return np.asarray(slopes)


@dataclass(frozen=True, eq=False)
class Lattice:
    process: Process
    layers: list[Layer]

    @cached_property
    def later_integers(self) -> bool:
        return any(layer.model.is_mip for layer in self.layers[1:])


_lattices: WeakKeyDictionary[Problem, Lattice] = WeakKeyDictionary()


def lattice_of(problem: Problem) -> Lattice:
    if problem not in _lattices:
        process, whole = process_of(problem)[0], _Whole(problem)
        _lattices[problem] = Lattice(process, [whole.layer(stage, level) for stage, level in enumerate(process.levels)])
    return _lattices[problem]


class _Whole:
    """The program with its random bounds as rows, and the stage of each row and cost."""

    def __init__(self, problem: Problem) -> None:
        program, features = problem.program, problem.program.feature_count
        self._program, self._known = program, problem.feature_stage
        lows, highs = np.flatnonzero(program.col_lower.random), np.flatnonzero(program.col_upper.random)
        bounded, count = np.r_[lows, highs], len(program.row_names)

        def fixed(value: float, size: int) -> Affine:
            return Affine.fixed(np.full(size, value), features)

        self._lower = Affine.join(program.row_lower, program.col_lower[lows], fixed(-np.inf, len(highs)))
        self._upper = Affine.join(program.row_upper, fixed(np.inf, len(lows)), program.col_upper[highs])
        self._values = Affine.join(program.entry_value, fixed(1.0, len(bounded)))
        self._rows = np.r_[program.entry_row, count + np.arange(len(bounded))]
        self._columns = np.r_[program.entry_col, bounded]
        known = np.maximum(problem.known_by(self._lower), problem.known_by(self._upper))[count:]
        self._row_stage = np.r_[problem.row_stage, np.maximum(program.stage[bounded], known)]
        self._entry_stage = self._row_stage[self._rows]
        self._cost_stage = np.maximum(program.stage, problem.known_by(program.cost.coefficients))
        self._needed = self._cost_stage.copy()  # the last stage that needs each column
        np.maximum.at(self._needed, self._columns, self._entry_stage)
        box = problem.feature_range
        loosest = program.col_lower.span(*box)[0], program.col_upper.span(*box)[1]
        self._bounds = whole_bounds(*loosest, np.flatnonzero(program.integer))

    def layer(self, stage: int, level: Level) -> Layer:
        program, count = self._program, len(level.future)

        def table(numbers: Affine) -> Floats:
            return np.asarray(numbers.base + (numbers.slope[:, level.columns] @ level.values.T).T)

        own = np.flatnonzero(program.stage == stage)
        state = np.flatnonzero((program.stage < stage) & (self._needed >= stage))
        copied = np.flatnonzero((self._needed[state] > stage) | (self._cost_stage[state] == stage))
        columns = np.r_[own, state[copied]]

        rows, inside = np.flatnonzero(self._row_stage == stage), np.flatnonzero(self._entry_stage == stage)
        row, column, values = np.searchsorted(rows, self._rows[inside]), self._columns[inside], self._values[inside]
        linking, lower, upper = program.stage[column] < stage, self._lower[rows], self._upper[rows]
        moves = lower.random | upper.random
        moves[row[linking]] = True
        # The rows of the copies, then the other moving rows, then the rest.
        row = len(copied) + np.argsort(np.argsort(~moves, kind="stable"))[row]
        moving, height = len(copied) + int(moves.sum()), len(copied) + len(rows)
        column = np.where(linking, np.searchsorted(state, column), np.searchsorted(own, column))

        def part(
            chosen: Mask, of_copies: Ints, sign: float, shape: tuple[int, int]
        ) -> tuple[sparse.csr_array, Varying]:
            fixed, varying = chosen & ~values.random, chosen & values.random
            places = np.r_[row[fixed], np.arange(len(copied))], np.r_[column[fixed], of_copies]
            matrix = sparse.csr_array((np.r_[values.base[fixed], np.full(len(copied), sign)], places), shape=shape)
            numbers = table(values[varying]) if varying.any() else np.empty((count, 0))
            return matrix, Varying(row[varying], column[varying], numbers)

        link, varying_link = part(linking, copied, -1.0, (moving, len(state)))
        matrix, varying_entries = part(~linking, len(own) + np.arange(len(copied)), 1.0, (height, len(columns)))
        low, high = (np.c_[np.zeros((count, len(copied))), _unlimited(table(side[moves]))] for side in (lower, upper))

        paid, costs = self._cost_stage[columns] == stage, program.cost.coefficients[columns]
        random = np.flatnonzero(paid & costs.random)
        varying_costs = Varying(0 * random, random, table(costs[random]) if len(random) else np.empty((count, 0)))
        due = self._known[level.columns] == stage
        constant = np.full(count, program.cost.constant.base[0] * (stage == 0))
        if program.cost.constant.random.any():
            constant += (program.cost.constant.slope[:, level.columns[due]] @ level.values[:, due].T)[0]

        free = np.full(len(copied), np.inf)
        col_lower, col_upper = np.r_[self._bounds[0][own], -free], np.r_[self._bounds[1][own], free]
        model = Matrices(
            np.where(paid & ~costs.random, costs.base, 0.0),
            *(col_lower, col_upper, matrix),
            np.r_[low[0], _unlimited(lower.base[~moves])],
            np.r_[high[0], _unlimited(upper.base[~moves])],
            np.r_[program.integer[own], np.zeros(len(copied), dtype=bool)],
        )
        onward = np.flatnonzero(self._needed[columns] > stage)
        return Layer(
            *(level, model, columns, len(own), state, onward[np.argsort(columns[onward])], low, high),
            link.toarray() if moving * len(state) <= _DENSE else link,
            *(varying_link, varying_entries, varying_costs, constant),
            self._floor(columns, model.cost, varying_costs) + float(constant.min()),
        )

    def _floor(self, columns: Ints, cost: Floats, varying: Varying) -> float:
        costs = np.array([cost, cost])
        costs[:, varying.columns] = varying.values.min(axis=0), varying.values.max(axis=0)
        with np.errstate(invalid="ignore"):
            corners = np.vstack([np.where(costs == 0, 0.0, costs * side[columns]) for side in self._bounds])
        return float(corners.min(axis=0).sum())


def _unlimited(sides: Floats) -> Floats:
    return np.where(np.abs(sides) < INFINITE, sides, np.copysign(np.inf, sides))
