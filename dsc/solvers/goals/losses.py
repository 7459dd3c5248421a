"""Outcomes as forms that a linear program can minimise."""

import numpy as np

from dsc.errors import InputError
from dsc.model.extension import Extension, Form
from dsc.model.problem import Problem
from dsc.model.program import Linear, Outcome
from dsc.solvers.goals.goal import Loss

_PLAIN_COEFFICIENTS = (0.25, 1e3)
_NOISE = 1e-13  # beside the largest coefficient
_SAMPLE = 16  # scenarios


def pieces(problem: Problem, loss: Loss) -> list[Linear]:
    """The linear functions of which a loss is the greatest."""

    def split(outcome: Outcome) -> list[Linear]:
        if isinstance(outcome, Linear):
            return [outcome * loss.sign]
        if outcome.operation != ("max" if loss.sign > 0 else "min"):
            verb, extreme = ("minimised", "greatest") if loss.sign > 0 else ("maximised", "least")
            raise InputError(
                f"The outcome {loss.outcome!r} cannot be {verb} or bounded in a linear program. "
                f"It must be linear, or dsc.{extreme} of linear expressions."
            )
        return [piece for argument in outcome.arguments for piece in split(argument)]

    found = split(problem.program.outcomes[loss.outcome])
    used = np.unique(np.concatenate([part.slope.indices for p in found for part in (p.coefficients, p.constant)]))
    if (undefined := ~np.isfinite(problem.features[:, used]).all(axis=1)).any():
        raise InputError(
            f"The outcome {loss.outcome!r} is undefined in scenario {problem.scenario_names[int(undefined.argmax())]}, "
            "as after a division by zero, so it cannot be optimised or bounded."
        )
    return found


def is_certain(problem: Problem, loss: Loss) -> bool:
    """Whether the design alone sets a loss, as it does an investment."""
    later = problem.program.stage > 0
    return not any(
        piece.coefficients.base[later].any() or piece.coefficients.random.any() or piece.constant.random.any()
        for piece in pieces(problem, loss)
    )


def unit_of(problem: Problem, forms: list[Linear]) -> float:
    """What to count these forms in, so that the solver's absolute tolerances suit them as they do the model's rows."""
    sizes = np.concatenate([np.abs(form.coefficients.at(problem.features[:_SAMPLE])).max(axis=0) for form in forms])
    typical = float(np.median(sizes[sizes > _NOISE * sizes.max()])) if sizes.any() else 1.0
    return float(2.0 ** np.round(np.log2(typical / np.clip(typical, *_PLAIN_COEFFICIENTS))))


def loss_unit(problem: Problem, loss: Loss) -> float:
    return unit_of(problem, pieces(problem, loss))


def hold_below(extension: Extension, loss: Loss, ceiling: Form, *, everywhere: bool = False) -> None:
    found = pieces(extension.problem, loss)
    factor = 1 / unit_of(extension.problem, found)
    for piece in found:
        extension.require(f"bound on {loss.outcome}", (Form(piece) - ceiling) * factor, everywhere=everywhere)


def loss_form(extension: Extension, loss: Loss) -> Form:
    """Equal to the loss wherever it is minimised."""
    if len(found := pieces(extension.problem, loss)) == 1:
        return Form(found[0])
    ceiling = extension.column(loss.outcome, first=False) * loss_unit(extension.problem, loss)
    hold_below(extension, loss, ceiling, everywhere=True)  # or a scenario that cannot happen would be unbounded
    return ceiling


def worst_form(extension: Extension, loss: Loss, lower: float = -np.inf, upper: float = np.inf) -> Form:
    """A first-stage column above the loss in every scenario. The column counts in the loss's unit."""
    unit = loss_unit(extension.problem, loss)
    ceiling = extension.column(f"worst({loss.outcome})", first=True, lower=lower / unit, upper=upper / unit) * unit
    hold_below(extension, loss, ceiling)
    return ceiling
