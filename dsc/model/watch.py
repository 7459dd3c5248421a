"""Notes where the value of a mutable Param is read, as whatever is built from that value no longer follows the Param.

A notebook builds its model before dsc is handed it, so the watch starts when both Pyomo and dsc have been imported. The
notes are plain data on the Param itself, and go with it into clones. This file imports no Pyomo of its own accord.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import FrameType, ModuleType
from typing import Any

# Who reads a value.
USER = "user"  # pyo.value() and its kin, or the initialiser of another Param
OUTPUT = "output"  # the user's own solve, or a printout
START = "start"  # a variable's starting value, which counts if the variable is then fixed
FIX = "fix"  # the value at which a variable is fixed
REWRITE = "rewrite"  # a transformation or bound tightening
OTHER = "other"  # anything else in Pyomo
BY_USER, BY_PYOMO = (USER, OUTPUT), (START, FIX, REWRITE, OTHER)

Site = tuple[str, str, int]  # who reads, and the user's file and line
READS, MARK, UNORDERED = "_dsc_reads", "_dsc_mark", "_dsc_unordered"  # attributes of components

_PARAMS = "pyomo.core.base.param"
_DERIVES, _OURS, _OUTSIDE, _PASSING = "derives", "ours", "outside", "passing"
_PLAIN_READS = ("__call__", "value", "extract_values", "extract_values_sparse", "<dictcomp>")
_OUTPUTS = ("solve", "write", "set_instance", "pprint", "display", "to_string", "__str__")
_REWRITES = ("apply_to", "create_using", "fix_all_vars", "fbbt")
_GO_BETWEENS = ("copy", "contextlib", "functools", "numpy", "pandas")


class Build:
    """One run of the user's code. `stand_in` may give a read another value than the Param's own."""

    def __init__(self, stand_in: Callable[[Any, Site], float | None] | None = None) -> None:
        self.stand_in = stand_in
        self.sites: set[Site] = set()
        self.made: Counter[str] = Counter()

    @contextmanager
    def watched(self) -> Iterator[None]:
        token = _build.set(self)
        try:
            yield
        finally:
            _build.reset(token)


_build: ContextVar[Build | None] = ContextVar("build", default=None)


def start() -> None:
    if _PARAMS in sys.modules:
        _attach(sys.modules[_PARAMS])
    else:
        sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name == _PARAMS else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _attach(module)


def _attach(params: Any) -> None:
    read, construct = params.ParamData.__call__, params.Param.construct

    @wraps(read)
    def watched_read(cell: Any, *arguments: Any, **keywords: Any) -> Any:
        value = read(cell, *arguments, **keywords)
        if (site := _site(sys._getframe(1))) is None or (param := cell.parent_component()) is None:
            return value
        if build := _build.get():
            build.sites.add(site)
            if build.stand_in and (other := build.stand_in(cell, site)) is not None:
                value = other
        number = value if isinstance(value, int | float) else None
        vars(param).setdefault(READS, {}).setdefault(site, {})[cell._index] = number
        return value

    @wraps(construct)
    def marked_construct(param: Any, *arguments: Any, **keywords: Any) -> None:
        if param.mutable and not param.is_constructed():
            vars(param).setdefault(READS, {})
            # A Param's full name is not settled until its block has joined the model, but this is.
            if build := _build.get():
                build.made[param.local_name] += 1
                setattr(param, MARK, (param.local_name, build.made[param.local_name]))
        construct(param, *arguments, **keywords)

    params.ParamData.__call__, params.Param.construct = watched_read, marked_construct
    ordered = sys.modules["pyomo.core.base.set"].InsertionOrderSetData
    for name in ("_initialize", "set_value", "update"):
        setattr(ordered, name, _noting_disorder(getattr(ordered, name)))


def _noting_disorder(fill: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    @wraps(fill)
    def noted(members: Any, source: Any) -> Any:
        of_model = source.parent_component() if hasattr(source, "parent_component") else None
        if isinstance(source, set | frozenset) or hasattr(of_model, UNORDERED):
            setattr(members.parent_component(), UNORDERED, True)
        return fill(members, source)

    return noted


def _site(frame: FrameType | None) -> Site | None:
    """None for a read that shapes nothing of the user's."""
    roles: list[str] = []
    while frame is not None:
        role = _role(frame.f_globals.get("__name__") or "", frame.f_code.co_name)
        if role is _OUTSIDE:
            return _reader(roles), frame.f_code.co_filename, frame.f_lineno
        # A variable that is given a plain number only checks it against its bounds.
        if role is _OURS or (role is START and not hasattr(frame.f_locals.get("val"), "is_expression_type")):
            return None
        if role is not _PASSING:
            roles.append(role)
        frame = frame.f_back
    return None


def _reader(roles: Sequence[str]) -> str:
    """`roles` are those of Pyomo's frames, from the read up to the user's line."""
    if FIX in roles and OTHER not in roles[: roles.index(FIX)]:  # and not the check of that value against the bounds
        return FIX
    if REWRITE in roles or FIX in roles:
        return REWRITE
    if _DERIVES in roles or all(role is USER for role in roles):
        return USER
    return next((role for role in (OUTPUT, START) if role in roles), OTHER)


@cache
def _role(module: str, function: str) -> str:
    package = module.partition(".")[0]
    if package in ("dsc", "mpisppy") and not module.startswith("dsc.examples"):
        return _OURS if function != "marked_construct" else _PASSING
    if package != "pyomo":
        return _PASSING if package in _GO_BETWEENS else _OUTSIDE
    if function == "fix":
        return FIX
    if function in _OUTPUTS or function in _REWRITES:
        return OUTPUT if function in _OUTPUTS else REWRITE
    if module == "pyomo.core.base.var":
        return START if function == "set_value" else OTHER
    if module == _PARAMS:
        return USER if function in _PLAIN_READS else _DERIVES
    evaluates = module.startswith(("pyomo.core.expr", "pyomo.common.numeric_types")) or function == "__call__"
    return USER if evaluates else OTHER
