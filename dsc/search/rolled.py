"""The findings of subruns that the rolling horizon solved."""

from dsc.search.compromise import outline
from dsc.search.subrun import Findings, Subrun
from dsc.solvers.methods.rolling import shown_steps
from dsc.solvers.result import Result


def rolling_findings(subruns: list[Subrun], results: list[Result]) -> Findings | None:
    solves = [
        outline(subrun.label, result, subrun.sign) | {"steps": shown_steps(result, subrun.sign)}
        for subrun, result in zip(subruns, results, strict=True)
        if subrun.settings.method == "rolling"
    ]
    return {"type": "rolling", "solves": solves} if solves else None
