"""A pass of nested Benders: a policy's plan at every node below the root, its exact value, and cuts where it errs."""

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints, grouped
from dsc.model.process import distinct_rows
from dsc.solvers.kernel.stagewise.batches import SAME_STATE, Plans, plan_all
from dsc.solvers.kernel.stagewise.policy import Policy
from dsc.solvers.kernel.stagewise.stage import Stage

_MOST_REFUSALS = 20  # of a kind in one pass: more would repeat the same cuts
_MOST_TRIALS = 400  # that one future gets cuts at in a pass
_MENDED = 0.9  # the share of a future's error that those should cover


@dataclass(frozen=True, eq=False)
class _Nodes:
    """The distinct states that a stage passes on, each with its future and the chance of getting there."""

    states: Floats
    futures: Ints
    reach: Floats

    def children(self, stage: Stage, chosen: Ints) -> tuple[Ints, Ints, Floats]:
        """Each child's parent, realisation and chance."""
        level, futures = stage.layer.level, self.futures[chosen].tolist()
        realisations = [level.children[future] for future in futures]
        chances = np.concatenate([np.zeros(0), *(level.chances[future] for future in futures)])
        return np.repeat(chosen, list(map(len, realisations))), np.concatenate([chosen[:0], *realisations]), chances


@dataclass(frozen=True, eq=False)
class Step:
    """A stage's plans, in the order of their parents and then their realisations."""

    stage: Stage
    nodes: _Nodes  # of the stage before
    parents: Ints
    realisations: Ints
    chances: Floats
    plans: Plans
    onward: Ints  # the node that each plan leads to; -1 where there is no plan

    def places(self, parents: Ints, realisations: Ints) -> Ints:
        width = len(self.stage.layer.level.future)
        return np.searchsorted(self.parents * width + self.realisations, parents * width + realisations)


def forward(policy: Policy, state: Floats, branches: Ints, *, keep: bool = False) -> list[Step]:
    """Below these children of the root. With `keep`, the plans hold each stage's own columns."""
    level = policy.stages[1].layer.level
    nodes = _Nodes(state[None, :], np.zeros(1, dtype=np.int64), np.ones(1))
    parents, realisations, chances = 0 * branches, level.children[0][branches], level.chances[0][branches]
    steps = []
    for stage in policy.stages[1:]:
        if stage.number > 1:
            parents, realisations, chances = nodes.children(stage, np.arange(len(nodes.futures)))
        kept = np.arange(stage.layer.own * keep)
        plans = plan_all(stage, nodes.states[parents], realisations, kept, whole=True, most_refusals=_MOST_REFUSALS)
        _refuse(stage, nodes, parents, realisations, plans)
        planned, futures = np.flatnonzero(np.isfinite(plans.costs)), stage.layer.level.future[realisations]
        onward = np.full(len(parents), -1)
        first, onward[planned] = distinct_rows(np.c_[plans.passed[planned].round(SAME_STATE), futures[planned]])
        steps.append(Step(stage, nodes, parents, realisations, chances, plans, onward))
        reach = np.bincount(onward[planned], (nodes.reach[parents] * chances)[planned], len(first)).astype(float)
        nodes = _Nodes(plans.passed[planned[first]], futures[planned[first]], reach)
    return steps


def backward(steps: list[Step], slack: float) -> Floats:
    """What the plans cost from each of the root's children on. A future within `slack` of its cuts gets none."""
    ahead: Floats = np.zeros(int(steps[-1].onward.max(initial=0)) + 1)
    for step in reversed(steps):
        stage, nodes, parents, realisations, plans = step.stage, step.nodes, step.parents, step.realisations, step.plans
        costs = plans.costs + np.append(ahead, np.inf)[step.onward]
        if stage.number == 1:
            break
        ahead = _risks(stage, parents, step.chances, costs, len(nodes.futures))
        chosen = _erring(stage, nodes, ahead, slack)
        if stage.after is not None or stage.layer.model.is_mip:
            parents, realisations, _ = nodes.children(stage, chosen)
            plans = plan_all(stage, nodes.states[parents], realisations, most_refusals=_MOST_REFUSALS)
            _refuse(stage, nodes, parents, realisations, plans)
        _offer(stage, nodes, chosen, parents, realisations, plans)
    return np.asarray(costs)


def walk(policy: Policy, state: Floats, branches: Ints, slack: float) -> Floats:
    return backward(forward(policy, state, branches), slack)


def _refuse(stage: Stage, nodes: _Nodes, parents: Ints, realisations: Ints, plans: Plans) -> None:
    for place, refusal in plans.refusals.items():
        stage.refuse(int(nodes.futures[parents[place]]), nodes.states[parents[place]], realisations[place], refusal)


def _risks(stage: Stage, parents: Ints, chances: Floats, costs: Floats, count: int) -> Floats:
    risk = stage.shared.risk
    if risk.weight and count:
        ends = np.flatnonzero(np.diff(parents)) + 1
        return np.array(list(map(risk.of, np.split(chances, ends), np.split(costs, ends))))
    means = np.bincount(parents, chances * np.where(np.isfinite(costs), costs, 0.0), count)
    return np.where(np.bincount(parents, ~np.isfinite(costs), count) > 0, np.inf, means)


def _erring(stage: Stage, nodes: _Nodes, values: Floats, slack: float) -> Ints:
    """The nodes at which a cut is most needed, those of each future in the order of their need."""
    assert stage.before is not None
    order, chosen = np.argsort(nodes.futures, kind="stable"), [nodes.futures[:0]]
    for group in grouped(order, nodes.futures):
        errors = values[group] - stage.before.cuts(int(nodes.futures[group[0]])).value(nodes.states[group])
        group, errors = group[errors > slack], errors[errors > slack]
        if len(group) > 1:
            need = np.where(np.isfinite(errors), errors, 1e30) * (nodes.reach[group] + 1e-12)
            ranked = np.argsort(-need, kind="stable")
            enough = np.searchsorted(np.cumsum(need[ranked]), _MENDED * need.sum()) + 1
            group = group[ranked[:enough]]
            group = group[:: -(-len(group) // _MOST_TRIALS)]
        chosen.append(group)
    return np.concatenate(chosen)


def _offer(stage: Stage, nodes: _Nodes, chosen: Ints, parents: Ints, realisations: Ints, plans: Plans) -> None:
    starts = dict(zip(*(part.tolist() for part in np.unique(parents, return_index=True)), strict=True))
    for node in chosen.tolist():
        future = int(nodes.futures[node])
        own = slice(starts[node], starts[node] + len(stage.layer.level.children[future]))
        if np.isfinite(plans.values[own]).all():
            slopes = stage.layer.slopes(plans.duals[own], realisations[own])
            stage.offer(future, nodes.states[node], plans.values[own], slopes)
