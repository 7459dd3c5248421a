"""`dsc.inspect`: inside a scenario."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsc import solvers
from dsc.api.evaluating import evaluated, failure_of
from dsc.api.inspection import Inspection
from dsc.arrays import Floats, Ints
from dsc.errors import InputError, suggest
from dsc.execution.clusters import open_executor
from dsc.execution.executor import Executor, run_all
from dsc.model.process import Unlisted
from dsc.model.program import Linear
from dsc.reports.wording import rule_words
from dsc.solvers.goals.leading import leading_loss
from dsc.solvers.inside import Plans, is_simulated, tied_groups
from dsc.study.risks import from_the_worst
from dsc.study.subjects import Subject, subject_of
from dsc.study.target import ScenarioTable, Target

_MOST_NUMBERS = 100_000_000


def inspect(
    target: Any,
    design: Any = None,
    scenario: Any = "worst",
    *,
    candidate: str | None = None,
    objective: str | None = None,
    bounds: Sequence[str] | None = None,
    study: Target | None = None,
    held_out: bool = False,
    options: Mapping[str, Any] | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    scenario_file: ScenarioTable | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Inspection:
    """Solves a fixed design's scenarios again, for every variable's value and every constraint's dual.

    `target` and `design` are as for `evaluate`. `scenario` is a name, a list of names, "worst", "best" or "all".
    """
    changes = {"options": options, "scenarios": scenarios, "seed": seed, "scenario_file": scenario_file}
    changes |= {"objective": objective, "bounds": bounds}
    subject = subject_of(target, design, candidate, study=study, held_out=held_out, **changes)
    if objective is not None or bounds:
        subject = replace(subject, rule=None, own_goal=False)
    return inspected(subject, scenario, workers, scheduler)


def inspected(
    subject: Subject,
    scenario: Any,
    workers: int | None = None,
    scheduler: Any = None,
    most_numbers: int = _MOST_NUMBERS,
) -> Inspection:
    subject = _under_its_goal(subject)
    problem, rule = subject.problem, subject.rule
    if broken := solvers.broken_rule(problem, subject.design):
        raise InputError(f"The design breaks a first-stage rule, so it has no plans: {broken}.")
    with open_executor(workers, scheduler) as executor:
        places = _places(subject, scenario, executor)
        if len(places) * (len(problem.program.stage) + len(problem.row_stage)) > most_numbers:
            raise InputError(
                f"{len(places):,} scenarios have over {most_numbers:,} variables and constraints. Name fewer."
            )
        groups, gap, shared = (
            tied_groups(problem, places, rule),
            subject.study.spec.solve.gap_for(problem),
            executor.share(problem),
        )
        parts = run_all(executor, solvers.look_inside, shared, [(subject.design, g, gap, rule) for g in groups])
    plans = _gathered(parts, np.concatenate(groups), places)
    lost, (priced, costs) = places[~plans.solved], _priced(subject, places)
    cause = failure_of(subject, int(lost[0])) if len(lost) else None
    names = [problem.scenario_names[place] for place in places]
    message = "\n".join(
        filter(None, [_account(subject, priced) * bool(plans.solved.any()), cause["text"] if cause else ""])
    )
    infeasible = [problem.scenario_names[place] for place in lost]
    return Inspection(subject.name, names, priced, infeasible, cause, message, subject, places, plans, costs)


def _under_its_goal(subject: Subject) -> Subject:
    """A bound has its price only in the solve of all scenarios together."""
    goal = subject.study.brief().goal()
    if goal is None or subject.own_goal or isinstance(subject.problem, Unlisted):
        return subject
    if len(goal.measures) == 1 and subject.rule is not None:
        return subject
    lead = leading_loss(subject.problem, goal) if len(goal.measures) == 1 and subject.problem.stages == 2 else None
    if lead is not None and all(term.loss == lead for term in goal.terms):
        return replace(subject, rule={"lead": [lead.outcome, lead.sign], "ceilings": []})
    return subject if "goal" in (subject.rule or {}) else replace(subject, rule={"goal": goal.as_data()})


def _places(subject: Subject, asked: Any, executor: Executor) -> Ints:
    problem = subject.problem
    known = {name: place for place, name in enumerate(problem.scenario_names)}
    names = [asked] if isinstance(asked, str) or not isinstance(asked, Iterable) else asked
    found: list[int] = []
    for name in map(str, names):
        if name in known:
            found.append(known[name])
        elif name == "all":
            found += range(problem.size)
        elif name in ("worst", "best"):
            stored = (
                subject.stored if subject.stored and (subject.stored.solved | subject.stored.infeasible).all() else None
            )
            values = next(iter(stored.outcomes.values())) if stored else evaluated(subject, executor).outcomes[0]
            found.append(from_the_worst(values, problem.probabilities, problem.program.sense)[-(name == "best")])
        else:
            raise InputError(f"There is no scenario {name!r}. {suggest(name, ['worst', 'best', 'all', *known])}")
    if not found:
        raise InputError('Name a scenario, or give "worst", "best" or "all".')
    return np.array(list(dict.fromkeys(found)))


def _gathered(parts: list[Plans], solved: Ints, places: Ints) -> Plans:
    order = np.argsort(solved)
    rows = order[np.searchsorted(solved[order], places)]
    prices = {
        name: np.concatenate([part.prices.get(name, np.full(len(part.values), np.nan)) for part in parts])[rows]
        for name in dict.fromkeys(name for part in parts for name in part.prices)
    }
    return Plans(
        np.vstack([part.values for part in parts])[rows], np.vstack([part.duals for part in parts])[rows], prices
    )


def _priced(subject: Subject, places: Ints) -> tuple[str, Floats]:
    """What the duals are rates of, and its coefficients in these scenarios."""
    program, rule = subject.problem.program, subject.rule or {}
    unknown = np.full((len(places), len(program.stage)), np.nan)
    if "goal" in rule:
        return " + ".join(m["name"] for m in rule["goal"]["measures"] if m["weight"] and m["name"]), unknown
    name = rule["lead"][0] if "lead" in rule else next(iter(program.outcomes))
    outcome = program.outcomes[name]
    if rule.get("ceilings") or not isinstance(outcome, Linear):
        return name, unknown
    return name, outcome.coefficients.at(subject.problem.features[places])


def _account(subject: Subject, priced: str) -> str:
    if is_simulated(subject.problem, subject.rule):
        return "These are the plans of a policy, which has no duals."
    where = "at that node" if subject.problem.stages > 2 else "in that scenario"
    sentences = [
        f"A dual is the change in {priced} for one more unit of a right-hand side {where}, without its probability."
    ]
    if subject.problem.program.integer_recourse:
        sentences.append("The duals hold with the integers fixed.")
    return " ".join([*sentences, rule_words(subject.rule)]).strip()
