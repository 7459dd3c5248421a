"""`python -m benchmarks.beside CHECKOUT [WORD ...]`: dsc's timed commands here and in another checkout, in turn.

The other checkout needs its own `.venv`. Words pick the commands whose names contain one of them.
"""

import argparse
import json
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.cases import hedging, monolith, report, sweep
from benchmarks.harness import ROOT, BenchmarkError, Setting, Table, machine, measure

_ENDED = (0, 4)  # exit statuses with a result
_OUT = "{out}"


def commands(setting: Setting) -> Iterator[tuple[str, list[object]]]:
    """What follows `python -m`. Relative paths are within the checkout that runs the command."""
    data, europe = setting.data, ["examples/europe", "--set", "min_satisfaction=0.4", "--gap", 1e-4]
    table, solve = data / "europe/scenarios_100.csv", ["dsc", "solve"]
    yield "start-up, --help", ["dsc", "--help"]
    yield "start-up, solve", [*solve, "examples/newsvendor/study.toml"]
    yield "start-up, run", ["dsc", "run", "examples/newsvendor/study.toml", "-o", _OUT]
    yield "monolith, Europe", [*solve, *europe, "--scenario-file", table]
    yields = monolith.yields_table(setting, 10_000)
    yield "monolith, farmer", [*solve, "benchmarks/farmer.py", "--scenario-file", yields, "--gap", 1e-4]
    for name, flags in (("storm", ["--scenarios", 1000]), ("ssn", ["--scenarios", 1000]), ("stormG2_1000", [])):
        yield f"monolith, {name}", [*solve, data / "smps-large" / name, *flags, "--gap", 1e-4]
    for count in (100, 1000, 10_000):
        yield f"growth, {count:,}", [*solve, *europe, "--scenarios", count]
    for folder in sorted(path for path in (data / "smps").iterdir() if path.is_dir()):
        for method in ("auto", "ef"):
            yield f"smps, {folder.name}, {method}", [*solve, folder, "--method", method]
    yield "tree, lshaped", [*solve, "examples/hydrothermal/large.toml", "--gap", 1e-4]
    for name in ("pltexpA6_6", "fxm4_16", "watc_10_256"):
        yield f"deep tree, {name}", [*solve, data / "smps-hard" / name, "--gap", 1e-4]
    on_ranks = ["--method", "ph", "--ranks", 3, "--gap", hedging.GAP]
    yield "hedging, farmer", [*solve, hedging.FARMER, "--scenarios", 300, *on_ranks]
    yield "hedging, sslp", [*solve, data / "smps/sslp_5_25_50", *on_ranks]
    for years in (2, 3, 4):
        for method in ("auto", "rolling"):
            flags = ["--set", f"years={years}", "--method", method]
            yield f"sugarcane, {years} years, {method}", [*solve, "examples/sugarcane/horizon.toml", *flags]
    yield "studies, one solve of batch_plants", [*solve, "examples/batch_plants"]
    for name, text, model, flags in (
        ("sweep", sweep.STUDY, "examples/europe/model.py", ["--scenario-file", table]),
        ("report", report.STUDY, "benchmarks/farmer.py", ["--scenarios", 1000]),
    ):
        (study := setting.scratch / f"{name}.toml").write_text(text.format(model=json.dumps(str(ROOT / model))))
        yield name, ["dsc", "run", study, "-o", _OUT, *flags]
    yield "scaling, 2 workers", ["benchmarks.coordinating", "evaluation", _OUT, table, 100, 2]
    yield "coordinator, a million pairs", ["benchmarks.coordinating", "memory", _OUT, 100, 10_000]
    for study in ("europe/study", "europe/risk", "batch_plants/study", "petrochemical/study"):
        yield f"studies, {study}", ["dsc", "run", f"examples/{study}.toml", "-o", _OUT]
    for study in ("study", "roi", "warming", "impacts"):
        yield f"sugarcane, {study}.toml", ["dsc", "run", f"examples/sugarcane/{study}.toml", "-o", _OUT]


def seconds(checkout: Path, command: list[object]) -> float:
    with tempfile.TemporaryDirectory(prefix="dsc-benchmark-") as scratch:
        words = [Path(scratch) / "out" if word == _OUT else word for word in command]
        measured = measure([checkout / ".venv/bin/python", "-m", *words], folder=checkout)
    if measured.status not in _ENDED:
        raise BenchmarkError(f"{command} ended with status {measured.status} in {checkout}:\n{measured.stderr[-2000:]}")
    return measured.seconds


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.beside", description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data", help="the public test data")
    arguments = parser.parse_args()
    print(machine())
    print(Table("Beside another checkout", ["Command", "There", "Here", "Ratio"], []).markdown(), flush=True)
    with tempfile.TemporaryDirectory(prefix="dsc-benchmark-") as scratch:
        for name, command in commands(Setting(False, None, arguments.data.resolve(), Path(scratch))):
            if not arguments.words or any(word in name for word in arguments.words):
                places = (arguments.checkout.resolve(), ROOT)
                pairs = [[seconds(place, command) for place in places] for _ in range(arguments.repeats)]
                there, here = map(statistics.median, zip(*pairs, strict=True))
                print(f"| {name} | {there:.2f} s | {here:.2f} s | {here / there:.2f} |", flush=True)


if __name__ == "__main__":
    main()
