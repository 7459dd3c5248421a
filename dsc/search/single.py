"""One solve of the whole problem."""

from typing import Literal

from dsc.search.rolled import rolling_findings
from dsc.search.subrun import Brief, Rounds, Search, Subrun


class Single(Search):
    """With `ph` or `ef`, every incumbent on the way is a candidate too."""

    type: Literal["solve", "ef", "ph", "lshaped"]

    @property
    def takes_unlisted(self) -> bool:
        return self.type == "solve"

    def rounds(self, brief: Brief) -> Rounds:
        settings = brief.settings if self.type == "solve" else brief.settings.with_method(self.type)
        subruns = [Subrun("all scenarios", "solve", brief.source.problem(), settings, goal=brief.goal())]
        results = yield subruns
        return rolling_findings(subruns, results)
