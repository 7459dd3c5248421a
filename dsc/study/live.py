"""The parts of a study that a notebook hands over as Python objects. The study's text holds a label for each."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from inspect import getsource
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dsc.errors import InputError

if TYPE_CHECKING:
    from dsc.model.declaration import Model
    from dsc.scenarios.sources import Frames

FRAME = Path("<DataFrame>")


@dataclass(frozen=True, eq=False)
class LiveInputs:
    model: Model | Callable[..., Model] | None = None
    sampler: Callable[..., Any] | None = None
    frame: Frames | None = None

    def code(self) -> list[str]:
        """The text of the functions, where Python still has it."""
        texts = []
        for function in filter(callable, (self.model, self.sampler)):
            with suppress(OSError, TypeError):
                texts.append(getsource(function))
        return texts


def labelled(tables: Sequence[Any]) -> tuple[list[Any], Frames | None]:
    """The tables with a label in place of each DataFrame, and those DataFrames in their places."""
    frames = [None if isinstance(table, str | PathLike | int | float | list | dict) else table for table in tables]
    labels = [table if frame is None else FRAME for table, frame in zip(tables, frames, strict=True)]
    return labels, frames if any(frame is not None for frame in frames) else None


def take_live_inputs(written: Mapping[str, Any]) -> tuple[dict[str, Any], LiveInputs]:
    """The study with labels in place of its objects, and those objects."""
    text = {key: dict(table) if isinstance(table, Mapping) else table for key, table in written.items()}

    def take(table: str, key: str, label: object) -> Any:
        value = text[table].get(key) if isinstance(text.get(table), dict) else None
        if isinstance(value, PathLike):
            text[table][key] = fspath(value)
        elif not isinstance(value, str | int | float | list | dict | None):  # those are for validation to judge
            text[table][key] = label
            return value
        return None

    if isinstance(text.get("scenarios"), dict) and isinstance(text["scenarios"].get("file"), list | tuple):
        text["scenarios"]["file"], frame = labelled(text["scenarios"]["file"])
    else:
        frame = take("scenarios", "file", FRAME)
    live = LiveInputs(take("model", "source", "<Python object>"), take("scenarios", "sampler", "sampler"), frame)
    if live.sampler is not None and not callable(live.sampler):
        raise InputError(f"scenarios.sampler is a {type(live.sampler).__name__}. Give a function or its name.")
    if live.model is not None and not callable(live.model):
        from dsc.model.declaration import Model

        if not isinstance(live.model, Model):
            raise InputError(
                f"The model is a {type(live.model).__name__}. Give a path, a module's name, a build function, or "
                "dsc.Model(m, first_stage=[...], uncertain=[...])."
            )
    return text, live
