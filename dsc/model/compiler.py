"""Compiles a Pyomo model to a Program, keeping its uncertain Params symbolic."""

from __future__ import annotations

import math
import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Constraint, ConstraintList, Objective, Param, SOSConstraint, Suffix, Var, maximize
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.component_namer import name_repr
from pyomo.core.expr.relational_expr import RangedExpression

from dsc.errors import InputError, listed
from dsc.model.declaration import Model
from dsc.model.expressions import CONSTANT, NONE, ExpressionReader, Terms, fixed_value
from dsc.model.features import Features
from dsc.model.layout import Layout
from dsc.model.ordering import Order, spelled
from dsc.model.outcomes import Call, linear_parts, objective_first, read_outcome
from dsc.model.program import Program
from dsc.model.reads import Read, addresses, reads_of, were_watched
from dsc.model.special_sets import SpecialSet, special_sets
from dsc.model.uncertain import describe_params
from dsc.scenarios.parameter import Parameter, Timing, first_cells

_EMPTY_ROW_TOLERANCE = 1e-9
_DEEPEST_EXPRESSION = 20_000
_SUPPORTED = (Block, Constraint, Objective, SOSConstraint, Suffix)


@dataclass(frozen=True, eq=False)
class Compiled:
    program: Program
    parameters: list[Parameter]
    features: Features  # call it with values, scenario by cell, in the order of `parameters`
    timing: Timing
    certain: frozenset[str]  # the names of the other Params
    unused: tuple[str, ...]  # uncertain Params that appear nowhere
    reads: list[Read]
    addresses: dict[Hashable, int]  # of the cells, if any was read
    watched: bool  # whether `reads` can be known
    has_fixed: bool  # variables
    unordered: frozenset[str]  # uncertain Params whose cells Pyomo orders differently in each process

    @property
    def cells(self) -> list[object]:
        """Equal for models that take the same scenarios."""
        return [self.timing.stages, self.timing.revealed.tolist(), *((p.name, p.keys) for p in self.parameters)]


class _Row(NamedTuple):
    name: str
    lower: Terms
    body: Terms
    upper: Terms


class _Column(NamedTuple):
    name: str
    lower: Terms
    upper: Terms
    integer: bool


class Names:
    """Pyomo's own names, without spelling out a component or an index value more than once."""

    def __init__(self, added: Mapping[int, str]) -> None:
        self._added = added
        self._components: dict[int, str] = {}
        self._spelled = lru_cache(maxsize=None, typed=True)(name_repr)

    def of(self, member: Any) -> str:
        if id(member) in self._added:
            return self._added[id(member)]
        component, index = member.parent_component(), member.index()
        if index.__class__ is not tuple or len(index) < 2:
            return str(member.name)
        if id(component) not in self._components:
            self._components[id(component)] = component.name
        return f"{self._components[id(component)]}[{','.join(map(self._spelled, index))}]"


def compile_model(declared: Model, sort_cells: bool = True) -> Compiled:
    """Without `sort_cells`, the cells keep the model's order even if that differs from process to process."""
    model, outcomes = declared.pyomo_model, declared.outcomes
    order = Order(model)
    stages = [order.of(stage.variables) for stage in declared.stages[:-1]]
    refuse_unsupported(model)
    objective = only_objective(model)
    cells = [cell for stage in declared.stages for cell in stage.uncertain]
    parameters, cells = describe_params(order.of(cells) if sort_cells else cells, declared.references)
    revealed = {id(cell): number for number, stage in enumerate(declared.stages) for cell in stage.uncertain}
    timing = Timing(len(declared.stages), np.array([revealed[id(cell)] for cell in cells], dtype=np.int64))
    special = sorted(special_sets(model, cells), key=lambda each: list(each.switches) if order.varies else [])
    last = _add_switches(stages, special)
    stage_of = {id(variable): number for number, variables in enumerate(stages) for variable in variables}
    variables = {id(v): v for v in chain(*stages, order.of(model.component_data_objects(Var)), last)}
    reader = ExpressionReader(model, list(variables.values()), cells)
    names = Names({id(i): name for each in special for name, i in (each.switches | each.constraints).items()})

    with deep_recursion():
        constraints = order.of(model.component_data_objects(Constraint, active=True))
        constraints += [constraint for each in special for constraint in each.constraints.values()]
        rows = [row for constraint in constraints if (row := _row(reader, names, constraint))]
        goal, measures = _goal_and_outcomes(reader, objective, outcomes)
        measured = [terms for outcome in measures.values() for terms in linear_parts(outcome)]
        rows = _lists_in_order(model, rows, reader) if order.varies else rows
        bodies = [row.body for row in rows]
        used = {variable for terms in chain(bodies, measured) for variable, _ in terms}
        kept = sorted(used.union(range(len(stage_of))) - {NONE})
        columns = _columns(reader, names, kept)

    bounds = [(row.lower, row.upper) for row in rows] + [(column.lower, column.upper) for column in columns]
    essential = _nodes_in(chain([goal], bodies, *bounds))
    nodes = essential | _nodes_in(measured)
    derived = sorted(node for node in nodes if node >= len(cells))
    if order.varies:
        derived.sort(key=lambda node: spelled(reader.graph.nodes[node]))
    features = Features(reader.graph.behind(derived), [reader.graph.nodes[n] for n in derived], frozenset(essential))

    layout = Layout(kept, [*range(len(cells)), *derived])
    entry_row, entry_col, entry_value = layout.matrix(bodies)
    whole = {id(reader.variables[n]) for n, column in zip(kept, columns, strict=True) if column.integer}
    maximised = objective.sense == maximize
    program = Program(
        column_names=tuple(column.name for column in columns),
        row_names=tuple(row.name for row in rows),
        stage=np.array([stage_of.get(id(reader.variables[n]), len(stages)) for n in kept], dtype=np.int64),
        integer=np.array([column.integer for column in columns], dtype=bool),
        col_lower=layout.vector([column.lower for column in columns]),
        col_upper=layout.vector([column.upper for column in columns]),
        row_lower=layout.vector([row.lower for row in rows]),
        row_upper=layout.vector([row.upper for row in rows]),
        entry_row=entry_row,
        entry_col=entry_col,
        entry_value=entry_value,
        cost=layout.linear(goal) * (-1.0 if maximised else 1.0),
        sense="max" if maximised else "min",
        outcomes={name: layout.outcome(outcome) for name, outcome in measures.items()},
        periods={names.of(v): label for label, members in declared.periods.items() for v in members if id(v) in whole},
    )
    certain = frozenset(param.name for param in model.component_objects(Param)) - {p.name for p in parameters}
    owners = [parameter.name for parameter in parameters for _ in parameter.keys]
    reads = reads_of(cells, owners)
    return Compiled(
        program,
        parameters,
        features,
        timing,
        certain,
        unused=_unused(parameters, nodes | {node.number for node in features.steps}),
        reads=reads,
        addresses=addresses(model, cells) if reads else {},
        watched=were_watched(cells),
        has_fixed=bool(reads) and any(variable.fixed for variable in reader.variables),
        unordered=frozenset(
            name for name, cell in zip(owners, cells, strict=True) if order.varies and order.moves(cell)
        ),
    )


def _add_switches(stages: list[list[Any]], special: Sequence[SpecialSet]) -> list[Any]:
    """Puts each set's binaries in the stage of its latest member, and returns those of the last stage."""
    stage_of = {id(variable): number for number, own in enumerate(stages) for variable in own} if special else {}
    every: list[list[Any]] = [*stages, []]
    for each in special:
        every[max(stage_of.get(id(member), len(stages)) for member in each.members)] += each.switches.values()
    return every[-1]


def _lists_in_order(model: Any, rows: list[_Row], reader: ExpressionReader) -> list[_Row]:
    """A ConstraintList numbers its members as they come, so they are sorted by what they say."""

    def content(row: _Row) -> list[tuple[int, int, str, float]]:
        parts = enumerate((row.body, row.lower, row.upper))
        nodes = reader.graph.nodes
        return sorted((p, v, "" if n == NONE else spelled(nodes[n]), f) for p, t in parts for (v, n), f in t.items())

    lists = tuple(f"{c.name}[" for c in model.component_objects(Constraint) if isinstance(c, ConstraintList))
    listed_rows = [row for row in rows if row.name.startswith(lists)]
    return [row for row in rows if not row.name.startswith(lists)] + sorted(listed_rows, key=content)


def refuse_unsupported(model: Any) -> None:
    for component in model.component_objects(active=True):
        if not isinstance(component, ActiveComponent) or component.ctype in _SUPPORTED:
            continue
        if not hasattr(component, "values") or any(member.active for member in component.values()):
            raise InputError(
                f"The {component.ctype.__name__} {component.name} is not supported. Write it as linear constraints, "
                "or apply a Pyomo transformation that does, such as gdp.bigm."
            )


def only_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True))
    if not objectives:
        raise InputError("The model has no active objective. Add a pyo.Objective.")
    if len(objectives) > 1:
        raise InputError(
            f"The model has {len(objectives)} active objectives ({listed(o.name for o in objectives)}). "
            "Deactivate all but one, and list the others as outcomes."
        )
    return objectives[0]


def _row(reader: ExpressionReader, names: Names, constraint: Any) -> _Row | None:
    """A constraint's row, or None if it has no variables and always holds."""
    name = names.of(constraint)
    with _reading(f"constraint {name}"):
        relation = constraint.expr
        if isinstance(relation, RangedExpression):
            lower, expression, upper = relation.args
            if any(variable != NONE for side in (lower, upper) for variable, _ in reader.terms(side)):
                raise InputError("a range has variables in its bounds. Write it as two constraints.")
        else:
            lower, expression, upper = constraint.to_bounded_expression()
        body = _finite(reader, reader.terms(expression))
        constant = {key: body.pop(key) for key in [key for key in body if key[0] == NONE]}
        low, high = _bound(reader, lower, -math.inf, constant), _bound(reader, upper, math.inf, constant)
    certain = not body and low.keys() | high.keys() <= {CONSTANT}
    if certain and max(low.get(CONSTANT, 0.0), -high.get(CONSTANT, 0.0)) <= _EMPTY_ROW_TOLERANCE:
        return None
    return _Row(name, low, body, high)


def _bound(reader: ExpressionReader, expression: Any, absent: float, less: Terms) -> Terms:
    if expression is None:
        return {CONSTANT: absent}
    terms = reader.data_terms(expression)
    if terms.get(CONSTANT) == absent:
        return {CONSTANT: absent}
    for key, factor in less.items():
        terms[key] = terms.get(key, 0.0) - factor
    return _finite(reader, {key: factor for key, factor in terms.items() if factor})


def _columns(reader: ExpressionReader, names: Names, kept: Sequence[int]) -> list[_Column]:
    columns = []
    domains: dict[int, tuple[Terms, Terms, bool]] = {}
    for number in kept:
        variable = reader.variables[number]
        name = names.of(variable)
        # Most variables have no bounds but their domain's, and asking Pyomo for those is slow.
        plain = variable._lb is None and variable._ub is None and not variable.fixed
        limits = domains.get(id(variable.domain)) if plain else None
        if limits is None:
            with _reading(f"the bounds of {name}"):
                limits = _limits(reader, variable)
            if plain:
                domains[id(variable.domain)] = limits
        columns.append(_Column(name, *limits))
    return columns


def _limits(reader: ExpressionReader, variable: Any) -> tuple[Terms, Terms, bool]:
    if variable.fixed:
        value = fixed_value(variable)
        pinned = _finite(reader, {CONSTANT: value})
        return pinned, pinned, variable.is_integer() and value.is_integer()
    require_interval(variable)
    lower, upper = _bound(reader, variable.lower, -math.inf, {}), _bound(reader, variable.upper, math.inf, {})
    return lower, upper, variable.is_integer()


def require_interval(variable: Any) -> None:
    if not variable.is_continuous() and not variable.is_integer():
        raise InputError(
            f"the domain {variable.domain} of {variable.name} is neither an interval nor a run of integers. "
            "Choose among its values with binary variables."
        )


def _goal_and_outcomes(
    reader: ExpressionReader, objective: Any, outcomes: Mapping[str, Any]
) -> tuple[Terms, dict[str, Terms | Call]]:
    with _reading(f"objective {objective.name}"):
        goal = _finite(reader, reader.terms(objective))
    measures = {}
    for name, expression in outcomes.items():
        with _reading(f"outcome {name!r}"):
            measures[name] = read_outcome(reader, expression)
            for terms in linear_parts(measures[name]):
                _finite(reader, terms)
    return goal, objective_first(goal, measures)


def _finite(reader: ExpressionReader, terms: Terms) -> Terms:
    if not all(map(math.isfinite, terms.values())):
        variable, factor = next((key[0], factor) for key, factor in terms.items() if not math.isfinite(factor))
        what = "a constant" if variable == NONE else f"the coefficient of {reader.variables[variable].name}"
        raise InputError(f"{what} is {factor}. Look for missing or infinite values in the data.")
    return terms


def _nodes_in(expressions: Iterable[Terms]) -> set[int]:
    return {node for terms in expressions for _, node in terms} - {NONE}


def _unused(parameters: Sequence[Parameter], used: set[int]) -> tuple[str, ...]:
    starts = first_cells(parameters)
    return tuple(p.name for p in parameters if used.isdisjoint(range(starts[p.name], starts[p.name] + p.size)))


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}, {error}") from None
    except RecursionError:
        raise InputError(f"In {place}, expressions are nested too deeply, or one contains itself.") from None


@contextmanager
def deep_recursion() -> Iterator[None]:
    """A stock defined from the previous period's nests as deep as the horizon is long."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEEPEST_EXPRESSION))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)
