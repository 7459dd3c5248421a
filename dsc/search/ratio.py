"""The best ratio of two outcomes' means, by the method of Dinkelbach (1967).

Inside, the ratio N / D is minimised. At a trial ratio w, a step finds F, the least N - w D. Its design has a better
ratio unless F is 0, and no design's ratio is below w + F / (the least D).
"""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Literal

from dsc.arrays import Sense
from dsc.errors import InputError, suggest
from dsc.search.compromise import answer, concluded, outline
from dsc.search.subrun import Brief, Findings, Rounds, Search, Subrun
from dsc.solvers.goals.goal import Goal, Loss, Measure, Term
from dsc.solvers.goals.losses import pieces
from dsc.solvers.goals.parsing import parse_bound
from dsc.solvers.result import Result
from dsc.solvers.tolerances import ABSOLUTE_GAP

MOST_STEPS = 30
_ROUNDING = 1e-9  # of N - w D, as a share of N
_ANSWER = "best ratio"


class Ratio(Search):
    type: Literal["ratio"]
    numerator: str
    denominator: str
    sense: Sense

    @property
    def sign(self) -> float:
        return 1.0 if self.sense == "min" else -1.0

    def rounds(self, brief: Brief) -> Rounds:
        self._check(brief)
        history: list[Findings] = []
        (least,) = yield [self._step(brief, f"least mean({self.denominator})", 0.0, 1.0)]
        result = self._obstacle(least) or (yield from self._improve(brief, least, history))
        yield [answer(_ANSWER, result, self.sign, brief)]
        return {
            "type": "ratio",
            "numerator": self.numerator,
            "denominator": self.denominator,
            "sense": self.sense,
            **outline(_ANSWER, result, self.sign),
            "history": history,
        }

    def _check(self, brief: Brief) -> None:
        for name in (self.numerator, self.denominator):
            if name not in brief.senses:
                raise InputError(f"The ratio search: the model has no outcome {name!r}. {suggest(name, brief.senses)}")
        if self.numerator == self.denominator:
            raise InputError(f"The ratio search divides {self.numerator!r} by itself. Name two outcomes.")
        # The first step minimises the denominator, and later ones may maximise it.
        pieces(brief.source.problem(), Loss(self.denominator, -1.0))

    def _step(self, brief: Brief, label: str, above: float, below: float) -> Subrun:
        """Minimises `above * N + below * D`."""

        def mean(outcome: str, sign: float, weight: float) -> Measure:
            return Measure(f"mean({outcome})", sign, (Term(1.0, "mean", Loss(outcome, sign)),), weight)

        parts = (mean(self.numerator, self.sign, above), mean(self.denominator, -1.0 if below < 0 else 1.0, abs(below)))
        bounds = [parse_bound(text, brief.senses) for text in brief.settings.bounds]
        goal = Goal((*parts, *bounds), self.sign if above else 1.0)
        return Subrun(label, "step", brief.source.problem(), brief.settings, goal=goal, proposes=False)

    def _obstacle(self, least: Result) -> Result | None:
        """Why the method cannot start, given the least denominator."""
        name = f"mean({self.denominator})"
        if least.status == "infeasible":
            return Result("infeasible")
        if least.status == "unbounded" or least.cost <= 0:
            low = "without limit" if least.status == "unbounded" else f"to {least.cost + 0.0:.6g}"
            fix = f"Add a bound under [solve] that keeps it positive, such as '{name} >= 1'."
            return Result("unknown", note=f"The ratio was not optimised, as its denominator can fall {low}. {fix}")
        if least.values is None or least.bound <= 0:
            return Result("unknown", note=f"The ratio was not optimised, as {name} was not proven to stay positive.")
        return None

    def _improve(
        self, brief: Brief, least: Result, history: list[Findings]
    ) -> Generator[list[Subrun], list[Result], Result]:
        assert least.values is not None
        gap = brief.settings.gap_for(brief.source.problem(), self._step(brief, "", 1.0, 0.0).goal)
        if brief.settings.absolute_gap == ABSOLUTE_GAP:  # which suits the numerator, in whatever unit the ratio is
            gap = replace(gap, absolute=gap.absolute / least.values[1])
        best, numerator, ratio, bound = least, least.values[0], least.values[0] / least.values[1], -math.inf
        doubt = f"The ratio is approximate: {MOST_STEPS} steps did not close its gap."
        for number in range(1, MOST_STEPS + 1):
            trial, rounding = ratio, _ROUNDING * abs(numerator)
            step = self._step(brief, f"step {number}", 1.0, -trial)
            # F ends at 0, where a relative gap means nothing. This absolute one closes the ratio's own gap.
            allowed = max(gap.allowed(trial) * least.bound / 2, rounding)
            (result,) = yield [replace(step, settings=step.settings.model_copy(update={"absolute_gap": allowed}))]
            history.append({"subrun": step.label, "status": result.status, "trial": self.sign * trial + 0.0})
            bound = max(bound, trial + (result.bound if result.bound < -rounding else 0.0) / least.bound)
            if result.values is None:
                doubt = f"The ratio is only the best one met, as step {number} was {result.status}."
                doubt += " Give the model's variables bounds." * (result.status == "unbounded")
                break
            above, below = result.values[0], abs(result.values[1])
            reached = {"numerator": self.sign * above, "denominator": below, "ratio": self.sign * above / below}
            history[-1] |= {name: value + 0.0 for name, value in reached.items()}
            if above - trial * below <= rounding:
                best, numerator, ratio = result, above, above / below
            if gap.closed(ratio, bound):
                break
            if above - trial * below >= -rounding:
                doubt = f"The ratio is approximate: step {number} found no better design, but left a gap."
                break
        return concluded(best, ratio, bound, gap, doubt)
