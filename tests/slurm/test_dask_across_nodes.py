"""A user's own Dask cluster, across two nodes with addresses and names of their own."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack

import pytest
from commands import capacity_study, edit
from separate_nodes import separate_nodes

from dsc.execution.tls import throwaway_credentials

# With demand 1 to 600 the best capacity is 400.
BEST_OF_MANY = 3 * sum(min(demand, 400) for demand in range(1, 601)) / 600 - 400
ON_DASK = """
import json, socket, sys
from distributed import Client
import dsc

def tasks_done():
    return dict(client.run(lambda dask_worker: (socket.gethostname(), dask_worker.state.executed_count)).values())

with Client(sys.argv[1], timeout=120) as client:
    client.wait_for_workers(2)
    solution = dsc.solve("study.toml", method="lshaped", options={"most": 1000}, scheduler=client)
    spread = tasks_done()
    dsc.run("study.toml", "out", options={"most": 1000}, scheduler=client)
    print(json.dumps([solution.status, solution.objective, spread, tasks_done(), sorted(client.nthreads())]))
"""


@pytest.fixture
def nodes(tmp_path):
    with separate_nodes(tmp_path) as made:
        yield made


def test_a_solve_and_a_study_spread_over_a_dask_cluster_with_tls(nodes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    edit(capacity_study(tmp_path), '"saa"', '"sweep"\noption = "service"\nvalues = [0.0, 0.7, 0.8, 0.9]')
    (tmp_path / "demand.csv").write_text("scenario,demand\n" + "".join(f"s{n},{n}\n" for n in range(1, 601)))
    for name, value in throwaway_credentials(tmp_path / "tls").environment().items():
        monkeypatch.setenv(name, value)
    address, dask = f"tls://{nodes[0].address}:8786", [sys.executable, "-m", "dask"]
    private = ("--no-dashboard", "--dashboard-address=127.0.0.1:0")
    commands = [nodes[0].command(*dask, "scheduler", f"--host={address}", *private)]
    commands += [node.command(*dask, "worker", address, "--nthreads=1", "--no-nanny", *private) for node in nodes]
    with ExitStack() as stack:
        for command in commands:
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        status, objective, spread, in_all, workers = json.loads(nodes[1].run(sys.executable, "-c", ON_DASK, address))
    assert (status, objective) == ("optimal", pytest.approx(BEST_OF_MANY))
    assert [re.sub(r":\d+$", "", worker) for worker in workers] == [f"tls://{node.address}" for node in nodes]
    assert all(1 < spread[node.name] < in_all[node.name] for node in nodes), (spread, in_all)
    subruns = json.loads((tmp_path / "out/summary.json").read_text())["subruns"]
    assert {subrun["status"] for subrun in subruns} == {"optimal"}
