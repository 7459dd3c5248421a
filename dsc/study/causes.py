"""Why there is no optimum, or why a design fails, in the model's own names."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dsc import solvers
from dsc.arrays import Floats
from dsc.errors import DscError, SolverError, listed
from dsc.execution.budget import Budget, OutOfTime
from dsc.model.inputs import Inputs
from dsc.model.problem import Problem
from dsc.model.process import Unlisted
from dsc.model.transforms import with_design
from dsc.scenarios.parameter import cell_names
from dsc.solvers.diagnosis import Diagnosis, Part, why_infeasible, why_it_fails, why_unbounded
from dsc.solvers.goals.goal import Goal, Measure
from dsc.solvers.kernel.conflicts import shrinking
from dsc.solvers.kernel.highs import leaving_threads_free
from dsc.solvers.plan import choose
from dsc.solvers.result import Context, Result
from dsc.solvers.scaling import as_written, scaled
from dsc.solvers.scaling.lens import Lens
from dsc.solvers.settings import Settings

Cause = dict[str, Any]  # plain JSON: scenarios, members, fewest, irreducible and text
_MOST_TERMS, _MOST_LINES, _FEW_LINES = 5, 14, 3
_NOT_FOUND = "No cause was found within explain_limit, which is {:g} s."


def cause_of(
    problem: Problem, status: str, goal: Goal | None, inputs: Inputs | None, budget: Budget, seconds: float
) -> Cause:
    """For a problem that is proven infeasible or unbounded."""

    def find() -> Cause | None:
        if status == "unbounded":
            ray = why_unbounded(Lens(scaled(problem), goal), lambda cone: _solved(cone, None, budget), budget)
            return None if ray is None else _ray(problem, ray)
        if (found := why_infeasible(as_written(problem), budget)) is not None:
            return _conflict(problem, found, inputs, None)
        if isinstance(problem, Unlisted):
            return _cause("Some design suits all the sampled paths, so the conflict lies on others.")
        return None if goal is None else _unmet_bounds(problem, goal, budget)

    return _or_nothing(find, seconds)


def cause_of_failure(
    problem: Problem,
    design: Floats,
    scenario: int,
    rule: Mapping[str, Any] | None,
    inputs: Inputs | None,
    budget: Budget,
    seconds: float,
) -> Cause:
    def find() -> Cause | None:
        if broken := solvers.broken_rule(problem, design):
            return _cause(f"The design breaks a first-stage rule: {broken}.")
        if (found := why_it_fails(as_written(problem), design, scenario, budget)) is not None:
            return _conflict(problem, found, inputs, design)
        if rule and "goal" in rule:
            fixed = with_design(problem, design)
            found = why_infeasible(as_written(fixed), budget)
            return (
                _conflict(problem, found, inputs, design)
                if found
                else _unmet_bounds(fixed, Goal.from_data(rule["goal"]), budget)
            )
        name = problem.scenario_names[scenario]
        text = f"The design can be run in scenario {name}, but not within its limits."
        return _cause(text, [name]) if rule else None

    return _or_nothing(find, seconds)


def _or_nothing(find: Callable[[], Cause | None], seconds: float) -> Cause:
    found = None
    with suppress(OutOfTime, DscError), leaving_threads_free():
        found = find()
    return found or _cause(_NOT_FOUND.format(seconds))


def _cause(
    text: str, scenarios: list[str] | None = None, members: list[dict[str, Any]] | None = None, **proofs: bool
) -> Cause:
    return {
        "scenarios": scenarios or [],
        "members": members or [],
        "fewest": False,
        "irreducible": False,
        **proofs,
        "text": text,
    }


def _solved(problem: Problem, goal: Goal | None, budget: Budget) -> Result:
    settings = Settings()
    result = solvers.solve(problem, choose(problem, settings, goal), Context(settings.gap_for(problem, goal), budget))
    budget.check()
    return result


def _conflict(problem: Problem, found: Diagnosis, inputs: Inputs | None, design: Floats | None) -> Cause:
    names = [problem.scenario_names[scenario] for scenario in found.scenarios]
    where = f"scenario {names[0]}" if len(names) == 1 else f"scenarios {listed(names, 10)} together"
    opening = f"No design suits {where}." if design is None else f"The design has no plan in {where}."
    if not names:
        opening = "The first stage is infeasible by itself, whatever the scenario."
    elif len(names) > 1 and not found.fewest:
        opening += " Fewer scenarios may conflict too."
    cells = cell_names(inputs.parameters) if inputs and inputs.are_features else []
    members = [_member(problem, part, cells, design) for part in found.parts]
    if not members:
        return _cause(
            f"{opening} Its constraints were not narrowed down within explain_limit.", names, fewest=found.fewest
        )
    needed = "and without any one of them the rest can" if found.irreducible else "though some may play no part"
    lines = [
        f"{opening} These {len(members):,} cannot all hold, {needed}:"
        if len(members) > 1
        else f"{opening} This cannot hold:"
    ]
    text = "\n  ".join([*lines, *_listing(members, several=len(names) > 1)])
    return _cause(text, names, members, fewest=found.fewest, irreducible=found.irreducible)


def _listing(members: list[dict[str, Any]], *, several: bool) -> list[str]:
    """A long list shows the first few of each family."""
    families: dict[tuple[str, str], list[str]] = {}
    for member in members:
        place = f" (in {member['scenario']})" if several and member["scenario"] else ""
        families.setdefault((member["kind"], member["name"].partition("[")[0]), []).append(member["text"] + place)
    lines = []
    for (kind, family), texts in families.items():
        most = len(texts) if len(members) <= _MOST_LINES or len(texts) <= _FEW_LINES else _FEW_LINES - 1
        kinds = family if kind in ("constraint", "ray") else f"the {kind}s of {family}"
        lines += texts[:most] + [f"and {len(texts) - most:,} more of {kinds}"] * (len(texts) > most)
    hidden = len(lines) - 2 * _MOST_LINES
    return lines if hidden <= 0 else [*lines[: 2 * _MOST_LINES], "and more, which --json lists"]


def _member(problem: Problem, part: Part, cells: list[str], design: Floats | None) -> dict[str, Any]:
    program, features, place = problem.program, problem.features[part.scenario or 0], np.array([part.place])
    lower, upper = (
        part.lower if part.kind in ("row", "lower") else None,
        part.upper if part.kind in ("row", "upper") else None,
    )
    if part.kind == "row":
        entries = np.flatnonzero(program.entry_row == part.place)
        kind, name = "constraint", program.row_names[part.place]
        numbers = [program.row_lower[place], program.row_upper[place], program.entry_value[entries]]
        terms = zip(numbers[2].at(features).tolist(), program.entry_col[entries].tolist(), strict=True)
        body = _sum([(factor, program.column_names[column]) for factor, column in terms if factor])
        text = f"{name}: {_between(part.lower, body, part.upper)}"
    else:
        name, numbers = program.column_names[part.place], []
        if part.kind == "integer":
            kind, text = "integrality", f"{name} is a whole number"
        elif design is not None and part.place < len(design):
            kind, text = "design value", f"{name} = {_number(design[part.place])}, in the design"
        else:
            kind, numbers = f"{part.kind} bound", [getattr(program, f"col_{part.kind}")[place]]
            text = f"{name} >= {_number(part.lower)}" if part.kind == "lower" else f"{name} <= {_number(part.upper)}"
    used = sorted({int(feature) for each in numbers for feature in each.slope.indices if feature < len(cells)})
    data = {cells[feature]: float(features[feature]) for feature in used}
    if data:
        text += f", where {listed((f'{cell} = {_number(value)}' for cell, value in data.items()), 3)}"
    ends = {
        key: end if end is not None and math.isfinite(end) else None
        for key, end in (("lower", lower), ("upper", upper))
    }
    scenario = None if part.scenario is None else problem.scenario_names[part.scenario]
    return {"kind": kind, "name": name, "scenario": scenario, **ends, "inputs": data, "text": text}


def _number(value: float) -> str:
    return f"{value + 0.0:,.7g}" if not 1e7 <= abs(value) < 1e15 else f"{value:,.0f}"


def _sum(terms: list[tuple[float, str]]) -> str:
    terms = sorted(terms, key=lambda term: term[0] < 0)
    words = [
        f"{'-' if factor < 0 else '+'} {f'{_number(abs(factor))} ' * (abs(factor) != 1)}{name}"
        for factor, name in terms
    ]
    if len(words) > _MOST_TERMS:
        words[_MOST_TERMS - 2 : -1] = [f"... {len(words) - _MOST_TERMS + 1:,} more ..."]
    return " ".join(words).removeprefix("+ ") or "0"


def _between(lower: float, body: str, upper: float) -> str:
    if lower == upper:
        return f"{body} = {_number(lower)}"
    if math.isinf(upper):
        return f"{body} >= {_number(lower)}"
    return f"{_number(lower)} <= " * math.isfinite(lower) + f"{body} <= {_number(upper)}"


def _ray(problem: Problem, found: Diagnosis) -> Cause:
    members = []
    for part in sorted(found.parts, key=lambda part: part.lower > 0):  # a missing lower bound is the usual slip
        name, way = (
            problem.program.column_names[part.place],
            ("rises", "upper") if part.lower > 0 else ("falls", "lower"),
        )
        scenario = None if part.scenario is None else problem.scenario_names[part.scenario]
        text = f"{name} {way[0]} by {abs(part.lower):.4g}, and has no {way[1]} bound"
        members.append({"kind": "ray", "name": name, "scenario": scenario, "step": part.lower, "text": text})
    names = [problem.scenario_names[scenario] for scenario in found.scenarios]
    where = f" (as in scenario {names[0]})" if names else ""
    opening = (
        f"The objective improves without limit as these move together{where}. Bound one of them, or correct its cost:"
    )
    return _cause("\n  ".join([opening, *_listing(members, several=False)]), names, members)


def _unmet_bounds(problem: Problem, goal: Goal, budget: Budget) -> Cause | None:
    """The model's own constraints can hold, so the fault lies with bounds on measures."""
    bounds = [replace(measure, weight=0.0) for measure in goal.measures if measure.limit < math.inf]
    if not bounds:
        return None

    def best(aim: Measure, others: list[Measure]) -> Result:
        return _solved(
            problem, Goal((replace(aim, weight=1.0, limit=math.inf, floor=-math.inf), *others), aim.sign), budget
        )

    irreducible, reach = False, ""
    with suppress(OutOfTime, SolverError):
        for kept in shrinking(bounds, lambda some: bool(some) and (best(some[0], some).status == "infeasible"), 1):
            bounds = kept
        irreducible, first = True, bounds[0]
        if math.isfinite(value := best(first, bounds[1:]).bound):
            others, side = " that keeps to the others" * (len(bounds) > 1), "below" if first.sign > 0 else "above"
            reach = f"\nNo plan{others} takes {first.name} {side} {_number(first.sign * value)}."
    texts = [f"{m.name} {'<=' if m.sign > 0 else '>='} {_number(m.sign * m.limit)}" for m in bounds]
    members = [
        {"kind": "bound", "name": m.name, "scenario": None, "text": t} for m, t in zip(bounds, texts, strict=True)
    ]
    which = "this bound" if len(bounds) == 1 else "all of these bounds"
    lines = [f"The model's own constraints can hold, but not with {which}:", *texts]
    return _cause("\n  ".join(lines) + reach, [], members, irreducible=irreducible)
