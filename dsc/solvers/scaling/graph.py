"""A matrix as a graph of its rows and columns, and the sizes that fit its entries best."""

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints, Mask

_STEPS, _SETTLED = 200, 0.02  # of conjugate gradients; the error left, in bits


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes are the columns and then the rows. An edge asks that `size[row] - size[column] = rise`."""

    count: int
    column: Ints
    row: Ints
    rise: Floats

    def only(self, edges: Mask) -> "Graph":
        return Graph(self.count, self.column[edges], self.row[edges], self.rise[edges])

    def spread(self, flows: Floats) -> Floats:
        return np.subtract(np.bincount(self.row, flows, self.count), np.bincount(self.column, flows, self.count))


def connected_parts(graph: Graph) -> Ints:
    """For each node, the first node of its part. Importing SciPy's routine takes longer than a small solve."""
    first = np.arange(graph.count)
    while ((one := first[graph.column]) != (other := first[graph.row])).any():
        np.minimum.at(first, np.maximum(one, other), np.minimum(one, other))
        while ((above := first[first]) != first).any():
            first = above
    return first


def least_squares(graph: Graph, start: Floats, pulls: Floats, targets: Floats) -> Floats:
    """Fits the edges, and each node to its target with the weight of its pull, by conjugate gradients."""

    def times(sizes: Floats) -> Floats:
        return graph.spread(sizes[graph.row] - sizes[graph.column]) + pulls * sizes

    ends = np.bincount(np.r_[graph.row, graph.column], minlength=graph.count) + pulls
    inverse, sizes = 1 / np.where(ends > 0, ends, 1.0), start.copy()
    residual = graph.spread(graph.rise) + pulls * targets - times(sizes)
    direction, previous = np.zeros(graph.count), 1.0
    for _ in range(_STEPS):
        wanted = residual * inverse
        if np.abs(wanted).max(initial=0) < _SETTLED:
            break
        present = float((residual * wanted).sum())
        direction, previous = wanted + present / previous * direction, present
        change = times(direction)
        step = present / float((direction * change).sum())
        sizes, residual = sizes + step * direction, residual - step * change
    return sizes
