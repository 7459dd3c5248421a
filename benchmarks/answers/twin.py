"""A sketch's extensive form in its own units, solved by SciPy. It shares no code with dsc."""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.answers.sketch import Sketch
from dsc.arrays import Floats

Sum = dict[int, float]  # by column
_MARGIN = 1e-6  # by which an outcome must clear its target, as the manual defines a miss
_REACH = 2000  # by which no plan's harm passes a target


@dataclass(frozen=True)
class Measure:
    name: str
    outcome: str
    number: float = 0.0  # a tail's share, or a target

    def text(self, times: float) -> str:
        number = self.number if self.name == "cvar" else self.number * times
        return f"{self.name}({self.outcome}{'' if self.name in ('mean', 'worst') else f', {number!r}'})"


class Unsolved(Exception):
    """SciPy gave no answer that can be trusted."""


class Twin:
    def __init__(self, sketch: Sketch) -> None:
        self._chances = sketch.probabilities.tolist()
        self._columns: list[tuple[float, float, bool]] = []
        self._rows: list[tuple[Sum, float, float]] = []
        self._outcomes: dict[str, list[Sum]] = {name: [] for name in sketch.outcomes}
        known: dict[tuple[int, int], int] = {}
        written = set()
        for scenario, path in enumerate(sketch.nodes.T):
            for j, variable in enumerate(sketch.variables):
                if (j, path[variable.stage]) not in known:
                    known[j, path[variable.stage]] = self._column(0, variable.upper, variable.integer)
            own = [known[j, path[variable.stage]] for j, variable in enumerate(sketch.variables)]
            for row in sketch.rows:
                terms = {own[j]: sketch.at(number, scenario) for j, number in row.terms.items()}
                sides = sketch.at(row.lower, scenario), sketch.at(row.upper, scenario)
                if (key := (tuple(terms.items()), sides)) not in written:
                    written.add(key)
                    self._rows.append((terms, *sides))
            for name, outcome in sketch.outcomes.items():
                self._outcomes[name].append({own[j]: sketch.at(n, scenario) for j, n in outcome.items() if n != 0})

    def _column(self, lower: float, upper: float = inf, integer: bool = False) -> int:
        self._columns.append((lower, upper, integer))
        return len(self._columns) - 1

    def _measure(self, measure: Measure) -> Sum:
        total: Sum = {}
        if measure.name in ("worst", "cvar"):
            total[self._column(-inf)] = 1.0
        level = dict.fromkeys(total, -1.0)
        for chance, outcome in zip(self._chances, self._outcomes[measure.outcome], strict=True):
            if measure.name == "mean":
                total |= {column: total.get(column, 0) + chance * value for column, value in outcome.items()}
            elif measure.name == "worst":
                self._rows.append((outcome | level, -inf, 0))
            else:
                missed, tail = measure.name == "risk", measure.name == "cvar"
                target = 0 if tail else measure.number * (1 - _MARGIN * missed)
                over = self._column(0, 1 if missed else inf, missed)
                self._rows.append((outcome | level | {over: -_REACH if missed else -1}, -inf, target))
                total[over] = chance / (measure.number if tail else 1)
        return total

    def optimum(self, objective: Measure, bound: Measure | None = None, level: float = inf) -> float:
        """Infinite if there is no solution. A twin answers one question only."""
        goal = self._measure(objective)
        if bound is not None:
            by = 1e4 if bound.name == "risk" else 1.0  # so that a rare scenario counts
            self._rows.append(({c: by * value for c, value in self._measure(bound).items()}, -inf, by * level))
        cost = np.zeros(len(self._columns))
        cost[list(goal)] = list(goal.values())
        lower, upper, integer = (np.array(part, dtype=float) for part in zip(*self._columns, strict=True))
        places = [(i, column) for i, (terms, *_) in enumerate(self._rows) for column in terms]
        entries = [value for terms, *_ in self._rows for value in terms.values()]
        matrix = sparse.csr_array((entries, tuple(np.array(places).T)), shape=(len(self._rows), len(cost)))
        rows = LinearConstraint(matrix, [row[1] for row in self._rows], [row[2] for row in self._rows])
        # A penalised variable counts in a smaller unit, or the tolerance on its bound would be worth money.
        units = np.clip(1e3 / np.maximum(abs(matrix).max(axis=0).toarray(), 1e3), 0, 1) ** 0.5
        units[integer > 0] = 1
        rows = LinearConstraint(matrix @ sparse.diags_array(units), rows.lb, rows.ub)
        found = [self._attempt(cost * units, rows, lower / units, upper / units, integer, p) for p in (True, False)]
        if np.isnan(found).all():
            raise Unsolved
        return float(np.nanmin(found))

    @staticmethod
    def _attempt(
        cost: Floats, rows: LinearConstraint, lower: Floats, upper: Floats, integer: Floats, presolve: bool
    ) -> float:
        options = {"mip_rel_gap": 1e-8, "presolve": presolve, "time_limit": 20}
        found = milp(cost, constraints=rows, bounds=Bounds(lower, upper), integrality=integer, options=options)
        if found.status == 0 and integer.any():
            lower, upper = (np.where(integer, np.round(found.x), side) for side in (lower, upper))
            found = milp(cost, constraints=rows, bounds=Bounds(lower, upper), options=options)
        elif found.status == 2:
            return inf
        if found.status != 0:
            return np.nan
        values = np.clip(found.x, lower, upper)
        sums, room = rows.A @ values, 1e-7 + 1e-9 * (abs(rows.A) @ np.abs(values))
        return float(cost @ values) if (np.maximum(rows.lb - sums, sums - rows.ub) <= room).all() else np.nan
