"""Bounds that tie scenarios together: the capacity plan's front of cost, CVaR and emissions, and a European mean."""

import json
from pathlib import Path

from benchmarks import plain_front
from benchmarks.harness import DSC, ROOT, BenchmarkError, Measured, Setting, Table, measure
from benchmarks.weather import write_years
from dsc.study.reading import read_record

GAP = 1e-4
STUDY = f"""
model.source = {json.dumps(str(ROOT / "examples/capacity_plan/model.py"))}
scenarios.file = "years.csv"
solve.gap = {GAP}
search = [{{ type = "epsilon", objectives = {json.dumps(plain_front.MEASURES)}, points = 3 }}]
outcomes = {{ co2 = "min", unserved = "min" }}
analysis.criteria = {json.dumps(plain_front.MEASURES)}
"""


def front(setting: Setting, count: int) -> tuple[Measured, Path]:
    (folder := setting.scratch / str(count)).mkdir()
    write_years(folder / "years.csv", count)
    (folder / "study.toml").write_text(STUDY)
    ran = measure([*DSC, "run", folder / "study.toml", "-o", folder / "out"], setting.cap)
    if ran.status:
        raise BenchmarkError(f"The front of {count} scenarios ended with status {ran.status}:\n{ran.stderr[-2000:]}")
    return ran, folder


def greatest_difference(folder: Path) -> float:
    """Of each solved subrun's objective from an independent extensive form's, as a share of it."""
    whole, differences = plain_front.extensive_form(folder / "years.csv"), []
    for subrun in read_record(folder / "out").subruns:
        if subrun.objective is not None and not subrun.message.startswith("Not solved"):
            objective = subrun.label.removeprefix("best ") if subrun.role == "anchor" else plain_front.MEASURES[0]
            best = plain_front.optimum(whole, objective, subrun.axes)
            differences.append(abs(subrun.objective - best) / max(abs(best), 1.0))
            if not differences[-1] <= GAP:
                raise BenchmarkError(f"{subrun.label} gave {subrun.objective}, and the extensive form {best}.")
    return max(differences)


def run(setting: Setting) -> Table:
    counts = (4, 8) if setting.quick else (30, 300)
    (small, folder), (large, _) = (front(setting, count) for count in counts)
    rows = [
        [f"Capacity plan, 3 by 3, {n} scenarios", r.time, r.memory] for n, r in zip(counts, (small, large), strict=True)
    ]
    table = setting.data / f"europe/scenarios_{10 if setting.quick else 100}.csv"
    flags = ["--scenario-file", table, "--bound", "mean(satisfaction) >= 0.7", "--gap", GAP, "--json"]
    europe = measure([*DSC, "solve", "examples/europe", *flags], setting.cap)
    rows.append([f"Europe, mean(satisfaction) >= 0.7: {europe.answer().get('status')}", europe.time, europe.memory])
    notes = [] if small.capped else [f"Greatest difference from an extensive form: {greatest_difference(folder):.1e}."]
    return Table("Coupled bounds", ["Problem", "Time", "Peak memory"], rows, notes)
