"""`dsc solve` beside plain mpi-sppy with HiGHS, on the same scenarios and to the same gap."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import driver, farmer
from benchmarks.harness import DSC, ROOT, BenchmarkError, Measured, Setting, Table, measure, speedup

GAP = 1e-4
_DECOMPOSITION_CAP = 40.0  # seconds for mpi-sppy's own decompositions
_SMPS_CAP = 15  # times dsc's own time
Runs = Iterator[tuple[str, Measured]]


def run(setting: Setting) -> Table:
    europe, count = setting.data / "europe/scenarios_100.csv", 3 if setting.quick else 100
    farms, smps = 30 if setting.quick else 10_000, 10 if setting.quick else 1000
    floor = ("--set", "min_satisfaction=0.4")
    instances = {
        f"Europe at 0.4, {count} scenarios": _pyomo(setting, "europe", europe, count, ROOT / "examples/europe", *floor),
        f"Farmer, {farms:,}": _pyomo(
            setting, "farmer", yields_table(setting, farms), farms, ROOT / "benchmarks/farmer.py"
        ),
        f"storm, {smps:,}": _smps(setting, "storm", "--scenarios", smps),
        f"ssn, {smps:,}": _smps(setting, "ssn", "--scenarios", smps),
    } | ({} if setting.quick else {"stormG2_1000": _smps(setting, "stormG2_1000")})
    return Table(
        f"Beside mpi-sppy, gap {GAP:g}",
        ["Instance", "Method", "Time", "Peak memory", "Objective", "Times dsc's"],
        [row for name, runs in instances.items() for row in _compared(name, runs)],
        [
            "Every run that finished agrees with dsc within the gap. mpi-sppy cannot read these SMPS files, so there "
            f"its extensive form is that of `dsc solve --method ef`, stopped at {_SMPS_CAP} times dsc's time.",
            driver.NOTE,
        ],
    )


def _compared(instance: str, runs: Runs) -> Iterator[list[object]]:
    name, ours = next(runs)
    if (value := ours.answer().get("objective")) is None:
        raise BenchmarkError(f"dsc did not finish {instance} within the cap.")
    yield [instance, name, ours.time, ours.memory, f"{value:,.8g}", ""]
    for name, theirs in runs:
        if name == "mpi-sppy PH":
            found = f"gap {driver.last_gap(theirs)}"
        elif (objective := theirs.answer().get("objective")) is None:
            found = "none"
        elif abs(objective - value) > GAP * abs(value):
            raise BenchmarkError(f"{instance}: {name} gave {objective}, and dsc {value}.")
        else:
            found = f"{objective:,.8g}"
        print(instance, name, theirs.time, file=sys.stderr)
        yield ["", name, theirs.time, theirs.memory, found, speedup(theirs, ours)]


def _pyomo(setting: Setting, case: str, table: Path, count: int, *target: object) -> Runs:
    flags = ["--scenario-file", table, "--scenarios", count, "--gap", GAP, "--json"]
    yield "dsc", measure([*DSC, "solve", *target, *flags], setting.cap)
    plain, data = [sys.executable, "-m", "benchmarks.plain_mpisppy"], [case, table, count, GAP]
    yield "mpi-sppy EF", measure([*plain, "ef", *data], setting.cap)
    yield "mpi-sppy L-shaped", measure([*plain, "lshaped", *data], setting.cap or _DECOMPOSITION_CAP)
    module = ["--module-name", "benchmarks.plain_mpisppy", "--case", case, "--table", table, "--num-scens", count]
    yield "mpi-sppy PH", driver.hedge(setting, GAP, _DECOMPOSITION_CAP, *module, "--linearize-proximal-terms")


def _smps(setting: Setting, name: str, *flags: object) -> Runs:
    command = [*DSC, "solve", setting.data / "smps-large" / name, *flags, "--gap", GAP, "--json"]
    yield "dsc", (ours := measure(command, setting.cap))
    yield "mpi-sppy EF", measure([*command, "--method", "ef"], setting.cap or _SMPS_CAP * ours.seconds)


def yields_table(setting: Setting, count: int) -> Path:
    tons = farmer.sample(np.random.default_rng(0), count)["tons"]
    lines = [f"{s},{crop},{t}\n" for s in range(count) for crop, t in zip(farmer.MEAN_YIELD, tons[s], strict=True)]
    (path := setting.scratch / "yields.csv").write_text("scenario,crop,tons\n" + "".join(lines))
    return path
