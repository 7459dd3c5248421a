"""The steps of the epsilon-constraint method, over objectives that are all minimised."""

import itertools
import math
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from dsc.arrays import Floats
from dsc.model.problem import Problem
from dsc.search.subrun import Subrun
from dsc.solvers.goals.goal import Goal, Measure
from dsc.solvers.result import Result
from dsc.solvers.scaling import scaled
from dsc.solvers.scaling.lens import Lens
from dsc.solvers.settings import Settings

Steps = Generator[list[Subrun], list[Result], None]
MOST_CELLS = 20_000
_ROUNDING = 1e-7  # a level taken from a solution is loosened by this share, so that the solution keeps it


@dataclass(frozen=True, eq=False)
class Cell:
    label: str
    limits: Floats  # for each objective; infinite for the first
    result: Result


@dataclass
class Grid:
    """Collects cells as its steps are run. Each step asks only of results from earlier rounds."""

    problem: Problem
    settings: Settings
    objectives: Sequence[Measure]
    bounds: Sequence[Measure]  # that every cell keeps to
    role: str = "front"
    anchors: list[Cell] = field(default_factory=list)
    cells: list[Cell] = field(default_factory=list)
    _provers: list[Cell] = field(default_factory=list, init=False)  # a skipped cell proves nothing more
    skipped: int = 0  # cells that a looser one settled

    def _goal(self, first: int, limits: Iterable[float]) -> Goal:
        pairs = enumerate(zip(self.objectives, limits, strict=True))
        measures = [replace(m, weight=float(k == first), limit=float(limit)) for k, (m, limit) in pairs]
        return Goal((*measures, *self.bounds), self.objectives[first].sign)

    def _weights(self, weights: Iterable[float]) -> tuple[float, ...]:
        return (*map(float, weights), *(0.0 for _ in self.bounds))

    def values(self, cell: Cell) -> Floats:
        return np.array(cell.result.values)[: len(self.objectives)]

    def payoff(self) -> Steps:
        """Each objective at its best, with the others optimised in turn among its optima."""
        count = len(self.objectives)
        free, subruns = np.full(count, np.inf), []
        for first, measure in enumerate(self.objectives):
            later = tuple(self._weights(np.eye(count)[k]) for k in range(count) if k != first)
            subrun = Subrun(f"best {measure.name}", "anchor", self.problem, self.settings, goal=self._goal(first, free))
            subruns.append(replace(subrun, tie_breaks=later, keep_cuts=True))
        results = yield subruns
        self.anchors = [Cell(subrun.label, free, result) for subrun, result in zip(subruns, results, strict=True)]

    @property
    def table(self) -> Floats | None:
        """Anchor by objective, if every anchor has a design."""
        if any(anchor.result.values is None for anchor in self.anchors):
            return None
        return np.array([self.values(anchor) for anchor in self.anchors])

    @property
    def least_sizes(self) -> Floats:
        """For each objective, a size that stands in for zero."""
        return np.minimum(Lens(scaled(self.problem), Goal(tuple(self.objectives))).measure_units, 1.0)

    @property
    def spans(self) -> Floats:
        """Each objective's range in the payoff table, or its size where it has none."""
        table = np.asarray(self.table)
        sizes = np.maximum(np.abs(table).max(axis=0), self.least_sizes)
        return np.where(np.ptp(table, axis=0) > 1e-7 * sizes, np.ptp(table, axis=0), sizes)

    def sweep(self, levels: Sequence[Sequence[float]]) -> Steps:
        """`levels` has the limits of each objective after the first, loosest first. Loose cells settle tight ones."""
        places = sorted(itertools.product(*(range(len(axis)) for axis in levels)), key=sum)
        for _, wave in itertools.groupby(places, key=sum):
            yield from self.solve([[axis[i] for axis, i in zip(levels, place, strict=True)] for place in wave])

    def solve(self, limits: Iterable[Sequence[float]]) -> Steps:
        wanted = {self._label(row): row for row in (np.array([math.inf, *row]) for row in limits)}
        for cell in self.cells:
            wanted.pop(cell.label, None)
        subruns = [self._subrun(label, row) for label, row in wanted.items()]
        self.skipped += sum(subrun.known is not None for subrun in subruns)
        results = yield subruns
        cells = [Cell(label, row, result) for (label, row), result in zip(wanted.items(), results, strict=True)]
        self.cells += cells
        self._provers += [cell for cell, subrun in zip(cells, subruns, strict=True) if subrun.known is None]

    def _label(self, limits: Floats) -> str:
        pairs = [(m, limit) for m, limit in zip(self.objectives, limits, strict=True) if limit < math.inf]
        return (
            ", ".join(f"{m.name} {'<=' if m.sign > 0 else '>='} {m.sign * v + 0:.8g}" for m, v in pairs) or "no limit"
        )

    def _subrun(self, label: str, limits: Floats) -> Subrun:
        others = np.append(0.0, 1 / self.spans[1:])
        distances = [np.abs((self.values(a) - limits) / self.spans)[np.isfinite(limits)].sum() for a in self.anchors]
        held = zip(self.objectives, limits, strict=True)
        return Subrun(
            label,
            self.role,
            self.problem,
            self.settings,
            axes={m.name: float(m.sign * limit) + 0.0 for m, limit in held if limit < math.inf},
            goal=self._goal(0, limits + _ROUNDING * np.abs(limits)),
            tie_breaks=(self._weights(others),),
            known=self._proof(limits),
            cuts_from=self.anchors[int(np.argmin(distances))].label,
        )

    def _proof(self, limits: Floats) -> Result | None:
        """A looser cell settles this one if it is infeasible, or if its optimum keeps these limits too."""
        for cell in (self.anchors[0], *self._provers):
            if (cell.limits >= limits).all():
                if cell.result.status == "infeasible":
                    return Result("infeasible", note=f"Not solved: the looser cell {cell.label} is infeasible.")
                if cell.result.status == "optimal" and ((self.values(cell) <= limits) | (cell.limits == limits)).all():
                    return replace(cell.result, note=f"Not solved: the optimum of {cell.label} keeps these limits too.")
        return None

    def refine(self, extra: int) -> Steps:
        """Aims new cells at the middle of the widest gaps between neighbours on the front."""
        tried: set[bytes] = set()
        while extra > 0:
            points = np.array([self.values(cell) for cell in self.front()])
            distances = np.linalg.norm((points[:, None] - points) / self.spans, axis=2)
            edges = scipy.sparse.csgraph.minimum_spanning_tree(distances).tocoo()
            middles = (points[edges.row] + points[edges.col])[np.argsort(-edges.data, kind="stable"), 1:] / 2
            chosen = [middle for middle in middles if middle.tobytes() not in tried][: min(extra, 4)]
            if not chosen:
                return
            tried.update(middle.tobytes() for middle in chosen)
            extra -= len(chosen)
            yield from self.solve(middle.tolist() for middle in chosen)

    def front(self) -> list[Cell]:
        """The distinct points that no other dominates, by the first objective."""
        found = [cell for cell in (*self.anchors, *self.cells) if cell.result.values is not None]
        points = np.array([self.values(cell) / self.spans for cell in found])
        kept: list[int] = []
        for place in np.argsort(points.sum(axis=1), kind="stable"):
            if not (points[kept] <= points[place] + 1e-7).all(axis=1).any():
                kept.append(int(place))
        # Of points that differ by rounding alone, the first found stands for the rest.
        kept = list({int(np.argmax((np.abs(points - points[place]) <= 1e-7).all(axis=1))) for place in kept})
        return [found[place] for place in sorted(kept, key=lambda place: tuple(points[place]))]
