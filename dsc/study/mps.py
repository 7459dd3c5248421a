"""Matrices as free-format MPS. HiGHS has a writer, but only for models that it agrees to load."""

import math
import re
from collections.abc import Iterator

import numpy as np

from dsc.solvers.kernel.matrices import Matrices


def mps_text(model: Matrices, column_names: list[str], row_names: list[str]) -> str:
    return "\n".join(_lines(model, _words("c", column_names), _words("r", row_names))) + "\n"


def _words(letter: str, names: list[str]) -> list[str]:
    """Numbered, so that they stay distinct once their spaces are gone."""
    return [f"{letter}{number}_{re.sub(r'[^!-~]', '_', name)[:200]}" for number, name in enumerate(names)]


def _lines(model: Matrices, columns: list[str], rows: list[str]) -> Iterator[str]:
    sides = list(zip(rows, model.row_lower.tolist(), model.row_upper.tolist(), strict=True))
    yield from ("NAME failed", "ROWS", " N cost")
    for row, lower, upper in sides:
        yield f" {'E' if lower == upper else 'G' if lower > -math.inf else 'L' if upper < math.inf else 'N'} {row}"
    yield "COLUMNS"
    matrix = model.matrix.tocsc()
    integer = np.zeros(len(columns), dtype=bool) if model.integer is None else model.integer
    for j, column in enumerate(columns):
        span = slice(matrix.indptr[j], matrix.indptr[j + 1])
        entries = [f" {column} cost {float(model.cost[j])}"]
        entries += [f" {column} {rows[i]} {v}" for i, v in zip(matrix.indices[span], matrix.data[span], strict=True)]
        yield from [" M 'MARKER' 'INTORG'", *entries, " M 'MARKER' 'INTEND'"] if integer[j] else entries
    yield from ("RHS", f" rhs cost {-model.constant}")
    for row, lower, upper in sides:
        if math.isfinite(side := lower if lower > -math.inf else upper):
            yield f" rhs {row} {side}"
    yield "RANGES"
    yield from (f" range {row} {upper - lower}" for row, lower, upper in sides if 0 < upper - lower < math.inf)
    yield "BOUNDS"
    for column, lower, upper in zip(columns, model.col_lower.tolist(), model.col_upper.tolist(), strict=True):
        yield f" LO bound {column} {lower}" if lower > -math.inf else f" MI bound {column}"
        yield f" UP bound {column} {upper}" if upper < math.inf else f" PL bound {column}"
    yield "ENDATA"
