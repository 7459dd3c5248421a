"""Whether answers are right: realistic models in random units, by every method and goal, beside their twins."""

import itertools
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.answers.trials import SHORT_LIMIT, TIME_LIMIT, Trial, trials
from benchmarks.answers.twin import Unsolved
from benchmarks.harness import BenchmarkError, Setting, Table

_SOLVES, _QUICK_SOLVES = 5000, 20
_FIRST_SEED = 10_000  # past those of the tests
_FAULTS = ("false status", "invalid bound", "wrong objective", "error")


@contextmanager
def _quiet() -> Iterator[None]:
    """SciPy's HiGHS prints from C."""
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def run(setting: Setting) -> Table:
    done: list[Trial] = []
    unjudged = 0
    with _quiet():
        for seed in itertools.count(_FIRST_SEED):
            if sum(trial.limit == TIME_LIMIT for trial in done) >= (_QUICK_SOLVES if setting.quick else _SOLVES):
                break
            try:
                done += trials(seed if seed % 5 else -seed)
            except Unsolved:
                unjudged += 1
    rows = [_row(name, [t for t in done if t.method == name]) for name in dict.fromkeys(t.method for t in done)]
    notes = [
        f"{seed - _FIRST_SEED:,} models. Of those, {unjudged} were cut short, as SciPy could not solve their twins.",
        f"The time limit is {TIME_LIMIT:g} s, or {SHORT_LIMIT:g} s for the short solves, which need not finish.",
    ]
    header = ["Method", "Solves", "Finished", "Short solves", *map(str.capitalize, _FAULTS), "Greatest overrun"]
    table = Table("Right answers in any units", header, [*rows, _row("All", done)], notes)
    if faulty := [trial for trial in done if trial.fault]:
        raise BenchmarkError("\n".join([table.markdown(), *map(str, faulty)]))
    return table


def _row(name: str, done: list[Trial]) -> list[object]:
    full, faults = [trial for trial in done if trial.limit == TIME_LIMIT], Counter(trial.fault for trial in done)
    finished = f"{100 * sum(trial.finished for trial in full) / max(len(full), 1):.2f} %"
    overrun = max(0.0, *(trial.seconds - trial.limit for trial in done))
    return [
        name,
        f"{len(full):,}",
        finished,
        f"{len(done) - len(full):,}",
        *map(faults.__getitem__, _FAULTS),
        f"{overrun:.2f} s",
    ]
