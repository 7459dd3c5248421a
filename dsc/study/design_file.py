"""A design as a user hands it in."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError, listed, suggest
from dsc.model.program import Program
from dsc.model.switches import is_switch, with_switches
from dsc.search.fixed import as_values
from dsc.tables import Table, load, read_text
from dsc.tables.footer import is_total
from dsc.tables.loading import load_with_total
from dsc.tables.numerals import is_number
from dsc.tables.spelling import Spellings

Pairs = Iterable[tuple[str, Any]]  # names as written, with their values
_ID_TITLES = ("candidate", "design", "name")


def design_for(program: Program, design: Any, candidate: str | None) -> Floats:
    return with_switches(program, read_design(design, program.design_names, candidate))


def designs_for(program: Program, given: Any) -> dict[str | None, Floats]:
    return {
        name: with_switches(program, _checked(*each, program.design_names))
        for name, each in _all(given, program.design_names).items()
    }


def read_design(design: Any, names: tuple[str, ...], candidate: str | None) -> Floats:
    """From values by name, a solution or its JSON, or a table or DataFrame of one design or several.

    A switch that is left out is NaN.
    """
    found = _all(design, names)
    where, ids = str(design) if isinstance(design, str | Path) else "The design", list(map(str, found))
    if candidate is None and len(found) > 1:
        raise InputError(f"{where} holds {len(ids)} designs. Pick one with --candidate: {listed(ids)}.")
    if candidate is not None and None in found:
        raise InputError(f"{where} holds one design. Leave out --candidate, or give a run's designs.csv.")
    if candidate is not None and candidate not in found:
        raise InputError(f"{where} has no candidate {candidate!r}. {suggest(candidate, ids)}")
    return _checked(*(next(iter(found.values())) if candidate is None else found[candidate]), names)


def _all(given: Any, names: tuple[str, ...]) -> dict[str | None, tuple[str, Pairs]]:
    """By name, each with what a message calls it. A design that stands alone may have no name."""
    given = as_values(given)
    if isinstance(given, Mapping):
        if given and all(isinstance(each, Mapping) for each in given.values()):
            return {name: (f"The design {name!r}", each.items()) for name, each in given.items()}
        return {None: ("The design", given.items())}
    if isinstance(given, str | Path):
        if Path(given).suffix.lower() == ".json":
            return {None: (str(given), _from_json(Path(given)))}
        table = load_with_total(given) if any(map(is_total, names)) else load(given)
    elif isinstance(given, list) or getattr(given, "ndim", 0) == 2:
        import pandas as pd

        table = load(pd.DataFrame(given))
    else:
        raise InputError(f"The design is a {type(given).__name__}. Give values by name, a Series, a table or its path.")
    found = _from_table(table, names)
    return {name: (table.name + f", design {name!r}" * (len(found) > 1), pairs) for name, pairs in found.items()}


def _checked(where: str, values: Pairs, names: tuple[str, ...]) -> Floats:
    spellings, found = Spellings(names), {}
    for given, value in values:
        if (name := spellings.find(str(given))) is None:
            raise InputError(f"{where}: {given!r} is not a first-stage variable. {suggest(str(given), names)}")
        if not isinstance(value, int | float | np.number) or not math.isfinite(value):
            raise InputError(f"{where}: {name} is {value!r}. Give a finite number.")
        if name in found:
            raise InputError(f"{where} gives {name} twice. Keep one value.")
        found[name] = value
    if missing := [name for name in names if name not in found and not is_switch(name)]:
        raise InputError(f"{where} has no value for {listed(missing)}. List every first-stage variable, zeros too.")
    return np.array([found.get(name, np.nan) for name in names], dtype=float)


def _from_json(path: Path) -> Pairs:
    try:
        # An object becomes a tuple of pairs, in which a repeated name still shows.
        content = json.loads(read_text(path), parse_int=float, object_pairs_hook=tuple)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from error
    except RecursionError:
        content = None
    values = dict(content).get("first_stage", content) if isinstance(content, tuple) else None
    if not isinstance(values, tuple):
        raise InputError(f"{path} must hold an object of names and values, or the output of dsc solve --json.")
    return values


def _from_table(table: Table, names: tuple[str, ...]) -> dict[str | None, Pairs]:
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Add the design below the header.")
    spellings = Spellings(names)
    numeric = [column for column in table.columns if any(map(is_number, table.labels(column)))]
    variables = [column for column in table.columns if spellings.find(column)]
    if not set(variables) & set(numeric):
        naming = [column for column in table.columns if any(map(spellings.find, table.labels(column)))]
        if naming or (len(table.columns) == 2 and not variables and not table.find("candidate")):
            return _listed_by_name(table, (naming or table.columns)[0], numeric, bool(variables))
    id_column = _id_column(table, variables)
    if id_column is None and len(table) > 1 and table.columns[0] not in (*numeric, *variables):
        id_column = table.columns[0]
    ids = table.labels(id_column) if id_column else [str(row + 1) for row in range(len(table))]
    for name in (name for name, count in Counter(ids).items() if count > 1):
        raise InputError(f"{table.name} has more than one candidate {name!r}. Give each row its own.")
    # A column of remarks is left out, as are the row numbers that pandas writes. Other numbers must be variables.
    wanted = {*variables, *numeric} - {id_column, "column 1"}
    columns = {column: table.numbers(column).tolist() for column in table.columns if column in wanted}
    rows = [[(column, values[row]) for column, values in columns.items()] for row in range(len(table))]
    return {None: rows[0]} if id_column is None and len(rows) == 1 else dict(zip(ids, rows, strict=True))


def _id_column(table: Table, others: list[str]) -> str | None:
    return next((column for title in _ID_TITLES if (column := table.find(title)) and column not in others), None)


def _listed_by_name(table: Table, names: str, numeric: list[str], header_is_data: bool) -> dict[str | None, Pairs]:
    """A row for each variable. Several designs have a column each, or one column that names them."""
    id_column, labels = _id_column(table, [names]), table.labels(names)
    others = [column for column in table.columns if column not in (names, id_column)]
    if header_is_data and any(map(is_number, others)):
        raise InputError(f"{table.name} starts with data. Put a header, such as name,value, above it.")
    choices = [table.find("value") or ""] if table.find("value") else [c for c in others if c in numeric] or others
    choices = [column for column in choices if column != "column 1"] or choices
    repeats = len(set(labels)) < len(labels)
    if not choices or (len(choices) > 1 and repeats):
        raise InputError(f"{table.name} needs one column of values beside {names!r}. Name that column 'value'.")
    columns = {column: list(zip(labels, table.numbers(column).tolist(), strict=True)) for column in choices}
    if len(columns) > 1:
        return dict(list(columns.items()))
    if id_column is None or not (repeats or len(set(table.labels(id_column))) == 1):
        return {None: columns[choices[0]]}
    found: dict[str | None, list[tuple[str, Any]]] = {}
    for name, pair in zip(table.labels(id_column), columns[choices[0]], strict=True):
        found.setdefault(name, []).append(pair)
    return {**found}
