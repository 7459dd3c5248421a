"""Two ways to learn what a design costs: cheaply from the stored cuts, or exactly from the workers."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dsc.arrays import Floats, Ints, Mask
from dsc.execution.budget import OutOfTime
from dsc.execution.executor import Inline, Pass
from dsc.model.problem import Problem
from dsc.solvers.kernel.cuts import Cuts
from dsc.solvers.kernel.duals import Batch, Duals, solve_batch
from dsc.solvers.kernel.estimates import Estimates, group_means
from dsc.solvers.kernel.integer_recourse import Bracket, narrowing
from dsc.solvers.kernel.two_stage import SecondStage, first_stage
from dsc.solvers.method import MANY_INTEGERS
from dsc.solvers.methods.lshaped.informed import HeldScenarios, worth_informing
from dsc.solvers.methods.lshaped.master import Box, Master, Proposal, Stalled
from dsc.solvers.methods.lshaped.pace import Pace
from dsc.solvers.methods.lshaped.sizes import Sizes, sizes_at_the_mean
from dsc.solvers.result import Context, Gap, State
from dsc.solvers.tolerances import SAME_COST

GROWTH = 6  # of a sample, from one level to the next
# From so many scenarios on, a sample is solved as a problem of its own: where they share duals, and where they do not.
_MANY_SCENARIOS, _MANY_APART = 1500, 100
_LIMIT_TOLERANCE = 1e-10  # of a measure's gross size
_BASIS_ROWS, _BASIS_CELLS = 30, 50_000_000  # a smaller LP is solved faster than its basis is restored
_PARTS, _SHARED_PARTS = 12, 100  # a pass starts with one such part of its sample
_MOST_RAYS = 4  # of a part on a cluster. Each batch may bring one, and each is tried on every scenario
_TAILING_OFF = 0.02  # of a node's distance from the cutoff
MOST_ROUNDS = 10_000  # of adding stored cuts for one proposal
_MODEL_ACCURACY = 0.1  # share of the promised gain that may still be an artefact of missing master cuts


class Infeasible(Exception):
    """Some scenario is infeasible whatever the design."""


class UnboundedIfFeasible(Exception):
    """The cost falls without limit from any feasible design."""


class Oracle:
    def __init__(
        self, problem: Problem, context: Context, estimates: Estimates | None = None, stage: SecondStage | None = None
    ) -> None:
        self.problem, self._context = problem, context
        self.first = first_stage(problem)
        self.stage = stage or SecondStage(problem)
        self._shared_stage = context.executor.share(self.stage)
        self.cuts = Cuts(self.stage)
        self._probabilities = problem.probabilities
        self.estimates = estimates or group_means(problem, self.first)
        self.sizes = self._sized(problem)
        self.reach = self.sizes.columns  # of a trust region with radius 1
        self.master = Master(self.first, self.estimates, self.sizes, context)
        self._held: HeldScenarios | None = None
        integers = np.count_nonzero(np.asarray(self.first.integer))
        self.large_tree = bool(integers > MANY_INTEGERS and not self.stage.integer.any())
        if self.large_tree and worth_informing(self.first, self.stage):
            mean = problem.probabilities @ problem.features
            self._held = HeldScenarios(self.master, self.stage, self.estimates, mean)
        # A large tree is most of the work, and each sample would search it again.
        self.can_sample = self.stage.shares_duals and not self.large_tree
        # Shuffled, so that any prefix is a fair sample.
        self.order = np.random.default_rng(0).permutation(problem.size)
        self._suspects = 0  # the scenarios at the front of the order, which were infeasible for some design
        self.solved = 0
        self.solving_seconds = 0.0
        rows = len(self.stage.row_lower.base)
        keep_bases = _BASIS_ROWS <= rows <= _BASIS_CELLS / problem.size
        self._bases = np.zeros((problem.size, rows), dtype=np.int32) if keep_bases else None
        self.rays: list[tuple[float, Floats]] = []
        self._rejected: Floats | None = None
        self._repeats = 0
        self._checking, self._pace = False, Pace(context.executor)
        self._brackets: dict[bytes, Bracket] = {}  # of designs with integer recourse that were evaluated roughly
        self._plan_costs = np.full(problem.size, np.nan)  # of the last pass's plans, where they passed their check

    def _sized(self, problem: Problem) -> Sizes:
        return sizes_at_the_mean(problem, self.first, self.estimates, self._context.budget)

    @property
    def informed(self) -> bool:
        """Whether the master holds scenarios."""
        return self._held is not None

    @property
    def first_sample(self) -> int:
        """The size of the sample whose own problem is worth solving first; zero for none."""
        size = len(self.order)
        if self.stage.shares_duals:
            return size // GROWTH * (self.can_sample and size >= _MANY_SCENARIOS)
        return size // GROWTH * (size >= _MANY_APART and not np.any(self.first.integer))

    @property
    def rough_gap(self) -> float:
        """The absolute gap for that."""
        return 0.0

    def send_ahead(self) -> None:
        self._context.executor.send_ahead(self._task[2])

    def learn_from_sample(self, sample: "Oracle") -> bool:
        """Returns whether its duals hold here too."""
        for ray in sample.rays:
            self.add_feasibility_cut(*ray)
        self._pace = sample._pace
        return self.cuts.take_pool(sample.cuts)

    def state(self) -> State:
        rays = np.reshape([np.append(*ray) for ray in self.rays], (len(self.rays), len(self.sizes.start) + 1))
        return self.cuts.state() | {"rays": rays}

    def restore(self, state: State) -> None:
        self.cuts.restore(state)
        for ray in state["rays"]:
            self.add_feasibility_cut(float(ray[0]), ray[1:])
        self.start_master()

    def use_plain_master(self) -> None:
        """For when rounding stalls an informed one. The cuts are kept."""
        self.master, self._held = Master(self.first, self.estimates, self.sizes, self._context), None
        for ray in self.rays:
            self.master.add_feasibility_cut(*ray)
        self.start_master()

    def start_master(self) -> None:
        constants, gradients = self._group_cuts(self.sizes.start)
        if np.isfinite(constants).all():
            self.master.add_optimality_cuts(np.arange(len(constants)), constants, gradients)

    def estimate(self, design: Floats) -> float:
        """A lower bound on a design's cost, exact once all its scenarios are solved."""
        return self._estimate(design, *self._group_cuts(design))

    def _estimate(self, design: Floats, constants: Floats, gradients: Floats) -> float:
        estimates, values = self.estimates, constants + gradients @ design
        if self._past_limits(values).any():
            return math.inf
        counted = estimates.weights > 0
        weighted = estimates.weights[counted] @ np.maximum(values, estimates.floors)[counted]
        return float(estimates.constant + estimates.design_cost @ design + weighted)

    def _past_limits(self, values: Floats) -> Mask:
        return values > self.estimates.limits + self.estimates.slacks + _LIMIT_TOLERANCE * self.sizes.estimates

    def _group_cuts(self, design: Floats) -> tuple[Floats, Floats]:
        constants, gradients = self.cuts.best(design, self.estimates.grouping)
        if self.estimates.grouping is not None:
            return constants, gradients
        if np.isfinite(constants).all():
            return self.estimates.cuts(design, constants, gradients)
        return np.full(len(self.estimates.weights), -np.inf), np.zeros((len(self.estimates.weights), len(design)))

    def propose(
        self, box: Box, cutoff: float, tolerance: float, integer_gap: float | None = None, *, node: bool = False
    ) -> Proposal:
        """Minimises the stored cuts over a box, until a design below the cutoff is found or ruled out."""
        previous = None
        for _ in range(MOST_ROUNDS):
            proposal = self.master.solve(box, integer_gap, cutoff)
            if proposal.design is None or proposal.bound >= cutoff or not self.master.has_estimates:
                return proposal
            constants, gradients = self._group_cuts(proposal.design)
            error = self._estimate(proposal.design, constants, gradients) - proposal.bound
            room = cutoff - proposal.bound if math.isfinite(cutoff) else 10 * tolerance
            if error <= self._accuracy(proposal.design, node) * room + (integer_gap or 0):
                return proposal
            values = constants + gradients @ proposal.design
            missing = values - np.asarray(proposal.estimates)
            if previous is not None and np.array_equal(previous, missing):
                return proposal
            previous = missing
            missing = missing * self.estimates.weights
            groups = np.flatnonzero((missing > 0.01 * missing.max()) | self._past_limits(values))
            self.master.add_optimality_cuts(groups, constants[groups], gradients[groups])
        raise Stalled

    def _accuracy(self, design: Floats, node: bool) -> float:
        """A node is branched on as soon as more cuts could not rule its fractional design out."""
        return 1.0 if node and self._is_fractional(design) else _MODEL_ACCURACY

    def _is_fractional(self, design: Floats) -> bool:
        return bool(np.abs(design - np.round(design))[np.asarray(self.first.integer)].max(initial=0) > 1e-9)

    def propose_node(self, box: Box, cutoff: float, tolerance: float) -> Proposal:
        """As `propose`, but in a large tree it stops at a fractional design once cuts stop lifting its bound."""
        bound = -math.inf
        while self.large_tree:
            proposal = self.master.solve(box, cutoff=cutoff)
            if (design := proposal.design) is None or proposal.bound >= cutoff or not self.master.has_estimates:
                return proposal
            if not self._is_fractional(design):
                break
            enough = _TAILING_OFF * (cutoff - proposal.bound) if cutoff < math.inf else tolerance
            constants, gradients = self._group_cuts(design)
            if min(proposal.bound - bound, self._estimate(design, constants, gradients) - proposal.bound) <= enough:
                return proposal
            self.master.add_optimality_cuts(np.arange(len(constants)), constants, gradients)
            bound = proposal.bound
        return self.propose(box, cutoff, tolerance, node=True)

    def solve(self, design: Floats, sample: int, cutoff: float) -> tuple[float, bool]:
        """Solves a sample of the scenarios, and returns the new estimate: infinite if one is infeasible.

        The pass ends early, which the second value tells, once the estimate has reached the cutoff.
        """
        for last in self._parts(design, sample, cutoff):
            if last is None:
                break
            constants, gradients = self._group_cuts(design)
            if (estimate := self._estimate(design, constants, gradients)) >= cutoff or last:
                self.master.add_optimality_cuts(np.arange(len(constants)), constants, gradients)
                return estimate, not last
        return math.inf, False

    def _parts(self, design: Floats, sample: int, cutoff: float) -> Iterator[bool | None]:
        """Solves a sample in growing parts. Yields after each whether it was the last, or None if one is infeasible."""
        self._checking, self._plan_costs[:] = sample == len(self.order), np.nan
        suspects, others = np.split(self.order[: sample + self._suspects], [self._suspects])
        if len(suspects) and not self._take_in(design, suspects, self._start(design, suspects)):
            yield None
            return
        # Each pass starts where the last one ended, at the scenarios whose cuts are oldest.
        parts = self._growing(np.roll(others, -self.solved), sample, cutoff)
        running: deque[tuple[Ints, Pass[Any]]] = deque()
        left = len(others)
        if not left:
            yield True
        try:
            while left:
                wanted = 1 + self._pace.overlaps - len(running)
                running.extend((part, self._start(design, part)) for part in itertools.islice(parts, wanted))
                part, started = running.popleft()
                if not self._take_in(design, part, started):
                    yield None
                    return
                self.solved, left = self.solved + len(part), left - len(part)
                yield not left
        finally:
            for _, started in running:
                started.cancel()

    def _growing(self, scenarios: Ints, sample: int, cutoff: float) -> Iterator[Ints]:
        # Shared duals bound the scenarios that are left and give them bases, so a few can settle much.
        size = sample // (_SHARED_PARTS if self.stage.shares_duals else _PARTS)
        if cutoff == math.inf:
            lends_bases = self._bases is not None and self.stage.shares_duals and not self._pace.bunching
            size = max(size, sample // _PARTS) if lends_bases else sample
        while len(scenarios):
            size = max(size, self._pace.least_part)
            part, scenarios = np.split(scenarios, [size])
            yield part
            size += size // 2 if size * _PARTS >= sample else size

    def plans_hold(self) -> bool:
        """Whether the last pass left a checked plan for every scenario."""
        return not np.isnan(self._plan_costs).any()

    def plans_agree(self, design: Floats) -> bool:
        """Whether those plans cost what the cuts say."""
        constants, gradients = self.cuts.best(design)
        errors = np.abs(constants + gradients @ design - self._plan_costs)
        return bool(self._probabilities @ errors <= SAME_COST * (self._probabilities @ np.abs(self._plan_costs)))

    def solve_integers(
        self, design: Floats, cutoff: float, gap: float, *, rough: bool
    ) -> Iterator[tuple[float, float]]:
        """A design's cost and bound with integer recourse, as they close in on each other or the cutoff."""
        if (bracket := self._brackets.pop(design.tobytes(), None)) is None:
            constants, gradients = self.cuts.best(design)
            bracket = Bracket.above(constants + gradients @ design)
        if rough:
            self._brackets[design.tobytes()] = bracket
        own, chances = float(self.first.constant + self.first.cost @ design), self._probabilities
        context = replace(self._context, gap=Gap(0.0, gap))
        steps = narrowing(self._shared_stage, design, bracket, chances, cutoff - own, context, rough=rough)
        return ((own + cost, own + bound) for cost, bound in itertools.chain([bracket.means(chances)], steps))

    def _start(self, design: Floats, scenarios: Ints) -> Pass[Any]:
        began = self._context.budget.elapsed
        task, here, shared = self._task
        calls = self._calls(design, self._pace.batches(scenarios))
        if self._pace.stays_here(len(scenarios)):
            started = Inline().start(task, here, calls, 1)
        else:
            started = self._context.executor.start(task, shared, calls, len(self.order))
        self.solving_seconds += self._context.budget.elapsed - began
        return started

    @property
    def _task(self) -> tuple[Callable[..., Any], Any, Any]:
        """What solves a batch, and its first argument: as it is, and as the workers share it."""
        return solve_batch, self.stage, self._shared_stage

    def _calls(self, design: Floats, batches: list[Ints]) -> Iterable[tuple[Any, ...]]:
        budget, bases = self._context.budget, self._bases
        starts = (None if bases is None else self.cuts.starts(design, batch, bases[batch]) for batch in batches)
        return ((design, batch, own, self._checking, budget) for batch, own in zip(batches, starts, strict=True))

    def _batches(self, started: Pass[Any]) -> list[Batch]:
        return started.results(self._context.budget.check)

    def _take_in(self, design: Floats, scenarios: Ints, started: Pass[Any]) -> bool:
        """Returns whether they are all feasible."""
        began, ends = self._context.budget.elapsed, None
        batches = self._batches(started)
        self.solving_seconds += self._context.budget.elapsed - began
        self._pace.note(scenarios, batches)
        duals = Duals.join(*(batch.duals for batch in batches))
        if self._bases is not None:
            self._bases[duals.scenario] = ends = np.vstack([np.asarray(batch.bases) for batch in batches])
        self.cuts.add(duals, ends, self._pace.most_pooled(len(duals), len(self.order)))
        for batch in batches:
            self._plan_costs[batch.duals.scenario] = batch.costs
        verdicts = {batch.verdict for batch in batches}
        if "stopped" in verdicts:
            raise OutOfTime
        if "unbounded" in verdicts:
            raise UnboundedIfFeasible if self._probabilities.all() else Stalled
        rays = [batch.ray for batch in batches if batch.ray is not None]
        for ray in rays if self._context.executor.local else rays[:_MOST_RAYS]:
            self._reject(design, ray)
        return "infeasible" not in verdicts

    def _reject(self, design: Floats, ray: Duals) -> None:
        constant, gradient, scenario = self.cuts.data.deepest(ray, design)
        if constant == math.inf:
            raise Infeasible
        self.add_feasibility_cut(constant, gradient)
        self._rejected = design
        if self._held is not None:
            self._held.rejected_by(scenario)
        place = int(np.flatnonzero(self.order == scenario)[0])
        self._suspects = min(self._suspects + (place >= self._suspects), 8)
        self.order = np.append(scenario, np.delete(self.order, place))

    def add_feasibility_cut(self, constant: float, gradient: Floats) -> None:
        self.rays.append((constant, gradient))
        self.master.add_feasibility_cut(constant, gradient)

    def moved_inside(self, design: Floats, box: Box) -> Floats:
        """The design to try. If the last cut was too shallow to shift the master, step a little past it.

        Only the trial moves: a cut strengthened by a tolerance could remove the optimum.
        """
        if self._rejected is None or np.abs((design - self._rejected) / self.sizes.columns).max(initial=0) > 1e-9:
            self._repeats = 0
            return design
        self._repeats += 1
        constant, gradient = self.rays[-1]
        margin = np.abs(gradient * self.sizes.columns).max(initial=0) * 10.0 ** (self._repeats - 11)
        inside = self.master.solve_inside(box, constant + margin, gradient).design
        if inside is None or self._repeats > 6:
            raise Stalled
        return np.clip(inside, box.lower, box.upper)
