"""Problems from a user's Python module, whose build() returns a dsc.Model."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError, listed, suggest
from dsc.model.compiler import Compiled, compile_model
from dsc.model.declaration import Model
from dsc.model.live_code import LiveCode
from dsc.model.options import Options
from dsc.model.problem import Problem
from dsc.model.user_code import UserModule
from dsc.scenarios.parameter import cell_names
from dsc.scenarios.sampler import Sampler
from dsc.scenarios.sets import ScenarioSet
from dsc.scenarios.sources import make_scenarios, table_files
from dsc.scenarios.spec import ScenarioSpec
from dsc.scenarios.trees import even_tree

if TYPE_CHECKING:
    from pandas import DataFrame


class PythonSource:
    """`overrides` change model options for one problem, such as a point of a sweep, and keep the scenarios.

    A `sampler` or a `frame` stands in for the function or the file that `scenarios` names.
    """

    def __init__(
        self,
        module: str | Path | UserModule | LiveCode,
        options: Mapping[str, Any],
        scenarios: ScenarioSpec,
        sampler: Callable[..., Any] | None = None,
        frame: DataFrame | None = None,
    ) -> None:
        self._code = UserModule(module) if isinstance(module, str | Path) else module
        self._given_sampler, self._frame = sampler, frame
        self._options = dict(options)
        self._spec = scenarios
        self._build = self._function("build", "Define one that returns a dsc.Model.")
        self._sampler_name = scenarios.sampler
        no_source = not (scenarios.sampler or scenarios.file or scenarios.distributions)
        if no_source and callable(getattr(self._code.module, "sample", None)):
            self._sampler_name = "sample"
        self._compilations: dict[str, Compiled] = {}
        self._drawn: dict[str, tuple[Compiled, ScenarioSet]] = {}

    def problem(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        compiled, scenarios = self._compiled(overrides), self.scenarios(overrides)
        with self._blamed():
            features = compiled.features(scenarios.values)
        return Problem(compiled.program, scenarios.names, scenarios.probabilities, features, scenarios.nodes)

    def mean_value(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        """The one scenario in which each Param has its probability-weighted mean."""
        scenarios = self.scenarios(overrides)
        return self._certain("mean", self._compiled(overrides), scenarios.probabilities @ scenarios.values)

    def nominal(self, overrides: Mapping[str, Any] | None = None) -> Problem:
        """The one scenario in which each Param has the value it was built with."""
        compiled = self._compiled(overrides)
        values = np.concatenate([np.empty(0), *(parameter.nominal for parameter in compiled.parameters)])
        if not (known := np.isfinite(values)).all():
            blank = listed(np.array(cell_names(compiled.parameters))[~known])
            raise InputError(f"{self._code.path}: there is no nominal value for {blank}. Initialise the Param.")
        return self._certain("nominal", compiled, values)

    def scenarios(self, overrides: Mapping[str, Any] | None = None) -> ScenarioSet:
        """The uncertain values, drawn again only for other values of options that the sampler names."""
        compiled = self._compiled(overrides)
        arguments = self._arguments(overrides)[1]
        key = options_key(arguments)
        if key not in self._drawn:
            # Distributions may refer to the Params' own values, so those must not depend on which override came first.
            stated = self._compiled(None) if self._spec.distributions and self._is_complete() else compiled
            # Options may leave nothing uncertain, and then a function that is merely named `sample` has no part.
            sampler = self._sampler(arguments) if stated.parameters or self._spec.sampler else None
            self._drawn[key] = (
                stated,
                make_scenarios(self._spec, stated.parameters, sampler, stated.timing, self._frame, stated.certain),
            )
        stated, scenarios = self._drawn[key]
        if _cells(stated) != _cells(compiled):
            changes = listed(f"{name} = {value!r}" for name, value in (overrides or {}).items()) or "no override"
            raise InputError(
                f"{self._code.path}: with {changes} the uncertain Params or their indices change, so the scenarios no "
                "longer fit. Run a separate study for each value."
            )
        return scenarios

    def files(self) -> list[Path]:
        """The input files met so far: the module, what it read from its folder, and the scenario table."""
        return sorted({*self._code.files(), *table_files(self._spec, self._frame)})

    def _certain(self, name: str, compiled: Compiled, values: Floats) -> Problem:
        with self._blamed(f"at the Params' {name} values: "):
            features = compiled.features(values[None, :])
        return Problem(compiled.program, (name,), np.ones(1), features, even_tree([1] * (compiled.timing.stages - 1)))

    def _compiled(self, overrides: Mapping[str, Any] | None) -> Compiled:
        arguments = self._arguments(overrides)[0]
        key = options_key(arguments)
        if key not in self._compilations:
            with collector_paused():
                with self._code.running():
                    model = self._build(**arguments)
                with self._blamed():
                    if not isinstance(model, Model):
                        raise InputError(
                            f"build() returned {type(model).__name__}. "
                            "End it with `return dsc.Model(m, first_stage=[...], uncertain=[...])`."
                        )
                    self._compilations[key] = compile_model(model)
        return self._compilations[key]

    def _arguments(self, overrides: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keyword arguments of build() and of the sampler."""
        given = self._options | dict(overrides or {})
        build = Options(self._build)
        sample = Options(self._sample_function(), skip=2) if self._sampler_name else None
        sampled = sample.named if sample else {}
        with self._blamed():
            built = build.arguments({n: v for n, v in given.items() if n in build.named or n not in sampled})
            if sample is None:
                return built, {}
            return built, sample.arguments({n: v for n, v in (given | built).items() if n in sampled})

    def _is_complete(self) -> bool:
        """Whether build() can be called without overrides: a swept option needs no default."""
        build = Options(self._build)
        return build.named.keys() <= build.defaults.keys() | self._options.keys()

    def _sampler(self, arguments: Mapping[str, Any]) -> Sampler | None:
        if self._sampler_name is None:
            return None
        function = self._sample_function()

        def draw(rng: np.random.Generator, count: int) -> Any:
            with self._code.running():
                return function(rng, count, **arguments)

        return Sampler(f"{self._code.path}: {self._sampler_name}()", draw)

    def _sample_function(self) -> Callable[..., Any]:
        return self._given_sampler or self._function(str(self._sampler_name), "Correct `sampler` under [scenarios].")

    def _function(self, name: str, fix: str) -> Callable[..., Any]:
        functions = {key: item for key, item in vars(self._code.module).items() if callable(item)}
        if name not in functions:
            raise InputError(f"{self._code.path} has no function {name}(). {fix} {suggest(name, functions)}")
        return functions[name]

    @contextmanager
    def _blamed(self, occasion: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._code.path}: {occasion}{error}") from None


def options_key(arguments: Mapping[str, Any]) -> str:
    # The repr of a large array leaves out its middle.
    return repr([(name, v.tolist() if hasattr(v, "tolist") else v) for name, v in sorted(arguments.items())])


def _cells(compiled: Compiled) -> list[object]:
    timing = compiled.timing
    return [timing.stages, timing.revealed.tolist(), *((p.name, p.keys) for p in compiled.parameters)]


@contextmanager
def collector_paused() -> Iterator[None]:
    """Building makes many objects and frees few, so the garbage collector's passes are wasted on it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
