"""Warnings of settings that a study is given and does not use."""

import logging
from collections.abc import Sequence

from dsc.errors import listed
from dsc.scenarios.spec import TABLE_KEYS, ScenarioSpec
from dsc.search.reduction import Reduced
from dsc.study.file import StudyFile

log = logging.getLogger("dsc")


def warn_of_replaced(written: ScenarioSpec, used: ScenarioSpec, file_given: bool, count_given: bool) -> None:
    """What the options of a command drop from [scenarios], beyond the keys that they are for."""
    if file_given:
        keys = [
            *["count"] * (not count_given),
            "branching",
            "draws",
            "markov",
            "method",
            "sampler",
            "distributions",
            "correlations",
        ]
        if dropped := [key for key in keys if getattr(written, key) != getattr(used, key)]:
            fix = f" Add --scenarios {written.count} to keep the count." if "count" in dropped else ""
            log.warning(f"The scenario file replaces the study's {listed(dropped, 6)}, which will not be used.{fix}")
    elif written.branching and not used.branching:
        log.warning(
            f"The study's branching {written.branching} does not give {used.count:,} scenarios, and is not used."
        )


def warn_of_idle(spec: StudyFile, seed_written: bool, seed_given: bool) -> None:
    scenarios = spec.scenarios
    if scenarios.file is None:
        # Dates may also index a distribution's arguments.
        keys = [key for key in TABLE_KEYS if key != "day_first" or not scenarios.distributions]
        _warn_of_keys([key for key in keys if key in scenarios.model_fields_set], "there is no scenario table")
    elif not (scenarios.distributions or scenarios.sampler or scenarios.stagewise):
        reduces = any(isinstance(search, Reduced) for search in spec.search)
        if seed_given or (seed_written and not reduces):
            log.warning(
                f"All scenarios come from a table, so the seed has no effect{' but on the reduction' * reduces}. "
                "For scenarios that a design has not seen, give another table, or hold some out for [validation]."
            )


def warn_of_tail(spec: StudyFile) -> None:
    averse = spec.solve.cvar_weight or any(search.type == "aversion" for search in spec.search)
    if "cvar_tail" in spec.solve.model_fields_set and not averse:
        log.warning("cvar_tail has no effect, as cvar_weight is 0.")


def warn_of_rescale(scenarios: ScenarioSpec, reason: str) -> None:
    _warn_of_keys(["rescale"] * scenarios.rescale, reason)


def _warn_of_keys(keys: Sequence[str], reason: str) -> None:
    if keys:
        log.warning(f"[scenarios] sets {listed(keys)} to no effect, as {reason}.")
