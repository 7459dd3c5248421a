"""The [scenarios] table of a study file."""

from __future__ import annotations

from math import prod
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, model_validator

from dsc.scenarios.times import Period
from dsc.tables.loading import split_sheet
from dsc.tables.text import checked_encoding

Method = Literal["monte-carlo", "latin-hypercube", "sobol"]
Columns = dict[str, str]  # from `scenario`, `probability`, a Param, a cell or a set, to the header that it has
DEFAULT_COUNT = 100
TABLE_KEYS = ("columns", "split", "day_first", "encoding")  # they say how to read a table, and nothing else

# For each type: the arguments it needs, and those it may also have.
_ARGUMENTS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "normal": ((), ("mean", "sd", "cv")),
    "lognormal": ((), ("mean", "sd", "cv")),
    "uniform": (("low", "high"), ()),
    "triangular": (("low", "high"), ("mode",)),
    "discrete": (("values",), ("probabilities",)),
}


def _argument(given: Any) -> float | dict[str, float]:
    """A number, or numbers by index. Nested tables are flattened: {a = {2 = 5}} is {"a,2" = 5}."""
    if isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < 1e300:
        return float(given)
    if not isinstance(given, dict):
        raise ValueError(f"give a finite number or a table of numbers by index, not {given!r}")
    flat: dict[str, float] = {}
    for index, item in given.items():
        inner = _argument(item)
        flat |= {f"{index},{rest}": n for rest, n in inner.items()} if isinstance(inner, dict) else {str(index): inner}
    return flat


def _files(given: Any) -> Path | list[Path]:
    files = given if isinstance(given, list | tuple) else [given]
    if not files or not all(isinstance(file, str | PathLike) for file in files):
        raise ValueError(f"give a table's path or a list of them, not {given!r}")
    return [Path(file) for file in files] if len(files) > 1 else Path(files[0])


def _columns(given: Any) -> Columns | list[Columns]:
    for each in given if isinstance(given, list) else [given]:
        if not isinstance(each, dict) or not all(isinstance(text, str) for pair in each.items() for text in pair):
            raise ValueError(f'give the header for each name, as in {{ scenario = "year" }}, not {each!r}')
    return given


Argument = Annotated[float | dict[str, float], PlainValidator(_argument)]
Count = Annotated[int, Field(ge=1, strict=True)]
Coefficient = Annotated[float, Field(ge=-1, le=1, strict=True)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Distribution(_Section):
    type: Literal["normal", "lognormal", "uniform", "triangular", "discrete"]
    mean: Argument | None = None
    sd: Argument | None = None
    cv: Argument | None = None
    low: Argument | None = None
    mode: Argument | None = None
    high: Argument | None = None
    values: Annotated[list[Argument], Field(min_length=1)] | None = None
    probabilities: list[float] | None = None
    min: Argument | None = None
    max: Argument | None = None
    relative: bool = False  # the arguments are multiples of the Param's own value
    correlation: Coefficient | None = None  # between any two cells of the Param

    @model_validator(mode="after")
    def _suits_its_type(self) -> Self:
        needed, optional = _ARGUMENTS[self.type]
        given = [name for name, value in self if value is not None]
        for name in given:
            if name not in (*needed, *optional, "type", "min", "max", "relative", "correlation"):
                raise ValueError(f"a {self.type} distribution takes {', '.join(needed + optional)}, but not {name}")
        if missing := [name for name in needed if name not in given]:
            raise ValueError(f"a {self.type} distribution needs {' and '.join(missing)}")
        if "sd" in optional and (self.sd is None) == (self.cv is None):
            raise ValueError(f"a {self.type} distribution needs either sd or cv (sd as a share of the mean)")
        if self.values and self.probabilities is not None and len(self.values) != len(self.probabilities):
            raise ValueError(f"there are {len(self.values)} values but {len(self.probabilities)} probabilities")
        return self


class Correlation(_Section):
    between: list[str] = Field(min_length=2)  # Params or cells
    value: Coefficient
    same_index: bool = False  # only between cells whose indices are equal


Transitions = dict[str, dict[str, float]]  # from each state, the chance of each next one


class Markov(_Section):
    start: str  # the state of the first stage
    transitions: Transitions | Annotated[list[Transitions], Field(min_length=1)]  # a list is gone through in turn
    distributions: dict[str, dict[str, Distribution]] = {}  # by state

    @property
    def states(self) -> list[str]:
        tables = self.transitions if isinstance(self.transitions, list) else [self.transitions]
        return list(dict.fromkeys(name for table in tables for state, row in table.items() for name in (state, *row)))

    @model_validator(mode="after")
    def _names_its_states(self) -> Self:
        for state in {self.start, *self.distributions} - set(self.states):
            raise ValueError(f"the state {state!r} is in no transition. Choose from: {', '.join(self.states)}")
        return self


class ScenarioSpec(_Section):
    count: Count | None = None
    branching: Annotated[list[Count], Field(min_length=1)] | None = None  # children of each node, stage by stage
    draws: Count | None = None  # outcomes of each stage, which all its nodes share
    stagewise: bool = Field(default=False, strict=True)  # each stage takes one of the table's scenarios afresh
    cycle: Count | None = None  # stages after which the table's repeat
    markov: Markov | None = None
    seed: int = Field(default=0, ge=0, strict=True)
    method: Method = "monte-carlo"
    file: Annotated[Path | list[Path], PlainValidator(_files), PlainSerializer(lambda files: files)] | None = None
    sheet: str | None = None  # of a workbook; written after the file's name, as in book.xlsx#Demand
    columns: Annotated[Columns | list[Columns], PlainValidator(_columns), PlainSerializer(lambda each: each)] = {}
    split: Period | None = None  # a history gives a scenario for each of these
    day_first: Annotated[bool, Field(strict=True)] | None = None
    encoding: Annotated[str, AfterValidator(checked_encoding)] | None = None
    rescale: bool = Field(default=False, strict=True)  # probabilities may have any total
    sampler: str | None = None
    distributions: dict[str, Distribution] = {}
    correlations: list[Correlation] = []

    @model_validator(mode="before")
    @classmethod
    def _sheet_apart(cls, given: Any) -> Any:
        """So that `file` is a file, which a run can hash."""
        if isinstance(given, dict) and isinstance(given.get("file"), list | tuple) and len(given["file"]) == 1:
            given = given | {"file": given["file"][0]}
        if isinstance(given, dict) and isinstance(given.get("file"), str | Path):
            file, sheet = split_sheet(given["file"])
            if sheet is not None:
                return given | {"file": file, "sheet": sheet}
        return given

    @model_validator(mode="after")
    def _has_distributions_to_apply_to(self) -> Self:
        if not self.has_distributions and (self.correlations or self.method != "monte-carlo"):
            setting = "correlations apply" if self.correlations else f"method = {self.method!r} applies"
            raise ValueError(f"{setting} only to [scenarios.distributions], and there are none")
        return self

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if self.sheet and isinstance(self.file, list):
            raise ValueError('with several files, write each sheet after its file, as in "book.xlsx#Demand"')
        if self.file and isinstance(self.columns, list) and len(self.columns) != len(self.tables):
            raise ValueError(
                f"columns has {len(self.columns)} entries for {len(self.tables)} file(s): give one for each, "
                "or one table for all"
            )
        if self.sheet and not (self.file and split_sheet(f"{self.file}#{self.sheet}")[1]):
            raise ValueError("a sheet needs a workbook as the file")
        if self.branching and (self.draws or self.markov):
            raise ValueError("branching gives each node its own children: with draws or a Markov chain, remove it")
        if self.draws and self.file:
            raise ValueError(
                "draws does not apply to a table: set stagewise = true, and each stage takes its scenarios"
            )
        if (self.cycle or (self.markov and self.file)) and not self.stagewise:
            raise ValueError(f"{'cycle' if self.cycle else 'a Markov chain'} needs a table with stagewise = true")
        if self.branching and self.file:
            raise ValueError("a table gives its own tree: remove either branching or file")
        if self.branching and self.count not in (None, prod(self.branching)):
            raise ValueError(f"branching gives {prod(self.branching):,} scenarios, not {self.count:,}: remove count")
        return self

    @property
    def has_distributions(self) -> bool:
        return bool(self.distributions or (self.markov and self.markov.distributions))

    @property
    def tables(self) -> list[Path]:
        """The path of each table, with its sheet after it."""
        if isinstance(self.file, Path):
            return [Path(f"{self.file}#{self.sheet}") if self.sheet else self.file]
        return self.file or []

    def under(self, folder: Path) -> ScenarioSpec:
        """With its paths starting from this folder."""
        if self.file is None:
            return self
        file = folder / self.file if isinstance(self.file, Path) else [folder / each for each in self.file]
        return self.model_copy(update={"file": file})

    def with_count(self, count: int) -> ScenarioSpec:
        """This many scenarios. Branching factors stay only if they give as many."""
        fitting = self.branching if self.branching and prod(self.branching) == count else None
        return self.model_copy(update={"count": count} | ({"branching": fitting} if self.branching else {}))

    def with_file(self, file: Path | list[Path]) -> ScenarioSpec:
        """All the scenarios of these tables, in place of the spec's own tables or, if it has none, of its sampling."""
        alone = ScenarioSpec(file=file, seed=self.seed)
        if self.file is None:
            kept = self.model_fields_set & {*TABLE_KEYS, "rescale", "stagewise", "cycle"}
            return alone.model_copy(update={key: getattr(self, key) for key in kept})
        paths = self.count if self.stagewise else None
        return self.model_copy(update={"file": alone.file, "sheet": alone.sheet, "count": paths})


class Paths(ScenarioSpec):
    """Each scenario of the tables is a path for a policy to follow, and they form no tree."""


class HeldOut(ScenarioSpec):
    """Up to `count` of a table's scenarios that come after a study's own."""

    after: int
