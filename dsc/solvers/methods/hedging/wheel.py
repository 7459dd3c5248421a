"""The three roles as mpi-sppy's hub and spokes. Importing this starts MPI.

mpi-sppy splits the ranks and the bundles among the roles, and carries weights, designs, bounds and the signal to stop.
Its Pyomo scenarios hold only the design's variables, as the subproblems are solved on our own matrices.
"""

import io
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from typing import Any
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo

from dsc.arrays import Floats
from dsc.execution.budget import Budget, OutOfTime
from dsc.solvers.methods.hedging.bundles import Bundles
from dsc.solvers.methods.hedging.finder import Finder
from dsc.solvers.methods.hedging.lagrangian import Lagrangian
from dsc.solvers.methods.hedging.progressive import Hedging
from dsc.solvers.methods.hedging.team import Orders, Team

if not getattr(sys.modules.get("mpisppy"), "haveMPI", True):
    # Reading a user's model has loaded mpi-sppy with its serial stand-in for MPI.
    for name in [name for name in sys.modules if name.partition(".")[0] == "mpisppy"]:
        del sys.modules[name]
# On import mpi-sppy prints a greeting and opens log files in the working directory.
with redirect_stdout(io.StringIO()), patch("mpisppy.log.setup_logger"):
    from mpisppy import spin_the_wheel
    from mpisppy.cylinders.hub import PHHub
    from mpisppy.cylinders.spoke import InnerBoundNonantSpoke, OuterBoundWSpoke
    from mpisppy.cylinders.spwindow import Field
    from mpisppy.spbase import SPBase
    from mpisppy.utils import sputils

spin_the_wheel.global_toc = lambda *_: None  # its progress lines would go to standard output

_NAPS = (0.005, 0.1)  # the shortest and longest sleep of a spoke with nothing new


class Cylinder(SPBase):
    """One role's ranks and bundles."""

    extensions = None

    def __init__(
        self, orders: Orders, bundles: Bundles, budget: Budget, send: Callable[[object], None], **placement: Any
    ) -> None:
        def shell(name: str) -> Any:
            model = pyo.ConcreteModel()
            model.x = pyo.Var(range(orders.problem.program.design_size))
            model.cost = pyo.Objective(expr=0)
            model._mpisppy_probability = float(bundles.probabilities[int(name)])
            sputils.attach_root_node(model, 0, [model.x])
            return model

        super().__init__({"toc": False, "turn_off_names_check": True}, scenario_creator=shell, **placement)
        own = range(int(self.local_scenario_names[0]), int(self.local_scenario_names[-1]) + 1)
        self.team = Team(orders, bundles, own, budget, send, self._gather)

    def _gather(self, value: Any) -> list[Any]:
        wait_for(self.mpicomm.Ibarrier())
        return list(self.mpicomm.allgather(value))


def wait_for(request: Any) -> None:
    """MPI's own waits spin, which takes the core from a rank that has work."""
    while not request.Test():
        time.sleep(0.001)


class HedgingHub(PHHub):
    def setup_hub(self) -> None:
        self._hedging = Hedging(self.opt.team)

    def main(self) -> None:
        team, hedging = self.opt.team, self._hedging
        lagrangian = None if self.receive_field_spcomms[Field.OBJECTIVE_OUTER_BOUND] else Lagrangian(team)
        with suppress(OutOfTime):
            if lagrangian is not None:
                lagrangian.start()
            while not self.is_converged():
                hedging.step()
                self.sync()
                self.BestOuterBound = self.OuterBoundUpdate(hedging.first_bound)
                if lagrangian is not None:
                    lagrangian.bound(hedging.weights)
                    self.BestOuterBound = self.OuterBoundUpdate(lagrangian.best)

    def send_ws(self) -> None:
        self._publish(Field.DUALS, self._hedging.weights)

    def send_nonants(self) -> None:
        self._publish(Field.NONANTS_VALS, self._hedging.designs)

    def _publish(self, field: Any, by_bundle: Floats) -> None:
        self.send_buffers[field][:] = by_bundle[self.opt.team.own].ravel()
        self.put_send_buffer(self.send_buffers[field], field)

    def is_converged(self) -> bool:
        return bool(self.allreduce_or(self.opt.team.orders.gap.closed(self.BestInnerBound, self.BestOuterBound)))

    def finalize(self) -> None:
        """The ledger has every result already."""

    hub_finalize = finalize


def _follow(
    spoke: Any, is_new: Callable[[], bool], latest: Callable[[], Floats], use: Callable[[Floats], None]
) -> None:
    """Hands each new message of the hub to `use`, with a row for every bundle."""
    team, nap = spoke.opt.team, _NAPS[0]
    while True:
        team.share(list)  # raises once any member is told to stop
        if is_new():
            use(np.array(team.share(lambda: list(latest().reshape(len(team.own), -1).copy()))))
            nap = _NAPS[0]
        elif spoke.got_kill_signal():
            return
        else:
            time.sleep(nap)
            nap = min(2 * nap, _NAPS[1])


class LagrangianSpoke(OuterBoundWSpoke):
    def main(self) -> None:
        lagrangian = Lagrangian(self.opt.team)

        def use(weights: Floats) -> None:
            lagrangian.bound(weights)
            self.send_bound(lagrangian.best)

        with suppress(OutOfTime):
            lagrangian.start()
            _follow(self, self.update_Ws, lambda: self.localWs, use)


class FinderSpoke(InnerBoundNonantSpoke):
    def main(self) -> None:
        finder = Finder(self.opt.team)

        def use(designs: Floats) -> None:
            finder.search(designs)
            self.send_bound(finder.best)

        with suppress(OutOfTime):
            finder.start()
            _follow(self, self.update_nonants, lambda: self.localnonants, use)

    def finalize(self) -> None:
        """The ledger has the best design already."""


def spin(world: Any, orders: Orders, budget: Budget, send: Callable[[object], None]) -> None:
    """Runs this rank's part until the gap closes or the budget is used up."""
    roles = [HedgingHub, FinderSpoke, LagrangianSpoke][: world.size]  # of two ranks, the hub also bounds
    shares = [len(part) for part in np.array_split(np.arange(world.size), len(roles))]
    bundles = Bundles(orders.problem, at_least=shares[0])
    shares = [min(share, bundles.count) for share in shares]
    needed = world.rank < sum(shares)
    working = world.Split(color=int(needed), key=world.rank)
    if needed:
        arguments = {"orders": orders, "bundles": bundles, "budget": budget, "send": send}
        hub, *spokes = (
            {
                "hub_class" if role is HedgingHub else "spoke_class": role,
                "opt_class": Cylinder,
                "opt_kwargs": arguments | {"all_scenario_names": [str(bundle) for bundle in range(bundles.count)]},
                "rank_ratio": share / shares[0],
            }
            for role, share in zip(roles, shares, strict=True)
        )
        wheel = spin_the_wheel.WheelSpinner(hub, spokes)
        wheel.spin(working)
        # MPICH has only about 2,000 communicators to give, and mpi-sppy frees none.
        for communicator in (wheel.spcomm.strata_comm, wheel.spcomm.cylinder_comm):
            if communicator is not None:
                communicator.Free()
    working.Free()
