"""A simulation of one European solve on 32 workers, one of them ten times slower."""

import statistics
import sys

from benchmarks.harness import BenchmarkError, Setting, Table, measure
from benchmarks.many_workers import STRETCH


def run(setting: Setting) -> Table:
    scenarios, workers = (30, 3) if setting.quick else (10_000, 32)
    found = measure([sys.executable, "-m", "benchmarks.many_workers", scenarios, workers], setting.cap).answer()
    if not found:
        raise BenchmarkError("The simulation was stopped at the cap.")
    own = found["one core"] - found["solving"]

    def row(name: str, solving: float, wall: float) -> list[object]:
        gain = (own + solving) / wall
        return [name, f"{own + solving:,.0f} s", f"{wall:.1f} s", f"{gain:.1f}", f"{gain / found['capacity']:.0%}"]

    return Table(
        f"A simulation: {scenarios:,} European scenarios on {workers} workers",
        ["Waits", "On one core", "Simulated", "Speed-up", "Efficiency"],
        [
            row("As measured, median of three", found["solving"], statistics.median(found["walls"])),
            row(f"{STRETCH} times as long", STRETCH * found["solving"], found["stretched"]),
        ],
        [f"The solve has {found['batches']:,} batches, and {own:.1f} s of the coordinator's own work."],
    )
