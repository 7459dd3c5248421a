"""Writes a subproblem that could not be solved to a file, to be tried alone or sent to the solver's authors."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsc.errors import InputError
from dsc.model.problem import Problem
from dsc.model.process import Unlisted
from dsc.solvers.kernel.extensive_form import ExtensiveForm, extensive_form
from dsc.solvers.kernel.matrices import Matrices
from dsc.study.mps import mps_text
from dsc.study.progress import log
from dsc.tables import write_text

FOLDER_NAME = "failed"
_MOST_FILES = 20
_MOST_ENTRIES = 2_000_000
_WIDE_RANGE = 1e9
_OURS = re.compile(r"\d\d-.*\.(mps|txt)")


class FailureFiles:
    def __init__(self, run_folder: Path) -> None:
        """Removes an earlier run's files, as this run tries their subproblems again."""
        self._folder, self._count = run_folder / FOLDER_NAME, 0
        for path in self._folder.glob("*"):
            if _OURS.fullmatch(path.name):
                path.unlink()
        if self._folder.is_dir() and not any(self._folder.iterdir()):
            self._folder.rmdir()

    @property
    def full(self) -> bool:
        return self._count >= _MOST_FILES

    def write(self, label: str, problem: Problem, reason: str, *, has_goal: bool) -> None:
        if self.full or isinstance(problem, Unlisted):  # its paths are no extensive form
            log.warning("%s failed: %s", label, reason)
            return
        self._count += 1
        stem = f"{self._count:02}-{re.sub(r'[^A-Za-z0-9.]+', '-', label)[:80].strip('-')}"
        most = max(1, _MOST_ENTRIES // max(1, len(problem.program.entry_row)))
        written = problem if problem.size <= most else problem.subset(np.arange(most))
        form = extensive_form(written)
        lines = [f"{label} failed: {reason}", "", f"{stem}.mps holds the extensive form, as a minimisation."]
        if written is not problem:
            lines.append(f"To keep it small, it has only the first {most:,} of {problem.size:,} scenarios.")
        if has_goal:
            lines.append("It has the model's own objective, without the study's risk measures and bounds.")
        lines += ["", "Likely causes:", *(f"- {cause}" for cause in _causes(form.matrices, reason))]
        try:
            self._folder.mkdir(exist_ok=True)
            write_text(self._folder / f"{stem}.mps", mps_text(form.matrices, *_names(written, form)))
            write_text(self._folder / f"{stem}.txt", "\n".join(lines) + "\n")
        except (OSError, InputError) as error:
            log.warning("%s failed: %s It was not written to a file: %s", label, reason, error)
        else:
            log.warning("%s failed: %s See %s", label, reason, self._folder / f"{stem}.txt")


def _names(problem: Problem, form: ExtensiveForm) -> tuple[list[str], list[str]]:
    """The model's own names, each with a scenario that passes through its node."""
    program, columns, rows = problem.program, [""] * len(form.matrices.cost), []
    for stage in range(problem.stages):
        for scenario in problem.first_scenarios(stage):
            where = f"@{problem.scenario_names[scenario]}" if stage and problem.size > 1 else ""
            rows += [program.row_names[row] + where for row in np.flatnonzero(problem.row_stage == stage)]
            for column in np.flatnonzero(program.stage == stage):
                columns[form.columns[scenario, column]] = program.column_names[column] + where
    return columns, rows


def _causes(model: Matrices, reason: str) -> Iterator[str]:
    if "unbounded" in reason:
        yield "A variable that improves the objective has no limit. Look for a missing bound or constraint."
    limits = np.concatenate([model.row_lower, model.row_upper, model.col_lower, model.col_upper])
    for what, values in (("coefficients", model.matrix.data), ("costs", model.cost), ("bounds", limits)):
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        if len(sizes) and sizes.max() > _WIDE_RANGE * min(1.0, sizes.min()):
            yield f"The {what} range from {sizes.min():.3g} to {sizes.max():.3g}. Change units, or tighten a big-M."
    if "memory" in reason.lower():
        rows, columns = model.matrix.shape
        yield (
            f"The worker ran out of memory. The file has {rows:,} rows, {columns:,} columns and {model.matrix.nnz:,} "
            "coefficients. Give each worker more memory or fewer threads."
        )
    yield "A fault in the solver. If it also fails on this file alone, send the file to its authors."
