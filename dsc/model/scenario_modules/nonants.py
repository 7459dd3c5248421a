"""The non-anticipative variables of each node, and whether all its scenarios list the same."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo.core import Var

from dsc.errors import InputError
from dsc.model.expressions import fixed_value

_SWITCH = "--set turn_off_names_check=true"


@dataclass(frozen=True)
class _Listing:
    """A node's variables in the first scenario that has it."""

    scenario: str
    keys: list[tuple[str, Any]]
    names: list[str]
    kinds: list[bool]


class Nonants:
    def __init__(self, checks_names: bool, warn: Callable[[str], None]) -> None:
        self._checks_names, self._warn, self._warned = checks_names, warn, False
        self._first: dict[str, _Listing] = {}

    def of(self, scenario: str, model: Any, nodes: Any) -> list[list[Any]]:
        """Those that mpi-sppy's extensive form ties at each node. One listed twice belongs to the earlier node."""
        stages: list[list[Any]] = []
        taken: set[int] = set()
        for node in nodes:
            surrogates = getattr(node, "surrogate_vardatas", ())
            listed = (*node.nonant_vardata_list, *getattr(node, "nonant_ef_suppl_vardata_list", ()))
            fresh = {id(v): v for v in listed if id(v) not in taken and not (surrogates and v in surrogates)}
            taken.update(fresh)
            stages.append(list(fresh.values()))
            self._compare(scenario, model, node, stages[-1])
        return stages

    def _compare(self, scenario: str, model: Any, node: Any, variables: list[Any]) -> None:
        try:
            kinds, keys = list(map(_is_whole, variables)), _keys(variables)
        except AttributeError:
            other = next((v for v in variables if not v.is_variable_type()), None)
            if other is None:
                raise
            raise InputError(f"node {node.name!r} lists {other.name}, which is not a Var. List only Vars.") from None
        if (first := self._first.get(node.name)) is None:
            self._first[node.name] = _Listing(scenario, keys, [variable.name for variable in variables], kinds)
            return
        if len(kinds) != len(first.kinds):
            raise InputError(
                f"node {node.name!r} lists {len(kinds)} variables, but {len(first.kinds)} in scenario "
                f"{first.scenario!r}. List the same in each."
            )
        if self._checks_names and keys != first.keys:
            self._compare_names(scenario, model, node, variables, first)
        if kinds != first.kinds:
            place = next(place for place, kind in enumerate(kinds) if kind != first.kinds[place])
            here, there = ("integer", "continuous") if kinds[place] else ("continuous", "integer")
            raise InputError(
                f"at node {node.name!r}, {variables[place].name} is {here}, but {first.names[place]} is {there} in "
                f"scenario {first.scenario!r}. Give it the same domain in each, and fix an integer only at a "
                "whole value."
            )

    def _compare_names(self, scenario: str, model: Any, node: Any, variables: list[Any], first: _Listing) -> None:
        """mpi-sppy's ExtensiveForm refuses any difference, and its create_EF none. Mere renaming is let through."""
        checked = set(map(id, node.nonant_vardata_list))  # not the supplementary list, as in mpi-sppy
        components: dict[str, Any] = {}
        for variable, name, (owner, index) in zip(variables, first.names, first.keys, strict=True):
            if (own := variable.name) == name:
                continue
            if owner not in components:
                components[owner] = model.find_component(owner)
            exists = isinstance(components[owner], Var) and index in components[owner]
            renamed = not exists and (variable.index() == index or name.replace(first.scenario, scenario) == own)
            what = f"node {node.name!r} lists {own} where scenario {first.scenario!r} lists {name}"
            if id(variable) in checked and not renamed:
                raise InputError(
                    f"{what}, so these would be tied to each other. List the same variables in the same order in "
                    f"each scenario. If they are meant to be tied, give {_SWITCH}."
                )
            if not self._warned:
                self._warned = True
                self._warn(
                    f"in scenario {scenario!r}, {what}. They are tied to each other by their place in the list. "
                    f"If that is meant, give {_SWITCH}."
                )


def _is_whole(variable: Any) -> bool:
    """As the snapshot has it, which matches the integer and the continuous variables separately."""
    return variable.is_integer() and (not variable.fixed or fixed_value(variable).is_integer())


def _keys(variables: list[Any]) -> list[tuple[str, Any]]:
    """Equal where the names are, and much quicker to make."""
    names: dict[int, str] = {}
    keys = []
    for variable in variables:
        component = variable.parent_component()
        if id(component) not in names:
            names[id(component)] = component.name
        keys.append((names[id(component)], variable._index))
    return keys
