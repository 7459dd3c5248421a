"""Progressive hedging, a Lagrangian bound and an incumbent finder: in turn in one process, or at once on MPI ranks."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from dsc.arrays import Floats
from dsc.execution import meeting, mpi
from dsc.execution.budget import OutOfTime
from dsc.model.problem import Problem
from dsc.solvers.goals.goal import Goal
from dsc.solvers.method import Job, Method, Steps
from dsc.solvers.methods.hedging.bundles import Bundles
from dsc.solvers.methods.hedging.finder import Finder
from dsc.solvers.methods.hedging.lagrangian import Lagrangian
from dsc.solvers.methods.hedging.ledger import Interruption, Ledger
from dsc.solvers.methods.hedging.progressive import Hedging
from dsc.solvers.methods.hedging.team import Orders, Started, Team
from dsc.solvers.result import Context
from dsc.solvers.scaling.lens import Lens

_DEFAULT_RANKS = 3
_RESTARTS = 2  # of ranks that dsc launched, when one of them is lost
_MISMATCH = "the launcher does not match the MPI library. Set DSC_MPI_LAUNCHER to one that does"


class ProgressiveHedging(Method):
    title = "progressive hedging"
    save_seconds = 2.0
    saves_each_design = True  # a launcher may kill this process when another dies

    def refusal(self, problem: Problem, goal: Goal | None, solver: str) -> str | None:
        return None if goal is None else "it optimises only the model's mean objective"

    def resumes(self, problem: Problem, goal: Goal | None) -> bool:
        return True

    def state_units(self, lens: Lens) -> Mapping[str, Floats | float]:
        cost, design = lens.cost_unit, lens.scaled.design_units
        prices = {"weights": cost / design, "rho": cost / design**2}
        return {
            "bound": cost,
            "cost": cost,
            "incumbent": design,
            "xbar": design,
            "reach": design,
            "bundle": 1,
            **prices,
        }

    def steps(self, job: Job) -> Steps:
        problem, context = job.problem, job.context
        ledger = Ledger(context, convex=not problem.program.integer.any())
        bare = problem.with_program(replace(problem.program, outcomes={}))
        orders = Orders(bare, context.gap, context.solver, context.resume)
        if meeting.joined():
            return _join(orders, context, ledger)
        if reason := meeting.why_apart():
            ledger.remark(f"This process ran alone, as {reason}.")
            return _alone(orders, context, ledger)
        count = context.ranks or _DEFAULT_RANKS
        if count == 1 or ledger.finished:
            return _alone(orders, context, ledger)
        if (launcher := mpi.find_launcher()) is None:
            ledger.remark(
                "It ran in one process, as no MPI library with an mpiexec was found (the extra `mpich` has one)."
            )
            return _alone(orders, context, ledger)
        return _launch(launcher, count, orders, context, ledger)


def _launch(
    launcher: mpi.Launcher, count: int, orders: Orders, context: Context, ledger: Ledger, restarts: int = 0
) -> Steps:
    started, obstacle, lost = False, "", False
    with mpi.launch(launcher, count, f"{__name__}.rank", orders) as ranks:
        try:
            while not ledger.finished and not obstacle and not lost:
                if isinstance(news := ranks.receive(0.05), Started):
                    started, obstacle = True, _MISMATCH * (news.ranks == 1)
                elif isinstance(news, Interruption) and news.by_loss and restarts < _RESTARTS:
                    lost = True
                elif news is not None:
                    ledger.take(news)
                    yield ledger.progress()
        except mpi.RanksEnded as ending:
            if not started:
                obstacle = str(ending)
            elif not (lost := restarts < _RESTARTS):
                ledger.take(Interruption(f"An MPI rank was killed or exited ({ending})."))
        if not obstacle and not lost:
            yield ledger.progress()
            return
    if started or restarts:
        orders = replace(orders, resume=ledger.saved())
    if lost:
        if not restarts:
            ledger.remark("The MPI ranks were started again, as one was lost.")
        yield from _launch(launcher, count, orders, context, ledger, restarts + 1)
        return
    ledger.remark(f"It ran in one process, as the MPI ranks did not start: {obstacle}.")
    yield from _alone(orders, context, ledger)


def _join(orders: Orders, context: Context, ledger: Ledger) -> Steps:
    from mpi4py import MPI

    from dsc.solvers.methods.hedging.crew import take_part

    if context.ranks not in (None, size := MPI.COMM_WORLD.size):
        ledger.remark(f"It ran on the {size} ranks that it was launched on, not {context.ranks}.")
    return take_part(orders, ledger, context.budget, joined=True)


def _alone(orders: Orders, context: Context, ledger: Ledger) -> Steps:
    def tell(news: object) -> None:
        ledger.take(news)
        if ledger.finished:
            raise OutOfTime

    bundles = Bundles(orders.problem, at_least=1)
    team = Team(orders, bundles, range(bundles.count), context.budget, tell)
    hedging, lagrangian, finder = Hedging(team), Lagrangian(team), Finder(team)
    with suppress(OutOfTime):
        if not ledger.finished:
            lagrangian.start()
            finder.start()
        while not ledger.finished:
            yield ledger.progress()
            hedging.step()
            finder.search(hedging.designs)
            yield ledger.progress()
            lagrangian.bound(hedging.weights)
    yield ledger.progress()
