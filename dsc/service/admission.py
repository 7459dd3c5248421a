"""From a request and its uploads to a study that is safe to run, or to a refusal. No model is run here."""

import posixpath
import re
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel

from dsc.errors import InputError, listed, suggest
from dsc.model.smps import is_smps
from dsc.model.smps.text import text_lines
from dsc.service import catalogue, fields
from dsc.service.names import inner_path, put_in_place, stored_names
from dsc.service.settings import Settings
from dsc.service.sizes import check_sizes
from dsc.service.uploads import is_data
from dsc.study.target import Study, open_study
from dsc.tables.loading import split_sheet

_MOST_STUDY_BYTES = 200_000
_NO_CODE = "This server runs no uploaded code: ask its operator to put the model under --models."


class Request(BaseModel):
    """What a submission says besides its files. The ledger stores it, so a new field needs a default."""

    example: str | None = None
    study: str | None = None
    name: str | None = None
    options: dict[str, str] = {}
    scenarios: int | None = None
    seed: int | None = None
    scenario_file: str | list[str] | None = None
    extends: str | None = None


def admit(request: Request, uploads: Path, settings: Settings) -> Study:
    """Judged at submission and again at each start, as the server may have been restarted with stricter settings."""
    names = stored_names(uploads)
    try:
        study = _example(request, names) if request.example else _uploaded(request, uploads, names, settings)
    except RecursionError:
        raise InputError("The study file nests its values too deeply. Flatten them.") from None
    except InputError:
        raise
    except ValueError as error:  # such as a number too long to print in a message
        raise InputError(f"The study has a value that cannot be read: {error}.") from error
    check_sizes(study.spec, settings.limits)
    return replace(study, name=request.name or study.name)


def _example(request: Request, names: list[str]) -> Study:
    studies = catalogue.example_studies()
    if names or request.study or request.scenario_file:
        raise InputError("Give an example or files, not both.")
    if request.example not in studies:
        raise InputError(f"There is no example {request.example!r}. {suggest(str(request.example), studies)}")
    for name, value in request.options.items():
        fields.check_option(name, value)
    study = open_study(
        studies[request.example], options=request.options, scenarios=request.scenarios, seed=request.seed
    )
    return replace(study, name=study.spec.name or request.example)


def _uploaded(request: Request, uploads: Path, names: list[str], settings: Settings) -> Study:
    for name in names:
        if not (is_data(name) or name.endswith(".py") or settings.allow_code):
            raise InputError(f"{name} is not a study file, a table or an SMPS file, and the server takes only those.")
        if ".smps" in name.lower():
            _check_index(uploads, name)
    target = _target(request, uploads, names)
    given = request.scenario_file if isinstance(request.scenario_file, list) else filter(None, [request.scenario_file])
    tables = dict.fromkeys(given, "The scenario file")
    for path, what in tables.items():
        _file_in(path, what)
    study = open_study(
        uploads / target if _is_toml(target) else {"model": {"source": target}},
        options=request.options,
        scenarios=request.scenarios,
        seed=request.seed,
        scenario_file=[uploads / path for path in tables] or None,
    )
    spec = study.spec
    fields.check_keys(spec)
    for name, value in fields.option_values(spec):
        fields.check_option(name, value)
    named = tables or {path.as_posix(): "scenarios.file" for path in spec.scenarios.tables}
    named |= {path.as_posix(): f"The file of the {each.type} search" for each in spec.search for path in each.files()}
    model, models = inner_path(spec.model.source, "model.source"), catalogue.python_models(settings.models)
    wanted = {target, *(_file_in(path, what) for path, what in named.items())}
    put_in_place(uploads, wanted | ({model} if model.endswith(".py") and model not in models else set()))
    names = stored_names(uploads)
    own = {target, *(_among(names, path, what) for path, what in named.items())}

    source = _source(model, uploads, names, own, models, settings)
    if spec.scenarios.sampler is not None and source.suffix == ".py" and not source.is_relative_to(uploads):
        _check_sampler(spec.scenarios.sampler, source)
    # An absolute path, which is never taken for the name of a module.
    spec = spec.model_copy(update={"model": spec.model.model_copy(update={"source": str(source)})})
    return Study(spec, spec.name or _name(target, names, source), uploads)


def _is_toml(name: str) -> bool:
    return name.lower().endswith(".toml")


def _name(target: str, names: list[str], source: Path) -> str:
    if target != "study.toml":
        return Path(names[0] if target == "." else target).stem
    return (source.parent.name if source.name == "model.py" else source.stem).replace("uploads", "study")


def _target(request: Request, uploads: Path, names: list[str]) -> str:
    if not names:
        raise InputError("Give an example's name, or upload a study file with its tables, or SMPS files.")
    studies = [name for name in names if _is_toml(name) and "/" not in name]
    if request.study is not None:
        target = _among(names, inner_path(request.study, "The study"), "The study")
    elif len(studies) > 1 and "study.toml" not in studies:
        raise InputError(f"There are several study files ({listed(studies)}). Send one, or name one as the study.")
    elif not studies and not is_smps(uploads):
        raise InputError(f"There is no study file (.toml) and no SMPS file among {listed(names)}. Add one.")
    else:
        target = "study.toml" if "study.toml" in studies else next(iter(studies), ".")
    if _is_toml(target) and target not in studies:
        raise InputError(f"{target} lies in a folder. Name each file by its path from the study file's own folder.")
    if _is_toml(target) and (uploads / target).stat().st_size > _MOST_STUDY_BYTES:
        raise InputError(f"{target} is larger than {_MOST_STUDY_BYTES // 1000} kB. Move its data into tables.")
    return target


def _file_in(path: str, what: str) -> str:
    """Without its sheet, unless Windows would read folders in that."""
    return inner_path(path if "\\" in path else split_sheet(path)[0], what)


def _among(names: list[str], path: str, what: str) -> str:
    if (name := _file_in(path, what)) not in names:
        raise InputError(f"{what} is {path!r}, which was not uploaded. The files are: {listed(names)}.")
    return name


def _check_index(uploads: Path, index: str) -> None:
    for number, line in enumerate(text_lines(uploads / index), 1):
        if number > 1000:
            raise InputError(f"{index} is too long. List the core, time and stoch files, one on each line.")
        if (name := line.strip()) and name[0] not in "*#":
            inner_path(name.replace("\\", "/"), f"The file in {index}, line {number},")


def _source(
    name: str, uploads: Path, names: list[str], own: set[str], models: dict[str, Path], settings: Settings
) -> Path:
    """`own` are the files that the study names itself, as against those that its model reads."""
    name = next((f"{name}.py" for known in (names, models) if f"{name}.py" in known), name)
    if name.endswith(".py") and name in names:
        return uploads / name if settings.allow_code else _servers_copy(name, uploads, set(names) - own, models)
    if not settings.allow_code and (code := [name for name in names if not is_data(name)]):
        raise InputError(f"{code[0]} is code. {_NO_CODE}")
    if not name.endswith(".py") and is_smps(uploads / name):
        return uploads / name
    if name in models:
        return models[name]
    if settings.models and not name.endswith(".py"):
        path = (settings.models / name).resolve()
        if path.is_relative_to(settings.models) and is_smps(path):
            return path
    raise InputError(f"model.source is {name!r}, which is neither uploaded nor on the server. {suggest(name, models)}")


def _servers_copy(name: str, uploads: Path, others: set[str], models: dict[str, Path]) -> Path:
    """A study that runs on a laptop can be sent as it is, if the server has the same model. The upload is not run."""
    reason = f"{name} is code, and differs from each of the server's models."
    code = _content(uploads / name)
    for path in models.values():
        if _content(path) == code:
            beside = {other: posixpath.relpath(f"/{other}", f"/{posixpath.dirname(name)}") for other in others - {name}}
            changed = [other for other, step in beside.items() if _differs(uploads / other, path.parent / step, step)]
            if not changed:
                return path
            reason = f"The server has {name}, but not with your {listed(sorted(changed))}."
    raise InputError(f"{reason} {_NO_CODE}")


def _differs(uploaded: Path, servers: Path, step: str) -> bool:
    if step.startswith("..") or not servers.is_file():
        return not is_data(uploaded.name)
    return _content(uploaded) != _content(servers)


def _content(path: Path) -> bytes:
    """Git and editors change the line ends on Windows."""
    return path.read_bytes().replace(b"\r\n", b"\n")


def _check_sampler(name: str, model: Path) -> None:
    """Otherwise it could name anything callable that the model imports."""
    code = model.read_text(encoding="utf-8", errors="replace")
    samplers = re.findall(r"^def (sample\w*(?=\()|\w+(?=\(\s*rng\b))", code, re.MULTILINE)
    if name not in samplers:
        raise InputError(f"scenarios.sampler is {name!r}, which is no sampler of the model. {suggest(name, samplers)}")
