"""The tables that say why a design is risky, for a run's candidate and an evaluation alike."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dsc.analysis.drivers import METHOD
from dsc.arrays import Floats, Sense
from dsc.errors import InputError, suggest
from dsc.reports.sheets import unusual_words
from dsc.study.risks import Sample

if TYPE_CHECKING:
    from pandas import DataFrame

_DRIVER_COLUMNS = ["outcome", "input", "correlation", "low", "high", "clear", "effect"]


def named_outcome(senses: Mapping[str, Sense | None], outcome: str | None) -> str:
    if outcome is not None and outcome not in senses:
        raise InputError(f"There is no outcome {outcome!r}. {suggest(outcome, senses)}")
    return outcome or next(iter(senses))


def worst_table(
    sample: Sample, outcomes: Mapping[str, Floats], senses: Mapping[str, Sense | None], outcome: str | None, count: int
) -> "DataFrame":
    import pandas as pd

    name = named_outcome(senses, outcome)
    if senses[name] is None:
        raise InputError(f'Say which way is better for {name!r}: "max" or "min" under [outcomes].')
    found = sample.worst(outcomes[name], senses[name], count)
    rows = [(row["scenario"], row["probability"], row["value"], unusual_words(row)) for row in found]
    return pd.DataFrame(rows, columns=["scenario", "probability", name, "what sets it apart"]).set_index("scenario")


def drivers_table(rows: list[dict[str, Any]]) -> "DataFrame":
    import pandas as pd

    table = pd.DataFrame(rows, columns=_DRIVER_COLUMNS).set_index(["outcome", "input"])
    table.attrs["method"] = METHOD
    return table
