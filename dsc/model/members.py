"""The variables and constraints of a user's Pyomo model, by the names that a Program has for them."""

from collections.abc import Mapping
from typing import Any

from pyomo.core import Constraint, Suffix, Var
from pyomo.core.base.block import BlockData

from dsc.errors import InputError, listed
from dsc.model.compiler import Names
from dsc.model.inputs import Inputs
from dsc.model.naming import Label
from dsc.model.switches import is_switch
from dsc.model.uncertain import index_names


def members(model: Any, kind: type) -> dict[str, Any]:
    names = Names({})
    return {names.of(member): member for member in model.component_data_objects(kind)}


def labels_of(model: Any) -> dict[str, Label]:
    known: dict[tuple[int, int], tuple[str, ...]] = {}

    def label(member: Any) -> Label:
        if member is model:
            return Label("", (), ())
        component, index = member.parent_component(), member.index()
        key = () if index is None else index if isinstance(index, tuple) else (index,)
        if (sets := known.get((id(component), len(key)))) is None:
            sets = known[id(component), len(key)] = index_names(component, len(key))
        outer = label(component.parent_block())
        name = f"{outer.component}.{component.local_name}" if outer.component else component.local_name
        return Label(name, outer.key + key, outer.sets + sets)

    return {name: label(member) for kind in (Var, Constraint) for name, member in members(model, kind).items()}


def load_plan(model: Any, values: Mapping[str, float], duals: Mapping[str, float]) -> None:
    if not isinstance(model, BlockData):
        raise InputError(f"Give a Pyomo model to load into, not a {type(model).__name__}.")
    variables, constraints = members(model, Var), members(model, Constraint)
    if missing := [name for name, value in values.items() if value and name not in variables and not is_switch(name)]:
        raise InputError(f"The model has no variable {listed(missing)}. Build it as the study does.")
    for name in values.keys() & variables.keys():
        variables[name].set_value(values[name], skip_validation=True)
    if not hasattr(model, "dual"):
        model.dual = Suffix(direction=Suffix.IMPORT)
    if isinstance(model.dual, Suffix):
        model.dual.clear()
        model.dual.update((constraints[name], dual) for name, dual in duals.items() if name in constraints)


def load_scenario(model: Any, inputs: Inputs, scenario: int) -> None:
    values = iter(inputs.values[scenario].tolist())
    for parameter in inputs.parameters:
        param = None if parameter.aliases else model.find_component(parameter.name)
        for place, key in enumerate(parameter.keys):
            try:
                cell = model.find_component(parameter.aliases[place]) if param is None else param[key or None]
                cell.set_value(next(values))
            except (AttributeError, LookupError, TypeError):
                name = parameter.cell_name(place)
                raise InputError(f"The model has no mutable Param {name}. Build it as the study does.") from None
