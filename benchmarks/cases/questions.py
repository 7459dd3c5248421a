"""Questions about the European case: one scenario's plan, and why a study with 1,000 scenarios is infeasible."""

import numpy as np

from benchmarks.harness import DSC, BenchmarkError, Setting, Table, measure

_STUDY = "examples/europe"


def run(setting: Setting) -> Table:
    count, design = 5 if setting.quick else 1000, setting.scratch / "design.json"
    design.write_text(measure([*DSC, "solve", _STUDY, "--scenarios", 5, "--json"]).stdout)
    shown = [measure([*DSC, "inspect", _STUDY, "--design", design, "--scenario", "s17"]) for _ in range(3)]
    if any(each.status for each in shown):
        raise BenchmarkError(shown[0].stderr)
    rows: list[list[object]] = [
        ["One scenario's values and duals", f"{np.median([s.seconds for s in shown]):.1f} s", ""]
    ]
    ran = measure([*DSC, "solve", _STUDY, "--scenarios", count, "--set", "min_satisfaction=1.01", "--json"])
    cause = ran.answer(statuses=(3,))["cause"]
    if not (cause["fewest"] and cause["irreducible"]):
        raise BenchmarkError(cause["text"])
    found = f"{len(cause['scenarios'])} scenario, {len(cause['members'])} constraints and bounds"
    rows.append([f"Why {count:,} scenarios are infeasible, with the solve", ran.time, found])
    return Table("Questions", ["Question", "Time", "Answer"], rows)
