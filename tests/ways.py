"""Each method as a function, through the one door. A result's note tells if another method had to take over."""

from dataclasses import replace

from dsc import solvers
from dsc.solvers.methods import method_named
from dsc.solvers.plan import Entrant, choose
from dsc.solvers.settings import Settings


def solve_by(method, problem, context, goal=None):
    plan = choose(problem, Settings(method=method, solver=context.solver), goal)
    return solvers.solve(problem, plan, context)


def solve_alone(method, problem, context, goal=None, **options):
    """With nothing to take over."""
    plan = choose(problem, Settings(method=method, solver=context.solver), goal)
    return solvers.solve(problem, replace(plan, rounds=((Entrant(method_named(method, **options)),),)), context)


def solve_extensive(problem, context):
    return solve_alone("ef", problem, context)


def solve_mpisppy_ef(problem, context):
    return solve_alone("ef", problem, context, by_mpisppy=True)


def solve_lshaped(problem, context):
    return solve_by("lshaped", problem, context)


def solve_partition(problem, context):
    return solve_by("partition", problem, context)


def solve_dual(problem, context):
    return solve_alone("dual", problem, context)


def solve_ph(problem, context):
    return solve_by("ph", problem, context)


def solve_goal(goal, problem, context):
    return solve_by("lshaped", problem, context, goal)


def solve_goal_whole(goal, problem, context):
    return solve_alone("ef", problem, context, goal)


def refusal(method, problem, goal=None):
    return method_named(method).refusal(problem, goal, "highs")
