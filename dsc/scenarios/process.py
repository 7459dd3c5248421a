"""A scenario tree in which nodes with the same future are held once, so that it can be far too large to list."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsc.arrays import Floats, Ints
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


@dataclass(frozen=True, eq=False)
class Process:
    levels: list[Level]
    known: Ints  # the stage in which each column becomes known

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

    def followed(self, features: Floats) -> tuple[Process, Ints]:
        """With other paths' data as realisations that cannot be drawn. Each has the future of the nearest child."""
        from scipy.spatial import KDTree

        levels, paths = [], []
        future: Ints = np.zeros(len(features), dtype=np.int64)
        for level in self.levels:
            values, nearest = features[:, level.columns], np.empty(len(features), dtype=np.int64)
            known, own = (np.clip(each, -1e30, 1e30) for each in (level.values, values))
            spread = np.where(known.std(axis=0) > 0, known.std(axis=0), 1.0)
            order = np.argsort(future, kind="stable")
            for here in np.split(order, np.flatnonzero(np.diff(future[order])) + 1):
                children = level.children[future[here[0]]]
                nearest[here] = children[0]
                if level.futures > 1 and len(level.columns):
                    nearest[here] = children[KDTree(known[children] / spread).query(own[here] / spread)[1]]
            future = level.future[nearest]
            paths.append(len(level.future) + np.arange(len(features)))
            levels.append(replace(level, values=np.vstack([level.values, values]), future=np.r_[level.future, future]))
        return Process(levels, self.known), np.array(paths)
