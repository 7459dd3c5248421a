"""Small random multistage programs, and their optimum by a recursion over the nodes that shares no code with dsc."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from random_programs import dense_optimum

import dsc
from dsc.model.compiler import compile_model
from dsc.model.problem import Problem


@dataclass
class Node:
    chance: float
    shock: tuple  # two numbers, for the sides and for the matrix and the costs
    children: list


@dataclass
class Tree:
    """Each datum is a pair that gives `base + slope * shock`. A stage's rows span the columns of all stages."""

    stage: np.ndarray
    integer: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: tuple
    rows: list  # for each stage: matrix, lower sides and upper sides
    root: Node
    units: tuple  # of the columns, the rows and the cost
    maximise: bool

    def data(self, stage, a, b):
        (matrix, slope), (low, shift), high = self.rows[stage]
        entries = [
            [x + s * b if s else x for x, s in zip(*pair, strict=True)] for pair in zip(matrix, slope, strict=True)
        ]
        sides = [
            [x + s * a if s and np.isfinite(x) else x for x, s in zip(side, shift, strict=True)] for side in (low, high)
        ]
        return entries, *sides, [x + s * b if s else x for x, s in zip(*self.cost, strict=True)]

    def model(self):
        m, stages, (unit, row_unit, cost_unit) = pyo.ConcreteModel(), range(len(self.rows)), self.units
        m.a, m.b = (pyo.Param(stages[1:], mutable=True, initialize=0) for _ in range(2))
        m.v = pyo.Var(range(len(unit)), within=lambda _, j: pyo.Integers if self.integer[j] else pyo.Reals)
        m.rows, total = pyo.ConstraintList(), 0
        for j, v in m.v.items():
            v.bounds = (self.lower[j] * unit[j], self.upper[j] * unit[j])
        for t in stages:
            a, b = (m.a[t], m.b[t]) if t else (0, 0)
            matrix, lower, upper, cost = self.data(t, a, b)
            for row, *sides in zip(matrix, lower, upper, strict=True):
                low, high = (None if isinstance(x, float) and np.isinf(x) else x * row_unit[t] for x in sides)
                body = sum(c * (row_unit[t] / unit[j]) * m.v[j] for j, c in enumerate(row) if self.stage[j] <= t)
                m.rows.add((low, body, high))
            total += a + sum(cost[j] / unit[j] * m.v[j] for j in np.flatnonzero(self.stage == t).tolist())
        m.goal = pyo.Objective(expr=total * cost_unit * (-1 if self.maximise else 1), sense=-1 if self.maximise else 1)
        own = [[m.v[j] for j in np.flatnonzero(self.stage == t).tolist()] for t in stages]
        return dsc.Model(
            m, stages=[dsc.Stage(variables=own[t], uncertain=[m.a[t], m.b[t]] if t else []) for t in stages]
        )

    def problem(self):
        paths = [((), (), 1.0, self.root)]
        for _ in self.rows[1:]:
            paths = [
                ((*p, k), (*s, c.shock), w * c.chance, c) for p, s, w, n in paths for k, c in enumerate(n.children)
            ]
        nodes = [
            np.unique([(0, *p[:t]) for p, *_ in paths], axis=0, return_inverse=True)[1] for t in range(len(self.rows))
        ]
        compiled, values = compile_model(self.model()), np.array([np.ravel(s, "F") for _, s, _, _ in paths])
        names, chances = tuple(map(str, range(len(paths)))), np.array([w for _, _, w, _ in paths])
        return Problem(
            compiled.program, names, chances, compiled.features(values), np.array(nodes).reshape(len(nodes), -1)
        )

    def reference(self, weight=0.0, tail=0.1):
        """The status and the least cost. A node's CVaR is Rockafellar and Uryasev's, over its children's own values."""
        bounds, rows = [], []

        def column(low, high, whole=False):
            bounds.append((low, high, whole))
            return len(bounds) - 1

        def value(node, t, earlier):
            own = np.flatnonzero(self.stage == t)
            places = earlier + [column(self.lower[j], self.upper[j], self.integer[j]) for j in own]
            matrix, lower, upper, cost = self.data(t, *node.shock)
            rows.extend((list(zip(places, r, strict=False)), *s) for r, *s in zip(matrix, lower, upper, strict=True))
            terms, level = [(places[j], cost[j]) for j in own], column(-np.inf, np.inf)
            terms += [(level, weight)] * bool(node.children)
            for child in node.children:
                ahead, excess = value(child, t + 1, places), column(0, np.inf)
                rows.append(([(excess, 1), (ahead, -1), (level, 1)], 0, np.inf))
                terms += [(ahead, (1 - weight) * child.chance), (excess, weight * child.chance / tail)]
            rows.append(([*terms, (total := column(-np.inf, np.inf), -1)], -node.shock[0], -node.shock[0]))
            return total

        total, matrix = value(self.root, 0, []), np.zeros((len(rows), len(bounds)))
        for line, (terms, _, _) in zip(matrix, rows, strict=True):
            np.add.at(line, [place for place, _ in terms], [entry for _, entry in terms])
        sides = np.array([row[1:] for row in rows]).T
        status, cost = dense_optimum(np.eye(1, len(bounds), total)[0], matrix, *sides, *np.array(bounds, float).T)
        return status, None if cost is None else cost * self.units[2]


def draw_tree(seed, *, later_integers=False, any_units=True):
    rng = np.random.default_rng(seed)
    stages = int(rng.integers(2, 6))
    stage = np.repeat(np.arange(stages), rng.integers(1, 5, stages))
    width, point = len(stage), rng.integers(0, 4, len(stage))
    varies = {part: rng.random() < 0.4 for part in ("link", "own", "cost")}

    def numbers(*shape, share=1.0):
        return rng.integers(-5, 6, shape) * (rng.random(shape) < share) * 1.0

    rows = []
    for t in range(stages):
        height = int(rng.integers(1, 4))
        matrix = numbers(height, width, share=np.select([stage == t, stage == t - 1, stage < t], [0.8, 0.6, 0.15]))
        matrix[np.arange(height), rng.choice(np.flatnonzero(stage == t), height)] = rng.choice([-4, -2, 3, 5], height)
        slope = (
            numbers(height, width, share=0.2) / 4 * np.where(stage == t, varies["own"], varies["link"] * (stage < t))
        )
        kind = rng.choice(["<=", ">=", "==", "range"], height, p=[0.4, 0.4, 0.1, 0.1])
        low = np.where(kind == "<=", -np.inf, matrix @ point - (kind != "==") * rng.integers(0, 9, height))
        high = np.where(kind == ">=", np.inf, matrix @ point + (kind != "==") * rng.integers(0, 9, height))
        rows.append(((matrix.tolist(), slope.tolist()), (low.tolist(), numbers(height).tolist()), high.tolist()))

    # Nodes of one kind have the same future. One kind makes the stages independent, and many the tree uneven.
    kinds, level = int(rng.choice([1, 2, 6])), [[]]
    for t in range(stages - 1):
        most = 9 if kinds == 1 and stages < 4 else 4 if stages < 5 or t % 2 else 3
        weights = [rng.random(int(rng.integers(1, most))) + 0.05 for _ in range(kinds)]
        level = [
            [Node(w / each.sum(), tuple(rng.integers(-4, 5, 2) / 4), level[rng.integers(len(level))]) for w in each]
            for each in weights
        ]
    integer = (rng.random(width) < rng.choice([0, 0.6])) & (stage == 0)
    integer |= later_integers & (rng.random(width) < 0.3)
    boxed = integer | (rng.random() < 0.6)
    powers = 10.0 ** (rng.integers(-4, 7, width + stages + 1) * (any_units and rng.random() < 0.5))
    return Tree(
        stage,
        integer,
        np.where(boxed | (rng.random(width) < 0.8), point - rng.integers(0, 4, width), -np.inf),
        np.where(boxed | (rng.random(width) < 0.6), point + rng.integers(1, 7, width), np.inf),
        (numbers(width).tolist(), (numbers(width, share=0.5) * varies["cost"]).tolist()),
        rows,
        Node(1.0, (0, 0), level[0]),
        (np.where(integer, 1, powers[:width]).tolist(), powers[width:-1].tolist(), float(powers[-1])),
        bool(rng.random() < 0.5),
    )
