"""A simulation of one European solve on 32 workers, one of them ten times slower."""

import statistics
import sys

from benchmarks.harness import BenchmarkError, Setting, Table, measure


def run(setting: Setting) -> Table:
    scenarios, workers = (30, 3) if setting.quick else (10_000, 32)
    found = measure([sys.executable, "-m", "benchmarks.many_workers", scenarios, workers], setting.cap).answer()
    if not found:
        raise BenchmarkError("The simulation was stopped at the cap.")
    alone, wall = found["one core"], statistics.median(found["walls"])
    return Table(
        f"A simulation: {scenarios:,} European scenarios on {workers} workers",
        ["Figure", "Measured"],
        [
            ["The solve on one core", f"{alone:.1f} s"],
            [f"Of that, its {found['batches']:,} batches of scenarios", f"{found['solving']:.1f} s"],
            ["On the simulated cluster, median of three", f"{wall:.1f} s"],
            ["Speed-up", f"{alone / wall:.1f}"],
            [f"Efficiency, of {found['capacity']:.1f} workers' worth", f"{alone / wall / found['capacity']:.0%}"],
        ],
    )
