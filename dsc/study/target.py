"""A command's TARGET and flags, as a study that is ready to run."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from dsc.analysis.criteria import query_levels_afresh
from dsc.arrays import Floats, Sense
from dsc.errors import InputError, listed, suggest
from dsc.model.lean_imports import import_pyomo
from dsc.model.problem import Problem
from dsc.model.source import Remembered, Source
from dsc.scenarios.spec import HeldOut, Paths, ScenarioSpec
from dsc.search.subrun import Brief
from dsc.study.design_file import design_for, designs_for
from dsc.study.file import StudyFile, read_toml, validated
from dsc.study.ignored import warn_of_idle, warn_of_replaced, warn_of_rescale, warn_of_tail
from dsc.study.live import LiveInputs, labelled, take_live_inputs
from dsc.study.progress import log

if TYPE_CHECKING:
    from pandas import DataFrame

    from dsc.model.declaration import Model

Target: TypeAlias = Union[str, Path, "Model", Callable[..., "Model"], Mapping[str, Any]]
ScenarioTable: TypeAlias = Union[str, Path, "DataFrame", Sequence[Union[str, Path, "DataFrame"]]]
_TARGETS = "Give a study file (.toml), a model's .py file or module name, or SMPS files or their folder."


@dataclass(frozen=True)
class Study:
    spec: StudyFile
    name: str
    folder: Path  # that the study's paths start from
    live: LiveInputs = LiveInputs()  # noqa: RUF009 (it is frozen)
    fresh: bool = False  # the scenarios must be independent of those that other seeds give

    @cached_property
    def source(self) -> Remembered:
        scenarios = self.spec.scenarios.under(self.folder)
        return Remembered(self._smps_source(scenarios) or self._python_source(scenarios))

    def resampled(self, seed: int, count: int) -> Study:
        """The same study on `count` fresh scenarios. A multistage model may get the nearest even tree instead."""
        scenarios = self.spec.scenarios
        if scenarios.file is not None:
            raise InputError(
                f"The scenarios come from a table ({listed(scenarios.tables)}), so no fresh sample can be drawn. "
                "Describe them by distributions or a sampler."
            )
        if seed == scenarios.seed:
            raise InputError(f"The study's own scenarios have the seed {seed}. Give the fresh sample another.")
        data = scenarios.with_count(count).model_dump(exclude_unset=True) | {"seed": seed}
        spec = self.spec.model_copy(update={"scenarios": validated(ScenarioSpec, data, "For the fresh sample")})
        study = replace(self, spec=spec, fresh=True)
        study.source  # noqa: B018 (a source that cannot be reseeded says so as it is made)
        return study

    def held_out(self, seed: int, count: int) -> Study:
        """The same study on up to `count` of the scenarios that its own count leaves over in its tables."""
        scenarios = self.spec.scenarios
        if scenarios.count is None:
            raise InputError(
                f"The scenarios come from a table ({listed(scenarios.tables)}), and the study uses them all. "
                "Set `count` under [scenarios]: those after it are then held out."
            )
        data = scenarios.model_dump(exclude_unset=True) | {"after": scenarios.count, "count": count, "seed": seed}
        rest = validated(HeldOut, data, "For the held-out sample")
        return replace(self, spec=self.spec.model_copy(update={"scenarios": rest}))

    def along_paths(self, count: int | None) -> Study:
        """The same study with each scenario of its tables as a path, or the first `count` of them."""
        data = self.spec.scenarios.model_dump(exclude_unset=True) | {"count": count}
        return replace(self, spec=self.spec.model_copy(update={"scenarios": validated(Paths, data, "For the paths")}))

    def _smps_source(self, scenarios: ScenarioSpec) -> Source | None:
        name = self.spec.model.source
        path = self.folder / name
        if self.live.model is not None or name.endswith(".py"):
            return None
        is_module_name = all(map(str.isidentifier, name.split(".")))
        if path.exists():
            from dsc.model.smps import SmpsSource, is_smps

            if is_smps(path):
                return SmpsSource(path, self.spec.model.options, scenarios)
            if not (is_module_name and ((path / "__init__.py").is_file() or Path(f"{path}.py").is_file())):
                raise InputError(f"{path} is neither a study, a model nor SMPS. {_TARGETS}")
        elif not is_module_name:
            raise InputError(f"{path}: there is no such file or folder. {_TARGETS}")
        return None

    def _python_source(self, scenarios: ScenarioSpec) -> Source:
        import_pyomo()
        from dsc.model.live_code import LiveCode
        from dsc.model.python_source import PythonSource
        from dsc.model.scenario_modules.source import MpisppySource, is_scenario_module
        from dsc.model.user_code import UserModule

        name, options, live = self.spec.model.source, self.spec.model.options, self.live
        if live.model is not None:
            return PythonSource(LiveCode(live.model), options, scenarios, live.sampler, live.frame)
        path = self.folder / (name if name.endswith(".py") else f"{name}.py")
        code = UserModule(path if name.endswith(".py") or path.is_file() else name)
        builds = callable(getattr(code.module, "build", None))
        # An mpi-sppy module may have a helper of its own named build, and then has no use for dsc.
        if is_scenario_module(code) and not (builds and re.search(rb"(import|from) dsc\b", code.path.read_bytes())):
            warn_of_rescale(scenarios, "an mpi-sppy module sets its own probabilities")
            return MpisppySource(code, options, scenarios, self.fresh, tuple(self.spec.outcomes))
        if not builds:
            raise InputError(
                f"{code.path} has no function build() or scenario_creator(). Define build() to return a dsc.Model, "
                "or scenario_creator() as for mpi-sppy."
            )
        return PythonSource(code, options, scenarios, live.sampler, live.frame)

    def design(self, given: Mapping[str, float] | Path, candidate: str | None) -> Floats:
        program = self.source.problem().program
        return design_for(program, self.folder / given if isinstance(given, Path) else given, candidate)

    def brief(self) -> Brief:
        def resampled(seed: int, count: int) -> Source:
            return self.resampled(seed, count).source

        scenarios = self.spec.scenarios
        return Brief(
            self.source,
            self.spec.solve,
            self.outcome_senses(),
            scenarios.seed,
            resampled,
            self.design,
            scenarios.method,
            self.designs,
            self._warn,
        )

    def designs(self, given: Any) -> dict[str | None, Floats]:
        return designs_for(self.source.problem().program, self.folder / given if isinstance(given, Path) else given)

    @cached_property
    def warnings(self) -> list[str]:
        """Those of its searches that the report must repeat."""
        return []

    def _warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)
            log.warning("%s", sentence)

    def check_labels(self) -> None:
        program = self.source.problem().program
        names = [*program.outcomes, *program.design_names]
        families = dict.fromkeys(name.partition("[")[0] for name in names)
        for table, given in (("labels", self.spec.labels), ("units", self.spec.units)):
            for name in sorted(given.keys() - {*names, *families}):
                raise InputError(
                    f"[{table}] names {name!r}, which is no outcome or first-stage variable. {suggest(name, families)}"
                )

    def require_same_shape(self, problem: Problem, label: str) -> None:
        """Candidates are compared in one table, so an option may not change what a design or an outcome is."""
        own, other = self.source.problem().program, problem.program
        if (own.design_names, list(own.outcomes), own.sense) != (other.design_names, list(other.outcomes), other.sense):
            raise InputError(
                f"With {label} the model has other first-stage variables, outcomes or sense than the study's own, "
                "so its designs cannot be compared. Run it as a study of its own."
            )

    def outcome_senses(self) -> dict[str, Sense | None]:
        """Which way is better for each outcome. A direction given for `name` covers every `name[index]`."""
        program, given = self.source.problem().program, self.spec.outcomes
        known = {*program.outcomes, *(name.partition("[")[0] for name in program.outcomes)}
        for name in given.keys() - known:
            raise InputError(
                f"[outcomes] names {name!r}, which the model does not have. {suggest(name, sorted(known))}"
            )
        senses = {name: given.get(name, given.get(name.partition("[")[0])) for name in program.outcomes}
        objective = next(iter(senses))
        if senses[objective] not in (None, program.sense):
            raise InputError(f"[outcomes] gives {objective!r} the opposite sense to the model's objective.")
        return senses | {objective: program.sense}


def open_study(
    target: Target | Study,
    *,
    options: Mapping[str, Any] | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    scenario_file: ScenarioTable | None = None,
    **settings: Any,
) -> Study:
    """Arguments that are not None replace what the study file says. `settings` are keys of its [solve] table."""
    query_levels_afresh()
    if isinstance(target, Study):
        spec, folder, name, live = target.spec, target.folder, target.name, target.live
    else:
        written, folder, name, where = _written(target)
        written, live = take_live_inputs(written)
        spec = validated(StudyFile, written, where)

    sampling = spec.scenarios
    if scenario_file is not None:
        tables = list(scenario_file) if isinstance(scenario_file, list | tuple) else [scenario_file]
        paths, frames = labelled([Path(t).resolve() if isinstance(t, str | PathLike) else t for t in tables])
        if not paths or not all(isinstance(path, Path) for path in paths):
            raise InputError("scenario_file must be a file's path, a DataFrame, or a list of those.")
        sampling, live = sampling.with_file(paths), replace(live, frame=frames)
    if scenarios is not None:
        sampling = sampling.with_count(scenarios)
    data = spec.model_dump(exclude_unset=True)
    data["model"]["options"] = {**spec.model.options, **(options or {})}
    data["scenarios"] = sampling.model_dump(exclude_unset=True, warnings=False) | _given(seed=seed)
    data.setdefault("solve", {}).update(_given(**settings))
    used = validated(StudyFile, data, "Among the options given")
    warn_of_replaced(spec.scenarios, used.scenarios, scenario_file is not None, scenarios is not None)
    warn_of_idle(used, "seed" in spec.scenarios.model_fields_set, seed is not None)
    warn_of_tail(used)
    return Study(used, spec.name or name, folder, live)


def _written(target: Target) -> tuple[Mapping[str, Any], Path, str, str]:
    """What a study file for the target would hold; its folder; its name; and what messages call it."""
    if isinstance(target, Mapping):
        return target, Path.cwd(), "study", "The study"
    if not isinstance(target, str | PathLike):
        return {"model": {"source": target}}, Path.cwd(), "study", "TARGET"
    path = Path(target)
    if path.is_dir() and (path / "study.toml").is_file():
        path /= "study.toml"
    if path.suffix.lower() == ".toml":
        folder = path.resolve().parent
        return read_toml(path), folder, folder.name if path.stem == "study" else path.stem, str(path)
    return (
        {"model": {"source": str(target)}},
        Path.cwd(),
        path.resolve().stem if path.exists() else str(target),
        "TARGET",
    )


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
