"""The shape of a scenario tree: stage by scenario, the node that each scenario passes through."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from itertools import accumulate
from math import prod
from operator import mul

import numpy as np

from dsc.arrays import Ints
from dsc.errors import InputError
from dsc.scenarios.parameter import Timing
from dsc.scenarios.sets import MOST_NODES, MOST_VALUES, ScenarioSet
from dsc.scenarios.spec import DEFAULT_COUNT, ScenarioSpec

log = logging.getLogger("dsc")


def branching_factors(spec: ScenarioSpec, timing: Timing) -> list[int]:
    """The spec's own, or else equal ones for the stages in which something becomes known."""
    if spec.branching and len(spec.branching) != timing.stages - 1:
        raise InputError(
            f"[scenarios]: branching has {len(spec.branching)} factor(s), but the model has {timing.stages} stages. "
            f"Give {timing.stages - 1}, one for each stage after the first."
        )
    learning = set(timing.revealed.tolist())
    count = spec.count or (DEFAULT_COUNT if learning else 1)
    if timing.stages == 2:
        return spec.branching or [count]
    factors = spec.branching
    if not factors:
        check_nodes(count)
        # One child for each node would be a deterministic problem, which only a count of 1 asks for.
        equal = max(round(count ** (1 / max(len(learning), 1))), min(count, 2))
        factors = [equal if stage in learning else 1 for stage in range(1, timing.stages)]
        log.log(
            logging.INFO if spec.count in (None, prod(factors)) else logging.WARNING,
            "The tree has the equal branching factors %s, and so %s scenarios. Set `branching` under [scenarios] "
            "for others.",
            *(factors, f"{prod(factors):,}"),
        )
    check_nodes(sum(accumulate(factors, mul, initial=1)))
    return factors


def is_too_deep(spec: ScenarioSpec, timing: Timing) -> bool:
    """Whether even two children for each node, the fewest that a drawn tree has, would be too many."""
    learning = set(timing.revealed.tolist())
    sizes = accumulate((2 if stage in learning else 1 for stage in range(1, timing.stages)), mul, initial=1)
    nodes = list(sizes)
    too_many = sum(nodes) > MOST_NODES or nodes[-1] * len(timing.revealed) > MOST_VALUES
    return timing.stages > 2 and not spec.branching and spec.count != 1 and too_many


def check_nodes(count: int, where: str = "") -> None:
    if count > MOST_NODES:
        raise InputError(
            f"{where and where + ': '}A tree of {count:,} nodes is too large: the limit is {MOST_NODES:,}. "
            "Let it branch less, or set `draws` under [scenarios] for independent stages that are never listed."
        )


def even_tree(factors: Sequence[int]) -> Ints:
    leaves = np.arange(prod(factors))
    return np.stack([leaves // prod(factors[stage:]) for stage in range(len(factors) + 1)])


def in_leaf_order(labels: Ints) -> tuple[Ints, Ints]:
    """An order of the scenarios that keeps each subtree together, and the nodes of the scenarios in that order.

    `labels` is stage by scenario. Two scenarios share a node while their labels have agreed in every stage so far.
    """
    count = labels.shape[1]
    firsts = [np.zeros(count, dtype=np.int64)]  # the first scenario through the same node
    for stage in labels:
        _, first, node = np.unique(firsts[-1] * (stage.max() + 1) + stage, return_index=True, return_inverse=True)
        firsts.append(first[node])
    order = np.lexsort(firsts[::-1])
    ordered = np.stack(firsts[1:])[:, order]
    return order, np.cumsum(np.diff(ordered, prepend=ordered[:, :1]) != 0, axis=1)


def merged_paths(paths: ScenarioSet, timing: Timing, where: str) -> ScenarioSet:
    """The tree in which scenarios share their nodes for as long as their values agree."""
    known = (paths.values[:, timing.revealed == stage] + 0.0 for stage in range(timing.stages - 1))
    labels = [np.unique(values, axis=0, return_inverse=True)[1].ravel() for values in known]
    order, nodes = in_leaf_order(np.stack([*labels, np.arange(paths.size)]))
    check_nodes(int((nodes[:, -1] + 1).sum()), where)
    if paths.size > 1 and nodes[1, -1] + 1 == paths.size and (timing.revealed > 1).any():
        log.warning(
            "%s: no two scenarios share their values of stage 2, so from there on every decision knows the whole "
            "future. For a tree, repeat the early values in scenarios that branch later.",
            where,
        )
    return ScenarioSet(tuple(paths.names[s] for s in order), paths.probabilities[order], paths.values[order], nodes)
