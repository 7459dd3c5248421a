"""The epsilon-constraint method where the model itself holds the constraint, and an option sets its level."""

from typing import Literal

from pydantic import Field, field_validator

from dsc.search.subrun import Brief, Option, Rounds, Search, Subrun, describe


class Sweep(Search):
    type: Literal["sweep"]
    option: str
    values: list[Option] = Field(min_length=1, max_length=1000)
    mean_value: bool = False  # design for the mean data, then evaluate under uncertainty

    @field_validator("values")
    @classmethod
    def _distinct(cls, values: list[Option]) -> list[Option]:
        if len(set(values)) < len(values):
            raise ValueError("a value is listed twice")
        return values

    def options(self) -> list[tuple[str, Option]]:
        return [(self.option, value) for value in self.values]

    def cells(self) -> int:
        return len(self.values)

    @property
    def takes_unlisted(self) -> bool:
        return not self.mean_value

    def rounds(self, brief: Brief) -> Rounds:
        source, settings = brief.source, brief.settings
        levels = [{self.option: value} for value in self.values]
        posed, role = (source.mean_value, "mean-value") if self.mean_value else (source.problem, "front")
        yield [Subrun(describe(at), role, posed(at), settings, policy=at, axes=at, goal=brief.goal()) for at in levels]
        return None
