"""The study file: its tables, and errors that point into it."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dsc.analysis.advice import Questions
from dsc.analysis.criteria import Criterion
from dsc.arrays import Sense
from dsc.errors import InputError, suggest
from dsc.reports.assessment import resolve_criteria, resolve_questions
from dsc.scenarios.spec import ScenarioSpec
from dsc.search import AnySearch
from dsc.search.epsilon import Epsilon
from dsc.search.sensitivity import Sensitivity
from dsc.search.single import Single
from dsc.search.validation import Validation
from dsc.solvers.settings import Settings
from dsc.tables import read_text

Table = TypeVar("Table", bound=BaseModel)

# Between double quotes, TOML takes the \t of data\table.csv for a tab.
_WINDOWS_PATH = str.maketrans({"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f"})
_PASTED_SPACES = re.compile(r"[\xa0\u2009\u202f\u3000]")
_HINTS = {
    r"^\s*\[\[?\s*search\s*\]": "Start each search with [[search]], in double brackets.",
    r"\\": "Write a Windows path with / or in 'single quotes'.",
    r"[\u2018-\u201e]": "Use straight quotes, not typographic ones.",
    r"= *[+-]?\d+(,\d|[\d.]* ?%)": "Write a number with a decimal point, and no other separator or % sign.",
    r"= *(True|False|TRUE|FALSE)\b": "Write true or false in lower case.",
    r"^```": "Remove the line.",
    r"= *(?!true|false)[A-Za-z]": "Put text in quotes.",
}


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ModelSpec(_Table):
    source: str = Field(min_length=1)
    options: dict[str, Any] = {}


class AnalysisSpec(_Table):
    criteria: list[str] = []
    tolerance: float = Field(default=1e-4, ge=0, le=1)
    order: int | None = Field(default=None, ge=1)
    correlations: bool = False
    reduce: float | None = Field(default=None, ge=0, le=1)
    keep: list[str] = []
    electre: dict[str, list[float]] = {}
    fans: list[str] = []  # variables to chart by stage, where a search leaves a policy


class StudyFile(_Table):
    name: str | None = None
    model: ModelSpec
    scenarios: ScenarioSpec = ScenarioSpec()
    solve: Settings = Settings()
    search: list[AnySearch] = Field([Single(type="solve")], min_length=1)
    outcomes: dict[str, Sense] = {}
    analysis: AnalysisSpec = AnalysisSpec()
    validation: Validation | None = None
    sensitivity: list[Sensitivity] = []
    labels: dict[str, str] = {}  # for the report, by the name of an outcome or of first-stage variables
    units: dict[str, str] = {}

    @property
    def objectives(self) -> list[str]:
        """All that the study names for optimising."""
        traded = [text for search in self.search if isinstance(search, Epsilon) for text in search.objectives]
        return traded if self.solve.objective is None else [*traded, self.solve.objective]

    def criteria(self, senses: Mapping[str, Sense | None]) -> list[Criterion]:
        """What designs are ranked by, once all of [analysis] is found to fit the outcomes."""
        asked = self.analysis
        criteria = resolve_criteria(asked.criteria, senses, self.objectives)
        resolve_questions(Questions(asked.correlations, asked.reduce, asked.keep, asked.electre), criteria)
        return criteria


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            content = tomllib.loads(_PASTED_SPACES.sub(" ", text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(text, str(error))}") from error
    searches = content["search"] if isinstance(content.get("search"), list) else []
    paths = [(content.get("model"), "source"), (content.get("scenarios"), "file"), *((s, "design") for s in searches)]
    for table, key in paths:
        if isinstance(table, dict) and key in table:
            table[key] = _with_slashes(table[key], f"{path}: {key}")
    return content


def _with_slashes(value: Any, where: str) -> Any:
    if isinstance(value, list):
        return [_with_slashes(item, where) if isinstance(item, str) else item for item in value]
    if isinstance(value, str) and "\0" in value:
        raise InputError(f"{where} = {value!r} is not a path. Write it with / between its folders.")
    return value.translate(_WINDOWS_PATH) if isinstance(value, str) else value


def _hint(text: str, fault: str) -> str:
    place = re.search(r"at line (\d+)", fault)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    return next((f" {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")


def validated(table: type[Table], data: Mapping[str, Any], where: str) -> Table:
    try:
        return table.model_validate(data)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors():
            faults.setdefault(_place(fault["loc"], data, fault["type"] == "missing"), _explained(fault, table))
        lines = [f"{where}{', ' * bool(place)}{place}: {text}" for place, text in faults.items()]
        raise InputError("\n".join(lines[:8])) from error


def _place(location: tuple[int | str, ...], data: Any, missing: bool) -> str:
    """The path to a fault as the user wrote it, without the names that pydantic gives to a union's members."""
    place = ""
    for key in location:
        if isinstance(data, list) and isinstance(key, int):
            place, data = f"{place} no. {key + 1}", data[key]
        elif isinstance(data, Mapping) and key in data:
            place, data = f"{place}.{key}", data[key]
    return (f"{place}.{location[-1]}" if missing else place).lstrip(".")


def _explained(fault: Any, table: type[BaseModel]) -> str:
    match fault["type"]:
        case "extra_forbidden":
            return f"unknown key. {suggest(str(fault['loc'][-1]), _keys_at(table, fault['loc'][:-1]))}"
        case "missing":
            return "this key is required."
        case "union_tag_not_found":
            return 'the key "type" is required.'
        case "union_tag_invalid":
            known = [tag.strip(" '") for tag in fault["ctx"]["expected_tags"].split(",")]
            return f"unknown type {fault['ctx']['tag']!r}. {suggest(fault['ctx']['tag'], known)}"
        case "list_type" if isinstance(fault["input"], Mapping):
            name = ".".join(key for key in fault["loc"] if isinstance(key, str))
            if fault["loc"][-1] in ("search", "correlations", "sensitivity"):
                return f"there can be several, so each takes double brackets. Write [[{name}]], not [{name}]."
        case "model_type" | "dict_type" if isinstance(fault["input"], list) and len(fault["loc"]) == 1:
            return f"there can be only one, so it takes single brackets. Write [{fault['loc'][0]}]."
        case "model_type" | "dict_type":
            return f"this must be a table, not {fault['input']!r}."
        case "value_error":
            return f"{str(fault['ctx']['error']).rstrip('.')}."
    return f"{fault['msg'][0].lower()}{fault['msg'][1:]}, not {fault['input']!r}."


def _keys_at(table: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    def tables_in(annotation: Any) -> list[type[BaseModel]]:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return [annotation]
        return [found for part in get_args(annotation) for found in tables_in(part)]

    tables = [table]
    for key in location:
        tagged = [t for t in tables if "type" in t.model_fields and key in get_args(t.model_fields["type"].annotation)]
        inner = [
            found for t in tables if key in t.model_fields for found in tables_in(t.model_fields[str(key)].annotation)
        ]
        tables = tagged or inner or tables
    return list(dict.fromkeys(name for t in tables for name in t.model_fields))
