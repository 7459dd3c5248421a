"""The files that a study on this machine needs on a server."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dsc.errors import InputError
from dsc.portable import path_from
from dsc.study.coordinator import start_searches
from dsc.study.target import open_study
from dsc.tables.loading import split_sheet


def pack(
    target: Path, options: Mapping[str, str], scenarios: int | None, seed: int | None, scenario_file: list[Path] | None
) -> tuple[dict[str, Any], dict[str, Path]]:
    """The form's fields for the study's name and its files, and the files by their names.

    A model that is here is built, to learn which files it reads. One that is not is left for the server to find.
    """
    if (target / "study.toml").is_file():
        target /= "study.toml"
    target = target.parent.resolve() / target.name
    study = open_study(target, options=options, scenarios=scenarios, seed=seed, scenario_file=scenario_file)
    spec, is_study_file = study.spec, target.suffix.lower() == ".toml"
    folder = target.resolve() if target.is_dir() else target.parent
    source = folder / spec.model.source
    if is_study_file and not (source.exists() or Path(f"{source}.py").exists()):
        read = []
    else:
        if source.suffix == ".py" or not source.exists():
            start_searches(study)
        read = study.source.files()
    designs = [path for search in spec.search for path in search.files()]
    named = [folder / split_sheet(path)[0] for path in (*spec.scenarios.tables, *designs) if isinstance(path, Path)]

    given = [split_sheet(path) for path in spec.scenarios.tables] if scenario_file else []
    tables = list(dict.fromkeys(Path(file) for file, _ in given))
    files = {_name(path, folder): path for path in (target, *read, *named) if path not in tables and not path.is_dir()}
    fields: dict[str, Any] = {"name": study.name[:200]} | ({} if target.is_dir() else {"study": target.name})
    for file, sheet in given:
        table = Path(file)
        number = f"-{tables.index(table) + 1}" if len(tables) > 1 else ""  # two may have the same name
        files[name := f"scenario-file{number}/{table.name}"] = table
        fields.setdefault("scenario_file", []).append(f"{name}#{sheet}" if sheet else name)
    return fields, files


def _name(path: Path, folder: Path) -> str:
    if (name := path_from(folder, path)).startswith("..") or Path(name).is_absolute():
        raise InputError(f"{path} lies outside {folder}, and a server takes only that folder. Move the file into it.")
    return name
