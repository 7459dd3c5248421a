"""Goals in which one loss *leads*: every other is either certain or taken at its worst.

Each measure then rises with the leading loss, so each scenario simply minimises that loss, under the worst-case rows of
the others. The master takes a measure's cut as the scenarios' cuts weighted by its subgradient. The scenarios' cuts
know nothing of weights and limits, so they serve every goal over the same measures.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats
from dsc.model.extension import Extension
from dsc.model.problem import Problem
from dsc.model.program import Linear
from dsc.solvers.goals.goal import Goal, Loss, Measure, Term
from dsc.solvers.goals.losses import hold_below, is_certain, loss_form, loss_unit, pieces, worst_form
from dsc.solvers.goals.shares import multiplied_out
from dsc.solvers.kernel.estimates import Estimates, MeanBound


def leading_loss(problem: Problem, goal: Goal) -> Loss | None:
    """None if two losses compete for the recourse."""
    losses = {term.loss for term in goal.terms if term.measure != "worst" and not is_certain(problem, term.loss)}
    if len(losses) > 1:
        return None
    return losses.pop() if losses else Loss(next(iter(problem.program.outcomes)), problem.program.sign)


def held_losses(problem: Problem, goal: Goal, lead: Loss) -> list[Loss]:
    """Those whose worst case each scenario must keep to."""
    return list(dict.fromkeys(t.loss for t in goal.terms if t.loss != lead and not is_certain(problem, t.loss)))


def operated(problem: Problem, lead: Loss, ceilings: list[tuple[Loss, float]]) -> Problem:
    """The problem in which each scenario minimises one loss and keeps others below their ceilings."""
    extension = Extension(problem)
    for loss, ceiling in ceilings:
        hold_below(extension, loss, extension.constant(ceiling))
    return extension.finished(loss_form(extension, lead))


@dataclass(frozen=True, eq=False)
class Led:
    problem: Problem  # the design is followed by a column for each held loss
    estimates: Estimates


def led(problem: Problem, goal: Goal, lead: Loss) -> Led:
    extension, held, size = Extension(problem), held_losses(problem, goal, lead), problem.program.design_size
    for loss in held:
        ceiling, is_set = _plain_bound(goal, loss)
        worst_form(extension, loss, ceiling if is_set else -np.inf, ceiling)
    extended, _ = multiplied_out(extension.finished(loss_form(extension, lead)), len(problem.program.row_names), [])
    cost, features, probabilities = extended.program.cost, extended.features, problem.probabilities
    own_constants = cost.constant.at(features)[:, 0]
    own_gradients = cost.coefficients[extended.program.stage == 0].at(features)

    # Any other loss is a few linear pieces of the first stage, of which the greatest counts.
    added = np.eye(size + len(held))[size:, None]
    others = {loss: (np.zeros(1), slope * loss_unit(problem, loss)) for loss, slope in zip(held, added, strict=True)}
    for loss in {term.loss for term in goal.terms} - {lead, *held}:
        found = pieces(problem, loss)
        slopes = [np.append(piece.coefficients.base[:size], np.zeros(len(held))) for piece in found]
        others[loss] = (np.array([piece.constant.base[0] for piece in found]), np.array(slopes))
    measures = [
        measure for measure in goal.measures if measure.weight or (measure.active and not _bounds_one_of(measure, held))
    ]

    def cuts(design: Floats, constants: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        leading = (constants + own_constants, gradients + own_gradients, probabilities)
        sums, slopes = np.zeros(len(measures)), np.zeros((len(measures), len(design)))
        for place, measure in enumerate(measures):
            for term in measure.terms:
                if term.loss == lead:
                    offsets, tilts, chances = leading
                else:
                    offsets, tilts = others[term.loss]
                    top = [int(np.argmax(offsets + tilts @ design))]
                    offsets, tilts, chances = offsets[top], tilts[top], np.ones(1)
                shares = term.weight * _subgradient(term, offsets + tilts @ design, chances)
                sums[place] += shares @ (offsets - term.parameter * (term.measure == "downside"))
                slopes[place] += shares @ tilts
        return sums, slopes

    weights, floors, limits = (np.array([getattr(m, part) for m in measures]) for part in ("weight", "floor", "limit"))
    return Led(
        extended,
        Estimates(
            weights,
            floors,
            limits,
            cuts,
            np.zeros(size + len(held)),
            goal.constant,
            np.array([m.slack for m in measures]),
            tuple(
                _mean_bound(m, place, cost) for place, m in enumerate(measures) if all(t.loss == lead for t in m.terms)
            ),
        ),
    )


def _mean_bound(measure: Measure, place: int, loss: Linear) -> MeanBound:
    """No convex measure is below the mean, once a downside's target is taken off."""
    targets = sum(term.weight * term.parameter for term in measure.terms if term.measure == "downside")
    return MeanBound(loss * sum(term.weight for term in measure.terms), targets, (place,))


def _subgradient(term: Term, losses: Floats, probabilities: Floats) -> Floats:
    """How fast a measure grows with each scenario's loss."""
    if term.measure == "mean":
        return probabilities
    if term.measure == "downside":
        return probabilities * (losses > term.parameter)
    shares = np.zeros(len(losses))
    if term.measure == "worst":
        shares[np.argmax(np.where(probabilities > 0, losses, -np.inf))] = 1
        return shares
    order = np.argsort(-losses)
    shares[order] = np.diff(np.minimum(np.cumsum(probabilities[order]), term.parameter), prepend=0) / term.parameter
    return shares


def _bounds_one_of(measure: Measure, held: list[Loss]) -> bool:
    return len(measure.terms) == 1 and measure.terms[0].loss in held


def _plain_bound(goal: Goal, loss: Loss) -> tuple[float, bool]:
    """The tightest limit on a loss's worst case alone, and whether nothing rewards staying further below it."""
    uses = [m for m in goal.measures if m.active and any(term.loss == loss for term in m.terms)]
    plain = [m for m in uses if _bounds_one_of(m, [loss])]
    ceiling = min((m.limit / m.terms[0].weight for m in plain), default=np.inf)
    return ceiling, bool(uses) and len(plain) == len(uses) and not any(m.weight for m in uses)


def ceilings(problem: Problem, goal: Goal, lead: Loss, worst: Mapping[Loss, float]) -> list[tuple[Loss, float]]:
    """The level to which a design holds each other loss: a plain bound's own, or else what the solve reached."""
    used = {term.loss for measure in goal.measures if measure.active for term in measure.terms}
    bounds = {loss: _plain_bound(goal, loss) for loss in held_losses(problem, goal, lead) if loss in used}
    return [(loss, ceiling if is_set else worst[loss]) for loss, (ceiling, is_set) in bounds.items()]
