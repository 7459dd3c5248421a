"""A goal in a scaled problem's units, and everything that crosses between those and the user's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsc.arrays import Floats
from dsc.solvers.goals.goal import Goal, Measure, Term
from dsc.solvers.result import Context, Gap, Result, State
from dsc.solvers.scaling import Scaled
from dsc.solvers.scaling.units import Units, power_of_two
from dsc.solvers.tolerances import ABSOLUTE_GAP, FINEST_ABSOLUTE_GAP

_MARK = "scaling"
_LEVELS = ("limit", "floor", "slack")
_HAS_TARGET = ("downside", "risk")


class Lens:
    """Without a goal, the cost is the mean of the model's own objective."""

    def __init__(self, scaled: Scaled, goal: Goal | None) -> None:
        self.scaled, self.problem, self._given, units = scaled, scaled.problem, goal, scaled.units
        self.goal, self.cost_unit, cheap = None, units.cost.unit, units.cost.unit * units.cost.cheap
        self.measure_units: list[float] = []
        if goal is not None:
            self.measure_units = [_measure_unit(measure, units) for measure in goal.measures]
            pairs = list(zip(goal.measures, self.measure_units, strict=True))
            self.cost_unit = power_of_two(max((m.weight * unit for m, unit in pairs if m.weight), default=1.0))
            measures = tuple(_scaled(measure, unit, self.cost_unit, units) for measure, unit in pairs)
            self.goal = Goal(measures, goal.sign, goal.constant / self.cost_unit)
            steps = (m.weight * t.weight * _cheap(t, units) for m in goal.measures if m.weight for t in m.terms)
            cheap = max(steps, default=1.0)
        self.usual_absolute_gap = float(np.clip(ABSOLUTE_GAP, FINEST_ABSOLUTE_GAP * cheap, ABSOLUTE_GAP * cheap))

    def gap(self, given: Gap) -> Gap:
        return Gap(given.relative, given.absolute / self.cost_unit)

    def context(self, given: Context) -> Context:
        unit, design_units = self.cost_unit, self.scaled.design_units
        return replace(
            given,
            gap=self.gap(given.gap),
            to_beat=given.to_beat / unit,
            on_bounds=lambda cost, bound: given.on_bounds(cost * unit, bound * unit),
            on_incumbent=lambda design, cost: given.on_incumbent(design * design_units, cost * unit),
        )

    def rule(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The lens must be that of the rule's own goal, if it has one."""
        if self.goal is not None:
            return {**given, "goal": self.goal.as_data()}
        return self._ceilings(given, -1)

    def weights(self, given: Sequence[float]) -> Sequence[float]:
        """Of a tie-break. A single weight only picks its measure."""
        return given if np.count_nonzero(given) == 1 else np.multiply(given, self.measure_units).tolist()

    def stored(self, state: State, units: Mapping[str, Floats | float]) -> State:
        """A method's state, with the listed parts in the user's units."""
        parts = {key: _times(part, units.get(key, 1)) for key, part in state.items()}
        return parts | {_MARK: np.array(self.scaled.units.mark)}

    def restored(self, state: State, units: Mapping[str, Floats | float]) -> State:
        same = str(state.get(_MARK)) == self.scaled.units.mark
        kept = (key for key in state if key in units or (same and key != _MARK))
        return {key: _times(state[key], 1 / units.get(key, 1)) for key in kept}

    def result(self, found: Result) -> Result:
        values = found.values and tuple(v * unit for v, unit in zip(found.values, self.measure_units, strict=True))
        return replace(
            found,
            cost=found.cost * self.cost_unit,
            bound=found.bound * self.cost_unit,
            design=None if found.design is None else found.design * self.scaled.design_units,
            values=values,
            interval=found.interval and (found.interval[0] * self.cost_unit, found.interval[1] * self.cost_unit),
            rule=found.rule and self._unscaled(found.rule),
        )

    def _unscaled(self, rule: Mapping[str, Any]) -> dict[str, Any]:
        """A rule's goal has the given one's measures, but may have a tie-break's weights and limits."""
        if self._given is None or "goal" not in rule:
            return self._ceilings(rule, 1)
        held = Goal.from_data(rule["goal"])
        measures = tuple(
            replace(own, weight=m.weight * self.cost_unit / unit, **{k: getattr(m, k) * unit for k in _LEVELS})
            for own, m, unit in zip(self._given.measures, held.measures, self.measure_units, strict=True)
        )
        return {**rule, "goal": Goal(measures, held.sign, held.constant * self.cost_unit).as_data()}

    def _ceilings(self, rule: Mapping[str, Any], power: int) -> dict[str, Any]:
        if "ceilings" not in rule:
            return dict(rule)
        units = self.scaled.units.outcomes
        held = [[name, sign, level * units[name].unit ** power] for name, sign, level in rule["ceilings"]]
        return {**rule, "ceilings": held}


def _times(part: np.ndarray, unit: Floats | float) -> np.ndarray:
    return part if np.all(unit == 1) else np.asarray(part * unit)


def _unit(term: Term, units: Units) -> float:
    return 1.0 if term.measure == "risk" else units.outcomes[term.loss.outcome].unit


def _cheap(term: Term, units: Units) -> float:
    return _unit(term, units) * (1.0 if term.measure == "risk" else units.outcomes[term.loss.outcome].cheap)


def _measure_unit(measure: Measure, units: Units) -> float:
    return power_of_two(max((term.weight * _unit(term, units) for term in measure.terms), default=1.0))


def _scaled(measure: Measure, unit: float, cost_unit: float, units: Units) -> Measure:
    terms = tuple(
        replace(
            term,
            weight=term.weight * _unit(term, units) / unit,
            parameter=term.parameter / (units.outcomes[term.loss.outcome].unit if term.measure in _HAS_TARGET else 1),
        )
        for term in measure.terms
    )
    levels = {name: getattr(measure, name) / unit for name in _LEVELS}
    return replace(measure, terms=terms, weight=measure.weight * unit / cost_unit, **levels)
