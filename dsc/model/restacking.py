"""Compares and stacks programs that were compiled for one scenario each. Rows and columns are matched by name."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError, listed
from dsc.model.program import Formula, Linear, Outcome, Program
from dsc.model.stacking import Catalogue, Shape, Slot, Snapshot, Stack

_ROUNDING = 1e-12


class Restack:
    def __init__(self, nominal: Program, stages: int) -> None:
        self._nominal, self._stages = nominal, stages
        self._rows: dict[str, int] = {}
        self._stack = Stack(Catalogue())

    def add(self, program: Program, features: Floats) -> None:
        if changed := self._shared(program) ^ self._shared(self._nominal):
            names = listed(sorted({str(slot.key) for slot in changed}))
            raise InputError(f"the variables that scenarios share change, in number or in kind ({names}).")
        if (_forms(program), program.sense) != (_forms(self._nominal), self._nominal.sense):
            raise InputError("the outcomes or the objective's sense change. Keep them the same in every scenario.")
        catalogue = self._stack.catalogue
        for name in program.row_names:
            if self._rows.setdefault(name, len(self._rows)) == len(catalogue.row_names):
                catalogue.row_names.append(name)
        shape = Shape(
            tuple(catalogue.column(slot, str(slot.key)) for slot in _slots(program)),
            tuple(map(self._rows.__getitem__, program.row_names)),
            tuple(np.bincount(program.entry_row, minlength=len(program.row_names)).tolist()),
            tuple(program.entry_col.tolist()),
        )
        leaves = tuple(str(number) for number, _ in enumerate(_leaves(program)[1:]))
        self._stack.add(Snapshot(shape, _numbers(program, features) + 0.0, program.sense, leaves))

    def program(self) -> tuple[Program, Floats]:
        program, features = self._stack.program(self._stages)
        leaves = iter(program.outcomes.values())
        outcomes = {name: _refilled(outcome, leaves) for name, outcome in self._nominal.outcomes.items()}
        return replace(program, outcomes=outcomes, periods=self._nominal.periods), features

    def _shared(self, program: Program) -> set[Slot]:
        return {slot for slot in _slots(program) if slot.stage < self._stages - 1}


def same_at(one: Program, features: Floats, other: Program, other_features: Floats) -> bool:
    def outline(program: Program) -> list[object]:
        entries = program.entry_row.tolist(), program.entry_col.tolist()
        return [_slots(program), program.row_names, entries, program.sense, _forms(program)]

    return outline(one) == outline(other) and np.allclose(
        _numbers(one, features), _numbers(other, other_features), rtol=_ROUNDING, atol=0, equal_nan=True
    )


def _slots(program: Program) -> list[Slot]:
    return list(map(Slot, program.stage.tolist(), program.integer.tolist(), program.column_names))


def _numbers(program: Program, features: Floats) -> Floats:
    """In the order of a Snapshot."""
    objective, *others = _leaves(program)
    parts = [program.col_lower, program.col_upper, objective.coefficients, program.row_lower, program.row_upper]
    parts += [program.entry_value, objective.constant]
    parts += [part for leaf in others for part in (leaf.coefficients, leaf.constant)]
    return np.concatenate([part.at(features) for part in parts])


def _leaves(program: Program) -> list[Linear]:
    def within(outcome: Outcome) -> list[Linear]:
        return [outcome] if isinstance(outcome, Linear) else [leaf for a in outcome.arguments for leaf in within(a)]

    return [leaf for outcome in program.outcomes.values() for leaf in within(outcome)]


def _forms(program: Program) -> list[object]:
    def form(outcome: Outcome) -> object:
        return None if isinstance(outcome, Linear) else (outcome.operation, *map(form, outcome.arguments))

    return [(name, form(outcome)) for name, outcome in program.outcomes.items()]


def _refilled(outcome: Outcome, leaves: Iterator[Outcome]) -> Outcome:
    if isinstance(outcome, Linear):
        return next(leaves)
    return Formula(outcome.operation, tuple(_refilled(argument, leaves) for argument in outcome.arguments))
