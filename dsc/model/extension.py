"""Adding columns and rows to a problem, as reformulations do. The design stays a prefix of the columns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.model.problem import Problem
from dsc.model.program import Affine, Formula, Linear, Outcome


@dataclass(frozen=True, eq=False)
class Form:
    """A linear function of the problem's own columns, plus multiples of added ones."""

    linear: Linear
    added: dict[int, float] = field(default_factory=dict)

    def __mul__(self, factor: float) -> Form:
        return Form(self.linear * factor, {column: factor * value for column, value in self.added.items()})

    def __add__(self, other: Form) -> Form:
        def total(a: Affine, b: Affine) -> Affine:
            return Affine(a.base + b.base, a.slope + b.slope)

        a, b = self.linear, other.linear
        added = {column: self.added.get(column, 0) + other.added.get(column, 0) for column in self.added | other.added}
        return Form(Linear(total(a.coefficients, b.coefficients), total(a.constant, b.constant)), added)

    def __sub__(self, other: Form) -> Form:
        return self + other * -1.0


class Extension:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._width = len(problem.program.stage)
        self._columns: list[tuple[str, int, float, float, bool]] = []
        self._rows: list[tuple[str, np.ndarray, Affine, Affine]] = []
        self._features = [problem.features]

    def constant(self, value: float) -> Form:
        count = self.problem.program.feature_count
        return Form(Linear(Affine.fixed(np.zeros(self._width), count), Affine.fixed([value], count)))

    def column(
        self, name: str, *, first: bool, lower: float = -np.inf, upper: float = np.inf, integer: bool = False
    ) -> Form:
        """A new column, in the first stage or in the last."""
        self._columns.append((name, 0 if first else self.problem.stages - 1, lower, upper, integer))
        return replace(self.constant(0.0), added={self._width + len(self._columns) - 1: 1.0})

    def require(self, name: str, form: Form, *, everywhere: bool = False) -> None:
        """Adds the row `form <= 0` to every scenario that can happen, or else to all."""
        program, features = self.problem.program, self.problem.features
        coefficients = self._coefficients(form)
        columns = np.flatnonzero((coefficients.base != 0) | coefficients.random)
        values, upper = coefficients[columns], form.linear.constant * -1.0
        later = np.append(program.stage, [column[1] for column in self._columns])[columns] > 0
        if later.any() and values.random[later].all():
            # A share such as sales / demand: multiplied out, it leaves the recourse matrix fixed.
            numbers = values.at(features)
            size = np.abs(numbers[:, later]).max(axis=1, keepdims=True)
            if size.all() and np.allclose((scaled := numbers / size)[:, later], scaled[0, later], rtol=1e-12, atol=0):
                scaled[:, later] = scaled[0, later]
                values, upper = self.tabulated(scaled), self.tabulated(upper.at(features) / size)
        if not everywhere and not self.problem.probabilities.all():
            limits = _widened(upper, sum(part.shape[1] for part in self._features)).at(np.hstack(self._features))
            upper = self.tabulated(np.where(self.problem.probabilities[:, None] > 0, limits, np.inf))
        self._rows.append((name, columns, values, upper))

    def _coefficients(self, form: Form) -> Affine:
        added = [form.added.get(self._width + place, 0.0) for place in range(len(self._columns))]
        return Affine.join(form.linear.coefficients, Affine.fixed(added, self.problem.program.feature_count))

    def tabulated(self, table: Floats) -> Affine:
        """Numbers given scenario by scenario. Those that vary become features."""
        varies = (table != table[0]).any(axis=0)
        start, count = sum(part.shape[1] for part in self._features), int(varies.sum())
        self._features.append(table[:, varies])
        places = (np.flatnonzero(varies), start + np.arange(count))
        slope = sparse.csr_array((np.ones(count), places), shape=(len(varies), start + count))
        return Affine(np.where(varies, 0.0, table[0]), slope)

    def _order(self) -> np.ndarray:
        stages = np.append(self.problem.program.stage, [column[1] for column in self._columns])
        return np.argsort(stages, kind="stable")

    def widened(self, part: Affine) -> Affine:
        """Over the features of the finished problem."""
        return _widened(part, sum(features.shape[1] for features in self._features))

    def linear(self, form: Form) -> Linear:
        """A form over the columns of the finished problem."""
        return Linear(self.widened(self._coefficients(form))[self._order()], self.widened(form.linear.constant))

    def finished(self, cost: Form) -> Problem:
        program, order, rows = self.problem.program, self._order(), self._rows
        names, stages, lower, upper, integer = zip(*self._columns, strict=True) if self._columns else [()] * 5

        def joined(*parts: Affine) -> Affine:
            return Affine.join(*map(self.widened, parts))

        def moved(outcome: Outcome) -> Outcome:
            if isinstance(outcome, Formula):
                return Formula(outcome.operation, tuple(map(moved, outcome.arguments)))
            return self.linear(Form(outcome))

        first_row, column_names = len(program.row_names), (*program.column_names, *names)
        extended = replace(
            program,
            column_names=tuple(column_names[column] for column in order),
            row_names=(*program.row_names, *(row[0] for row in rows)),
            stage=np.append(program.stage, stages).astype(np.int64)[order],
            integer=np.append(program.integer, integer).astype(bool)[order],
            col_lower=joined(program.col_lower, Affine.fixed(lower, 0))[order],
            col_upper=joined(program.col_upper, Affine.fixed(upper, 0))[order],
            row_lower=joined(program.row_lower, Affine.fixed(np.full(len(rows), -np.inf), 0)),
            row_upper=joined(program.row_upper, *(row[3] for row in rows)),
            entry_row=np.concatenate(
                [program.entry_row, *(np.full(len(r[1]), n) for n, r in enumerate(rows, first_row))]
            ),
            entry_col=np.argsort(order)[np.concatenate([program.entry_col, *(row[1] for row in rows)])],
            entry_value=joined(program.entry_value, *(row[2] for row in rows)),
            cost=self.linear(cost),
            outcomes={name: moved(outcome) for name, outcome in program.outcomes.items()},
        )
        return replace(self.problem, program=extended, features=np.hstack(self._features))


def _widened(part: Affine, features: int) -> Affine:
    slope = part.slope
    return Affine(part.base, sparse.csr_array((slope.data, slope.indices, slope.indptr), (slope.shape[0], features)))
