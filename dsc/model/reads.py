"""The places at which a model's uncertain values were read while it was built."""

from __future__ import annotations

import linecache
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.core import Param

from dsc.errors import listed
from dsc.model.watch import MARK, READS, Site


@dataclass(frozen=True, eq=False)
class Read:
    site: Site
    params: tuple[str, ...]
    values: dict[int, float | None]  # that were read, by cell

    @property
    def reader(self) -> str:
        return self.site[0]

    def told(self, what: str) -> str:
        """A message that shows the user's line. `what` has {} for the Params."""
        _, file, line = self.site
        text = linecache.getline(file, line).strip()
        return f"{file}, line {line}: {what.replace('{}', listed(self.params), 1)}" + f"\n    {text}" * bool(text)


def reads_of(cells: Sequence[Any], names: Sequence[str]) -> list[Read]:
    """`names` holds the name of each cell's Param."""
    found: dict[Site, dict[int, float | None]] = {}
    for number, cell in enumerate(cells):
        for site, values in getattr(cell.parent_component(), READS, {}).items():
            if cell._index in values:
                found.setdefault(site, {})[number] = values[cell._index]
    return [Read(site, tuple(dict.fromkeys(names[n] for n in found[site])), found[site]) for site in sorted(found)]


def were_watched(cells: Sequence[Any]) -> bool:
    return all(hasattr(cell.parent_component(), READS) for cell in cells)


def addresses(model: Any, cells: Sequence[Any]) -> dict[Hashable, int]:
    """How to know each cell in another build: by its Param's mark or, if it has none to itself, by its name."""
    marks = Counter(getattr(param, MARK, None) for param in model.component_objects(Param))
    found: dict[Hashable, int] = {}
    for number, cell in enumerate(cells):
        mark = getattr(cell.parent_component(), MARK, None)
        found[(mark, cell._index) if mark and marks[mark] == 1 else cell.name] = number
    return found


def cell_at(known: dict[Hashable, int], cell: Any) -> int | None:
    number = known.get((getattr(cell.parent_component(), MARK, None), cell._index))
    return known.get(cell.name) if number is None else number
