"""A design as a user hands it in."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError, listed, suggest
from dsc.model.program import Program
from dsc.model.switches import is_switch, with_switches
from dsc.tables import Table, load, read_text
from dsc.tables.footer import is_total
from dsc.tables.loading import load_with_total
from dsc.tables.numerals import is_number
from dsc.tables.spelling import Spellings

Pairs = Iterable[tuple[str, Any]]  # names as written, with their values


def design_for(program: Program, design: Mapping[str, Any] | str | Path, candidate: str | None) -> Floats:
    return with_switches(program, read_design(design, program.design_names, candidate))


def read_design(design: Mapping[str, Any] | str | Path, names: tuple[str, ...], candidate: str | None) -> Floats:
    """From a mapping, the JSON of `dsc solve`, a table of names and values, or a row of a run's designs.csv.

    A switch that is left out is NaN.
    """
    values: Pairs
    if isinstance(design, Mapping):
        where, values = "The design", design.items()
    elif Path(design).suffix.lower() == ".json":
        _refuse_choice(design, candidate)
        where, values = str(design), _from_json(Path(design))
    else:
        where, values = str(design), _from_table(Path(design), names, candidate)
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


def _refuse_choice(path: str | Path, candidate: str | None) -> None:
    if candidate is not None:
        raise InputError(f"{path} holds one design. Leave out --candidate, or give a run's designs.csv.")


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


def _from_table(path: Path, names: tuple[str, ...], candidate: str | None) -> Pairs:
    table = load_with_total(path) if any(map(is_total, names)) else load(path)
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Add the design below the header.")
    spellings, id_column = Spellings(names), table.find("candidate")
    numeric = [column for column in table.columns if any(map(is_number, table.labels(column)))]
    variables = [column for column in table.columns if spellings.find(column)]
    if not id_column and not set(variables) & set(numeric):
        naming = [column for column in table.columns if any(map(spellings.find, table.labels(column)))]
        if naming or (len(table.columns) == 2 and not variables):
            _refuse_choice(path, candidate)
            return _listed_by_name(table, (naming or table.columns)[0], numeric, bool(variables))
    ids = table.labels(id_column) if id_column else [str(row + 1) for row in range(len(table))]
    if candidate is None and len(ids) != 1:
        raise InputError(f"{path} holds {len(ids)} designs. Pick one with --candidate: {listed(ids)}.")
    if candidate is not None and ids.count(candidate) != 1:
        advice = "Give each row its own." if candidate in ids else suggest(candidate, ids)
        raise InputError(
            f"{path} has {'more than one' if candidate in ids else 'no'} candidate {candidate!r}. {advice}"
        )
    row = 0 if candidate is None else ids.index(candidate)
    # A column of remarks is left out, as are the row numbers that pandas writes. Other numbers must be variables.
    wanted = {*variables, *numeric} - {id_column, "column 1"}
    return [(column, table.numbers(column)[row]) for column in table.columns if column in wanted]


def _listed_by_name(table: Table, names: str, numeric: list[str], header_is_data: bool) -> Pairs:
    others = [column for column in table.columns if column != names]
    if header_is_data and any(map(is_number, others)):
        raise InputError(f"{table.name} starts with data. Put a header, such as name,value, above it.")
    choices = [table.find("value") or ""] if table.find("value") else [c for c in others if c in numeric] or others
    choices = [column for column in choices if column != "column 1"] or choices
    if len(choices) != 1:
        raise InputError(f"{table.name} needs one column of values beside {names!r}. Name that column 'value'.")
    return zip(table.labels(names), table.numbers(choices[0]).tolist(), strict=True)
