"""`python -m benchmarks.faults`: studies run many times, with workers, ranks, the scheduler or the coordinator killed.

The seed fixes each victim, and how many results are stored before it is killed.
"""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from itertools import cycle, islice
from pathlib import Path

import psutil

from benchmarks.dask_rig import Rig, kill, wait_until
from benchmarks.disturbed import STUDIES, await_results, require_done, require_unharmed, start_run, stored, write_study
from benchmarks.harness import BenchmarkError, Table

VICTIMS = ("worker", "scheduler", "coordinator", "rank")
_RANK = "hedging.rank"  # in a rank's command line


class Trials:
    def __init__(self, rig: Rig, scratch: Path, cleanup: ExitStack) -> None:
        self._rig, self._scratch, self._cleanup = rig, scratch, cleanup
        self._start_cluster()

    def _start_run(self, method: str, out: Path) -> None:
        self._run = start_run(self._scratch / method / "study.toml", out, self._rig.flags)
        self._cleanup.callback(kill, self._run)

    def _undisturbed(self, method: str) -> Path:
        if not (out := self._scratch / method / "undisturbed").exists():
            write_study(out.parent, method)
            self._start_run(method, out)
            require_done(self._run, out)
        return out

    def _start_cluster(self) -> None:
        self._scheduler = self._rig.scheduler()
        self._workers = [self._rig.worker() for _ in range(2)]

    def disturb(self, name: str, method: str, victims: list[str], chance: random.Random) -> list[tuple[str, int]]:
        """Returns each victim that was killed while work was left, with the results stored by then."""
        undisturbed, out, earlier, struck = self._undisturbed(method), self._scratch / name, [], []
        results = stored(undisturbed)
        # Most kills meet the subruns, where the methods differ.
        subruns = sum(len(key) == 1 for key in results)
        moments = sorted(chance.randrange(chance.choice((subruns, subruns, len(results) * 5 // 6))) for _ in victims)
        self._start_run(method, out)
        for victim, moment in zip(victims, moments, strict=True):
            self._await_work(out)
            await_results(self._run, out, moment)
            time.sleep(chance.uniform(0, 0.3))
            earlier.append(stored(out))
            unfinished = self._run.poll() is None and len(earlier[-1]) < len(results)
            if unfinished and self._kill(victim, method, out, chance):
                struck.append((victim, len(earlier[-1])))
            earlier.append(stored(out))
        require_done(self._run, out)
        require_unharmed(out, undisturbed, earlier, method)
        return struck

    def _await_work(self, out: Path) -> None:
        """Until this coordinator has the folder, and has written to it."""
        record = out / "run.sqlite"
        began = psutil.Process(self._run.pid).create_time() + 1 if self._run.poll() is None else 0
        wait_until(
            lambda: self._run.poll() is not None or (record.exists() and record.stat().st_mtime > began), "a run"
        )

    def _ranks(self) -> list[psutil.Process]:
        found = []
        for parent in (self._run, *self._workers):
            with suppress(psutil.Error):
                family = psutil.Process(parent.pid).children(recursive=True)
                found += [each for each in family if _RANK in " ".join(each.cmdline()) and not each.children()]
        return found

    def _kill_rank(self, chance: random.Random) -> bool:
        while self._run.poll() is None:
            if ranks := self._ranks():
                time.sleep(chance.uniform(0, 4))  # ranks take seconds to start
                with suppress(psutil.NoSuchProcess):
                    if (rank := chance.choice(ranks)).status() != psutil.STATUS_ZOMBIE:
                        rank.kill()
                        return True
            time.sleep(0.1)
        return False

    def _kill(self, victim: str, method: str, out: Path, chance: random.Random) -> bool:
        if victim == "rank":
            return self._kill_rank(chance)
        if victim == "worker":
            kill(self._workers.pop(chance.randrange(2)))
            self._workers.append(self._rig.worker())
            return True
        if victim == "coordinator":
            kill(self._run)
        else:
            kill(self._scheduler)
            status, said = self._run.wait(120), out.with_suffix(".log").read_text()
            if "Traceback" in said or (status and not ("scheduler went away" in said or "No Dask scheduler" in said)):
                raise BenchmarkError(f"No clear message on a lost scheduler:\n{said[-2000:]}")
            self._rig.close()
            self._start_cluster()
        self._start_run(method, out)
        return True


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--total", type=int, default=200, help="end after so many kills in mid-run")
    parser.add_argument("--runs", type=int, help="or after so many runs")
    parser.add_argument("--kills", type=int, default=8, help="in each run, of victims in shuffled turns")
    parser.add_argument("--methods", nargs="+", default=list(STUDIES), choices=list(STUDIES), help="taken in turn")
    parser.add_argument("--seed", type=int, default=1)
    arguments, tally = parser.parse_args(), Counter[tuple[str, str]]()
    with ExitStack() as cleanup:
        scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="dsc-faults-")))
        trials = Trials(cleanup.enter_context(closing(Rig(scratch / "dask"))), scratch, cleanup)
        for number, method in enumerate(islice(cycle(arguments.methods), arguments.runs), 1):
            if tally.total() >= arguments.total:
                break
            chance = random.Random(f"{arguments.seed} {number}")
            kinds = VICTIMS if method == "ph" else VICTIMS[:-1]
            victims = [each for _ in range(arguments.kills) for each in (*chance.sample(kinds, len(kinds)), "worker")]
            struck = trials.disturb(f"run-{number}", method, victims[: arguments.kills], chance)
            tally.update((method, victim) for victim, _ in struck)
            kills = ", ".join(f"{victim} after {count} results" for victim, count in struck)
            print(f"Run {number} is unharmed, by {method}. Killed: {kills or 'nothing in time'}.", flush=True)
    rows = [[method, *(tally[method, victim] for victim in VICTIMS)] for method in arguments.methods]
    print(Table(f"{tally.total()} kills in mid-run", ["Method", *VICTIMS], rows).markdown())


if __name__ == "__main__":
    try:
        main()
    except BenchmarkError as error:
        sys.exit(str(error))
