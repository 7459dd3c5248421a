"""Builds a model again with other uncertain values in place, to see what a read of them froze and to undo it."""

from __future__ import annotations

import gc
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError
from dsc.model import watch
from dsc.model.compiler import Compiled
from dsc.model.program import Program
from dsc.model.reads import Read, cell_at
from dsc.model.restacking import Restack, same_at
from dsc.scenarios.sets import ScenarioSet

_PROBE_WORK, _WORK_OF_A_BUILD = 30_000, 500  # in matrix entries: a small model is tried in more scenarios
_FEWEST_PROBES = 2
_SHAPING = (watch.FIX, watch.REWRITE)
_KEEPS_NOMINAL = (
    "this takes the value that {} was built with, and keeps it in every scenario. To follow the scenario, write the "
    "Param itself into the expression, derived data as a pyo.Expression, and a choice as pyo.Expr_if."
)
_AS_A_FUNCTION = "Give dsc a function that builds the whole model afresh at each call."


class NotRebuiltError(InputError):
    pass


class Rebuilder:
    """`build(watch, reload)` compiles the model once more; with `reload`, from a fresh run of its file."""

    def __init__(self, compiled: Compiled, build: Callable[[watch.Build, bool], Compiled]) -> None:
        self._first, self._build, self._reload = compiled, build, False
        self._by_pyomo = [read for read in compiled.reads if read.reader in watch.BY_PYOMO]
        self._by_user = [read for read in compiled.reads if read.reader in watch.BY_USER]

    def review(self, scenarios: ScenarioSet) -> tuple[Read | None, list[str]]:
        """The read for which each scenario needs a model of its own, if any, and what the user should be told."""
        if not self._first.reads:
            return None, []
        try:
            self._base  # noqa: B018 (it says whether the model can be built again)
        except InputError as error:
            return None, self._without_rebuilding(error)
        # A fixed value is kept for certain, though it may differ in none of the scenarios that are probed.
        fixes = any(read.reader == watch.FIX for read in self._by_pyomo)
        varied = _likeliest(self._by_pyomo) if fixes else self._with_effect(self._by_pyomo, scenarios)
        notes = [read.told(_KEEPS_NOMINAL) for read in self._with_effect(self._by_user, scenarios)]
        if not varied:
            return None, notes
        slower = "Pyomo takes the value of {} here, so dsc builds the model once for each scenario, which is slower."
        return varied[0], [*notes, *(read.told(slower) for read in varied)]

    def each_scenario(self, scenarios: ScenarioSet, cause: Read) -> tuple[Program, Floats]:
        """One program for all the scenarios, and their features."""
        stack, cells = Restack(self._first.program, len(scenarios.nodes)), self._cells(self._by_pyomo)
        _, kinds = np.unique(scenarios.values[:, cells], axis=0, return_inverse=True)
        order, built, kind = np.argsort(kinds.ravel(), kind="stable"), self._first, None
        for scenario in order.tolist():
            values, occasion = scenarios.values[scenario], f"scenario {scenarios.names[scenario]!r}"
            if kinds.ravel()[scenario] != kind or self._misread(built, values):
                built, kind = self.at(values, cause, occasion), kinds.ravel()[scenario]
            try:
                stack.add(built.program, built.features(values[None, :])[0])
            except InputError as error:
                raise _refusal(cause, occasion, error) from None
        program, features = stack.program()
        return program, features[np.argsort(order)]

    def at(self, values: Floats, cause: Read, occasion: str) -> Compiled:
        """The model in which Pyomo has read these values."""
        try:
            built = self._again(values, ())
            if self._misread(built, values):
                raise InputError("dsc cannot tell that Param from its copies. Read it after its block is in the model.")
            return built
        except InputError as error:
            raise _refusal(cause, occasion, error) from None

    def _without_rebuilding(self, error: InputError) -> list[str]:
        why = _AS_A_FUNCTION if isinstance(error, NotRebuiltError) else f"A second build fails: {error}"
        for read in self._by_pyomo:
            if read.reader in _SHAPING:
                what = "Pyomo takes the value of {} here, and dsc cannot build the model again for each scenario. "
                raise InputError(read.told(what + why))
        doubt = "this takes the value that {} was built with. Whatever the model has from it stays in every scenario. "
        harmless = (watch.OUTPUT,) if self._first.has_fixed else (watch.OUTPUT, watch.START)
        return [read.told(doubt + why) for read in self._first.reads if read.reader not in harmless]

    @cached_property
    def _base(self) -> Compiled:
        """A build with the Params' own values, which must give the first model again."""
        try:
            base = self._again(None, ())
        except InputError:
            self._reload = True
            base = self._again(None, ())
        values = np.nan_to_num(np.concatenate([parameter.nominal for parameter in base.parameters]), nan=1.0)
        if not _same(base, self._first, values):
            raise InputError("it gives another model each time. Seed whatever it draws at random.")
        return base

    def _again(self, values: Floats | None, also: Collection[watch.Site]) -> Compiled:
        """Pyomo's own reads get `values`, as do the user's at the sites in `also`."""

        def stand_in(cell: Any, site: watch.Site) -> float | None:
            if values is None or not (site[0] in watch.BY_PYOMO or site in also):
                return None
            number = cell_at(self._base.addresses, cell)
            if number is None:
                return None
            value = float(values[number])
            return int(value) if value.is_integer() and isinstance(cell._value, int) else value  # range() needs an int

        build = watch.Build(stand_in)
        built = self._build(build, self._reload)
        gc.collect(0)  # a Pyomo model is full of cycles
        if any(read.site not in build.sites for read in built.reads):
            raise NotRebuiltError(_AS_A_FUNCTION)
        if built.cells != self._first.cells:
            raise InputError("the uncertain Params or their indices change. Keep them the same in every scenario.")
        return built

    def _with_effect(self, reads: list[Read], scenarios: ScenarioSet) -> list[Read]:
        """Those of the reads, all Pyomo's or all the user's, that change the model in some scenario."""
        for values in self._probes(reads, scenarios) if reads else ():
            if self._matters(reads, values):
                if len(reads) == 1 or reads[0].reader in watch.BY_PYOMO:
                    return _likeliest(reads)
                return [read for read in reads if self._with_effect([read], scenarios)] or reads
        return []

    def _matters(self, reads: list[Read], values: Floats) -> bool:
        try:
            if reads[0].reader in watch.BY_PYOMO:
                built = self._again(values, ())
                return self._misread(built, values) or not _same(self._first, built, values)
            without = self._again(values, ()) if self._by_pyomo else self._first
            return not _same(without, self._again(values, [read.site for read in reads]), values)
        except InputError:
            return True

    def _probes(self, reads: list[Read], scenarios: ScenarioSet) -> Iterator[Floats]:
        """The scenarios that lie furthest out, some further in, and every value at its lowest, highest and median."""
        values = scenarios.values
        distinct, first = np.unique(values[:, self._cells(reads)], axis=0, return_index=True)
        spread = np.ptp(distinct, axis=0)
        far = np.abs((distinct - distinct.mean(axis=0)) / np.where(spread > 0, spread, 1.0)).sum(axis=1)
        most = max(_FEWEST_PROBES, _PROBE_WORK // (_WORK_OF_A_BUILD + len(self._first.program.entry_row)))
        ranked = first[np.argsort(-far, kind="stable")]
        outer, inner = np.split(ranked, [max(_FEWEST_PROBES, most // 2)])
        yield from values[outer]
        spaced = np.linspace(0, len(inner), min(len(inner), most - len(outer)), endpoint=False).astype(np.int64)
        yield from values[inner[spaced]]
        if len(distinct) > most:
            yield from (values.min(axis=0), values.max(axis=0), np.quantile(values, 0.5, axis=0, method="lower"))

    @staticmethod
    def _cells(reads: list[Read]) -> list[int]:
        return sorted({cell for read in reads for cell in read.values})

    @staticmethod
    def _misread(built: Compiled, values: Floats) -> bool:
        reads = (read for read in built.reads if read.reader in watch.BY_PYOMO)
        return any(value != values[cell] for read in reads for cell, value in read.values.items())


def _likeliest(reads: list[Read]) -> list[Read]:
    return [read for read in reads if read.reader in _SHAPING] or reads


def _same(one: Compiled, other: Compiled, values: Floats) -> bool:
    features = [compiled.features.unchecked(values[None, :])[0] for compiled in (one, other)]
    return same_at(one.program, features[0], other.program, features[1])


def _refusal(cause: Read, occasion: str, error: InputError) -> InputError:
    what = cause.told("Pyomo takes the value of {} here, so the model is built once for each scenario.")
    return InputError(f"{what}\nThat fails for {occasion}: {error}")
