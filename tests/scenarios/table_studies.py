"""Params and tables for the tests of scenario tables."""

from itertools import product

import numpy as np

from dsc.scenarios.parameter import Parameter
from dsc.scenarios.sources import make_scenarios
from dsc.scenarios.spec import ScenarioSpec


def indexed(name, **sets):
    keys = tuple(product(*sets.values()))
    return Parameter(name, keys, tuple(sets), np.full(len(keys), np.nan))


def read(folder, tables, parameters, certain=(), **spec):
    """A table is text with | between its rows, or a DataFrame, which is saved. They are a.csv, b.csv and so on."""
    tables = tables if isinstance(tables, list) else [tables]
    paths = [folder / f"{letter}.csv" for letter in "abcd"[: len(tables)]]
    for path, table in zip(paths, tables, strict=True):
        path.write_text(table.replace("|", "\n") if isinstance(table, str) else table.to_csv(index=False))
    return make_scenarios(ScenarioSpec(file=paths, **spec), parameters, certain=certain)
