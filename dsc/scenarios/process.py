"""A scenario tree in which nodes with the same future are held once, so that it can be far too large to list."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsc.arrays import Floats, Ints, grouped
from dsc.scenarios.sets import MOST_NODES, MOST_VALUES, ScenarioSet, numbered_names

MOST_LISTED = 100_000  # leaves


@dataclass(frozen=True, eq=False)
class Level:
    """One stage. A *realisation* is its data together with the *future* that then lies ahead.

    Each future of the stage before has its `children` among these realisations, in rising order, with their `chances`.
    """

    columns: Ints  # the cells, or the features, that the stage gives
    values: Floats  # realisation by column
    future: Ints
    children: list[Ints]
    chances: list[Floats]

    @property
    def futures(self) -> int:
        return int(self.future.max()) + 1

    @property
    def moves(self) -> Floats:
        """From each future of the stage before, the chance of each of this stage's."""
        families = zip(self.children, self.chances, strict=True)
        return np.array([np.bincount(self.future[children], chances, self.futures) for children, chances in families])

    @property
    def parts(self) -> list[Floats | Ints]:
        sizes = np.array(list(map(len, self.children)))
        children, chances = np.concatenate(self.children), np.concatenate(self.chances)
        return [self.columns, self.values, self.future, sizes, children, chances]

    def nearest_futures(self, before: Ints, values: Floats) -> Ints:
        """For each path, that of the child whose data are nearest. Of children with equal data, the likeliest."""
        from scipy.spatial import KDTree

        if self.futures == 1:
            return 0 * before
        known, own = (np.c_[np.clip(each, -1e30, 1e30), np.zeros(len(each))] for each in (self.values, values))
        spread = np.where(known.std(axis=0) > 0, known.std(axis=0), 1.0)
        order, nearest = np.argsort(before, kind="stable"), np.empty_like(before)
        for here in grouped(order, before):
            children = self.children[before[here[0]]][np.argsort(-self.chances[before[here[0]]], kind="stable")]
            points, first = np.unique(known[children] / spread, axis=0, return_index=True)
            nearest[here] = children[first[KDTree(points).query(own[here] / spread)[1]]]
        return self.future[nearest]


@dataclass(frozen=True, eq=False)
class Process:
    levels: list[Level]
    known: Ints  # the stage in which each column becomes known
    seed: int = 0  # of the paths that a policy is trained and tried on

    @cached_property
    def nodes(self) -> list[int]:
        """How many the tree has in each stage."""
        counts, ahead = [], [1]
        for level in self.levels:
            reached = [0] * level.futures
            for count, children in zip(ahead, level.children, strict=True):
                for future, times in zip(*np.unique(level.future[children], return_counts=True), strict=True):
                    reached[future] += count * int(times)
            counts.append(sum(ahead := reached))
        return counts

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        """Stage by path: the realisation that each of some random paths takes."""
        paths = np.empty((len(self.levels), count), dtype=np.int64)
        future: Ints = np.zeros(count, dtype=np.int64)
        for taken, level, points in zip(paths, self.levels, rng.random((count, len(paths))).T, strict=True):
            for node in np.unique(future).tolist():
                edges, here = np.cumsum(level.chances[node]), future == node
                taken[here] = level.children[node][np.searchsorted(edges, points[here] * edges[-1], side="right")]
            future = level.future[taken]
        return paths

    def draw_one(self, rng: np.random.Generator) -> Ints:
        path, future = [], 0
        for level, point in zip(self.levels, rng.random(len(self.levels)).tolist(), strict=True):
            edges = level.chances[future].cumsum()
            path.append(level.children[future][edges.searchsorted(point * edges[-1], side="right")])
            future = level.future[path[-1]]
        return np.array(path)

    def along(self, paths: Ints) -> Floats:
        """Path by column."""
        values = np.zeros((paths.shape[1], len(self.known)))
        for level, taken in zip(self.levels, paths, strict=True):
            values[:, level.columns] = level.values[taken]
        return values

    def covering(self) -> Ints:
        """Paths, though not all possible ones, that take every realisation between them."""
        numbers = np.arange(max(len(level.future) for level in self.levels))
        return np.array([numbers % len(level.future) for level in self.levels])

    def listed(self) -> ScenarioSet:
        paths, parents, chances, future = [], [], np.ones(1), np.zeros(1, dtype=np.int64)
        for level in self.levels:
            counts = np.array(list(map(len, level.children)))
            parent = np.repeat(np.arange(len(future)), counts[future])
            rank = np.arange(len(parent)) - np.searchsorted(parent, parent)
            place = (np.cumsum(counts) - counts)[future[parent]] + rank
            paths.append(np.concatenate(level.children)[place])
            parents.append(parent)
            chances, future = chances[parent] * np.concatenate(level.chances)[place], level.future[paths[-1]]
        nodes = [np.arange(len(chances))]
        for parent in parents[:0:-1]:
            nodes.insert(0, parent[nodes[0]])
        values = self.along(np.array([taken[node] for taken, node in zip(paths, nodes, strict=True)]))
        return ScenarioSet(numbered_names(len(chances)), chances, values, np.array(nodes))

    @property
    def can_be_listed(self) -> bool:
        leaves, width = self.nodes[-1], max(len(self.known), len(self.levels))
        return leaves <= MOST_LISTED and leaves * width <= MOST_VALUES and sum(self.nodes) <= MOST_NODES

    @property
    def can_be_walked(self) -> bool:
        return sum(self.nodes) <= MOST_NODES

    @property
    def sharing(self) -> float:
        """How many of the tree's inner nodes there are for each future."""
        return min(sum(self.nodes[:-1]), MOST_NODES) / sum(level.futures for level in self.levels[:-1])

    def followed(self, features: Floats, futures: Ints | None = None) -> tuple[Process, Ints]:
        """With other paths' data as realisations that cannot be drawn. `futures`, if known, is stage by path."""
        levels, paths = [], []
        future: Ints = np.zeros(len(features), dtype=np.int64)
        for stage, level in enumerate(self.levels):
            values = features[:, level.columns]
            future = level.nearest_futures(future, values) if futures is None else futures[stage]
            paths.append(len(level.future) + np.arange(len(features)))
            levels.append(replace(level, values=np.vstack([level.values, values]), future=np.r_[level.future, future]))
        return Process(levels, self.known), np.array(paths)
