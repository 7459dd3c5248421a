"""The code that a study may name: the examples, and the operator's models."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from dsc.api.examples import FOLDER

_DEFINES_A_MODEL = re.compile(rb"^def (build|scenario_creator|get_mpisppy_helper_object)\(", re.MULTILINE)


def example_studies() -> dict[str, Path]:
    """By names such as "europe" for its study.toml, and "europe/risk" for another study file."""
    found = {}
    for name in sorted(study.parent.name for study in FOLDER.glob("*/study.toml")):
        found[name] = FOLDER / name / "study.toml"
        others = (file for file in sorted((FOLDER / name).glob("*.toml")) if file.stem != "study")
        found |= {f"{name}/{file.stem}": file for file in others if b"[model]" in file.read_bytes()}
    return found


def python_models(models: Path | None) -> dict[str, Path]:
    """By what `model.source` calls them. A script or a helper beside a model is none of them."""
    found = {f"examples/{path.relative_to(FOLDER).as_posix()}": path for path in _model_files(FOLDER)}
    return found | ({path.relative_to(models).as_posix(): path for path in _model_files(models)} if models else {})


def _model_files(top: Path) -> Iterator[Path]:
    for folder, inner, names in os.walk(top):
        inner[:] = sorted(name for name in inner if name[0] != "." and not Path(folder, name, "pyvenv.cfg").exists())
        for path in (Path(folder, name) for name in sorted(names) if name.endswith(".py")):
            usable = path.resolve().is_relative_to(top) and path.is_file() and os.access(path, os.R_OK)
            if usable and _DEFINES_A_MODEL.search(path.read_bytes()):
                yield path
