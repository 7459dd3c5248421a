"""A stochastic program as plain lists, and that program as a Pyomo model in other units."""

from collections import defaultdict
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo

import dsc
from dsc.arrays import Floats, Ints
from dsc.model.compiler import compile_model
from dsc.model.problem import Problem


@dataclass(frozen=True)
class Random:
    """A number times one of the sketch's random factors."""

    number: float
    factor: int


Number = float | Random
Terms = dict[int, Number]  # by variable


@dataclass(frozen=True)
class Variable:
    family: str
    stage: int
    upper: float
    integer: bool


@dataclass(frozen=True)
class Row:
    family: str
    terms: Terms
    lower: Number
    upper: Number
    loosened: Terms  # big-M coefficients that dsc gets in place of the twin's tight ones


@dataclass
class Sketch:
    """Variables are at least zero, and are added stage by stage. The outcomes are "cost" and "harm"."""

    nodes: Ints  # stage by scenario
    probabilities: Floats
    variables: list[Variable] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    outcomes: dict[str, Terms] = field(default_factory=lambda: {"cost": {}, "harm": {}})
    factors: list[tuple[int, Floats]] = field(default_factory=list)  # when each is known, and its value by scenario

    def variable(
        self, family: str, stage: int, cost: Number = 0, harm: float = 0, upper: float = inf, integer: bool = False
    ) -> int:
        place = len(self.variables)
        self.variables.append(Variable(family, stage, upper, integer))
        self.outcomes["cost"][place], self.outcomes["harm"][place] = cost, harm
        return place

    def row(
        self, family: str, terms: Terms, lower: Number = -inf, upper: Number = inf, loosened: Terms | None = None
    ) -> None:
        self.rows.append(Row(family, terms, lower, upper, loosened or {}))

    def random(self, rng: np.random.Generator, number: float, low: float, high: float, stage: int = 1) -> Random:
        self.factors.append((stage, rng.uniform(low, high, self.nodes[stage].max() + 1).round(3)[self.nodes[stage]]))
        return Random(number, len(self.factors) - 1)

    def at(self, number: Number, scenario: int) -> float:
        return number.number * self.factors[number.factor][1][scenario] if isinstance(number, Random) else number


def in_units(sketch: Sketch, powers: defaultdict[str, float]) -> tuple[Problem, Floats]:
    """Multiplies each family of rows and continuous variables, and each outcome, by its entry of `powers`.

    Also returns the factors of the design's variables.
    """
    m, variables = pyo.ConcreteModel(), sketch.variables
    times = np.array([1.0 if v.integer else powers[v.family] for v in variables])
    m.factor = pyo.Param(range(len(sketch.factors)), mutable=True, initialize=1.0)
    m.x = pyo.Var(range(len(variables)), within=lambda _, j: pyo.Integers if variables[j].integer else pyo.Reals)
    for j, variable in enumerate(variables):
        m.x[j].bounds = (0, None if variable.upper == inf else variable.upper * times[j])

    def written(number: Number, by: float) -> Any:
        if isinstance(number, Random):
            return number.number * by * m.factor[number.factor]
        return None if abs(number) == inf else number * by

    def total(terms: Terms, by: float) -> Any:
        return sum(written(number, by / times[j]) * m.x[j] for j, number in terms.items() if number != 0)

    m.rows = pyo.ConstraintList()
    for row in sketch.rows:
        by = powers[f"{row.family} rows"]
        m.rows.add((written(row.lower, by), total(row.terms | row.loosened, by), written(row.upper, by)))
    m.cost = pyo.Objective(expr=total(sketch.outcomes["cost"], powers["cost"]))
    stages = [
        dsc.Stage(
            variables=[m.x[j] for j, variable in enumerate(variables) if variable.stage == stage],
            uncertain=[m.factor[k] for k, (known, _) in enumerate(sketch.factors) if known == stage],
        )
        for stage in range(len(sketch.nodes))
    ]
    outcomes = {"cost": m.cost, "harm": total(sketch.outcomes["harm"], powers["harm"])}
    compiled = compile_model(dsc.Model(m, stages=stages, outcomes=outcomes))
    features = compiled.features(np.array([values for _, values in sketch.factors]).T)
    names = tuple(map(str, range(len(sketch.probabilities))))
    problem = Problem(compiled.program, names, sketch.probabilities, features, sketch.nodes)
    return problem, times[: compiled.program.design_size]
