"""`dsc.report`: a stored run, drawn again without solving."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dsc.analysis.advice import Correlation, Outranking, Reduction
from dsc.analysis.criteria import parse_criterion, query_levels_afresh
from dsc.reports.assessment import Assessment, resolve_criteria
from dsc.reports.outputs import summary, write_outputs
from dsc.reports.record import RunRecord
from dsc.study.file import AnalysisSpec, validated
from dsc.study.reading import read_record
from dsc.tables import read_table

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Run:
    """A run's results. The DataFrames are the folder's CSV files."""

    folder: Path
    _record: RunRecord = field(repr=False)
    _assessment: Assessment = field(repr=False)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return summary(self._record, self._assessment)

    @property
    def shortlist(self) -> list[str]:
        return list(self.summary["shortlist"])

    @property
    def partial(self) -> bool:
        """Whether any subrun or evaluation is missing, failed or short of its gap."""
        return bool(self.summary["partial"])

    @property
    def correlations(self) -> list[Correlation] | None:
        return self._assessment.advice.correlations

    @property
    def reduction(self) -> Reduction | None:
        return self._assessment.advice.reduction

    @property
    def electre(self) -> Outranking | None:
        return self._assessment.advice.electre

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @cached_property
    def designs(self) -> "DataFrame":
        return read_table(self.folder / "designs.csv", labels=["candidate"]).set_index("candidate")

    @cached_property
    def criteria(self) -> "DataFrame":
        return read_table(self.folder / "criteria.csv", labels=["candidate"]).set_index("candidate")

    @cached_property
    def outcomes(self) -> "DataFrame":
        return read_table(self.folder / "outcomes.csv", labels=["candidate", "scenario"])


def report(
    folder: str | Path,
    *,
    criteria: Sequence[str] | None = None,
    tolerance: float | None = None,
    order: int | None = None,
    correlations: bool | None = None,
    reduce: float | None = None,
    keep: Sequence[str] | None = None,
    electre: Mapping[str, Sequence[float]] | None = None,
) -> Run:
    """Filters a stored run again and rewrites its report and tables. None keeps the study's choice."""
    query_levels_afresh()
    record = read_record(Path(folder))
    given: dict[str, object] = {"criteria": criteria, "tolerance": tolerance, "order": order}
    given |= {"correlations": correlations, "reduce": reduce, "keep": keep, "electre": electre}
    chosen = validated(AnalysisSpec, {k: v for k, v in given.items() if v is not None}, "Among the options given")
    if criteria is not None:  # what the study says of criteria no longer in use lapses
        used = resolve_criteria(chosen.criteria, record.outcomes, record.objectives)
        record = replace(
            record,
            keep=[text for text in record.keep if parse_criterion(text) in used],
            electre={text: limits for text, limits in record.electre.items() if parse_criterion(text) in used},
        )
    record = replace(record, **chosen.model_dump(exclude_unset=True))
    return Run(Path(folder), record, write_outputs(record, Path(folder)))
