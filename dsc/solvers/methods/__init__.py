"""The methods by name. None imports another."""

from importlib import import_module

from dsc.solvers.method import Method

# Loaded on first use, as some need Pyomo or MPI.
_HOMES = {
    "ef": "extensive.Extensive",
    "ph": "hedging.ProgressiveHedging",
    "lshaped": "lshaped.LShaped",
    "partition": "partition.Partition",
    "dual": "dual.Dual",
    "nested": "nested.NestedBenders",
    "sddp": "sddp.Sddp",
    "rolling": "rolling.Rolling",
}
NAMES = tuple(_HOMES)


def method_named(name: str, **options: object) -> Method:
    module, _, kind = _HOMES[name].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), kind)(**options)
