"""Five kinds of model, with assumed data of sizes from 0.1 to 100, but for their penalties and big-Ms."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from benchmarks.answers.sketch import Sketch, Terms


def _tree(rng: Generator, *branching: int) -> Sketch:
    """At times a few scenarios are rare, down to one in a million."""
    count = int(np.prod(branching))
    nodes = np.array([np.arange(count) // (count // n) for n in np.cumprod([1, *branching])])
    weights = rng.uniform(0.5, 1.5, count) if rng.random() < 0.5 else np.ones(count)
    rare = rng.choice(count, 2, replace=False)[: rng.choice([0, 1, 2])]
    weights[rare] = 0
    chances = 10.0 ** -rng.integers(3, 7, len(rare))
    weights *= (1 - chances.sum()) / weights.sum()
    weights[rare] = chances
    return Sketch(nodes, weights)


def _two_stages(rng: Generator) -> Sketch:
    return _tree(rng, int(rng.integers(150, 500) if rng.random() < 0.05 else rng.integers(3, 30)))


def capacity_expansion(rng: Generator) -> Sketch:
    """Plants in GW and costs in MEUR. Lost load costs up to 1e9 EUR/MWh, or is forbidden."""
    s, whole, lost_load = _two_stages(rng), rng.random() < 0.3, rng.choice([0, 1e3, 1e4, 1e6, 1e8, 1e9])
    kinds = range(rng.integers(3, 6))
    steps = [rng.choice([0.5, 1, 2]) if whole and k else 1.0 for k in kinds]
    built = [
        s.variable("capacity", 0, rng.uniform(50, 200) * steps[k], upper=100 / steps[k], integer=whole and k > 0)
        for k in kinds
    ]
    fuel, soot, windy = rng.uniform(20, 130, len(kinds)), rng.uniform(0.1, 1, len(kinds)), rng.random() < 0.6
    fuel[0] = soot[0] = 0
    for hours, load in ((0.9, 70), (3.3, 55), (4.5, 40))[: rng.integers(1, 4)]:  # thousands of hours
        dear = s.random(rng, hours * fuel[1], 0.5, 2) if rng.random() < 0.15 else hours * fuel[1]
        made = [s.variable("output", 1, dear if k == 1 else hours * fuel[k], hours * soot[k]) for k in kinds]
        for k in kinds:
            share = s.random(rng, -0.4, 0.05, 2) if windy and k == 0 else -0.9 * steps[k]
            s.row("available", {made[k]: 1, built[k]: share}, upper=0)
        shed = [s.variable("shed", 1, hours * lost_load)] if lost_load else []
        demand = s.random(rng, load, 0.7, 1.3)
        s.row("balance", dict.fromkeys([*made, *shed], 1.0), demand, demand)
    return s


def fixed_charge_network(rng: Generator) -> Sketch:
    """Every demand must be met from node 0, which the lines' greatest size at times does not allow."""
    s, count, charged = _two_stages(rng), int(rng.integers(4, 7)), rng.random() < 0.7
    arcs = {(int(rng.integers(k)), k) for k in range(1, count)}
    arcs |= {(a, b) for a, b in rng.integers(count, size=(2 * count, 2)).tolist() if a != b and b}
    largest, lossy, lines = rng.choice([12, 40, 40, 40]), rng.random() < 0.4, sorted(arcs)
    rating = [s.variable("rating", 0, rng.uniform(1, 6), upper=largest) for _ in lines]
    for line in rating if charged else ():
        s.row("built", {line: 1, s.variable("built", 0, rng.uniform(10, 40), upper=1, integer=True): -largest}, upper=0)
    flow = [s.variable("flow", 1, rng.uniform(0.5, 3), rng.uniform(0.1, 2)) for _ in lines]
    for line, carried in zip(rating, flow, strict=True):
        s.row("carried", {carried: 1, line: -1}, upper=0)
    for node in range(1, count):
        terms: Terms = {f: -1 for f, arc in zip(flow, lines, strict=True) if arc[0] == node}
        arriving = [f for f, arc in zip(flow, lines, strict=True) if arc[1] == node]
        terms |= {f: s.random(rng, 1, 0.93, 1) if lossy else 1 for f in arriving}
        demand = s.random(rng, rng.uniform(1, 6), 0.5, 1.5)
        s.row("balance", terms, demand, demand)
    return s


def facility_location(rng: Generator) -> Sketch:
    """A site ships only if it is open, by a big-M up to 1e9. At times a shift must be booked in each scenario too."""
    shifts = rng.random() < 0.2
    s = _tree(rng, int(rng.integers(3, 9))) if shifts else _two_stages(rng)
    sites, customers = range(rng.integers(2, 5)), range(rng.integers(2, 5))
    big_m, penalty, covered = 10.0 ** rng.integers(3, 10), 10.0 ** rng.integers(2, 10), rng.random() < 0.5
    opened = [s.variable("open", 0, rng.uniform(40, 200), upper=1, integer=True) for _ in sites]
    sent = [[s.variable("sent", 1, rng.uniform(1, 9), rng.uniform(0.1, 2)) for _ in customers] for _ in sites]
    for site in sites:
        gates = [opened[site]] + ([s.variable("shift", 1, rng.uniform(5, 30), upper=1, integer=True)] if shifts else [])
        for gate in gates:
            s.row("open", dict.fromkeys(sent[site], 1.0) | {gate: -200}, upper=0, loosened={gate: -big_m})
    for customer in customers:
        demand, short = s.random(rng, rng.uniform(5, 30), 0.4, 1.6), s.variable("short", 1, penalty, 3)
        # With a cover in place of a balance, no bound says how large the big-M need be.
        terms: Terms = dict.fromkeys([short, *(row[customer] for row in sent)], 1.0)
        s.row("demand", terms, demand, np.inf if covered else demand)
    return s


def reservoirs(rng: Generator) -> Sketch:
    """Lakes in cascade over three or four stages, beside gas that at times runs in whole units."""
    s, lakes = _tree(rng, *rng.integers(2, 4, rng.integers(2, 4))), range(rng.integers(1, 4))
    lost_load, whole = 10.0 ** rng.integers(3, 10), rng.random() < 0.25
    firm, yields = s.variable("firm", 0, rng.uniform(5, 20), upper=20, integer=whole), rng.uniform(0.3, 1, len(lakes))
    levels: list[int] = []
    for stage in range(len(s.nodes)):
        before, levels = levels, [s.variable("water", stage, upper=6) for _ in lakes]
        used = [s.variable("water", stage, upper=3) for _ in lakes]
        spilt = [s.variable("spill", stage, harm=0.2) for _ in lakes]
        for lake in lakes:
            comes = [*before[lake : lake + 1], *((used[lake - 1], spilt[lake - 1]) if lake else ())]
            terms: Terms = dict.fromkeys((levels[lake], used[lake], spilt[lake]), 1.0) | dict.fromkeys(comes, -1.0)
            rain = s.random(rng, 1.2, 0.05, 2.5, stage) if stage else 2.8
            s.row("water", terms, rain, rain)
        gas, shed = s.variable("gas", stage, 40 + 5 * stage, 0.4), s.variable("shed", stage, lost_load)
        need = s.random(rng, 4, 0.75, 1.25, stage) if stage else 4.0
        s.row("power", {**dict(zip(used, yields.tolist(), strict=True)), gas: 1, shed: 1}, need, need)
        running = s.variable("units", stage, 9, upper=20, integer=True) if whole and stage == 1 else firm
        s.row("gas", {gas: 1, running: -1}, upper=0)
        if running != firm:
            s.row("units", {running: 1, firm: -1}, upper=0)
    return s


def commitment(rng: Generator) -> Sketch:
    """Plants of any size that run in whole blocks, at times with nothing but whole numbers in the recourse."""
    s, listed = _tree(rng, int(rng.integers(3, 8))), rng.random() < 0.5
    plants, lost_load = range(2), 10.0 ** rng.integers(3, 8)
    sizes = [s.variable("capacity", 0, rng.uniform(5, 20), upper=12) for _ in plants]
    for size in sizes if rng.random() < 0.5 else ():
        s.row("built", {size: 1, s.variable("built", 0, rng.uniform(10, 40), upper=1, integer=True): -12}, upper=0)
    for _ in range(rng.integers(1, 3)):
        blocks = [s.variable("blocks", 1, rng.uniform(8, 30), rng.uniform(0.1, 2), 4, integer=True) for _ in plants]
        weights = rng.uniform(1, 3, len(blocks))
        for size, running, weight in zip(sizes, blocks, weights, strict=True):
            s.row("running", {running: s.random(rng, weight, 0.8, 1.2), size: -1}, upper=0)
        shed = s.variable("whole shed" if listed else "shed", 1, lost_load, 3, 20, integer=listed)
        s.row("demand", {**dict(zip(blocks, weights.tolist(), strict=True)), shed: 1}, s.random(rng, 5, 0.4, 1.6))
    return s


FAMILIES: tuple[Callable[[Generator], Sketch], ...] = (
    capacity_expansion,
    fixed_charge_network,
    facility_location,
    reservoirs,
)


def family_of(seed: int) -> Callable[[Generator], Sketch]:
    """Negative seeds are those of the family with integer recourse."""
    return commitment if seed < 0 else FAMILIES[seed % len(FAMILIES)]
