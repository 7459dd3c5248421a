"""The limits on a study's size, as far as its study file tells."""

import re
from collections.abc import Iterator
from math import prod

from dsc.errors import InputError
from dsc.service.fields import option_values
from dsc.service.settings import Limits
from dsc.study.file import StudyFile

MOST_SEARCHES = 20
MOST_TABLES = 20  # a list can name one upload many times, and each is read into memory
_COUNTING_OPTIONS = ("num_scens", "scenario_count", "num_scenarios", "branching_factors")  # of mpi-sppy modules


def check_sizes(spec: StudyFile, limits: Limits) -> None:
    if len(spec.search) > MOST_SEARCHES:
        raise InputError(f"The study has {len(spec.search):,} searches, and a server takes {MOST_SEARCHES}. Split it.")
    for place, count in _samples(spec):
        check_scenarios(place, count, limits)
    if (tables := len(spec.scenarios.tables)) > MOST_TABLES:
        raise InputError(f"The study joins {tables:,} tables, and a server takes {MOST_TABLES}. Use fewer.")
    if (
        cells := sum(search.cells() for search in spec.search) + sum(len(each.values) for each in spec.sensitivity)
    ) > limits.cells:
        raise InputError(
            f"The searches have {cells:,} grid cells, and this server's limit is {limits.cells:,}. "
            "Use fewer points or values."
        )


def check_scenarios(place: str, count: int, limits: Limits) -> None:
    if count > limits.scenarios:
        many = f"{count:,}" if count < 10**15 else "too many"
        raise InputError(f"{place} has {many} scenarios, and this server's limit is {limits.scenarios:,}. Use fewer.")


def _samples(spec: StudyFile) -> Iterator[tuple[str, int]]:
    yield "The study", spec.scenarios.count or prod(spec.scenarios.branching or [])
    yield "Each stage", spec.scenarios.draws or 0
    yield "The cycle", spec.scenarios.cycle or 0
    if spec.validation is not None:
        yield "[validation]", spec.validation.scenarios
    for search in spec.search:
        yield from search.samples().items()
    for name, value in option_values(spec):
        if name.lstrip("-").replace("-", "_") in _COUNTING_OPTIONS:
            yield f"With the option {name}, the study", prod(map(int, re.findall(r"\d{1,20}", str(value))))
