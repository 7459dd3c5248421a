"""Which methods take a problem, in what order or side by side, and when one hands over."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsc.errors import InputError
from dsc.execution import meeting
from dsc.model.problem import Problem
from dsc.model.process import Unlisted, process_of
from dsc.solvers.goals.expectations import require_solvable
from dsc.solvers.goals.goal import Goal
from dsc.solvers.goals.leading import leading_loss
from dsc.solvers.kernel.extensive_form import extensive_entries
from dsc.solvers.kernel.other_solvers import require_solver
from dsc.solvers.method import MANY_INTEGERS, Method
from dsc.solvers.methods import method_named
from dsc.solvers.scaling import scaled
from dsc.solvers.scaling.lens import Lens
from dsc.solvers.settings import Settings

# Entries of the extensive form, up to which HiGHS solves it before cuts could pay,
_SMALL_ENTRIES, _SMALL_TREE_ENTRIES = 20_000, 200_000
# it is the better bet once a partition has given up,
_QUICK_ENTRIES = 100_000
# and it is worth trying when another method gives up with a design to show, or with none.
_MEDIUM_ENTRIES, _LARGE_ENTRIES = 500_000, 5_000_000
_STAGEWISE = ("nested", "sddp")
_WIDE = 3  # children of a node
_SHARING = 3  # nodes for each future, from which on a cut does the work of several
_LARGE_SUBTREE_ENTRIES = 500_000
_FEW_SCENARIOS = 3  # of which the mean scenario saves too little
_MANY_SCENARIOS, _TINY_ENTRIES = 100, 100  # and the entries of each
_FEW_CELLS = 24  # past which a partition's MILP is no longer small
# A first turn is about what the extensive form might take: this work, and as much again for each
_TURN_WORK, _TURN_ENTRIES = 4e8, 70_000  # square of so many entries


@dataclass(frozen=True)
class Entrant:
    method: Method
    turn: float = math.inf  # the work of its first turn beside others. Each later one is longer
    eager: bool = False  # with cores enough it starts at once, and else when the first has had its turn
    last_resort: bool = False  # it runs only while there is no design
    prelude: bool = False  # the next round follows it in any case


Round = tuple[Entrant, ...]  # these run side by side, or take turns where there are too few workers


@dataclass(frozen=True, eq=False)
class Plan:
    """A round runs only if those before it gave up, or said what did not pass its check."""

    method: str
    reason: str
    rounds: tuple[Round, ...]
    settings: Settings
    goal: Goal | None
    tie_breaks: Sequence[Sequence[float]]
    resumes: bool

    @property
    def first(self) -> Method:
        return next(first.method for first, *_ in self.rounds if not first.prelude)

    @property
    def spreads(self) -> bool:
        return self.first.spreads


def choose(
    problem: Problem, settings: Settings, goal: Goal | None = None, tie_breaks: Sequence[Sequence[float]] = ()
) -> Plan:
    """Raises, with the reason, for a method or a measure that does not fit the problem."""
    if settings.solver != "highs":
        require_solver(settings.solver)
    if settings.ranks is not None and settings.method not in ("ph", "auto"):
        raise InputError(f"Only --method ph runs on MPI ranks. For {settings.method}, give --workers instead.")
    if goal is not None and not isinstance(problem, Unlisted):
        lens = Lens(scaled(problem), goal)
        require_solvable(lens.problem, lens.goal or goal)
    name, reason = settings.method, "it was asked for"
    if name == "auto":
        name, reason = _automatic(problem, settings, goal)
    method = _stagewise(name, settings) if name in _STAGEWISE else method_named(name)
    if name not in _STAGEWISE and (need := _needs_stages(problem, settings)):
        raise InputError(f"{method.subject} does not apply: {need}. Use --method auto.")
    if refusal := method.refusal(problem, goal, settings.solver):
        fix = "" if settings.method == method.instead else f" Use --method {method.instead}."
        raise InputError(f"{method.subject} does not apply: {refusal}.{fix}")
    rounds = _rounds(name, problem, settings, goal)
    return Plan(name, reason, rounds, settings, goal, tie_breaks, method.resumes(problem, goal))


def _stagewise(name: str, settings: Settings) -> Method:
    from dsc.solvers.kernel.stagewise.risk import NestedRisk

    options = {"thrifty": settings.gap is None and settings.time_limit is None} if name == "sddp" else {}
    return method_named(name, risk=NestedRisk(settings.cvar_weight, settings.cvar_tail), **options)


def _needs_stages(problem: Problem, settings: Settings) -> str | None:
    """Why only a method that goes stage by stage can solve it."""
    if isinstance(problem, Unlisted):
        return "the tree is not listed"
    return "the risk is nested" if settings.cvar_weight else None


def _automatic(problem: Problem, settings: Settings, goal: Goal | None) -> tuple[str, str]:
    program = problem.program
    if settings.ranks is not None:
        return "ph", "MPI ranks were asked for"
    if need := _needs_stages(problem, settings):
        refusal = method_named("nested").refusal(problem, None, "highs")
        return (
            ("sddp", refusal if isinstance(problem, Unlisted) else f"{need}, and {refusal}")
            if refusal
            else ("nested", f"{need}, and every node can be visited")
        )
    refusal = method_named("lshaped").refusal(problem, goal, settings.solver)
    if refusal and method_named("dual").refusal(problem, goal, settings.solver):
        return "ef", f"no exact decomposition applies, as {refusal}" if goal is None else refusal
    small = (_SMALL_ENTRIES if problem.stages == 2 else _SMALL_TREE_ENTRIES) / (10 if program.integer_recourse else 1)
    if problem.branches == 1 or extensive_entries(problem) <= small:
        return "ef", "the problem is too small for decomposition to pay"
    if goal and _has_many_tiny_scenarios(problem, goal) and leading_loss(problem, goal) is None:
        return "ef", "the scenarios are tied together, and each is too small to be worth a solve of its own"
    if problem.stages > 2 and goal is None and not program.integer_recourse:
        # In a narrow tree a sampled path teaches little more than it costs.
        if problem.size >= _WIDE ** (problem.stages - 1) and process_of(problem)[0].sharing >= _SHARING:
            return "nested", "many nodes have the same future, and can share their cuts"
        if extensive_entries(problem) / problem.branches > _LARGE_SUBTREE_ENTRIES:
            return "nested", "the root's subtrees are too large to solve whole"
    if _is_listable(problem, goal, settings):
        return "dual", "the integer recourse splits into blocks that are small enough to list"
    if refusal:
        return "dual", "the recourse is integer, and the first stage is not"
    if program.integer_recourse and program.design_size > MANY_INTEGERS and problem.stages > 2:
        return "ef", "the recourse is integer, and the first stage too large to search exactly"
    integers = int(program.integer.sum())
    many = integers > MANY_INTEGERS and problem.branches > _FEW_SCENARIOS
    if many and not method_named("partition").refusal(problem, goal, settings.solver):
        return "partition", f"the first stage has {integers:,} integers, and a mean scenario bounds the recourse"
    parts = f"{problem.size:,} scenarios" if problem.stages == 2 else f"the root's {problem.branches:,} subtrees"
    if program.integer_recourse:
        return "lshaped", f"the first stage is integer, so {parts} with integer recourse split exactly"
    return "lshaped", f"{parts} are separate LPs once the first stage is fixed"


def _rounds(name: str, problem: Problem, settings: Settings, goal: Goal | None) -> tuple[Round, ...]:
    asked, entries = settings.method == name, extensive_entries(problem)
    whole, cuts = Entrant(method_named("ef")), Entrant(method_named("lshaped"))
    rescue = ((replace(whole, last_resort=entries > _MEDIUM_ENTRIES),),) if entries <= _LARGE_ENTRIES else ()
    if name in _STAGEWISE:
        own = (Entrant(_stagewise(name, settings)),)
        if _needs_stages(problem, settings):
            return (own,)
        return (own, *rescue) if rescue or cuts.method.refusal(problem, goal, settings.solver) else (own, (cuts,))
    # With nothing for its scenarios to agree on, progressive hedging is the extensive form.
    if name == "ef" or (name == "ph" and (problem.branches == 1 or not problem.program.design_size)):
        # mpi-sppy copies a node's variables into each of its scenarios, which a tree of any size cannot afford.
        by_mpisppy = asked and name == "ef" and goal is None and problem.stages == 2
        before = ((Entrant(method_named("ef", by_mpisppy=True)),),) if by_mpisppy else ()
        after = () if cuts.method.refusal(problem, goal, settings.solver) else ((cuts,),)
        if after and not asked and problem.program.integer.any() and _has_many_tiny_scenarios(problem, goal):
            return ((replace(whole, turn=2 * _TURN_WORK), replace(cuts, turn=_TURN_WORK, eager=True)),)
        return (*before, (whole,), *after)
    if (
        name == "ph"
        and entries > _SMALL_ENTRIES / 10
        and not meeting.joined()
        and _is_listable(problem, goal, settings)
    ):
        # Hedging's own bound takes a MILP for each bundle in each round, and stays far off.
        return ((Entrant(method_named("dual", prelude=True), prelude=True),), (Entrant(method_named(name)),), *rescue)
    if name not in ("lshaped", "partition", "dual"):
        return ((Entrant(method_named(name)),), *rescue)
    first = Entrant(method_named("dual")) if name == "dual" else cuts
    decomposed: tuple[Round, ...] = ((first,), *rescue)
    if rescue and _is_unforeseeable(name, problem, settings):
        turn = _TURN_WORK * (1 + (entries / _TURN_ENTRIES) ** 2)
        quick = entries <= _QUICK_ENTRIES and (name == "partition" or not asked)
        race = (replace(first, turn=turn, eager=True), replace(whole, turn=2 * turn, eager=quick))
        cuts_suit = name == "lshaped" and not problem.program.integer_recourse and problem.branches > _FEW_SCENARIOS
        decomposed = (race[::-1] if quick and not cuts_suit else race,)
    if name != "partition":
        return decomposed
    return ((Entrant(method_named(name) if asked else method_named(name, most_cells=_FEW_CELLS)),), *decomposed)


def _has_many_tiny_scenarios(problem: Problem, goal: Goal | None) -> bool:
    """Under a goal, whose rows make the extensive form far harder than its size says."""
    entries = extensive_entries(problem)
    tiny = entries <= min(_QUICK_ENTRIES, _TINY_ENTRIES * problem.size)
    return goal is not None and problem.size >= _MANY_SCENARIOS and tiny


def _is_listable(problem: Problem, goal: Goal | None, settings: Settings) -> bool:
    """With many integers in the design, the search on a list is no safe bet."""
    program = problem.program
    if not program.integer_recourse or program.integer[: program.design_size].sum() > MANY_INTEGERS:
        return False
    if method_named("dual").refusal(problem, goal, settings.solver):
        return False
    from dsc.solvers.methods.dual.listing import can_be_listed

    return can_be_listed(scaled(problem).problem)


def _is_unforeseeable(name: str, problem: Problem, settings: Settings) -> bool:
    """Whether a decomposition may be far slower than the extensive form, as well as far faster."""
    program = problem.program
    if not program.integer_recourse:
        return int(program.integer.sum()) > MANY_INTEGERS
    if extensive_entries(problem) > _QUICK_ENTRIES:
        return False
    return not _is_listable(problem, None, settings) if name == "dual" else program.design_size > MANY_INTEGERS
