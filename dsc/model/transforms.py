"""Problems derived from a problem."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.model.extension import Extension, Form
from dsc.model.problem import Problem
from dsc.model.program import Affine

INFINITE = 1e20  # a bound this large is no bound, to HiGHS and in SMPS files


def without_cost(problem: Problem) -> Problem:
    """Any feasible point is optimal here."""
    return problem.with_program(replace(problem.program, cost=problem.program.cost * 0.0))


def with_linear_recourse(problem: Problem) -> Problem:
    program = problem.program
    return problem.with_program(replace(program, integer=program.integer & (program.stage == 0)))


def with_design(problem: Problem, design: Floats) -> Problem:
    """The leading columns are fixed."""
    program = problem.program
    fixed, rest = Affine.fixed(design, program.feature_count), np.arange(len(design), len(program.stage))
    lower, upper = Affine.join(fixed, program.col_lower[rest]), Affine.join(fixed, program.col_upper[rest])
    return problem.with_program(replace(program, col_lower=lower, col_upper=upper))


def after_design(problem: Problem, design: Floats) -> Problem:
    """What is left to decide. The first stage's own rows and integrality are dropped: the caller has checked them."""
    program, later = with_design(problem, design).program, problem.row_stage > 0

    def freed(side: Affine, limit: float) -> Affine:
        slope = sparse.csr_array(sparse.diags_array(later.astype(float)) @ side.slope)
        return Affine(np.where(later, side.base, limit), slope)

    lower, upper = freed(program.row_lower, -np.inf), freed(program.row_upper, np.inf)
    integer = program.integer & (program.stage > 0)
    return problem.with_program(replace(program, row_lower=lower, row_upper=upper, integer=integer))


def recession_problem(problem: Problem, sizes: Floats | float = 1.0) -> Problem:
    """Directions in which a feasible point can move for ever, with the design's part of them at most `sizes` long.

    A feasible problem, with integers or without, is unbounded exactly when this one's optimum is negative.
    """
    program, extension = problem.program, Extension(problem)
    unlimited = ~(np.abs(problem.features) < INFINITE).all(axis=0)
    reach = np.full(len(program.stage), np.inf)
    reach[: program.design_size] = sizes

    def homogeneous(side: Affine, limit: Floats) -> Affine:
        # A bound that is infinite in some scenarios only becomes a feature of its own.
        varies = abs(side.slope) @ unlimited.astype(float) > 0
        steady = np.where(np.abs(side.base) < INFINITE, 0.0, limit)[~varies]
        table = np.where(np.abs(side[varies].at(problem.features)) < INFINITE, 0.0, limit[varies])
        varying = extension.tabulated(table)
        joined = Affine.join(Affine.fixed(steady, varying.slope.shape[1]), varying)
        return joined[np.argsort(np.argsort(varies, kind="stable"))]

    free = np.full(len(program.row_names), np.inf)
    limits = {"col_lower": -reach, "col_upper": reach, "row_lower": -free, "row_upper": free}
    sides = {name: homogeneous(getattr(program, name), limit) for name, limit in limits.items()}
    wider = extension.finished(Form(replace(program.cost, constant=program.cost.constant * 0.0)))
    col_lower, col_upper, row_lower, row_upper = map(extension.widened, sides.values())
    directions = replace(
        wider.program,
        integer=np.zeros_like(program.integer),
        col_lower=col_lower,
        col_upper=col_upper,
        row_lower=row_lower,
        row_upper=row_upper,
    )
    return _with_unit_rows(wider.with_program(directions), np.where(np.isinf(reach), 1.0, reach))


def _with_unit_rows(cone: Problem, steps: Floats) -> Problem:
    """Lifts rows of small entries, which any direction would otherwise satisfy within the solver's tolerance."""
    program = cone.program
    lower, upper, entries = program.col_lower, program.col_upper, program.entry_value
    moves = ((lower.base < upper.base) | lower.random | upper.random)[program.entry_col]
    sizes = (np.abs(entries.base) + abs(entries.slope) @ np.abs(cone.features).max(axis=0)) * steps[program.entry_col]
    largest = np.zeros(len(program.row_names))
    np.maximum.at(largest, program.entry_row[moves], sizes[moves])
    factors = moves / np.clip(largest, 1e-12, 1.0)[program.entry_row]
    lifted = Affine(entries.base * factors, sparse.csr_array(sparse.diags_array(factors) @ entries.slope))
    return cone.with_program(replace(program, entry_value=lifted))
