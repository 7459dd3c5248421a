"""A policy run along given paths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.model.process import distinct_rows
from dsc.solvers.kernel.stagewise.batches import SAME_STATE, plan_all
from dsc.solvers.kernel.stagewise.policy import Policy

CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Simulation:
    """A row for each path. The other two are empty unless they were asked for."""

    costs: Floats  # after the first stage; infinite where the policy has no plan
    columns: Floats  # the program's
    slopes: Floats  # by column: how the later stages' cost moves with it, for those that its stage passes on


def simulate(policy: Policy, design: Floats, paths: Ints, *, keep: bool = False, mend: bool = False) -> Simulation:
    """With `mend`, a stage that has no plan gives the one before a cut."""
    layers, count = policy.lattice.layers, paths.shape[1]
    columns = np.zeros((count, sum(layer.own for layer in layers) * keep))
    slopes, costs = np.full(columns.shape, np.nan), np.zeros(count)
    if keep:
        columns[:, layers[0].columns] = design
    states, alive = design[None, layers[0].passed], np.arange(count)
    node: Ints = np.zeros(count, dtype=np.int64)
    futures: Ints = np.zeros(1, dtype=np.int64)
    for stage, taken in zip(policy.stages[1:], paths[1:], strict=True):
        layer, width = stage.layer, len(stage.layer.level.future)
        pairs, node = np.unique(node * width + taken[alive], return_inverse=True)
        parents, realisations = np.divmod(pairs, width)
        plans = plan_all(stage, states[parents], realisations, np.arange(layer.own * keep), whole=True)
        for place, refusal in plans.refusals.items() if mend else ():
            stage.refuse(int(futures[parents[place]]), states[parents[place]], realisations[place], refusal)
        costs[alive] += plans.costs[node]
        if keep:
            columns[np.ix_(alive, layer.columns[: layer.own])] = plans.columns[node]
            fresh = np.isin(layer.state, layers[stage.number - 1].columns[: layers[stage.number - 1].own])
            slopes[np.ix_(alive, layer.state[fresh])] = layer.slopes(plans.duals, realisations)[node][:, fresh]
        planned = np.isfinite(plans.costs[node])
        first, same = distinct_rows(np.c_[plans.passed.round(SAME_STATE), layer.level.future[realisations]])
        states, futures = plans.passed[first], layer.level.future[realisations[first]]
        alive, node = alive[planned], same[node[planned]]
    return Simulation(costs, columns, slopes)


def fresh_costs(policy: Policy, design: Floats, seed: tuple[int, ...], count: int, mend: bool) -> Floats:
    """On paths that training has not drawn."""
    process = policy.lattice.process
    paths = process.draw(np.random.default_rng([1, *seed, process.seed]), count)
    return simulate(policy, design, paths, mend=mend).costs


def interval_of(costs: Floats) -> tuple[float, float]:
    """For the mean: Student's, and on the side of the skew as wide as Hall's (1992) transformation makes it.

    A policy's rare bad paths are missing from most small samples, so the plain interval lies too low too often.
    """
    from scipy.special import stdtrit

    count, mean, spread = len(costs), float(costs.mean()), float(costs.std(ddof=1))
    plain = np.array([1, -1]) * stdtrit(count - 1, (1 + CONFIDENCE) / 2) / np.sqrt(count)
    skew = float((((costs - mean) / spread) ** 3).mean()) if spread else 0.0
    bent = 3 * (np.cbrt(1 + skew * (plain - skew / (6 * count))) - 1) / skew if abs(skew) > 1e-6 else plain
    return mean - spread * float(max(plain[0], bent[0])), mean - spread * float(min(plain[1], bent[1]))
