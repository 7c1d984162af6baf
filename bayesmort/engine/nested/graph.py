"""The prior of a field on a graph, under which linked nodes are alike.

It is the intrinsic autoregression of Besag, York and Mollié, scaled so that a typical node has
variance 1 (Riebler and others 2016). The largest connected part sums to zero. Every other part,
down to a single node, has a level of its own with variance 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesmort.engine.nested.cholesky import Factor, Pattern
from bayesmort.types import Array, Booleans, Floats, Integers

# Makes the largest part's precision invertible, and changes no variance by more than this share.
_JITTER = 1e-4


@dataclass(frozen=True, eq=False)
class Graph:
    """So many nodes, and each linked pair of them once, as (pair, 2)."""

    size: int
    pairs: Integers

    @cached_property
    def parts(self) -> Integers:
        """The number of the connected part that each node lies in."""
        return np.asarray(connected_components(self._laplacian(np.ones(len(self.pairs))))[1])

    @cached_property
    def centred(self) -> Booleans:
        """The nodes of the largest part."""
        return np.asarray(self.parts == np.bincount(self.parts).argmax())

    def centre(self, field: Array) -> Array:
        """Take the mean out of the largest part of a field, (..., node, component)."""
        share = self.centred / self.centred.sum()
        return field - self.centred[:, None] * (share[None] @ field)

    def log_density(self, field: Array) -> Array:
        """The log prior, up to a constant. The mean that `centre` removes is standard noise."""
        centred = self.centre(field)
        steps = centred[self.pairs[:, 0]] - centred[self.pairs[:, 1]]
        squares = (self._weights @ steps**2).sum() + (self._ridge @ centred**2).sum()
        return -(squares + ((field - centred) ** 2).sum()) / 2

    def precision(self) -> sparse.coo_array:
        """The precision of one component, before the largest part is made to sum to zero."""
        return sparse.coo_array(self._laplacian(self._weights) + sparse.diags_array(self._ridge))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent fields from the prior, as (node, count)."""
        factor = _factor(self.precision())
        pinned = self.centred[:, None] / np.sqrt(self.centred.sum())
        along = factor.whiten(pinned)
        along /= np.linalg.norm(along)
        noise = rng.standard_normal((self.size, count))
        spare = along.T @ noise
        return np.asarray(factor.colour(noise - along @ spare) + pinned @ spare)

    @cached_property
    def _ridge(self) -> Floats:
        return np.where(self.centred, _JITTER, 1.0) / np.bincount(self.parts)[self.parts]

    @cached_property
    def _weights(self) -> Floats:
        """For each pair, the geometric mean of the variances that its part would have unscaled."""
        part, sizes = self.parts, np.bincount(self.parts)
        # Tying down one node of each part leaves the differences within it as they were.
        tied = np.isin(np.arange(self.size), np.unique(part, return_index=True)[1])
        matrix = self._laplacian(np.ones(len(self.pairs))) + sparse.diags_array(1.0 * tied)
        matrix = sparse.coo_array(matrix)
        factor = _factor(matrix)
        on_diagonal, variance = matrix.row == matrix.col, np.zeros(self.size)
        variance[matrix.row[on_diagonal]] = factor.inverse_entries()[on_diagonal]
        with_mean = factor.colour(factor.whiten(1 / sizes[part]))
        variance += (np.bincount(part, with_mean) / sizes)[part] - 2 * with_mean
        logs = np.log(np.where(sizes[part] > 1, variance, 1.0))
        return np.asarray(np.exp(np.bincount(part, logs) / sizes)[part[self.pairs[:, 0]]])

    def _laplacian(self, weights: Floats) -> sparse.csr_array:
        half = sparse.csr_array((weights, tuple(self.pairs.T)), shape=(self.size, self.size))
        links = half + half.T
        return sparse.csr_array(sparse.diags_array(links.sum(axis=1), dtype=float) - links)


def _factor(matrix: sparse.coo_array) -> Factor:
    return Factor(Pattern(matrix.row, matrix.col, matrix.shape[0]), matrix.data)
