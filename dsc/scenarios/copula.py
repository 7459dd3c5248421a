"""Standard normal scores for a Gaussian copula: independent by one of three methods, then correlated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsc.arrays import Floats, Ints
from dsc.errors import InputError
from dsc.scenarios.spec import Method

MOST_CORRELATED = 5_000
_EDGE = 1e-15  # keeps levels off 0 and 1, whose scores are infinite


@dataclass(frozen=True, eq=False)
class Link:
    """A correlation between each left column and each right one, or between them in pairs."""

    left: Ints
    right: Ints
    value: float
    paired: bool = False

    def among(self, columns: Ints) -> Link:
        """The part of the link within these sorted columns, numbered by their places among them."""
        left, right = np.isin(self.left, columns), np.isin(self.right, columns)
        if self.paired:
            left = right = left & right
        sides = np.searchsorted(columns, self.left[left]), np.searchsorted(columns, self.right[right])
        return Link(*sides, self.value, self.paired)


def normal_scores(
    rng: np.random.Generator, method: Method, count: int, size: int, links: Sequence[Link], families: int = 1
) -> Floats:
    """`count` rows, in `families` equal runs. A Latin hypercube stratifies each run by itself."""
    scores = _independent(rng, method, count, size, families)
    if not links:
        return scores
    linked = np.unique(np.concatenate([side for link in links for side in (link.left, link.right)]))
    mixed: Floats = scores[:, linked] @ _square_root(linked, links)
    if method == "latin-hypercube":
        # Mixing would spoil the strata, so it only decides the order of each column (Iman and Conover).
        shape = (families, count // families, len(linked))
        ranks = np.argsort(np.argsort(mixed.reshape(shape), axis=1), axis=1)
        mixed = np.take_along_axis(np.sort(scores[:, linked].reshape(shape), axis=1), ranks, axis=1).reshape(count, -1)
    scores[:, linked] = mixed
    return scores


def _independent(rng: np.random.Generator, method: Method, count: int, size: int, families: int) -> Floats:
    if method == "monte-carlo":
        return rng.standard_normal((count, size))
    from scipy.special import ndtri

    if method == "latin-hypercube":
        run = count // families
        strata = rng.permuted(np.broadcast_to(np.arange(run)[:, None], (families, run, size)), axis=1)
        levels = (strata.reshape(count, size) + rng.random((count, size))) / run
    else:
        from scipy.stats.qmc import Sobol

        if size > Sobol.MAXDIM:
            raise InputError(f"Sobol points cover {Sobol.MAXDIM:,} entries, not {size:,}. Use 'latin-hypercube'.")
        sobol = Sobol(size, rng=rng)
        # In two steps, as SciPy warns of a first draw that is not a power of two.
        levels = np.vstack([sobol.random(1), sobol.random(count - 1)])
    return ndtri(np.clip(levels, _EDGE, 1 - _EDGE))


def _square_root(linked: Ints, links: Sequence[Link]) -> Floats:
    """The symmetric root, which exists for perfect correlation too and is the same on every machine."""
    if len(linked) > MOST_CORRELATED:
        raise InputError(
            f"[scenarios]: {len(linked):,} entries are correlated, and the limit is {MOST_CORRELATED:,}. "
            "Draw them in a sampler function."
        )
    matrix = np.zeros((len(linked), len(linked)))
    for link in links:
        left, right = np.searchsorted(linked, link.left), np.searchsorted(linked, link.right)
        left = left if link.paired else left[:, None]
        matrix[left, right] = matrix[right, left] = link.value
    np.fill_diagonal(matrix, 1)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    noise = 1e-12 * len(linked)
    if eigenvalues[0] < -noise:
        raise InputError(
            "[scenarios]: the correlations contradict each other: their matrix is not positive semidefinite "
            f"(least eigenvalue {eigenvalues[0]:.3g}). Weaken them, or also correlate the entries within each Param."
        )
    return (vectors * np.sqrt(np.where(eigenvalues > noise, eigenvalues, 0))) @ vectors.T
