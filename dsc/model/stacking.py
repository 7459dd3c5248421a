"""Lays the scenarios' snapshots over each other: numbers that agree are fixed, and the others become features."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, Mask, Sense
from dsc.errors import InputError
from dsc.model.program import Affine, Linear, Program
from dsc.scenarios.sets import check_size


class Slot(NamedTuple):
    """What makes variables of different scenarios the same column."""

    stage: int
    integer: bool
    key: int | str


class Shape(NamedTuple):
    """Which numbers a scenario has. Most scenarios of a model share one shape."""

    columns: tuple[int, ...]
    rows: tuple[int, ...]
    row_lengths: tuple[int, ...]
    entry_columns: tuple[int, ...]  # places in `columns`


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`numbers` are the columns' lower bounds, upper bounds and costs; the rows' lower and upper bounds; the entries;
    a constant; and for each further outcome, its coefficients and its constant."""

    shape: Shape
    numbers: Floats
    sense: Sense
    outcomes: tuple[str, ...]


class Catalogue:
    """The columns and rows of all scenarios so far, each named as in the first scenario that has it."""

    def __init__(self) -> None:
        self.slots: dict[Slot, int] = {}
        self.column_names: list[str] = []
        self.row_names: list[str] = []

    def column(self, slot: Slot, named: object) -> int:
        """`named` is printed only if the column is new."""
        column = self.slots.setdefault(slot, len(self.slots))
        if column == len(self.column_names):
            self.column_names.append(str(named))
        return column


@dataclass(eq=False)
class _Family:
    """The scenarios of one shape. Each is kept as its differences from the first."""

    numbers: Floats
    members: list[tuple[int, Ints, Floats]] = field(default_factory=list)


_Kind = TypeVar("_Kind", bound=Catalogue)


class Stack(Generic[_Kind]):
    def __init__(self, catalogue: _Kind) -> None:
        self.catalogue = catalogue
        self._families: dict[Shape, _Family] = {}
        self._sense: Sense = "min"
        self._outcomes: tuple[str, ...] = ()
        self._count = 0

    def add(self, snapshot: Snapshot) -> None:
        if self._count and snapshot.sense != self._sense:
            raise InputError("its objective has the opposite sense to the first scenario's. Give all the same sense.")
        if self._count and snapshot.outcomes != self._outcomes:
            raise InputError("its outcomes have other indices than the first scenario's. Give all the same.")
        self._sense, self._outcomes = snapshot.sense, snapshot.outcomes
        family = self._families.setdefault(snapshot.shape, _Family(snapshot.numbers))
        changed = np.flatnonzero(snapshot.numbers != family.numbers)
        family.members.append((self._count, changed, snapshot.numbers[changed]))
        self._count += 1

    def program(self, stages: int) -> tuple[Program, Floats]:
        """The program, and the features of the scenarios in the order of their adding."""
        slots, row_names = list(self.catalogue.slots), self.catalogue.row_names
        columns, rows = len(slots), len(row_names)
        entries = np.unique(np.concatenate([_entry_keys(shape, columns) for shape in self._families]))
        # Where a scenario lacks them, a column is fixed at zero, a row is free and an entry is zero.
        sizes = [columns, columns, columns, rows, rows, len(entries), 1, *[columns, 1] * len(self._outcomes)]
        absent = np.repeat([0, 0, 0, -np.inf, np.inf, 0, 0, *[0, 0] * len(self._outcomes)], sizes)
        places = [_places(shape, columns, rows, entries, len(self._outcomes)) for shape in self._families]
        numbers, features = self._numbers(absent, places)
        parts = np.split(np.arange(len(absent)), np.cumsum(sizes)[:-1])
        col_lower, col_upper, costs, row_lower, row_upper, entry_value, constant, *rest = (numbers[p] for p in parts)

        entry_row, entry_col = np.divmod(entries, columns)
        stage = np.minimum([slot.stage for slot in slots], stages - 1)
        used = (stage == 0) | np.isin(np.arange(columns), entry_col)
        for coefficients in (costs, *rest[::2]):
            used |= coefficients.random | (coefficients.base != 0)
        kept = np.flatnonzero(used)[np.argsort(stage[used], kind="stable")]
        column_of = np.zeros(columns, dtype=np.int64)
        column_of[kept] = np.arange(len(kept))
        binding = np.isin(np.arange(rows), entry_row) | _may_exclude_zero(row_lower, row_upper)
        objective = Linear(costs[kept], constant)
        others = {name: Linear(rest[2 * n][kept], rest[2 * n + 1]) for n, name in enumerate(self._outcomes)}
        program = Program(
            column_names=tuple(self.catalogue.column_names[column] for column in kept),
            row_names=tuple(row_names[row] for row in np.flatnonzero(binding)),
            stage=stage[kept],
            integer=np.array([slot.integer for slot in slots])[kept],
            col_lower=col_lower[kept],
            col_upper=col_upper[kept],
            row_lower=row_lower[binding],
            row_upper=row_upper[binding],
            entry_row=np.cumsum(binding)[entry_row] - 1,
            entry_col=column_of[entry_col],
            entry_value=entry_value,
            cost=objective * (-1.0 if self._sense == "max" else 1.0),
            sense=self._sense,
            outcomes={"objective": objective, **others},
        )
        return program, features

    def _numbers(self, absent: Floats, places: list[Ints]) -> tuple[Affine, Floats]:
        """All numbers as one vector. Those that are equal in every scenario share a feature."""
        families = list(zip(self._families.values(), places, strict=True))

        def first_of(family: _Family, place: Ints) -> Floats:
            full = absent.copy()
            full[place] = family.numbers
            return full

        base, varies = first_of(*families[0]), np.zeros(len(absent), dtype=bool)
        for family, place in families:
            varies |= first_of(family, place) != base
            for _, changed, _ in family.members:
                varies[place[changed]] = True
        varying, rank = np.flatnonzero(varies), np.cumsum(varies) - 1
        check_size(self._count, len(varying))
        values = np.empty((len(varying), self._count))
        for family, place in families:
            values[:, [scenario for scenario, _, _ in family.members]] = first_of(family, place)[varying, None]
            for scenario, changed, numbers in family.members:
                values[rank[place[changed]], scenario] = numbers

        known: dict[bytes, int] = {}
        feature = np.array([known.setdefault(row.tobytes(), len(known)) for row in values], dtype=np.int64)
        slope = sparse.csr_array((np.ones(len(varying)), (varying, feature)), shape=(len(base), len(known)))
        return Affine(np.where(varies, 0.0, base), slope), values[np.unique(feature, return_index=True)[1]].T


def objective_named(program: Program) -> Program:
    """The objective takes the name of an outcome that equals it. Numbers that agree everywhere share a feature."""

    def same(one: Affine, other: Affine) -> bool:
        return np.allclose(one.base, other.base, rtol=1e-12, atol=0) and not (one.slope != other.slope).nnz

    (_, objective), *others = program.outcomes.items()
    for name, outcome in others:
        assert isinstance(objective, Linear) and isinstance(outcome, Linear)
        if same(outcome.coefficients, objective.coefficients) and same(outcome.constant, objective.constant):
            return replace(program, outcomes={name: objective, **dict(others)})
    return program


def _entry_keys(shape: Shape, columns: int) -> Ints:
    rows = np.repeat(np.array(shape.rows, dtype=np.int64), np.array(shape.row_lengths, dtype=np.int64))
    return rows * columns + np.array(shape.columns)[list(shape.entry_columns)]


def _places(shape: Shape, columns: int, rows: int, entries: Ints, outcomes: int) -> Ints:
    """Where a snapshot's numbers lie among those of all shapes together."""
    own_columns, own_rows = np.array(shape.columns), 3 * columns + np.array(shape.rows, dtype=np.int64)
    start = 3 * columns + 2 * rows
    own_entries = start + np.searchsorted(entries, _entry_keys(shape, columns))
    by_column = [own_columns + part * columns for part in range(3)]
    constant = start + len(entries)
    further = [constant + 1 + outcome * (columns + 1) + np.r_[own_columns, columns] for outcome in range(outcomes)]
    return np.concatenate([*by_column, own_rows, own_rows + rows, own_entries, [constant], *further])


def _may_exclude_zero(lower: Affine, upper: Affine) -> Mask:
    return lower.random | upper.random | (lower.base > 0) | (upper.base < 0)
