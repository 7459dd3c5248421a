"""The keys and option values that a study may have on a server. A search declares its own keys; any other
that is not listed here is refused."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from dsc.errors import InputError
from dsc.search.subrun import Search
from dsc.study.file import StudyFile

# Before adding a key: if it names a file or code, confine it in admission.py; if it sets a size, count it in sizes.py.
ALLOWED = {
    "StudyFile": "name model scenarios solve search outcomes analysis validation sensitivity labels units",
    "ModelSpec": "source options",
    "ScenarioSpec": "count branching seed method file sheet columns split day_first encoding rescale sampler "
    "distributions correlations draws stagewise cycle markov",
    "Markov": "start transitions distributions",
    "Distribution": "type mean sd cv low mode high values probabilities min max relative correlation",
    "Correlation": "between value same_index",
    "Settings": "method gap absolute_gap time_limit explain_limit solver objective bounds cvar_weight cvar_tail",
    "AnalysisSpec": "criteria tolerance order correlations reduce keep electre fans",
    "Sensitivity": "option values",
    "Validation": "scenarios confidence",
}

_PLAIN = re.compile(r"[\w .,()\[\]+=/-]*")
# Anywhere in the text, since a model may split it into a list.
_LEADS_AWAY = re.compile(r"(?<!\w)/|/(?!\w)|\.\.|(?<!\w)\.(?!\d)|\.py")
_NAMES_CODE = re.compile(r"solver|module|exec|program|command|launcher|script|(?<![a-z])cmd", re.IGNORECASE)
_NUMBER_OR_SWITCH = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?|true|false", re.IGNORECASE)


def check_keys(spec: StudyFile) -> None:
    for place in _unlisted(spec, ""):
        raise InputError(f"{place} cannot be set on a server. Remove it.")
    if spec.solve.solver != "highs":
        raise InputError(f'solve.solver is {spec.solve.solver!r}, and a server runs only "highs". Remove it.')


def _unlisted(value: Any, place: str) -> Iterator[str]:
    if isinstance(value, BaseModel) and not isinstance(value, Search):
        for key in sorted(value.model_fields_set):
            if key not in ALLOWED.get(type(value).__name__, "").split():
                yield f"{place}{key}"
            yield from _unlisted(getattr(value, key), f"{place}{key}.")
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _unlisted(item, place)


def option_values(spec: StudyFile) -> Iterator[tuple[str, Any]]:
    """Every value that the study would hand to its model."""
    yield from spec.model.options.items()
    for search in spec.search:
        yield from search.options()
    yield from ((each.option, value) for each in spec.sensitivity for value in each.values)


def check_option(name: str, value: Any) -> None:
    """A model may take any text for a path, so text must be harmless as one."""
    if isinstance(value, dict):
        for key, item in value.items():
            check_option(name, key)
            check_option(f"{name}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            check_option(name, item)
    elif isinstance(value, str):
        if len(value) > 200 or not _PLAIN.fullmatch(bare := _without_marks(value)) or _LEADS_AWAY.search(bare):
            raise InputError(
                f"The option {name!r} is {value[:200]!r}. On a server, text in an option must be plain words or a "
                "path to data inside the study's folder, with no '..' and no '/' at the start."
            )
        if _NAMES_CODE.search(name) and not (_NUMBER_OR_SWITCH.fullmatch(value) or value == "highs"):
            raise InputError(f"The option {name!r} may name a program, so it takes no text on a server. Remove it.")


def _without_marks(text: str) -> str:
    """Accents, vowel signs and joiners belong to words, though a pattern takes them for no letters."""
    return "".join(c for c in text if unicodedata.category(c)[0] != "M" and c not in "\u200c\u200d")
