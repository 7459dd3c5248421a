"""From a core and its scenarios to a Problem, in which only what differs between scenarios is a feature."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.model.problem import Problem
from dsc.model.program import Affine, Linear, Program
from dsc.model.smps.core import NONE, Core, Datum
from dsc.model.smps.records import INFINITE
from dsc.model.smps.time_file import Periods
from dsc.scenarios.sets import ScenarioSet


def assemble(core: Core, periods: Periods, data: list[Datum], scenarios: ScenarioSet) -> tuple[Problem, Ints]:
    """`data` names the columns of the scenarios' values. Also returns the column behind each feature."""
    rows = [row for row, row_type in enumerate(core.row_types) if row_type != "N"]
    columns = np.argsort(periods.of_column, kind="stable").tolist()
    numbers = _Numbers(core, data, scenarios.values)
    entries = [datum for datum in numbers.nonzero_entries() if core.row_types[datum[1]] != "N"]
    entry_row, entry_col = np.array([datum[1:] for datum in entries], dtype=np.int64).reshape(-1, 2).T
    objective = Linear(
        numbers.vector(("entry", core.objective, column) for column in columns),
        numbers.vector([("rhs", core.objective, NONE)]) * -1.0,
    )
    row_names, column_names = list(core.rows.numbers), list(core.columns.numbers)
    program = Program(
        column_names=tuple(column_names[column] for column in columns),
        row_names=tuple(row_names[row] for row in rows),
        stage=periods.of_column[columns],
        integer=np.isin(columns, list(core.integer)),
        col_lower=numbers.vector(("lower", NONE, column) for column in columns),
        col_upper=numbers.vector(("upper", NONE, column) for column in columns),
        row_lower=numbers.row_limits(rows, "below"),
        row_upper=numbers.row_limits(rows, "above"),
        entry_row=np.searchsorted(rows, entry_row),
        entry_col=np.argsort(columns)[entry_col],
        entry_value=numbers.vector(entries),
        cost=objective * -1.0 if core.sense == "max" else objective,
        sense=core.sense,
        outcomes={"objective": objective},
    )
    return Problem(program, scenarios.names, scenarios.probabilities, numbers.features, scenarios.nodes), numbers.cells


Key = tuple[str, int, int]  # a datum, or how far a row may lie "below" or "above" its right-hand side


class _Numbers:
    def __init__(self, core: Core, data: list[Datum], values: Floats) -> None:
        self._core = core
        self._fixed: dict[Key, float] = {key: value for key, value in core.data.items() if key[0] != "range"}
        self._feature: dict[Key, int] = {}
        given: dict[Key, Floats] = {datum: values[:, cell] for cell, datum in enumerate(data)}
        for row, row_type in enumerate(core.row_types):
            datum: Datum = ("range", row, NONE)
            if datum in given or datum in core.data:
                given |= _widths(row, row_type, given.pop(datum, np.array([core.value(datum)])))
        for key, column in given.items():
            if (column == column[0]).all():
                self._fixed[key] = column[0]
            else:
                self._fixed[key], self._feature[key] = 0.0, len(self._feature)
        cells = {datum: cell for cell, datum in enumerate(data)}
        behind = (key if key in cells else ("range", key[1], NONE) for key in self._feature)
        self.cells = np.array([cells[key] for key in behind], dtype=np.int64)
        self.features = np.empty((len(values), len(self._feature)))
        for key, feature in self._feature.items():
            self.features[:, feature] = given[key]

    def nonzero_entries(self) -> list[Key]:
        return [key for key, value in self._fixed.items() if key[0] == "entry" and (value or key in self._feature)]

    def vector(self, keys: Iterable[Key]) -> Affine:
        keys = list(keys)
        base = np.array([self._fixed[key] if key in self._fixed else self._default(key) for key in keys], dtype=float)
        features = np.array([self._feature.get(key, NONE) for key in keys], dtype=np.int64)
        random = np.flatnonzero(features != NONE)
        shape = len(keys), len(self._feature)
        slope = sparse.csr_array((np.ones(len(random)), (random, features[random])), shape=shape)
        return Affine(np.where(np.abs(base) < INFINITE, base, np.copysign(np.inf, base)), slope)

    def row_limits(self, rows: list[int], side: str) -> Affine:
        sign = -1.0 if side == "below" else 1.0
        rhs, width = (self.vector((kind, row, NONE) for row in rows) for kind in ("rhs", side))
        limited = np.isfinite(rhs.base) & np.isfinite(width.base)
        base = np.full(len(rows), sign * np.inf)
        base[limited] = rhs.base[limited] + sign * width.base[limited]
        slope = sparse.csr_array((rhs.slope + sign * width.slope).multiply(limited[:, None]))
        slope.eliminate_zeros()
        return Affine(base, slope)

    def _default(self, key: Key) -> float:
        kind, row, _ = key
        open_type = {"below": "L", "above": "G"}.get(kind)
        return np.inf if kind == "upper" or (open_type and self._core.row_types[row] == open_type) else 0.0


def _widths(row: int, row_type: str, ranges: Floats) -> dict[Key, Floats]:
    """Only in an equality row does the sign of a range choose its side."""
    signed = {"L": -np.abs(ranges), "G": np.abs(ranges)}.get(row_type, ranges)
    return {("below", row, NONE): np.maximum(-signed, 0), ("above", row, NONE): np.maximum(signed, 0)}
