"""Importing SciPy and Pyomo in half the time."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# Pyomo imports these only so that they are attributes of scipy, which now loads them on first use by itself.
_NOT_NEEDED_YET = ("scipy.stats", "scipy.integrate", "scipy.spatial")
# SciPy copies every name of NumPy, which would load these tools.
_NUMPY_TOOLS = ("f2py", "testing", "polynomial", "ctypeslib")


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        """Whoever does want the module meanwhile gets the real one."""
        _withdraw()
        return getattr(import_module(self.__name__), name)


def _withdraw() -> None:
    for name, module in list(sys.modules.items()):
        if type(module) is _StandIn:
            sys.modules.pop(name, None)


def import_scipy() -> None:
    numpy = vars(import_module("numpy"))
    for name in _NUMPY_TOOLS:
        numpy.setdefault(name, _StandIn(f"numpy.{name}"))
    try:
        import_module("scipy.sparse")
    finally:
        for name in _NUMPY_TOOLS:
            if type(numpy[name]) is _StandIn:
                del numpy[name]


def import_pyomo() -> None:
    if "pyomo.common.dependencies" in sys.modules:
        return
    import_module("scipy")
    for name in _NOT_NEEDED_YET:
        sys.modules.setdefault(name, _StandIn(name))
    try:
        import_module("pyomo.common.dependencies")
    finally:
        _withdraw()
