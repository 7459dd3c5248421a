"""The extensive form as one matrix, with each tree node's columns and rows held once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dsc.arrays import Ints
from dsc.model.problem import Problem
from dsc.solvers.kernel.matrices import Matrices, whole_bounds


@dataclass(frozen=True, eq=False)
class ExtensiveForm:
    matrices: Matrices
    columns: Ints  # scenario by program column: where that column lies in the matrices


def extensive_form(problem: Problem) -> ExtensiveForm:
    program, features = problem.program, problem.features
    columns = np.empty((problem.size, len(program.stage)), dtype=np.int64)
    column_count = row_count = 0
    entries, row_lower, row_upper = [], [], []
    for stage in range(problem.stages):
        firsts = problem.first_scenarios(stage)
        own = np.flatnonzero(program.stage == stage)
        columns[:, own] = column_count + problem.nodes[stage][:, None] * len(own) + np.arange(len(own))
        column_count += len(firsts) * len(own)

        rows = np.flatnonzero(problem.row_stage == stage)
        inside = np.flatnonzero(problem.row_stage[program.entry_row] == stage)
        position = np.searchsorted(rows, program.entry_row[inside])
        entries.append(
            (
                program.entry_value[inside].at(features[firsts]).ravel(),
                (row_count + np.arange(len(firsts))[:, None] * len(rows) + position).ravel(),
                columns[np.ix_(firsts, program.entry_col[inside])].ravel(),
            )
        )
        row_lower.append(program.row_lower[rows].at(features[firsts]).ravel())
        row_upper.append(program.row_upper[rows].at(features[firsts]).ravel())
        row_count += len(firsts) * len(rows)

    values, entry_row, entry_col = (np.concatenate(part) for part in zip(*entries, strict=True))
    matrix = sparse.csr_array((values, (entry_row, entry_col)), shape=(row_count, column_count))
    matrix.eliminate_zeros()
    weighted = problem.probabilities[:, None] * program.cost.coefficients.at(features)
    lower, upper = np.full(column_count, -np.inf), np.full(column_count, np.inf)
    np.maximum.at(lower, columns.ravel(), program.col_lower.at(features).ravel())
    np.minimum.at(upper, columns.ravel(), program.col_upper.at(features).ravel())
    integer = np.zeros(column_count, dtype=bool)
    integer[columns[:, program.integer]] = True
    matrices = Matrices(
        np.bincount(columns.ravel(), weighted.ravel(), column_count).astype(float),
        *whole_bounds(lower, upper, np.flatnonzero(integer)),
        matrix,
        np.concatenate(row_lower),
        np.concatenate(row_upper),
        integer,
        float(problem.probabilities @ program.cost.constant.at(features)[:, 0]),
    )
    return ExtensiveForm(matrices, columns)


def row_places(problem: Problem) -> Ints:
    """Scenario by program row: where that row lies in the extensive form."""
    places, start = np.empty((problem.size, len(problem.row_stage)), dtype=np.int64), 0
    for stage, nodes in enumerate(problem.nodes):
        rows = np.flatnonzero(problem.row_stage == stage)
        places[:, rows] = start + nodes[:, None] * len(rows) + np.arange(len(rows))
        start += (nodes.max() + 1) * len(rows)
    return places


def extensive_entries(problem: Problem) -> int:
    """How many coefficients the extensive form has."""
    return int((problem.nodes.max(axis=1) + 1)[problem.row_stage[problem.program.entry_row]].sum())
