"""Reads a stoch file: its INDEP, BLOCKS and SCENARIOS sections."""

from collections.abc import Hashable
from pathlib import Path

import numpy as np

from dsc.errors import InputError, listed
from dsc.model.smps.addresses import Addresses
from dsc.model.smps.core import NONE, Core, Datum, Names
from dsc.model.smps.laws import FAMILIES, MODES, Continuous, Law, Randomness
from dsc.model.smps.realisations import Realisation, Realisations
from dsc.model.smps.records import INFINITE, Reading, Record, as_number, read
from dsc.model.smps.time_file import Periods
from dsc.scenarios.sets import checked_probabilities

_SPELLINGS = {"LOGNORMAL": "LOGNORM", "MULT": "MULTIPLY"}


def read_stoch(path: Path, core: Core, periods: Periods, rescale: bool = False) -> Randomness:
    sections = ("STOCH", "INDEP", "BLOCKS", "SCENARIOS")
    return read(path, sections, lambda reading: _StochParser(reading, core, periods, rescale).parse())


class _StochParser:
    def __init__(self, reading: Reading, core: Core, periods: Periods, rescale: bool) -> None:
        self._rescale = rescale
        self._reading, self._core, self._periods = reading, core, periods
        self._addresses = Addresses(core, reading)
        self._cells: dict[Datum, int] = {}
        self._laws: dict[Hashable, Realisations | Continuous] = {}
        self._scenarios = Names("earlier scenario")
        self._family, self._mode = "DISCRETE", "REPLACE"
        self._open: Realisation | None = None  # the realisation that values now belong to
        self._given: dict[Datum, float] = {}  # in that realisation

    def parse(self) -> Randomness:
        for record in self._reading:
            code = record.fields[0].upper() if record.fields else ""
            if record.is_header:
                self._header(record)
            elif record.section == "INDEP":
                self._independent(record)
            elif record.section == "BLOCKS" and code == "BL" and self._addresses.starts_with_code(record):
                self._block(record)
            elif record.section == "SCENARIOS" and code == "SC" and self._addresses.starts_with_code(record):
                self._scenario(record)
            else:
                self._values(record)
        return self._randomness()

    def _header(self, record: Record) -> None:
        self._family, self._mode, self._open = "DISCRETE", "REPLACE", None
        if record.section in ("NAME", "STOCH"):
            return
        families = ["DISCRETE", *(FAMILIES if record.section == "INDEP" else ())]
        for field in record.fields:
            word = _SPELLINGS.get(field.upper(), field.upper())
            if word in MODES:
                self._mode = word
            elif word in families:
                self._family = word
            elif not word.isdigit():  # some writers add the number of scenarios
                choices = listed([*families, *MODES], 9)
                raise record.error(f"{record.section} {field!r} is not supported. Choose from: {choices}.")

    def _independent(self, record: Record) -> None:
        fields = record.fields
        targets: dict[Datum, float | None]
        if self._addresses.is_bound(record):
            targets, rest = self._addresses.bound(record, 2)
            if None not in targets.values() and (len(rest) == 1 or as_number(rest[0]) is None):
                rest = ["0", *rest]
        elif len(fields) == 3 and self._addresses.omits_name(record):
            targets, rest = {self._addresses.unnamed(fields[0], record): None}, fields[1:]
        elif len(fields) > 3:
            targets, rest = {self._addresses.datum(fields[0], fields[1], record): None}, fields[2:]
        else:
            targets, rest = {}, []
        if len(rest) not in (2, 3):
            last = "a probability" if self._family == "DISCRETE" else "a second parameter"
            raise record.malformed(f"a column or RHS, a row, a value, optionally a period, and {last}")
        value, stage = record.number(rest[0]), self._stage(rest[1] if len(rest) == 3 else None, record)
        if self._family == "DISCRETE":
            # Each period may add to a value, but only one may replace it.
            key = (*targets, self._mode, None if self._mode == "REPLACE" else stage)
            self._begin(key, Realisation(self._probability(rest[-1], record), NONE, stage, self._mode), record)
            for datum, preset in targets.items():
                self._set(datum, value if preset is None else preset, record)
            return
        family, parameters = FAMILIES[self._family], (value, record.number(rest[-1]))
        if max(map(abs, parameters)) >= INFINITE or not family.allows(*parameters) or None not in targets.values():
            raise record.error(f"{rest[0]} and {rest[-1]} do not suit {self._family}. Give {family.parameters}.")
        cells = [self._cell(datum, record) for datum in targets if self._core.matters(datum)]
        if cells:
            stage = min(map(self._periods.needed, targets)) if stage is None else stage
            law = Continuous(record.place, self._mode, np.array(cells), self._family, parameters, max(stage, 1))
            self._laws[record.line] = law

    def _block(self, record: Record) -> None:
        fields = record.fields
        if len(fields) not in (3, 4):
            raise record.malformed("BL, the block's name, its period and a probability")
        stage = self._stage(fields[2] if len(fields) == 4 else None, record)
        key = ("BL", fields[1], stage)
        parent = 0 if key in self._laws else NONE
        self._begin(key, Realisation(self._probability(fields[-1], record), parent, stage, self._mode), record)

    def _scenario(self, record: Record) -> None:
        if len(record.fields) not in (4, 5):
            raise record.malformed("SC, the scenario's name, its parent or ROOT, its probability and its period")
        _, name, parent_name, probability, *period = record.fields
        if name in self._scenarios.numbers:
            raise record.error(f"there is already a scenario {name!r}. Give each scenario its own name.")
        from_root = parent_name.strip("'\"").upper() == "ROOT" and parent_name not in self._scenarios.numbers
        if not from_root and not self._scenarios:
            raise record.error(f"the first scenario has the parent {parent_name!r}. Give it the parent ROOT.")
        parent = NONE if from_root else self._scenarios.require(parent_name, record)
        self._scenarios.add(name)
        stage = self._stage(period[0] if period else None, record)
        self._begin("SC", Realisation(self._probability(probability, record), parent, stage, self._mode), record)

    def _begin(self, key: Hashable, realisation: Realisation, record: Record) -> None:
        law = self._laws.setdefault(key, Realisations(record))
        assert isinstance(law, Realisations)
        first = law.members[0] if law.members else realisation
        if key != "SC" and None not in (first.stage, realisation.stage) and first.stage != realisation.stage:
            raise record.error(f"line {law.start.line} gives this value another period. Give it the same one.")
        law.members.append(realisation)
        self._given = {}
        self._open = realisation

    def _values(self, record: Record) -> None:
        fields, addresses = record.fields, self._addresses
        if self._open is None:
            opening = {"BLOCKS": "a BL record", "SCENARIOS": "an SC record"}.get(record.section)
            raise record.error(f"{fields[0]!r} comes too early. Put {opening or 'INDEP, BLOCKS or SCENARIOS'} first.")
        if addresses.is_bound(record):
            targets, rest = addresses.bound(record, 1)
            if len(rest) > 1:
                raise record.malformed("a bound type, the vector's name, a column and a value")
            for datum, preset in targets.items():
                self._set(datum, record.number(rest[0]) if preset is None else preset, record)
            return
        unnamed = len(fields) % 2 == 0 and addresses.omits_name(record)
        for row, value in record.pairs(not unnamed, "a column or RHS, then one or two pairs of a row and a value"):
            datum = addresses.unnamed(row, record) if unnamed else addresses.datum(fields[0], row, record)
            self._set(datum, value, record)

    def _set(self, datum: Datum, value: float, record: Record) -> None:
        assert self._open is not None
        if self._core.matters(datum):
            self._core.check(datum, value, record)
            # As in the core, a later bound overrides an earlier one.
            if self._given.setdefault(datum, value) != value and datum[0] not in ("lower", "upper"):
                raise record.error(f"{self._core.describe(datum)} is already {self._given[datum]:g}. Give it once.")
            self._open.cells.append(self._cell(datum, record))
            self._open.values.append(value)

    def _cell(self, datum: Datum, record: Record) -> int:
        core = self._core
        if self._mode != "REPLACE" and abs(core.value(datum)) >= INFINITE:
            raise record.error(f"{core.describe(datum)} is not finite in the core. Give it a value, or use REPLACE.")
        return self._cells.setdefault(datum, len(self._cells))

    def _stage(self, period: str | None, record: Record) -> int | None:
        stage = None if period is None else self._periods.find(period, record)
        if stage is None and period is not None:
            message = f"the time file has no period {period!r}, so values become known in the period that uses them."
            self._reading.warn("period", record, message)
        return stage

    def _probability(self, word: str, record: Record) -> float:
        if not 0 <= (probability := record.number(word)) <= (np.inf if self._rescale else 1.01):
            raise record.error(f"a probability is {word}. Each must lie between 0 and 1.")
        return probability

    def _randomness(self) -> Randomness:
        if isinstance(tree := self._laws.get("SC"), Realisations):
            tree.names = tuple(self._scenarios.numbers)
        if tables := [law for law in self._laws.values() if isinstance(law, Realisations)]:
            # The total furthest from 1 speaks for the file.
            worst = max(tables, key=lambda table: abs(table.probabilities.sum() - 1))
            for table in tables if self._rescale else [worst]:
                checked_probabilities(table.probabilities, table.start.place, self._rescale)
        stages = self._periods.count
        nominal = np.array([self._core.value(datum) for datum in self._cells])
        needed = np.array([self._periods.needed(datum) for datum in self._cells], dtype=np.int64)
        laws: list[Law] = [
            law.law(nominal, needed, stages) if isinstance(law, Realisations) else law for law in self._laws.values()
        ]
        self._refuse_overlaps(laws)
        # What replaces a value comes before what adds to it.
        return Randomness(list(self._cells), nominal, sorted(laws, key=lambda law: law.mode != "REPLACE"), stages)

    def _refuse_overlaps(self, laws: list[Law]) -> None:
        """A law may add to what another has set, but replacing it would discard that law."""
        replaced = np.zeros(len(self._cells), dtype=bool)
        for law in laws:
            if law.mode == "REPLACE":
                if len(again := law.cells[replaced[law.cells]]):
                    what = self._core.describe(list(self._cells)[again[0]])
                    raise InputError(f"{law.place}: {what} already has a distribution. Give it only one.")
                replaced[law.cells] = True
