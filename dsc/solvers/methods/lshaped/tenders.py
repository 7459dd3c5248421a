"""A design that reaches the recourse through far fewer sums than it has columns: cuts on these *tenders* are short."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats
from dsc.model.extension import Extension, Form
from dsc.model.problem import Problem
from dsc.model.program import Affine
from dsc.solvers.kernel.two_stage import SecondStage
from dsc.solvers.result import State

_FEWEST_COLUMNS = 100
_WORST_CONDITION = 1e4  # for a cut to be turned into one on the tenders


@dataclass(frozen=True, eq=False)
class Tendered:
    problem: Problem  # its design is followed by the tenders
    sums: Floats  # tender by column of the design

    def widened(self, design: Floats) -> Floats:
        return np.append(design, self.sums @ design)

    def stored(self, state: State) -> State:
        """As it would be without tenders."""
        size = self.sums.shape[1]
        slopes = {key: state[key][..., :size] + state[key][..., size:] @ self.sums for key in _SLOPES if key in state}
        rays = state["rays"]
        rays = np.hstack([rays[:, :1], rays[:, 1 : size + 1] + rays[:, size + 1 :] @ self.sums])
        return state | slopes | {"rays": rays} | {key: state[key][:size] for key in _DESIGNS if key in state}

    def restored(self, state: Mapping[str, np.ndarray]) -> State:
        inverse, rays = np.linalg.pinv(self.sums), state["rays"]
        slopes = {k: np.concatenate([0 * state[k], state[k] @ inverse], axis=-1) for k in _SLOPES if k in state}
        designs = {key: self.widened(state[key]) for key in _DESIGNS if key in state}
        return {**state, **slopes, **designs, "rays": np.hstack([rays, np.zeros((len(rays), len(self.sums)))])}


_SLOPES, _DESIGNS = ("gradients", "pool_gradient"), ("design", "hint")


def tendered(problem: Problem) -> Tendered | None:
    """None where they would not pay."""
    program, size = problem.program, problem.program.design_size
    if size < _FEWEST_COLUMNS or program.integer.any() or len((block := SecondStage(problem).technology).rows):
        return None
    linked = np.flatnonzero(np.diff(block.fixed.indptr))
    if not 0 < 2 * len(linked) <= len(np.unique(block.fixed.indices)):
        return None
    if not np.linalg.cond(sums := block.fixed[linked].toarray()) <= _WORST_CONDITION:
        return None
    extension = Extension(problem)
    for _ in linked:
        extension.column("tender", first=True)
    wider = extension.finished(Form(program.cost))
    rows, count, program = np.flatnonzero(problem.row_stage > 0)[linked], len(linked), wider.program
    # The design's entries move to new rows, which say what each tender is.
    new_row = np.arange(len(program.row_names))
    new_row[rows] = len(new_row) + np.arange(count)
    entry_row = np.where(program.entry_col < size, new_row[program.entry_row], program.entry_row)
    tenders, zeros = size + np.arange(count), Affine.fixed(np.zeros(count), program.feature_count)
    ones = Affine(np.repeat([1.0, -1.0], count), sparse.csr_array((2 * count, program.feature_count)))
    program = replace(
        program,
        row_names=(*program.row_names, *["tender"] * count),
        row_lower=Affine.join(program.row_lower, zeros),
        row_upper=Affine.join(program.row_upper, zeros),
        entry_row=np.r_[entry_row, rows, new_row[rows]],
        entry_col=np.r_[program.entry_col, tenders, tenders],
        entry_value=Affine.join(program.entry_value, ones),
    )
    return Tendered(wider.with_program(program), sums)
