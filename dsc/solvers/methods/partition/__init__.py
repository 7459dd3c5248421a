"""The adaptive partition method (Song and Luedtke, 2015).

The master is the extensive form over the mean scenarios of a few cells. Where the recourse matrix and costs are fixed,
that is a relaxation, by Jensen's inequality. Unlike a master of cuts it keeps the recourse's rows, from which a MILP
solver derives cuts of its own, so it suits a first stage of many integers.
"""

import math
from dataclasses import replace

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.execution.budget import OutOfTime
from dsc.execution.executor import run_all
from dsc.model.problem import Problem
from dsc.solvers.goals.goal import Goal
from dsc.solvers.kernel.duals import Duals, ScenarioData, solve_batch
from dsc.solvers.kernel.extensive_form import extensive_form
from dsc.solvers.kernel.matrices import Answer
from dsc.solvers.kernel.two_stage import SecondStage, first_stage
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.method import GivesUp, Job, Method, Progress, Steps
from dsc.solvers.methods.partition.cells import isolated, refined
from dsc.solvers.result import Context, Gap
from dsc.solvers.tolerances import SAME_COST

_FIRST_GAP = 1e-3  # of the first master, which only has to point at a fair design


class Partition(Method):
    title = "the partition method"
    spreads = True

    def __init__(self, *, most_cells: float = math.inf) -> None:
        """It gives up if a design shows that more than `most_cells` would be needed."""
        self._most_cells = most_cells

    def refusal(self, problem: Problem, goal: Goal | None, solver: str) -> str | None:
        if goal is not None:
            return "it optimises only the model's mean objective"
        if solver != "highs":
            return f"it runs on HiGHS, not {solver}"
        if problem.stages > 2:
            return "the model has more than two stages"
        stage = SecondStage(problem)
        if stage.integer.any():
            return "the recourse has integers"
        if not stage.shares_duals:
            return "a mean scenario is no bound where the recourse has random costs, coefficients or infinite limits"
        return None

    def steps(self, job: Job) -> Steps:
        return _Search(job.problem, job.context, self._most_cells).steps()


class _Search:
    def __init__(self, problem: Problem, context: Context, most_cells: float) -> None:
        self._problem, self._context, self._most_cells = problem, context, most_cells
        self._first, stage = first_stage(problem), SecondStage(problem)
        self._data, self._stage = ScenarioData(stage), context.executor.share(stage)
        self._cells: list[Ints] = [np.arange(problem.size)]
        self._best = Progress()

    def steps(self) -> Steps:
        """Each round splits a cell or tightens the master's gap."""
        wanted = self._context.gap
        tight = Gap(wanted.relative / 2, wanted.absolute / 2)
        gap = replace(tight, relative=max(tight.relative, _FIRST_GAP))
        while True:
            master = self._solve_master(gap)
            if master.verdict == "infeasible" and self._best.design is None:
                yield Progress(proof="infeasible")
                return
            self._best = replace(self._best, bound=max(self._best.bound, master.bound))
            yield self._best
            if master.values is None:
                raise GivesUp(f"the mean scenarios' problem is {master.verdict.replace('open', 'unsolved')}")
            cells = len(self._cells)
            yield from self._evaluate_and_refine(master.values[: len(self._first.cost)].copy())
            if len(self._cells) == cells and gap == tight:
                raise GivesUp("rounding kept the partition from closing the gap")
            gap = tight

    def _solve_master(self, gap: Gap) -> Answer:
        problem, first, size = self._problem, self._first, len(self._first.cost)
        chances = np.array([problem.probabilities[cell].sum() for cell in self._cells])
        means = np.array([_mean(problem, cell) for cell in self._cells])
        names = tuple(map(str, range(len(chances))))
        model = extensive_form(Problem.two_stage(problem.program, names, chances, means)).matrices
        # A random bound on the design holds in every scenario, not just on average.
        lower, upper = model.col_lower.copy(), model.col_upper.copy()
        lower[:size], upper[:size] = first.col_lower, first.col_upper
        quiet = Context(gap, self._context.budget, on_bounds=lambda _, bound: self._context.on_bounds(math.inf, bound))
        return solve_matrices(replace(model, col_lower=lower, col_upper=upper, start=self._best.design), quiet)

    def _evaluate_and_refine(self, design: Floats) -> Steps:
        problem, data, executor, budget = self._problem, self._data, self._context.executor, self._context.budget
        parts = np.array_split(np.arange(problem.size), min(executor.workers, problem.size))
        calls = [(design, part, None, True, budget) for part in parts]
        batches = run_all(executor, solve_batch, self._stage, calls, budget.check, problem.size)
        verdicts = {batch.verdict for batch in batches}
        if "stopped" in verdicts:
            raise OutOfTime
        if "unbounded" in verdicts:
            raise GivesUp("the recourse is unbounded")
        if "infeasible" in verdicts:
            # Only the first, which a single worker would find too.
            ray = next(batch.ray for batch in batches if batch.ray is not None)
            crossed_bounds = np.isinf(ray.constant[0])
            self._cells = isolated(
                self._cells, int(ray.scenario[0]) if crossed_bounds else data.deepest(ray, design)[2]
            )
            self._require_few(self._cells)
            return
        duals = Duals.join(*(batch.duals for batch in batches))
        duals = duals[np.argsort(duals.scenario)]
        constants, gradients = data.cuts(duals, duals.scenario)
        costs = problem.probabilities * (constants + gradients @ design)
        cost = float(self._first.constant + self._first.cost @ design + costs.sum())
        if cost < self._best.cost:
            planned = sum(problem.probabilities[batch.duals.scenario] @ batch.costs for batch in batches)
            holds = bool(abs(planned - costs.sum()) <= SAME_COST * np.abs(costs).sum())
            self._best = replace(self._best, design=design, cost=cost, planned=holds, evaluated=holds)
            yield self._best

        def charges(scenarios: Ints, by: Ints) -> Floats:
            return problem.probabilities[scenarios, None] * data.values(duals[by], scenarios, design)

        # A poor design need only be seen to be poor.
        tolerance = max(self._context.gap.allowed(self._best.cost), cost - self._best.cost) / 4
        if self._most_cells < problem.size:
            self._require_few(refined(self._cells, costs, charges, tolerance, int(self._most_cells) + 1))
        self._cells = refined(self._cells, costs, charges, tolerance, 2 * len(self._cells) + 1)

    def _require_few(self, cells: list[Ints]) -> None:
        if len(cells) > self._most_cells:
            raise GivesUp(f"a partition would need more than {self._most_cells:,.0f} groups")


def _mean(problem: Problem, cell: Ints) -> Floats:
    part = problem.subset(cell)
    # Measured from one member, so that what the cell has in common is kept to the last digit. An unlikely member
    # could lie so far out that the others' values would be lost.
    likeliest = part.features[part.probabilities.argmax()]
    with np.errstate(invalid="ignore"):
        return likeliest + part.probabilities @ np.nan_to_num(part.features - likeliest)
