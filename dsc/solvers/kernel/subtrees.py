"""A multistage tree as a two-stage problem, whose scenarios are the subtrees below the root."""

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints, grouped
from dsc.model.problem import Problem
from dsc.model.program import Affine, Linear, Program
from dsc.solvers.kernel.extensive_form import extensive_form
from dsc.solvers.kernel.matrices import Matrices


def subtree_scenarios(problem: Problem) -> list[Ints]:
    """The scenarios under each child of the root."""
    order = np.argsort(problem.nodes[1], kind="stable")
    return grouped(order, problem.nodes[1])


def by_subtree(problem: Problem) -> Problem:
    """Subtrees are laid over one another, smaller ones padded, and whatever differs among them becomes a feature."""
    groups = subtree_scenarios(problem)
    models = [extensive_form(problem.subset(group)).matrices for group in groups]
    root = problem.program.design_size
    places, integer = _column_places(models, root)
    width, height = len(integer), max(len(model.row_lower) for model in models)
    entries = [model.matrix.tocoo() for model in models]
    keys = [entry.row.astype(np.int64) * width + place[entry.col] for entry, place in zip(entries, places, strict=True)]
    pattern = np.unique(np.concatenate(keys))
    rows: list[Ints] = [np.arange(len(model.row_lower)) for model in models]

    def stacked(size: int, absent: float, where: list[Ints], values: list[Floats]) -> Floats:
        table = np.full((len(models), size), absent)
        for line, positions, numbers in zip(table, where, values, strict=True):
            line[positions] = numbers
        return table

    tables = [
        stacked(width, 0.0, places, [model.col_lower for model in models]),
        stacked(width, 0.0, places, [model.col_upper for model in models]),
        stacked(height, -np.inf, rows, [model.row_lower for model in models]),
        stacked(height, np.inf, rows, [model.row_upper for model in models]),
        stacked(len(pattern), 0.0, [np.searchsorted(pattern, key) for key in keys], [entry.data for entry in entries]),
        stacked(width, 0.0, places, [model.cost for model in models]),
        np.array([[model.constant] for model in models]),
    ]
    (col_lower, col_upper, row_lower, row_upper, values, cost, constant), features = _as_affine(tables)
    program = Program(
        column_names=(*problem.program.design_names, *(f"subtree column {n}" for n in range(width - root))),
        row_names=tuple(f"subtree row {n}" for n in range(height)),
        stage=(np.arange(width) >= root).astype(np.int64),
        integer=integer,
        col_lower=col_lower,
        col_upper=col_upper,
        row_lower=row_lower,
        row_upper=row_upper,
        entry_row=pattern // width,
        entry_col=pattern % width,
        entry_value=values,
        cost=Linear(cost, constant),
        sense=problem.program.sense,
        outcomes={},
    )
    probabilities = np.array([problem.probabilities[group].sum() for group in groups])
    return Problem.two_stage(program, tuple(f"subtree {n + 1}" for n in range(len(groups))), probabilities, features)


def _column_places(models: list[Matrices], root: int) -> tuple[list[Ints], np.ndarray]:
    """Where each model's columns go: the root's first, then the continuous ones, then the integers."""
    kinds = [np.asarray(model.integer) for model in models]
    continuous = max(np.count_nonzero(~kind[root:]) for kind in kinds)
    whole = max(np.count_nonzero(kind[root:]) for kind in kinds)
    places = [
        np.r_[:root, root - 1 + np.where(kind[root:], continuous + np.cumsum(kind[root:]), np.cumsum(~kind[root:]))]
        for kind in kinds
    ]
    return places, np.r_[kinds[0][:root], np.zeros(continuous, dtype=bool), np.ones(whole, dtype=bool)]


def _as_affine(tables: list[Floats]) -> tuple[list[Affine], Floats]:
    whole = np.hstack(tables)
    # Conditional probabilities that are equal on paper can differ in their last digit.
    varies = ~np.isclose(whole, whole[0], rtol=1e-14, atol=0).all(axis=0)
    count = int(varies.sum())
    slope = sparse.csr_array((np.ones(count), (np.flatnonzero(varies), np.arange(count))), shape=(len(varies), count))
    joined = Affine(np.where(varies, 0.0, whole[0]), slope)
    ends = np.cumsum([table.shape[1] for table in tables])
    return [joined[part] for part in np.split(np.arange(len(varies)), ends[:-1])], whole[:, varies]
