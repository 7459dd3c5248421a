"""Problems from a module written for mpi-sppy."""

from __future__ import annotations

import gc
import inspect
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from dsc.errors import InputError, listed
from dsc.model.mpisppy_import import import_serial_mpisppy
from dsc.model.problem import Problem
from dsc.model.python_source import collector_paused, options_key
from dsc.model.scenario_modules.driver import Recipe, recipe, refuse_transforms
from dsc.model.scenario_modules.paths import Paths
from dsc.model.scenario_modules.request import ModuleOptions, Request
from dsc.model.scenario_modules.snapshot import Catalogue
from dsc.model.stacking import Stack, objective_named
from dsc.model.user_code import UserModule
from dsc.scenarios.spec import ScenarioSpec

log = logging.getLogger("dsc")
_USUAL_NAMES = (("scen", 0), ("Scen", 1), ("Scenario", 1), ("scen", 1), ("Scen", 0), ("Scenario", 0))
_WEIGHTED_VARIABLES = ("variable_probability", "_variable_probability", "consensus_vars_creator")
_FACTORS_HINT = 'If the model has several stages, give its tree, as in --set branching_factors="3 3".'


def is_scenario_module(code: UserModule) -> bool:
    return any(hasattr(code.module, name) for name in ("scenario_creator", "get_mpisppy_helper_object"))


class MpisppySource:
    """With `fresh`, the scenarios are a sample independent of those that other seeds give."""

    def __init__(
        self,
        module: str | Path | UserModule,
        options: Mapping[str, Any],
        scenarios: ScenarioSpec,
        fresh: bool = False,
        outcomes: Sequence[str] = (),
    ) -> None:
        self._code = module if isinstance(module, UserModule) else UserModule(module)
        self._options = dict(options)
        self._problems: dict[str, Problem] = {}
        self._start: int | None = None
        self._spec, self._outcomes, self._fresh = scenarios, outcomes, fresh
        self._warned: set[str] = set()
        import_serial_mpisppy()
        with self._code.running():
            _refuse_unsupported(self._code.module, scenarios)
            self._known = ModuleOptions(self._code.module, fresh, self._warn)
            if fresh:
                self._move_to_fresh_sample()
        if "seed" in scenarios.model_fields_set and not (self._known.seed_option or fresh):
            log.warning("%s has no evident seed option, so the seed does not change its scenarios.", self._code.path)

    def problem(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        options = self._options | dict(overrides or {})
        if (key := options_key(options)) not in self._problems:
            self._problems[key] = self._built(options)
        return self._problems[key]

    def mean_value(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        """The one scenario in which each number of the model has its probability-weighted mean."""
        problem = self.problem(overrides)
        possible = problem.probabilities > 0  # zero times an infinite bound would be undefined
        return problem.certain("mean", problem.probabilities[possible] @ problem.features[possible])

    def nominal(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        raise InputError(
            f"{self._code.path} builds only scenarios, and has no nominal data. Leave out --nominal, or in a study use "
            'baseline = "mean".'
        )

    def files(self) -> list[Path]:
        return self._code.files()

    def _warn(self, message: str) -> None:
        """Once, however many problems are built. A fresh sample would only repeat what the study's own has said."""
        if not self._fresh and message not in self._warned:
            self._warned.add(message)
            log.warning("%s: %s", self._code.path, message)

    def _move_to_fresh_sample(self) -> None:
        # Modules add their seed to a scenario's number, so neighbouring seeds would share nearly all their scenarios.
        offset = int(np.random.default_rng(self._spec.seed).integers(1 << 24, 1 << 30))
        module = self._code.module
        if self._known.seed_option:
            self._spec = self._spec.model_copy(update={"seed": offset})
            return
        # A module made for mpi-sppy's confidence intervals promises a fresh draw for every scenario number.
        draws_by_number = any(name.startswith(("xhat_generator", "sample_tree_scen_creator")) for name in vars(module))
        namer = getattr(module, "scenario_names_creator", None)
        if not (draws_by_number and namer and "start" in inspect.signature(namer).parameters):
            raise InputError("a fresh sample needs a seed. Give scenario_creator() an option named seed.")
        self._start = offset

    def _built(self, options: Mapping[str, Any]) -> Problem:
        with self._code.running():
            request = self._known.request(options, self._spec)
        stack = Stack(Catalogue(self._outcomes))
        try:
            with self._code.running(), collector_paused():
                wanted = self._recipe(request)
                names, paths = wanted.names, Paths(wanted.checks_names, self._warn)
                for name in names:
                    _add(name, wanted, stack, paths)
                    gc.collect(0)  # a Pyomo model is full of cycles, and this frees it while it is young and cheap
        except InputError as error:
            if request.lacks_factors:
                raise InputError(f"{error}\n{_FACTORS_HINT}") from error
            raise
        order, nodes = paths.tree()
        self._review_options(request, len(nodes))
        if self._start is not None and len(nodes) > 2:
            raise InputError(f"{self._code.path}: a fresh tree needs a seed. Give the module an option named seed.")
        probabilities = paths.probabilities(str(self._code.path))
        program, features = stack.program(len(nodes))
        ordered = tuple(str(names[s]) for s in order)
        return Problem(objective_named(program), ordered, probabilities[order], features[order], nodes)

    def _review_options(self, request: Request, stages: int) -> None:
        try:
            refuse_transforms(request)
        except InputError as error:
            raise InputError(f"{self._code.path}: {error}") from None
        for warning in request.unheeded():
            self._warn(warning)
        if len(factors := request.assigned.get("branching_factors", ())) >= stages:
            self._warn(
                f"the branching factors {factors} are for {len(factors) + 1} stages, but the scenarios have {stages}, "
                "so the factors give only their number."
            )

    def _recipe(self, request: Request) -> Recipe:
        names = self._names(request)
        wanted = recipe(request, names, self._warn)
        if wanted.names != names and self._fresh:
            raise InputError("ef_dict_callback() chooses the scenarios, so no fresh sample can be drawn. Remove that.")
        if len(set(wanted.names)) < len(wanted.names):
            raise InputError(f"the scenario names ({listed(wanted.names)}) are not all different. Give each its own.")
        if request.asked not in (None, len(wanted.names)):
            raise InputError(
                f"it names {len(wanted.names):,} scenarios, but {request.asked:,} are asked for. Ask for those."
            )
        return wanted

    def _names(self, request: Request) -> list[Any]:
        namer = getattr(request.functions, "scenario_names_creator", None)
        names = request.names
        if names is None and namer and request.count:
            names = list(namer(request.count, **({} if self._start is None else {"start": self._start})))
        elif names is None and namer:
            with suppress(TypeError):  # only a module that knows its own scenarios copes without a count
                names = list(namer(None))
        elif names is None:
            own = (getattr(request.functions, name, None) for name in ("all_scenario_names", "scenario_names"))
            names = next((list(found)[: request.count] for found in own if isinstance(found, list | tuple)), None)
            names = names or (self._guessed_names(request, request.count) if request.count else None)
        if not names:
            raise InputError("it does not say how many scenarios it has. Give --scenarios N, or [scenarios] count.")
        return names

    def _guessed_names(self, request: Request, count: int) -> list[str]:
        """The first usual way of naming under which the first and the last scenario can be built."""
        failures: list[Exception] = []
        for names in _usual_names(count):
            try:
                for name in (names[0], names[-1]):
                    request.functions.scenario_creator(name, **request.arguments)
            except Exception as error:
                failures.append(error)
                continue
            self._warn(
                f"there is no scenario_names_creator(), so the scenarios are taken to be {names[0]} to {names[-1]}. "
                "Name others with --set scenario_names=A,B,C."
            )
            return names
        failures[0].add_note(
            "The module has no scenario_names_creator(), and the usual names (scen0, Scen1, Scenario1) all fail. "
            "If the names are at fault, give them with --set scenario_names=A,B,C."
        )
        raise failures[0]


def _usual_names(count: int) -> Iterator[list[str]]:
    for stem, start in _USUAL_NAMES:
        yield [f"{stem}{number}" for number in range(start, start + count)]


def _add(name: Any, wanted: Recipe, stack: Stack[Catalogue], paths: Paths) -> None:
    try:
        model = wanted.creator(name, **wanted.arguments)
    except Exception as error:
        error.add_note(f"This was in scenario {name!r}.")
        raise
    try:
        if not isinstance(model, BlockData):
            raise InputError(f"scenario_creator() returned {type(model).__name__}. Return the Pyomo model.")
        stack.add(stack.catalogue.snapshot(model, paths.add(str(name), model)))
    except InputError as error:
        raise InputError(f"scenario {name!r}: {error}") from None


def _refuse_unsupported(module: Any, spec: ScenarioSpec) -> None:
    if spec.file or spec.sampler or spec.distributions:
        raise InputError(
            "an mpi-sppy module makes its own scenarios, so a scenario table, a sampler or distributions cannot apply. "
            "Remove them."
        )
    if spec.draws or spec.stagewise or spec.markov:
        raise InputError("an mpi-sppy module lists its own tree, so draws, stagewise and markov cannot apply.")
    for name in filter(vars(module).__contains__, _WEIGHTED_VARIABLES):
        raise InputError(
            f"{name}() gives variables probabilities of their own, which dsc does not support. Run this model with "
            "mpi-sppy, or make every scenario at a node share all of that node's variables."
        )
