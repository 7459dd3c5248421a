"""`dsc.check`: everything short of solving."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from dsc.arrays import Sense
from dsc.model.oversights import families_by_stage, forgotten_choices
from dsc.model.problem import Problem
from dsc.model.process import Unlisted, leaves
from dsc.model.source import revealed
from dsc.search.idle_settings import warn_of_options
from dsc.solvers.plan import choose
from dsc.solvers.scaling import scaled
from dsc.solvers.scaling.ranges import extremes, ranges
from dsc.study.coordinator import start_searches
from dsc.study.target import ScenarioTable, Target, open_study


@dataclass(frozen=True, kw_only=True)
class Check:
    """`variables`, `integers`, `constraints` and `nodes` have an entry per stage; the first three are per node."""

    name: str
    sense: Sense
    scenarios: int
    nodes: list[int]
    variables: list[int]
    integers: list[int]
    constraints: list[int]
    random: list[str]
    outcomes: list[str]
    criteria: list[str]
    subruns: int
    method: str
    reason: str
    # The least and greatest size of the coefficients, right-hand sides, bounds and costs, over all scenarios.
    ranges: dict[str, list[float]] = field(default_factory=dict)
    scaled_ranges: dict[str, list[float]] = field(default_factory=dict)
    extremes: list[dict[str, str]] = field(default_factory=list)  # kind, name and reason, worst first
    variable_names: list[list[str]] = field(default_factory=list)  # of each stage, without their indices
    uncertain_names: list[list[str]] = field(default_factory=list)  # the Params that each stage learns


def check(
    target: Target,
    *,
    options: Mapping[str, Any] | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    scenario_file: ScenarioTable | None = None,
) -> Check:
    """Validates a study and its model, and describes them."""
    study = open_study(target, options=options, scenarios=scenarios, seed=seed, scenario_file=scenario_file)
    warn_of_options(options or (), study.spec.search)
    problem = study.source.problem()
    program, choice = problem.program, choose(problem, study.spec.solve, study.brief().goal())
    for name in forgotten_choices(program):
        logging.getLogger("dsc").warning(
            "%s is paid for and only caps other variables, as a design choice does, but it is chosen afresh in each "
            "scenario. If it must be decided beforehand, list it in the first stage.",
            name,
        )
    return Check(
        name=study.name,
        sense=program.sense,
        scenarios=leaves(problem),
        nodes=problem.process.nodes if isinstance(problem, Unlisted) else (problem.nodes.max(axis=1) + 1).tolist(),
        variables=np.bincount(program.stage, minlength=problem.stages).tolist(),
        integers=np.bincount(program.stage[program.integer], minlength=problem.stages).tolist(),
        constraints=np.bincount(problem.row_stage, minlength=problem.stages).tolist(),
        random=_random_parts(problem),
        outcomes=list(program.outcomes),
        criteria=[c.name for c in study.spec.criteria(study.outcome_senses())],
        subruns=sum(len(search.subruns) for search in start_searches(study)),
        method=choice.method,
        reason=choice.reason,
        ranges=ranges(problem),
        scaled_ranges=ranges(scaled(problem).problem),
        extremes=[asdict(each) for each in extremes(scaled(problem))],
        variable_names=families_by_stage(program, problem.stages),
        uncertain_names=revealed(study.source) or [[] for _ in range(problem.stages)],
    )


def _random_parts(problem: Problem) -> list[str]:
    program = problem.program
    own_stage = program.stage[program.entry_col] == problem.row_stage[program.entry_row]
    parts = {
        "right-hand sides": program.row_lower.random | program.row_upper.random,
        "bounds": program.col_lower.random | program.col_upper.random,
        "costs": np.append(program.cost.coefficients.random, program.cost.constant.random),
        "technology matrix": program.entry_value.random & ~own_stage,
        "recourse matrix": program.entry_value.random & own_stage,
    }
    return [name for name, random in parts.items() if random.any()]
