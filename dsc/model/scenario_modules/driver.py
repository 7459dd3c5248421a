"""What mpi-sppy's generic driver does to a module's problem, besides building its scenarios."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dsc.errors import InputError
from dsc.model.scenario_modules.request import NAMES_CHECK_OFF, Request

# The options with which the driver poses another problem, and dsc's way to pose it.
_TRANSFORMS = {
    "cvar": "Leave it off, and give --objective 'mean(objective) + cvar(objective, 0.05)' with your weights and tail",
    "cc_indicator_var": "Leave it out, and bound the chance with --bound, as in 'risk(objective, 1000) <= 0.05'",
}


@dataclass(frozen=True)
class Recipe:
    names: list[Any]
    creator: Callable[..., Any]
    arguments: dict[str, Any]
    checks_names: bool


def recipe(request: Request, names: list[Any], warn: Callable[[str], None]) -> Recipe:
    """The scenarios to build, once the module's ef_dict_callback() has had its say."""
    functions, cfg = request.functions, request.cfg
    form: dict[str, Any] = {
        "scenario_creator": functions.scenario_creator,
        "scenario_creator_kwargs": dict(request.arguments),
        "scenario_denouement": getattr(functions, "scenario_denouement", None),
        "all_scenario_names": list(names),
        "all_nodenames": None,
        "options": {"solver": "highs", NAMES_CHECK_OFF: cfg.get(NAMES_CHECK_OFF)},
        "solver_options": {},
        "extensions": None,
        "extension_kwargs": None,
    }
    if callback := getattr(functions, "ef_dict_callback", None):
        from mpisppy.utils.sputils import create_nodenames_from_branching_factors

        if factors := cfg.peek("branching_factors"):
            form["all_nodenames"] = create_nodenames_from_branching_factors(factors)
        try:
            callback(form, cfg)
        except Exception as error:  # many only tune a solver that the driver's command line names
            warn(
                f"ef_dict_callback() stopped with {type(error).__name__}: {error}. The rest of it is skipped. If "
                "that would change the scenarios, the answer is not mpi-sppy's: make the change in kw_creator()."
            )
        if not len(form["all_scenario_names"]):
            raise InputError("ef_dict_callback() leaves no scenarios. Leave some in all_scenario_names.")
        if form["extensions"] is not None:
            warn(
                "ef_dict_callback() adds an extension, which dsc does not run. If that changes the model, the answer "
                "is not mpi-sppy's: make the change in scenario_creator()."
            )
    return Recipe(
        list(form["all_scenario_names"]),
        form["scenario_creator"],
        form["scenario_creator_kwargs"] or {},
        not form["options"].get(NAMES_CHECK_OFF),
    )


def refuse_transforms(request: Request) -> None:
    """Call it after the build. An option that the module has read by then is its own, whatever its name."""
    for name, instead in _TRANSFORMS.items():
        if request.cfg.peek(name) and not request.cfg.heeded(name):
            raise InputError(
                f"the option {name!r} has mpi-sppy's driver change the problem, which dsc does not do. {instead}."
            )
