"""Where to split a partition of the scenarios, judged from their dual solutions at one design.

A cell stands in the master as its mean scenario, and so is charged by one dual solution. Its error is what its
scenarios cost beyond that, and it vanishes once they share an optimal dual.
"""

import heapq
from collections.abc import Callable

import numpy as np

from dsc.arrays import Floats, Ints, Mask

Charges = Callable[[Ints, Ints], Floats]  # the weighted cost of each scenario (row) by each other's dual (column)
_DUALS_TRIED = 48


def refined(cells: list[Ints], costs: Floats, charges: Charges, tolerance: float, most: int) -> list[Ints]:
    """Splits the worst cell until the errors add up to the tolerance, or there are `most` cells."""

    def judged(cell: Ints) -> tuple[float, int, Ints, Mask]:
        error, leaving = _best_split(cell, costs[cell], charges)
        return -error, int(cell[0]), cell, leaving

    queue = sorted(map(judged, cells))
    while len(queue) < most and -sum(entry[0] for entry in queue) > tolerance and queue[0][3].any():
        _, _, cell, leaving = heapq.heappop(queue)
        heapq.heappush(queue, judged(cell[leaving]))
        heapq.heappush(queue, judged(cell[~leaving]))
    return [entry[2] for entry in sorted(queue, key=lambda entry: entry[1])]


def _best_split(cell: Ints, costs: Floats, charges: Charges) -> tuple[float, Mask]:
    """A cell's error, and the scenarios that should leave it."""
    table = charges(cell, cell[:: -(-len(cell) // _DUALS_TRIED)])
    first = table[:, table.sum(axis=0).argmax()]
    error = float(costs.sum() - first.sum())
    table = np.hstack([table, charges(cell, cell[[(costs - first).argmax()]])])
    second = first
    for _ in range(4):  # each of the two duals in turn becomes the best partner of the other
        first, second = table[:, np.maximum(table, first[:, None]).sum(axis=0).argmax()], first
    leaving = first > second
    return (0.0, leaving & False) if leaving.all() or not leaving.any() else (error, leaving)


def isolated(cells: list[Ints], scenario: int) -> list[Ints]:
    """With this scenario in a cell of its own."""
    rests = (cell[cell != scenario] for cell in cells)
    return [rest for rest in rests if len(rest)] + [np.array([scenario])]
