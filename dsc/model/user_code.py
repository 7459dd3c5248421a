"""Runs a user's Python so that it neither disturbs this process nor fails without showing the user's line."""

from __future__ import annotations

import linecache
import logging
import os
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from functools import cache
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from dsc.errors import DscError, InputError
from dsc.model.mpisppy_import import import_serial_mpisppy, serial_mpisppy

_LIBRARIES = {Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")}
_DSC = Path(__file__).resolve().parent.parent
_ONE_AT_A_TIME = threading.RLock()  # sys.modules, sys.path and standard output belong to the whole process
_open_logs: list[list[tuple[str, int]]] = []


class UserModule:
    """A freshly executed copy of a `.py` file or an importable module, with its own copies of its siblings."""

    def __init__(self, target: str | Path) -> None:
        self._target = target
        self.path, name = _locate(target)
        self._folder = self.path.parent
        self._has_siblings = "." not in name and self._folder not in _LIBRARIES
        self._own_modules: dict[str, ModuleType] = {}
        self._read = {self.path}
        self._written: set[Path] = set()
        invalidate_caches()
        with self.running():
            if "." not in name and name in sys.modules:
                name = f"_dsc_user_{name}"
            spec = spec_from_file_location(name, self.path, loader=_UncachedLoader(name, str(self.path)))
            assert spec is not None and spec.loader is not None
            self.module = self._own_modules[name] = sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(self.module)

    def afresh(self) -> UserModule:
        return UserModule(self._target)

    def files(self) -> list[Path]:
        """The module, and the files under its folder that its code has read or imported so far."""
        return sorted(path for path in self._read - self._written if path.is_file())

    @contextmanager
    def running(self) -> Iterator[None]:
        """The setting for every call into the user's code. Any failure inside becomes an InputError."""
        with _ONE_AT_A_TIME, _printing_to_stderr(), self._own_imports(), self._watching_files():
            try:
                yield
            except (Exception, SystemExit) as error:
                raise InputError(self._explain(error)) from error

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """The import hook that keeps bytecode caches, stale or new, away from sibling modules."""
        spec = PathFinder.find_spec(name, path, target)
        if spec and isinstance(spec.loader, SourceFileLoader) and self._is_sibling(name, spec):
            spec.loader = _UncachedLoader(name, spec.loader.path)
            return spec
        return None

    @contextmanager
    def _own_imports(self) -> Iterator[None]:
        hidden = self._take_modules()
        hidden |= {name: sys.modules[name] for name in self._own_modules if name in sys.modules}
        sys.modules.update(self._own_modules)
        if self._has_siblings:
            sys.path.insert(0, str(self._folder))
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
        try:
            yield
        finally:
            self._own_modules |= self._take_modules()
            for name in self._own_modules:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)
            sys.meta_path.remove(self)
            if self._has_siblings and str(self._folder) in sys.path:
                sys.path.remove(str(self._folder))

    def _take_modules(self) -> dict[str, ModuleType]:
        """Removes from sys.modules whatever was imported from beside the model."""
        beside = {entry.partition(".")[0] for entry in os.listdir(self._folder)} if self._has_siblings else set()
        names = [name for name in list(sys.modules) if name.partition(".")[0] in beside]
        siblings = [name for name in names if self._is_sibling(name, getattr(sys.modules[name], "__spec__", None))]
        return {name: sys.modules.pop(name) for name in siblings}

    def _is_sibling(self, name: str, spec: ModuleSpec | None) -> bool:
        top = name.partition(".")[0]
        if spec is None or not self._has_siblings or top in ("dsc", "__main__"):
            return False
        places = [Path(place) for place in ([spec.origin] if spec.origin else spec.submodule_search_locations or ())]
        return any(place == self._folder / f"{top}.py" or place.is_relative_to(self._folder / top) for place in places)

    @contextmanager
    def _watching_files(self) -> Iterator[None]:
        _install_audit_hook()
        _open_logs.append([])
        try:
            yield
        finally:
            for name, flags in set(_open_logs.pop()):
                if not name.endswith(".pyc") and self._is_users(path := Path(name)):
                    (self._written if flags & (os.O_WRONLY | os.O_TRUNC) else self._read).add(path)

    def _is_users(self, path: Path) -> bool:
        """Whether a file lies under the model's folder, and not in a virtual environment that does."""
        libraries = (place for place in (*_LIBRARIES, _DSC) if not self._folder.is_relative_to(place))
        return path.is_relative_to(self._folder) and not any(map(path.is_relative_to, libraries))

    def _explain(self, error: BaseException) -> str:
        places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
        what = f"{type(error).__name__}: {error}".removesuffix(": ")
        if isinstance(error, SyntaxError) and error.filename and error.lineno:
            places.append((error.filename, error.lineno))
            what = f"{type(error).__name__}: {error.msg}"
        elif isinstance(error, SystemExit):
            what = f"The code called sys.exit({error.code!r}). Put script code under `if __name__ == '__main__':`."
        elif isinstance(error, DscError):
            what = str(error)
        notes = "".join(f"\n{note}" for note in getattr(error, "__notes__", ()))
        for file, line in reversed(places):
            if self._is_users(Path(file)):
                linecache.checkcache(file)
                return f"{file}, line {line}: {what}\n    {linecache.getline(file, line).strip()}{notes}"
        return f"{self.path}: {what}{notes}"


class _UncachedLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        with serial_mpisppy() if b"mpisppy" in self.get_data(self.path) else nullcontext():
            super().exec_module(module)

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


def _locate(target: str | Path) -> tuple[Path, str]:
    """The file behind a target, and the name of its module."""
    text = str(target)
    if isinstance(target, Path) or text.endswith(".py") or not all(map(str.isidentifier, text.split("."))):
        path = Path(target)
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Give the model's .py file or its module name.")
        return path.parent.resolve() / path.name, path.stem.replace(".", "_")
    with _ONE_AT_A_TIME, _printing_to_stderr():
        if text.startswith("mpisppy."):  # finding a module imports the packages around it
            import_serial_mpisppy()
        sys.path.append(here := os.getcwd())
        invalidate_caches()
        try:
            spec = find_spec(text)
        except (Exception, SystemExit) as error:
            raise InputError(f"The module {text} cannot be imported. {type(error).__name__}: {error}") from error
        finally:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(here)]
    if spec is None or not (spec.origin or "").endswith(".py"):
        raise InputError(f"There is no Python module named {text}, and no such file. Install it, or correct the path.")
    return Path(str(spec.origin)).resolve(), text


@cache
def _install_audit_hook() -> None:
    def note_open(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _open_logs and not isinstance(arguments[0], int):
            _open_logs[-1].append((os.path.abspath(os.fsdecode(arguments[0])), arguments[2]))

    sys.addaudithook(note_open)


@contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Covers print(), handlers that hold the old stream, and child processes."""

    def is_news(record: logging.LogRecord) -> bool:
        # Pyomo logs each exception that passes through a rule, which our own message then reports.
        return record.levelno < logging.ERROR or sys.exception() is handled

    handled = sys.exception()
    stream = sys.stdout
    stream.flush()
    saved = None
    with suppress(OSError):
        saved = os.dup(1)
        os.dup2(2, 1)
    logging.getLogger("pyomo.core").addFilter(is_news)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        logging.getLogger("pyomo.core").removeFilter(is_news)
        stream.flush()
        if saved is not None:
            os.dup2(saved, 1)
            os.close(saved)
