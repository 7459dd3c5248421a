"""A column of labels, by number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsc.arrays import Ints
from dsc.tables.spelling import Spellings, fold


@dataclass(frozen=True, eq=False)
class Coded:
    """A column as its distinct labels, and the number of each row's label."""

    labels: list[str]
    codes: Ints

    def folded(self) -> Coded:
        """With the labels that differ only in case or spacing as one, under the commonest spelling."""
        groups = Spellings(self.labels).groups
        if len(groups) == len(self.labels):
            return self
        numbers = {key: number for number, key in enumerate(groups)}
        merged = np.array([numbers[fold(label)] for label in self.labels])
        rows = dict(zip(self.labels, np.bincount(self.codes).tolist(), strict=True))
        return Coded([max(group, key=rows.__getitem__) for group in groups.values()], merged[self.codes])

    def among(self, rows: Ints) -> Coded:
        """These rows alone, with only the labels that they have."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.labels)) > 0
        if used.all():
            return Coded(self.labels, codes)
        return Coded([self.labels[code] for code in np.flatnonzero(used).tolist()], (np.cumsum(used) - 1)[codes])

    def label(self, row: int) -> str:
        return self.labels[self.codes[row]]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))

    def is_blank(self, rows: Ints) -> bool:
        return len(rows) > 0 and "" in self.labels and bool((self.codes[rows] == self.labels.index("")).all())
