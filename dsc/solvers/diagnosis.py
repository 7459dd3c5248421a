"""Why a problem has no optimum: the fewest scenarios in conflict and their rules, or the variables along a ray."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dsc.arrays import Floats, Ints
from dsc.errors import SolverError
from dsc.execution.budget import Budget, OutOfTime
from dsc.model.problem import Problem
from dsc.model.transforms import after_design, recession_problem, with_design, without_cost
from dsc.solvers.evaluation import Fate, evaluate_batch
from dsc.solvers.goals.expectations import as_expectations, whole_form
from dsc.solvers.kernel.checks import missed
from dsc.solvers.kernel.conflicts import conflict, shrinking, sparse_ray
from dsc.solvers.kernel.extensive_form import extensive_entries, extensive_form, row_places
from dsc.solvers.kernel.matrices import Matrices
from dsc.solvers.kernel.subtrees import subtree_scenarios
from dsc.solvers.kernel.whole import solve_matrices
from dsc.solvers.result import Context, Gap, Result
from dsc.solvers.scaling import Scaled
from dsc.solvers.scaling.lens import Lens

_BATCH = 100  # scenarios that are tried before looking whether one has failed
_MOST_ROUGH_PARTS = 500  # of a conflict that time did not let be narrowed down
_WHOLE_ENTRIES = 300_000  # up to here a ray is sought in the whole extensive form


@dataclass(frozen=True)
class Part:
    """A row, or a column's lower or upper bound, integrality or step along a ray. Its numbers are the user's."""

    kind: str
    place: int  # in the program
    scenario: int | None  # one that it holds in; None if it is the same in all
    lower: float
    upper: float


@dataclass(frozen=True)
class Diagnosis:
    scenarios: list[int]
    parts: list[Part]
    fewest: bool = False  # whether it is proven that no fewer scenarios conflict
    irreducible: bool = False  # whether it is proven that each part is needed


def _listed(problem: Problem) -> Problem:
    """Of a tree that is not listed, its paths."""
    return Problem.subset(problem, np.arange(problem.size))


def why_infeasible(model: Scaled, budget: Budget) -> Diagnosis | None:
    """None if the model's own rows can all hold. `model` must have the user's coefficients, with no big-M tightened."""
    problem = without_cost(model.problem)
    problem = _listed(problem)
    search = _Scenarios(problem, budget)
    if (chosen := search.conflict()) is None:
        return None
    found = _parts(model, problem, np.array(sorted(chosen)), budget)
    if found.parts and all(part.scenario is None for part in found.parts):
        return replace(found, scenarios=[], fewest=True)
    return replace(found, fewest=search.fewest)


def why_it_fails(model: Scaled, design: Floats, scenario: int, budget: Budget) -> Diagnosis | None:
    """For a design that has no plan in this scenario or, in a tree, in its subtree."""
    problem = after_design(without_cost(model.problem), design / model.design_units)
    tied = np.flatnonzero(problem.nodes[1] == problem.nodes[1, scenario]).tolist()
    search = _Scenarios(problem, budget)
    if search.design_for(tied) is not None:
        return None
    return replace(_parts(model, problem, np.array(search.shrunk(tied)), budget), fewest=len(tied) == 1)


def _parts(model: Scaled, problem: Problem, chosen: Ints, budget: Budget) -> Diagnosis:
    part, program, units = problem.subset(chosen), problem.program, model.units
    form, rows = extensive_form(part), row_places(part)
    matrices, found = form.matrices, None
    with suppress(OutOfTime):
        found = conflict(matrices, budget)
    if found is None or (not found[1] and len(found[0]) > _MOST_ROUGH_PARTS):
        return Diagnosis(chosen.tolist(), [])
    parts = []
    for kind, place in found[0]:
        scenarios, own = np.nonzero((rows if kind == "row" else form.columns) == place)
        at, scenario = int(own[0]), int(scenarios[0])
        if kind == "row":
            ends = matrices.row_lower[place] * units.rows[at], matrices.row_upper[place] * units.rows[at]
            # With one scenario, its data count as known from the start.
            sides, entries = program.row_lower.random | program.row_upper.random, program.entry_value.random
            varies = problem.row_stage[at] > 0 or sides[at] or entries[program.entry_row == at].any()
        else:
            ends = matrices.col_lower[place] * units.columns[at], matrices.col_upper[place] * units.columns[at]
            side = program.col_lower if kind == "lower" else program.col_upper
            varies = program.stage[at] > 0 or (kind != "integer" and side.random[at])
            tightest = side[own[:1]].at(part.features[scenarios])[:, 0] * (1 if kind == "lower" else -1)
            scenario = int(scenarios[tightest.argmax()])
        parts.append(Part(kind, at, int(chosen[scenario]) if varies else None, *map(float, ends)))
    return Diagnosis(chosen.tolist(), parts, irreducible=found[1])


class _Scenarios:
    """The search for the fewest scenarios that no design suits. The problem has no cost."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        self.fewest = False

    def conflict(self) -> list[int] | None:
        problem = self._problem
        program = replace(problem.program, stage=0 * problem.program.stage + 1, integer=problem.program.integer & False)
        apart = Problem.two_stage(program, problem.scenario_names, problem.probabilities, problem.features)
        chosen = [next(self._failures(apart, np.zeros(0)), [0])[0]]
        while (design := self.design_for(chosen)) is not None:
            if (failed := next(self._failures(problem, design), None)) is None:
                return None
            if not (new := [s for s in (failed if problem.stages > 2 else failed[:1]) if s not in chosen]):
                raise SolverError("A design that suits a scenario failed in it.")
            chosen += new
        chosen = self.shrunk(chosen)
        self.fewest = len(chosen) <= 1 + (not problem.program.integer.any())
        if not self.fewest and problem.stages == 2:
            with suppress(OutOfTime, SolverError):
                chosen, self.fewest = self._least(chosen), True
        return chosen

    def design_for(self, scenarios: list[int]) -> Floats | None:
        self._budget.check()
        form = extensive_form(self._problem.subset(np.array(scenarios)))
        answer = solve_matrices(form.matrices, Context(budget=self._budget))
        if answer.values is None and answer.verdict != "infeasible":
            self._budget.check()
            raise SolverError(answer.trouble)
        return None if answer.values is None else answer.values[: self._problem.program.design_size]

    def shrunk(self, chosen: list[int]) -> list[int]:
        with suppress(OutOfTime):
            for kept in shrinking(chosen, lambda rest: bool(rest) and self.design_for(rest) is None, len(chosen) // 2):
                chosen = kept
        return chosen

    def _failures(self, problem: Problem, design: Floats) -> Iterator[list[int]]:
        everything, first = np.arange(problem.size), np.arange(len(design))
        bounds = problem.program.col_lower[first], problem.program.col_upper[first]
        batches = subtree_scenarios(problem) if problem.stages > 2 else np.split(everything, everything[_BATCH::_BATCH])
        for batch in batches:
            self._budget.check()
            found = evaluate_batch(problem, design, batch, Gap(), self._budget)
            for reason in found.reasons.values():
                raise SolverError(reason)
            # An evaluation leaves the design's own bounds to its caller, and they may be uncertain too.
            outside = missed(design, np.abs(design), *(side.at(problem.features[batch]) for side in bounds)).any(axis=1)
            if failed := batch[(found.fates == Fate.INFEASIBLE) | outside].tolist():
                yield failed

    def _least(self, known: list[int]) -> list[int]:
        """Every conflict has a scenario in which a given design fails. So the least set that meets all such failures
        bounds its size, and is one itself if no design suits it."""
        size, failures, chosen = self._problem.size, list[list[int]](), known[:1]
        while len(chosen) < len(known):
            if (design := self.design_for(chosen)) is None:
                return chosen
            failures.append(list(itertools.chain(*self._failures(self._problem, design))))
            if set(chosen) & set(failures[-1]):
                raise SolverError("A design that suits a scenario failed in it.")
            ones, count = np.ones(size), len(failures)
            rows = sparse.csr_array(np.array([np.isin(np.arange(size), each) for each in failures], dtype=float))
            cover = Matrices(ones, 0 * ones, ones, rows, np.ones(count), np.full(count, np.inf), ones > 0)
            answer = solve_matrices(cover, Context(Gap(0.0, 0.5), self._budget))
            if answer.verdict != "solved" or answer.values is None:
                raise OutOfTime
            chosen = np.flatnonzero(answer.values > 0.5).tolist()
        return known


def why_unbounded(lens: Lens, solve: Callable[[Problem], Result], budget: Budget) -> Diagnosis | None:
    """`solve` takes a large problem by decomposition. Each part's two numbers are its step."""
    problem = _listed(lens.problem)
    chosen: Ints = np.arange(problem.size)
    small = extensive_entries(problem) <= _WHOLE_ENTRIES
    if lens.goal is not None:
        extended = as_expectations(problem, lens.goal, budget)
        whole = whole_form(extended, 0.0) if small else None
        if whole is None or (ray := sparse_ray(whole.matrices, budget)) is None:
            return None
        place = {name: column for column, name in reversed(list(enumerate(extended.problem.program.column_names)))}
        steps = ray[whole.form.columns[:, [place[name] for name in problem.program.column_names]]]
    elif small:
        form = extensive_form(problem)
        if (ray := sparse_ray(form.matrices, budget)) is None:
            return None
        steps = ray[form.columns]
    elif (found := _large_ray(problem, solve, budget)) is None:
        return None
    else:
        chosen, steps = found
    later = problem.program.stage > 0
    moves = steps[:, later].any(axis=1)
    first, ray = int(moves.argmax()), steps[moves.argmax()] * lens.scaled.units.columns
    ray /= np.abs(ray).max() or 1.0
    parts = [
        Part("ray", column, int(chosen[first]) if later[column] else None, float(ray[column]), float(ray[column]))
        for column in np.flatnonzero(ray).tolist()
    ]
    return Diagnosis(chosen[moves].tolist(), parts)


def _large_ray(problem: Problem, solve: Callable[[Problem], Result], budget: Budget) -> tuple[Ints, Floats] | None:
    """The design's direction comes from a solve. The recourse's is shown for one subtree."""
    cone = recession_problem(problem)
    result = solve(cone)
    moves = result.design is not None and result.cost < 0
    step = result.design if moves and result.design is not None else np.zeros(problem.program.design_size)
    for group in subtree_scenarios(problem):
        budget.check()
        form = extensive_form(with_design(cone, step).subset(group))
        if moves:
            ray = solve_matrices(form.matrices, Context(budget=budget)).values
        else:
            ray = sparse_ray(form.matrices, budget) if problem.probabilities[group].any() else None
        if ray is not None:
            return group, ray[form.columns]
    return None
