"""Nested Benders on large listed trees, and SDDP on ten years of Brazil beside the textbook loop."""

import csv
import json
import sys
from pathlib import Path

from benchmarks.harness import DSC, ROOT, BenchmarkError, Measured, Setting, Table, measure

BRAZIL = ROOT / "examples/brazil"
_STUDY = """\
[model]
source = {model}
options.months = {months}
[scenarios]
file = {inflows}
stagewise = true
columns = {{ scenario = "year", stage = "month" }}
cycle = 12
"""
_OPTIMA = {"pltexpA6_6": -28.134408, "fxm4_16": 18438.995, "watc_10_256": -1841.2985}
_PLAIN = """\
import json, sys
from benchmarks.plain_sddp import bounds
for seconds, bound in bounds(120):
    if seconds > float(sys.argv[1]):
        break
    last = bound
print(json.dumps({"bound": last}))
"""


def brazil(setting: Setting, months: int, years: int) -> Path:
    """A study that draws from the last so many years."""
    with (BRAZIL / "data/inflows.csv").open(newline="") as file:
        header, *lines = csv.reader(file)
    kept, inflows = sorted({line[0] for line in lines})[-years:], setting.scratch / f"inflows-{years}.csv"
    with inflows.open("w", newline="") as file:
        csv.writer(file).writerows([header, *(line for line in lines if line[0] in kept)])
    paths = {"model": json.dumps(str(BRAZIL / "model.py")), "inflows": json.dumps(str(inflows))}
    (study := setting.scratch / f"brazil-{months}-{years}.toml").write_text(_STUDY.format(months=months, **paths))
    return study


def run(setting: Setting) -> Table:
    rows: list[list[str]] = []

    def solve(name: str, target: Path, *flags: object, optimum: float | None = None) -> None:
        solved = measure([*DSC, "solve", target, "--json", *flags], setting.cap)
        rows.append([name, *_cells(solved)])
        print(rows[-1], file=sys.stderr, flush=True)
        found = solved.answer()
        if optimum and found and abs(found["objective"] - optimum) > (found["gap"] + 1e-6) * abs(optimum):
            raise BenchmarkError(f"{name} gave {found['objective']}, not {optimum}.")

    solve("Brazil, 3 months, 6,724 leaves", brazil(setting, 3, 82), optimum=782_309.19)
    if not setting.quick:
        solve("Brazil, 6 months, 100,000 leaves", brazil(setting, 6, 10), "--gap", 1e-4)
        for name, optimum in _OPTIMA.items():
            solve(name, setting.data / "smps-hard" / name, "--gap", 1e-4, optimum=optimum)
        for method in ("nested", "sddp"):
            flags = ("--method", method, "--gap", 1e-6)
            solve("Brazil, 12 months, 2,048 leaves", brazil(setting, 12, 2), *flags, optimum=25_447_251.32)
    decade, share = brazil(setting, 120, 82), 0.1 if setting.quick else 1
    plain = measure([sys.executable, "-c", _PLAIN, 120 * share])
    rows.append(["120 months, the plain loop", "", "", "", f"{plain.answer()['bound']:,.0f}", plain.time, plain.memory])
    for workers, seconds in ((1, 15), (1, 60), (2, 60), (2, 300)):
        name = f"120 months, {workers} worker(s), limit {seconds} s"
        solve(name, decade, "--workers", workers, "--time-limit", seconds * share)
    return Table("Deep trees", ["Problem", "Method", "Iterations", "Objective", "Bound", "Time", "Peak memory"], rows)


def _cells(solved: Measured) -> list[str]:
    if not (found := solved.answer()):
        return ["", "", "", "", solved.time, solved.memory]
    digits = ",.0f" if abs(found["bound"]) > 1e7 else ",.8g"
    objective = " to ".join(f"{value:{digits}}" for value in found["interval"] or [found["objective"]])
    iterations = found["message"].partition(" after ")[2].partition(" ")[0]
    return [found["method"], iterations, objective, f"{found['bound']:{digits}}", solved.time, solved.memory]
