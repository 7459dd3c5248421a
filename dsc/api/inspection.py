"""What `dsc.inspect` returns: a design's plans in some scenarios, under the model's own names."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dsc.api.notebook import as_html
from dsc.arrays import Floats, Ints
from dsc.errors import InputError, listed, suggest
from dsc.model.naming import Label, parsed
from dsc.reports.reading import strict
from dsc.solvers.inside import Plans
from dsc.study.subjects import Subject
from dsc.tables.spreadsheet import Sheet, is_workbook, write_workbook
from dsc.tables.writing import write_csv

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_NUMBERS = {"variable": ("value", "reduced_cost"), "constraint": ("dual", "slack")}
_ALL_NUMBERS = [number for numbers in _NUMBERS.values() for number in numbers]


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """A dual is how `priced` moves, in that scenario, with one more unit of a constraint's right-hand side."""

    candidate: str | None
    scenarios: list[str]
    priced: str
    infeasible: list[str]  # of those scenarios. All their numbers are NaN
    cause: dict[str, Any] | None  # for the first of them
    message: str
    _subject: Subject = field(repr=False)
    _places: Ints = field(repr=False)
    _plans: Plans = field(repr=False)
    _costs: Floats = field(repr=False)  # scenario by column, of what is priced; NaN where that is no plain sum

    def values(self, name: str) -> Series | float:
        """A variable's values by its own indices, and by scenario if there are several."""
        return self._series(name, "variable", "value")

    def duals(self, name: str) -> Series | float:
        return self._series(name, "constraint", "dual")

    def slacks(self, name: str) -> Series | float:
        return self._series(name, "constraint", "slack")

    def table(self, name: str) -> DataFrame:
        """One variable or constraint, with a column for each of its index sets."""
        return _frame(self._sheet(name))

    @cached_property
    def variables(self) -> DataFrame:
        return _frame(self._tidy("variable"))

    @cached_property
    def constraints(self) -> DataFrame:
        return _frame(self._tidy("constraint"))

    @cached_property
    def outcomes(self) -> DataFrame:
        return _frame(self._by_scenario(self._outcomes)).set_index("scenario")

    @cached_property
    def prices(self) -> DataFrame:
        """How `priced` moves with each bound on a measure. It has no columns unless the design runs under bounds."""
        return _frame(self._by_scenario(self._plans.prices)).set_index("scenario")

    def load(self, model: Any = None) -> Any:
        """Sets a Pyomo model's uncertain Params, its variables and its suffix `dual`, and returns it.

        Without one, the study's model is built anew. Nothing is fixed.
        """
        from dsc.model.members import load_plan, load_scenario

        subject, program = self._subject, self._subject.problem.program
        if len(self.scenarios) != 1 or self.infeasible:
            raise InputError(self.message if self.infeasible else "A model holds one scenario. Inspect that one alone.")
        if model is None and (model := subject.study.source.pyomo_model(subject.policy)) is None:
            raise InputError("This study has no one Pyomo model. Build the scenario's own, and pass it to load().")
        model = getattr(model, "pyomo_model", model)
        duals = zip(program.row_names, self._plans.duals[0].tolist(), strict=True)
        values = dict(zip(program.column_names, self._plans.values[0].tolist(), strict=True))
        load_plan(model, values, {name: dual for name, dual in duals if dual == dual})
        if (inputs := subject.inputs).declared:
            load_scenario(model, inputs, int(self._places[0]))
        return model

    def write(self, path: str | Path, names: Sequence[str] = ()) -> None:
        """A workbook has a sheet for each variable and constraint, or for those named. A CSV file is one table."""
        if is_workbook(path):
            sheets = {"outcomes": self._by_scenario(self._outcomes)}
            sheets |= {"prices of bounds": self._by_scenario(self._plans.prices)} if self._plans.prices else {}
            own = {f"{name} " * (name in sheets) or name: self._sheet(name) for name in names or self._families}
            write_workbook(path, sheets | own | {"about ": (["note"], [[self.message]])})
        else:
            header = ["scenario", "kind", "name", "index", "stage", *_ALL_NUMBERS]
            rows = (dict(row, kind=kind) for kind in _NUMBERS for row in self._rows(kind, names, "name"))
            write_csv(path, header, (map(row.get, header) for row in rows))

    def as_data(self, names: Sequence[str] = ()) -> dict[str, Any]:
        """As strict JSON, with the variables and constraints that are named, or else all."""
        plain = {
            key: getattr(self, key) for key in ("candidate", "scenarios", "priced", "infeasible", "cause", "message")
        }
        tables = {f"{kind}s": list(self._rows(kind, names, kind)) for kind in _NUMBERS}
        return dict(strict(plain | {"outcomes": self._outcomes, "prices": self._plans.prices} | tables))

    def __repr__(self) -> str:
        return f"<Inspection of {self.candidate or 'a design'} in {listed(self.scenarios)}>"

    def _repr_html_(self) -> str:
        one = len(self.scenarios) == 1
        facts = [
            ("Design", self.candidate),
            ("Scenario" + "s" * (not one), self.scenarios[0] if one else len(self.scenarios)),
        ]
        figures = [(name, float(values[0])) for name, values in self._outcomes.items()] * one
        families = [(name, f"{len(places):,} {kind}s") for name, (kind, places) in self._families.items()]
        return as_html([*facts, *figures], families, message=self.message)

    @cached_property
    def _outcomes(self) -> dict[str, Floats]:
        problem = self._subject.problem
        features, known = problem.features[self._places], problem.program.outcomes
        return {name: outcome.value(self._plans.values, features) for name, outcome in known.items()}

    @cached_property
    def _numbers(self) -> dict[str, Floats]:
        """Scenario by column, or by row."""
        problem, (values, duals) = self._subject.problem, (self._plans.values, self._plans.duals)
        program, slacks, reduced = problem.program, np.empty_like(duals), self._costs.copy()
        row, column, later = program.entry_row, program.entry_col, problem.row_stage > 0
        for place, features in enumerate(problem.features[self._places]):
            entries = program.entry_value.at(features)
            sums = np.bincount(row, entries * values[place, column], len(later)) + 0 * values[place, :1]
            room = np.minimum(program.row_upper.at(features) - sums, sums - program.row_lower.at(features))
            slacks[place] = np.maximum(room, 0.0)
            reduced[place] -= np.bincount(column, entries * np.where(later, duals[place], 0.0)[row], values.shape[1])
        if problem.stages > 2:  # an earlier node's variable also bears on the paths beside this one
            reduced[:, program.stage < problem.stages - 1] = np.nan
        return {"value": values, "reduced_cost": reduced + 0 * values, "dual": duals, "slack": slacks}

    @cached_property
    def _labels(self) -> dict[str, list[Label]]:
        subject, known = self._subject, {}
        if (model := subject.study.source.pyomo_model(subject.policy)) is not None:
            from dsc.model.members import labels_of

            known = labels_of(model)
        names = {"variable": subject.problem.program.column_names, "constraint": subject.problem.program.row_names}
        return {kind: [known.get(name) or parsed(name) for name in own] for kind, own in names.items()}

    @cached_property
    def _families(self) -> dict[str, tuple[str, list[int]]]:
        """In SMPS files a row may have a column's name."""
        found: dict[str, tuple[str, list[int]]] = {}
        for kind, labels in self._labels.items():
            for place, label in enumerate(labels):
                clashes = found.get(label.component, (kind,))[0] != kind
                found.setdefault(label.component + " (constraint)" * clashes, (kind, []))[1].append(place)
        return found

    def _family(self, name: str, wanted: str | None = None) -> tuple[str, list[int]]:
        if wanted == "constraint" and f"{name} (constraint)" in self._families:
            name += " (constraint)"
        kind, places = self._families.get(name, ("", []))
        if not places or wanted not in (None, kind):
            known = [other for other, (kind, _) in self._families.items() if wanted in (None, kind)]
            raise InputError(f"The model has no {wanted or 'variable or constraint'} {name!r}. {suggest(name, known)}")
        return kind, places

    def _sheet(self, name: str, wanted: str | None = None) -> Sheet:
        kind, places = self._family(name, wanted)
        labels = [self._labels[kind][place] for place in places]
        sets = max((label.sets for label in labels), key=len)
        taken = ["scenario", *_ALL_NUMBERS]
        titles = [
            own if own and [*sets, *taken].count(own) == 1 else f"{own or 'index'} {at}"
            for at, own in enumerate(sets, 1)
        ]
        keys = [(*label.key, *[None] * (len(sets) - len(label.key))) for label in labels]
        tables = [self._numbers[number][:, places].tolist() for number in _NUMBERS[kind]]
        rows = (
            (scenario, *key, *numbers)
            for scenario, *own in zip(self.scenarios, *tables, strict=True)
            for key, *numbers in zip(keys, *own, strict=True)
        )
        return ["scenario", *titles, *_NUMBERS[kind]], rows

    def _series(self, name: str, kind: str, number: str) -> Series | float:
        table = _frame(self._sheet(name, kind))
        index = list(table.columns[len(self.scenarios) == 1 : -len(_NUMBERS[kind])])
        return table.set_index(index)[number].rename(name) if index else float(table[number].iloc[0])

    def _tidy(self, kind: str, names: Sequence[str] = ()) -> Sheet:
        problem, labels = self._subject.problem, self._labels[kind]
        chosen = [self._family(name) for name in names]
        places = (
            [place for own, places in chosen if own == kind for place in places] if names else list(range(len(labels)))
        )
        stages = (problem.program.stage if kind == "variable" else problem.row_stage)[places] + 1
        facts = [
            (labels[at].component, ",".join(map(str, labels[at].key)), stage)
            for at, stage in zip(places, stages.tolist(), strict=True)
        ]
        tables = [self._numbers[number][:, places] for number in _NUMBERS[kind]]
        rows = (
            (scenario, *fact, one, other)
            for scenario, ones, others in zip(self.scenarios, *tables, strict=True)
            for fact, one, other in zip(facts, ones.tolist(), others.tolist(), strict=True)
        )
        return ["scenario", kind, "index", "stage", *_NUMBERS[kind]], rows

    def _rows(self, kind: str, names: Sequence[str], title: str) -> Iterator[dict[str, Any]]:
        header, rows = self._tidy(kind, names)
        return (dict(zip([header[0], title, *header[2:]], row, strict=True)) for row in rows)

    def _by_scenario(self, columns: dict[str, Floats]) -> Sheet:
        return ["scenario", *columns], zip(
            self.scenarios, *(values.tolist() for values in columns.values()), strict=True
        )


def _frame(sheet: Sheet) -> DataFrame:
    import pandas as pd

    return pd.DataFrame(list(sheet[1]), columns=list(sheet[0]))
