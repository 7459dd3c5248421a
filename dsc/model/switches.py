"""The binaries that dsc adds for an SOS constraint, which a design that a user gives need not list."""

import numpy as np

from dsc.arrays import Floats
from dsc.model.program import Program

SWITCH, CHOICE = ".sos_switch", ".sos_choice"  # follow the SOS constraint's name


def is_switch(name: str) -> bool:
    return name.rpartition("[")[0].endswith(SWITCH)


def with_switches(program: Program, design: Floats) -> Floats:
    """Sets the switches that are NaN: in each set, the one that lets the most of the design be non-zero."""
    blank = np.flatnonzero(np.isnan(design))
    if not blank.size:
        return design
    sizes = np.zeros(len(program.stage))
    sizes[: len(design)] = np.abs(np.nan_to_num(design))
    members = ~np.isin(program.entry_col, [n for n, name in enumerate(program.design_names) if is_switch(name)])
    in_row = np.bincount(program.entry_row, sizes[program.entry_col] * members, len(program.row_names))
    allowed = np.bincount(program.entry_col, in_row[program.entry_row], len(sizes))
    sets: dict[str, list[int]] = {}
    for column in blank.tolist():
        sets.setdefault(program.column_names[column].rpartition("[")[0], []).append(column)
    completed = np.nan_to_num(design)
    for columns in sets.values():
        completed[max(columns, key=allowed.__getitem__)] = 1.0
    return completed
