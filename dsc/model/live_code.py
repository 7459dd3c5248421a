"""A model handed over as a Python object, as from a notebook."""

from __future__ import annotations

import linecache
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import unwrap
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from dsc.errors import DscError, InputError
from dsc.model.declaration import Model


class LiveCode:
    """Stands in for a UserModule. The functions defined alongside `build` count as beside the model."""

    def __init__(self, model: Model | Callable[..., Any]) -> None:
        def build() -> Any:
            return model

        function = unwrap(getattr(model, "func", model))  # type: ignore[arg-type]
        self.path = f"{getattr(function, '__name__', 'build')}()" if callable(model) else "The dsc.Model"
        self._file = getattr(getattr(function, "__code__", None), "co_filename", None)
        beside = {
            name: item
            for name, item in getattr(function, "__globals__", {}).items()
            if callable(item) and getattr(item, "__module__", None) == function.__module__
        }
        self.module = SimpleNamespace(**beside | {"build": model if callable(model) else build})

    def afresh(self) -> LiveCode:
        """What defined the objects cannot be run again."""
        return self

    def files(self) -> list[Path]:
        return []

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            what = str(error) if isinstance(error, DscError) else f"{type(error).__name__}: {error}"
            places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
            file, line = ([place for place in places if place[0] == self._file] or places)[-1]
            raise InputError(f"{file}, line {line}: {what}\n    {linecache.getline(file, line).strip()}") from error
