"""Running the `dsc` command as a user does, and a tiny study to run it on."""

import csv
import io
import json
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from dsc.cli import main

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
DSC = str(Path(sys.executable).with_name("dsc"))

CAPACITY_MODEL = """\
import pyomo.environ as pyo

import dsc


def build(price: float = 3.0, service: float = 0.0, most: float = 100.0):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=25, mutable=True)
    m.capacity = pyo.Var(bounds=(0, most))
    m.sold = pyo.Var(bounds=(0, m.demand))
    m.limit = pyo.Constraint(expr=m.sold <= m.capacity)
    m.floor = pyo.Constraint(expr=m.sold >= service * m.demand)
    m.profit = pyo.Objective(expr=price * m.sold - m.capacity, sense=pyo.maximize)
    return dsc.Model(m, first_stage=[m.capacity], uncertain=[m.demand], outcomes={"profit": m.profit})
"""
CAPACITY_STUDY = """\
[model]
source = "model.py"

[scenarios]
file = "demand.csv"

[[search]]
type = "saa"

[analysis]
criteria = ["mean(profit)", "var(profit)", "ov(profit)", "risk(profit, 30)"]
"""


@dataclass(frozen=True)
class Finished:
    status: int
    out: str
    err: str

    def json(self, status=0):
        """All of standard output as one object, from a command that ended with `status`."""
        assert self.status == status, self.err
        content = json.loads(self.out)
        assert isinstance(content, dict)
        return content


def dsc_process(*arguments, **popen_options):
    """The installed command in a process of its own."""
    done = subprocess.run([DSC, *map(str, arguments)], capture_output=True, text=True, **popen_options)
    return Finished(done.returncode, done.stdout, done.stderr)


def dsc_inline(*arguments):
    """The same entry point in this process, which saves the start-up."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    own_arguments, sys.argv = sys.argv, ["dsc", *map(str, arguments)]
    try:
        with redirect_stdout(out), redirect_stderr(err):
            main()
    except SystemExit as stop:
        status = stop.code or 0
    finally:
        sys.argv = own_arguments
    return Finished(status, out.getvalue(), err.getvalue())


def threaded(workers, threads_each=1):
    """A Dask cluster whose workers are threads of this process."""
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=threads_each, processes=False, silence_logs=100, **local)


@contextmanager
def dask_scheduler():
    """The address of a cluster in this process, on which a tiny run takes a fraction of a second."""
    with threaded(1, threads_each=2) as cluster:
        yield cluster.scheduler_address


def capacity_study(folder):
    """Buy capacity at 1, then sell what it and demand allow at 3. Demand is 10, 20, 30 or 40."""
    folder.mkdir(exist_ok=True)
    (folder / "model.py").write_text(CAPACITY_MODEL)
    (folder / "demand.csv").write_text("scenario,demand\na,10\nb,20\nc,30\nd,40\n")
    (folder / "study.toml").write_text(CAPACITY_STUDY)
    return folder / "study.toml"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
