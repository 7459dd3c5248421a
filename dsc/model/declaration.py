"""What a user writes: a Pyomo model, with its stages, its uncertain Params and its outcomes pointed out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.boolean_var import BooleanVar
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.param import Param, ParamData
from pyomo.core.base.set import SetData
from pyomo.core.base.var import Var, VarData
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numvalue import is_potentially_variable, native_numeric_types

from dsc.errors import InputError

RESERVED_NAMES = ("candidate", "scenario", "probability")
# Blocks that Pyomo's transformations add. Their variables may stand for those of any stage, as gdp.hull's copies do.
_REFORMULATIONS = ("_pyomo_", "_logical_to_disjunctive", "logic_to_linear")


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """A step of a multistage model: the `uncertain` Params become known, and then the `variables` are decided."""

    variables: Any = ()
    uncertain: Any = ()


class Model:
    """A stochastic program.

    `first_stage` lists the variables decided before the uncertain values are known, and `uncertain` the mutable Params
    that scenarios set. Both take whole components, single members, slices and Blocks. A multistage model gives
    `stages` in their place. Variables that are not listed belong to the last stage. `outcomes` names the expressions to
    record for every design in every scenario. `periods`, for the rolling horizon, is an ordered Set that indexes
    variables, or a mapping from each period, earliest first, to its variables.
    """

    def __init__(
        self,
        pyomo_model: Any,
        *,
        first_stage: Any = None,
        uncertain: Any = None,
        stages: Sequence[Stage] | None = None,
        outcomes: Mapping[str, Any] | None = None,
        periods: Any = None,
    ) -> None:
        if not isinstance(pyomo_model, BlockData):
            raise InputError(f"dsc.Model takes a Pyomo ConcreteModel first, not {_described(pyomo_model)}.")
        if not pyomo_model.parent_component().is_constructed():
            raise InputError("The Pyomo model is abstract. Pass dsc.Model the result of its create_instance().")
        if (first_stage is None, uncertain is None) != (stages is not None,) * 2:
            raise InputError("Give dsc.Model either both first_stage and uncertain, or stages alone.")
        self.pyomo_model = pyomo_model
        stages = list(stages) if isinstance(stages, Iterator) else stages
        if stages is None:
            self.stages = [
                Stage(variables=variables_of(pyomo_model, first_stage, "first_stage")),
                Stage(uncertain=params_of(pyomo_model, uncertain, "uncertain")),
            ]
        else:
            self.stages = _spelled_out(pyomo_model, stages)
        if not self.stages[0].variables:
            first = "first_stage" if stages is None else "Stage 1"
            raise InputError(f"{first} has no variables. List those decided before the uncertain values are known.")
        by_stage = [uncertain] if stages is None else [stage.uncertain for stage in stages]
        self.references = [found for listed in by_stage for found in _references(listed)]
        self.outcomes = named_outcomes({} if outcomes is None else outcomes)
        self.periods = {} if periods is None else _variables_by_period(pyomo_model, periods)


def least(expressions: Iterable[Any]) -> Any:
    """The smallest of some expressions, for use as an outcome."""
    return _extreme(expressions, "least", numeric_expr.MinExpression, numeric_expr.NPV_MinExpression)


def greatest(expressions: Iterable[Any]) -> Any:
    """The largest of some expressions, for use as an outcome."""
    return _extreme(expressions, "greatest", numeric_expr.MaxExpression, numeric_expr.NPV_MaxExpression)


def variables_of(model: Any, listed: Any, argument: str) -> list[Any]:
    """The single variables in a list of components, members and slices, each once."""
    variables = {id(member): member for member in _members(listed, Var)}.values()
    for variable in variables:
        if not isinstance(variable, VarData):
            raise InputError(f"{argument} holds {_described(variable)}. List only Pyomo variables, such as m.x.")
        _require_owner(model, variable, argument)
    return list(variables)


def params_of(model: Any, listed: Any, argument: str) -> list[Any]:
    """The single cells in a list of mutable Params, members and slices, each once."""
    cells = {id(member): member for member in _members(listed, Param)}.values()
    for cell in cells:
        if isinstance(cell, Param) and not cell.mutable:
            raise InputError(f"The uncertain Param {cell.name} is not mutable. Declare it with mutable=True.")
        if type(cell) in native_numeric_types:
            raise InputError(
                f"{argument} holds the number {cell}, as a member of an immutable Param would be. "
                "Declare the Param with mutable=True."
            )
        if not isinstance(cell, ParamData):
            raise InputError(f"{argument} holds {_described(cell)}. List only mutable Params, such as m.demand.")
        _require_owner(model, cell, argument)
    return list(cells)


def _spelled_out(model: Any, given: Any) -> list[Stage]:
    """The stages with their single variables and cells."""
    listed = list(given) if isinstance(given, Iterable) else []
    if len(listed) < 2 or not all(isinstance(stage, Stage) for stage in listed):
        raise InputError("stages must be a list of two or more dsc.Stage(variables=[...], uncertain=[...]).")
    stages = [
        Stage(
            variables=variables_of(model, stage.variables, f"`variables` of stage {number}"),
            uncertain=params_of(model, stage.uncertain, f"`uncertain` of stage {number}"),
        )
        for number, stage in enumerate(listed, 1)
    ]
    if stages[0].uncertain:
        raise InputError(
            f"Stage 1 lists {stages[0].uncertain[0].name} as uncertain, but it is decided before anything is learnt. "
            "List each Param in the first stage that knows its value."
        )
    first_listed: dict[int, int] = {}
    for number, stage in enumerate(stages, 1):
        for member in (*stage.variables, *stage.uncertain):
            if (first := first_listed.setdefault(id(member), number)) != number:
                raise InputError(f"{member.name} is listed in two stages, {first} and {number}. Keep it in one.")
    return stages


def _variables_by_period(model: Any, periods: Any) -> dict[str, list[Any]]:
    if isinstance(periods, SetData):
        periods = _indexed_by(model, periods)
    if not isinstance(periods, Mapping) or any(isinstance(key, Component | ComponentData) for key in periods):
        raise InputError(
            "periods must be a Pyomo Set, such as m.years, or map each period to its variables, "
            "like {t: [m.plants[:, t]] for t in m.years}."
        )
    found: dict[str, list[Any]] = {}
    first_listed: dict[int, str] = {}
    for period, listed in periods.items():
        if (label := _index_text(period)) in found:
            raise InputError(f"Two periods are named {label!r}. Rename one.")
        found[label] = variables_of(model, listed, f"period {label}")
        for variable in found[label]:
            if (first := first_listed.setdefault(id(variable), label)) != label:
                raise InputError(f"{variable.name} is listed in two periods, {first} and {label}. Keep it in one.")
    return found


def _indexed_by(model: Any, periods: Any) -> dict[Any, list[Any]]:
    """A variable with several periods in its index, as from one to another, belongs to the latest."""
    if not periods.isfinite() or not periods.isordered():
        raise InputError(f"periods is {periods.name}, which has no order. Give a finite, ordered Set.")
    found: dict[Any, list[Any]] = {period: [] for period in periods}
    for family in model.component_objects(Var):
        starts = _places_in(family.index_set(), periods) if family.is_indexed() else []
        for index, variable in family.items() if starts else ():
            key = index if isinstance(index, tuple) else (index,)
            own = [key[start] if periods.dimen == 1 else key[start : start + periods.dimen] for start in starts]
            found[max(own, key=periods.ord)].append(variable)
    if not any(found.values()):
        raise InputError(
            f"periods is {periods.name}, but no variable is indexed by that Set or by one declared within it. "
            "Map each period to its variables instead, like {t: [m.plants[:, t]] for t in m.years}."
        )
    return found


def _places_in(index: Any, periods: Any) -> list[int]:
    """Where the members of an index set hold a period."""
    if index is periods:
        return [0]
    factors = list(index.subsets(expand_all_set_operators=False))
    if len(factors) == 1:
        return [] if index.domain is index or not index.domain.isfinite() else _places_in(index.domain, periods)
    places, start = [], 0
    for factor in factors:
        places += [start + place for place in _places_in(factor, periods)]
        if not isinstance(factor.dimen, int):
            break
        start += factor.dimen
    return places


def _members(listed: Any, kind: type) -> Iterator[Any]:
    """A Block stands for its own variables or mutable Params, whichever `kind` is."""
    if isinstance(listed, BlockData):
        for component in listed.component_objects(kind, descend_into=False):
            if not component.is_reference() and getattr(component, "mutable", True):
                yield from _members(component, kind)
        for component in listed.component_objects(BooleanVar, descend_into=False) if kind is Var else ():
            binaries = () if component.is_reference() else (each.get_associated_binary() for each in component.values())
            yield from (binary for binary in binaries if binary is not None)  # which may lie in another Block
        for component in listed.component_objects(descend_into=False):
            own = isinstance(component, Block) and not component.local_name.startswith(_REFORMULATIONS)
            if own and not component.is_reference():
                yield from _members(list(component.values()), kind)
    elif isinstance(listed, Param) and listed.is_reference():
        for item in listed.values():
            yield from _members(item, kind)
    elif isinstance(listed, Param) and not listed.mutable:
        yield listed
    elif isinstance(listed, Param) and listed.is_indexed():
        # A Param with some values is sparse on purpose; one with none waits for scenarios to fill its whole index.
        blank = listed.index_set().isfinite() and all(cell(exception=False) is None for cell in listed.values())
        yield from (listed[key] for key in list(listed.index_set() if blank else listed.keys()))
    elif isinstance(listed, IndexedComponent_slice):
        for item in listed:
            yield from _members(item, kind)
    elif isinstance(listed, Mapping) or (isinstance(listed, Component) and listed.is_indexed()):
        for item in listed.values():
            yield from _members(item, kind)
    elif isinstance(listed, Iterable) and not isinstance(listed, str | Component | ComponentData):
        for item in listed:
            yield from _members(item, kind)
    else:
        yield listed


def _references(listed: Any) -> list[Any]:
    """The References to Params that have a name in the model, which scenarios may then use."""
    if isinstance(listed, list | tuple):
        return [found for item in listed for found in _references(item)]
    named = isinstance(listed, Param) and listed.is_reference() and listed.parent_block() is not None
    return [listed] if named else []


def _require_owner(model: Any, member: Any, argument: str) -> None:
    if member.model() is not model.model():
        raise InputError(f"{argument} holds {member.name}, which is not part of the model given to dsc.Model.")


def named_outcomes(outcomes: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(outcomes, Mapping):
        raise InputError('outcomes must map names to expressions, like {"profit": m.profit}.')
    named: dict[str, Any] = {}
    for name, outcome in outcomes.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"An outcome is named {name!r}. Give it a name in text.")
        if name.lower() in RESERVED_NAMES:
            raise InputError(f"An outcome cannot be named {name!r}: result tables have that column. Rename it.")
        members = [(name, outcome)]
        if isinstance(outcome, Mapping) or (isinstance(outcome, Component) and outcome.is_indexed()):
            members = [(f"{name}[{_index_text(key)}]", member) for key, member in outcome.items()]
        for full_name, member in members:
            if full_name in named:
                raise InputError(f"Two outcomes are named {full_name!r}. Rename one.")
            if not _is_numeric(member):
                raise InputError(f"The outcome {full_name!r} is {_described(member)}. Give a numeric Pyomo expression.")
            named[full_name] = member
    return named


def _extreme(expressions: Any, name: str, of_variables: type, of_data: type) -> Any:
    if isinstance(expressions, Mapping | Component) and hasattr(expressions, "values"):
        expressions = expressions.values()
    arguments = tuple(expressions)
    if not arguments or not all(map(_is_numeric, arguments)):
        raise InputError(f"dsc.{name} needs one or more single numeric expressions, like m.x[t] for t in m.periods.")
    return (of_variables if any(map(is_potentially_variable, arguments)) else of_data)(arguments)


def _is_numeric(item: Any) -> bool:
    if isinstance(item, IndexedComponent_slice):
        return False
    if isinstance(item, int | float) or type(item) in native_numeric_types:
        return True
    return isinstance(item, numeric_expr.NumericValue) and not item.is_indexed()


def _index_text(key: Any) -> str:
    return ",".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _described(item: Any) -> str:
    if isinstance(item, Component | ComponentData):
        return f"the {item.ctype.__name__} {item.name}"
    return f"the text {item!r}" if isinstance(item, str) else f"an object of type {type(item).__name__}"
