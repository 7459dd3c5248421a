"""From a stoch file's laws to scenarios: every combination, or a sample."""

import logging
from collections.abc import Iterable
from itertools import accumulate
from math import floor, log10, prod
from operator import mul
from pathlib import Path

import numpy as np

from dsc.arrays import Floats
from dsc.errors import InputError
from dsc.model.smps.laws import Continuous, Discrete, Randomness
from dsc.model.smps.stagewise import as_process, is_stagewise
from dsc.scenarios.process import MOST_LISTED
from dsc.scenarios.sets import MOST_VALUES, ScenarioSet, check_size, numbered_names
from dsc.scenarios.spec import ScenarioSpec
from dsc.scenarios.stagewise import scenarios_of
from dsc.scenarios.trees import check_nodes, even_tree, in_leaf_order

_ADVICE = "Sample it with --scenarios N, or with `count` under [scenarios] in a study file."

log = logging.getLogger("dsc")


def make_scenarios(randomness: Randomness, spec: ScenarioSpec, path: Path) -> ScenarioSet:
    count = prod(spec.branching) if spec.branching else spec.count
    too_large = count is None and randomness.stages > 2 and not _can_be_listed(randomness)
    if spec.draws or (too_large and is_stagewise(randomness)):
        return scenarios_of(as_process(randomness, spec, path), spec)
    if count is None:
        if "seed" in spec.model_fields_set:
            log.warning("%s: without a count all its scenarios are listed, so the seed has no effect.", path)
        return _listed(randomness, path)
    check_size(count, max(len(randomness.data), randomness.stages))
    rng = np.random.default_rng(spec.seed)
    random = [law for law in randomness.laws if law.stages]
    if not spec.branching and randomness.stages > 2 and len(random) == 1:
        (only,) = random
        if isinstance(only, Discrete) and only.names:
            return _sampled_paths(randomness, only, count, rng, path)
    factors = spec.branching or _factors(randomness, count, path)
    if len(factors) != randomness.stages - 1:
        raise InputError(
            f"[scenarios]: branching has {len(factors)} factor(s), but {path} has {randomness.stages} periods. "
            f"Give {randomness.stages - 1}, one for each period after the first."
        )
    if randomness.stages > 2:
        check_nodes(sum(accumulate(factors, mul, initial=1)))
    count = prod(factors)
    values = _combined(randomness, count, (law.draw(rng, factors) for law in randomness.laws))
    return ScenarioSet(numbered_names(count), np.full(count, 1 / count), values, even_tree(factors))


def _combined(randomness: Randomness, count: int, drawn: Iterable[Floats]) -> Floats:
    return randomness.combined(count, zip(randomness.laws, drawn, strict=True))


def _can_be_listed(randomness: Randomness) -> bool:
    sizes = [len(law.values) for law in randomness.laws if isinstance(law, Discrete)]
    count, width = prod(sizes), max(len(randomness.data), randomness.stages)
    return len(sizes) == len(randomness.laws) and count <= MOST_LISTED and count * width <= MOST_VALUES


def _listed(randomness: Randomness, path: Path) -> ScenarioSet:
    laws = []
    for law in randomness.laws:
        if isinstance(law, Continuous):
            raise InputError(f"{law.place}: a {law.family} distribution is continuous and cannot be listed. {_ADVICE}")
        laws.append(law)
    count, cells = prod(len(law.values) for law in laws), len(randomness.data)
    if not _can_be_listed(randomness):
        raise InputError(
            f"{path}: the distribution has {_size(count)} scenarios of {cells:,} random values, too many to list "
            f"(the limits are {MOST_LISTED:,} scenarios and {MOST_VALUES:,} values in all). {_ADVICE}"
        )
    strides = [count // before for before in accumulate((len(law.values) for law in laws), mul)]
    labels, probabilities = np.zeros((randomness.stages, count), dtype=np.int64), np.ones(count)
    for law, stride in zip(laws, strides, strict=True):
        if law.stages:
            chosen = np.arange(count) // stride % len(law.values)
            labels += law.nodes[:, chosen] * stride
            probabilities *= law.probabilities[chosen]
    order, nodes = in_leaf_order(labels)
    drawn = (law.values[order // stride % len(law.values)] for law, stride in zip(laws, strides, strict=True))
    names = next((law.names for law in laws if len(law.names) == count), None) or numbered_names(count)
    return ScenarioSet(names, probabilities[order], _combined(randomness, count, drawn), nodes)


def _size(count: int) -> str:
    if count < 10**12:
        return f"{count:,}"
    exponent = floor(log10(count))
    return f"about {count / 10**exponent:.1f} x 10^{exponent}"


def _sampled_paths(
    randomness: Randomness, tree: Discrete, count: int, rng: np.random.Generator, path: Path
) -> ScenarioSet:
    """Paths through the file's own tree, which share a node wherever they do there."""
    chosen = np.sort(tree.redraw(rng, np.zeros(count, dtype=np.int64), 0))
    _, nodes = in_leaf_order(np.vstack([tree.nodes[:-1, chosen], np.arange(count)]))
    log.info(
        "%s: drew %s paths through the tree of %s scenarios. The nodes in each period number %s.",
        *(path, f"{count:,}", f"{len(tree.names):,}", (nodes[:, -1] + 1).tolist()),
    )
    drawn = (tree.values[chosen] if law is tree else law.draw(rng, [1]) for law in randomness.laws)
    values = _combined(randomness, count, drawn)
    return ScenarioSet(numbered_names(count), np.full(count, 1 / count), values, nodes)


def _factors(randomness: Randomness, count: int, path: Path) -> list[int]:
    """Nearly equal factors, the larger ones first, for the stages in which something becomes known."""
    if randomness.stages == 2:
        return [count]
    learning = sorted({stage for law in randomness.laws for stage in law.stages})
    low = floor(count ** (1 / max(len(learning), 1)) + 1e-9)
    choices = ([low + 1] * raised + [low] * (len(learning) - raised) for raised in range(len(learning) + 1))
    by_stage = dict(zip(learning, min(choices, key=lambda factors: abs(prod(factors) - count)), strict=True))
    factors = [by_stage.get(stage, 1) for stage in range(1, randomness.stages)]
    foreseen = 1 in by_stage.values()
    log.log(
        logging.WARNING if foreseen or prod(factors) != count else logging.INFO,
        "%s: drew a tree with the branching factors %s, and so %s scenarios.%s Set `branching` under [scenarios] for "
        "others.",
        *(path, factors, f"{prod(factors):,}", " Where a factor is 1, the one draw is foreseen." if foreseen else ""),
    )
    return factors
