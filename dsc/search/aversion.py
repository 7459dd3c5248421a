"""A policy for each weight of a nested CVaR."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from dsc.search.subrun import Brief, Rounds, Search, Subrun


class Aversion(Search):
    type: Literal["aversion"]
    weights: list[Annotated[float, Field(ge=0, le=1)]] = Field([0.0, 0.25, 0.5], min_length=1, max_length=100)

    @field_validator("weights")
    @classmethod
    def _distinct(cls, weights: list[float]) -> list[float]:
        if len(set(weights)) < len(weights):
            raise ValueError("a weight is listed twice")
        return weights

    @property
    def takes_unlisted(self) -> bool:
        return True

    def cells(self) -> int:
        return len(self.weights)

    def rounds(self, brief: Brief) -> Rounds:
        problem, goal = brief.source.problem(), brief.goal()
        settings = (brief.settings.model_copy(update={"cvar_weight": weight}) for weight in self.weights)
        yield [Subrun(f"cvar_weight = {each.cvar_weight}", "solve", problem, each, goal=goal) for each in settings]
        return None
