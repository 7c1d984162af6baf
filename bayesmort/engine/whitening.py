"""A linear change of variables under which a near-Gaussian posterior is a round ball.

Any such change leaves the sampler exact; a good one only makes it fast. So the factor may be
thinned and kept in single precision.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayesmort.engine.tape import kernels
from bayesmort.types import Floats

# No direction is taken to be wider than a standard deviation of 30.
_LEAST_CURVATURE = 1e-3
_DENSE_SIZE = 200
_NEGLIGIBLE = 0.02
_WIDEST_GAP = 8


@dataclass(frozen=True)
class Whitening:
    """x[order] = centre[order] + inverse(L') z, with the lower triangle of L stored by runs."""

    centre: Floats
    order: NDArray[np.int64]
    runs: NDArray[np.uint64]
    entries: NDArray[np.float32]
    pivots: Floats

    def position(self, z: Floats) -> Floats:
        """From whitened vectors, along the last axis, to the model's own."""
        rows = np.array(z, dtype=float).reshape(-1, self.centre.size)
        for row in rows:
            kernels.solve_upper(self.runs, self.entries, self.pivots, row)
        return (self.centre + rows[:, np.argsort(self.order)]).reshape(z.shape)

    def slope(self, gradient: Floats) -> Floats:
        """From a gradient in the model's variables to one in the whitened variables."""
        slope = gradient[self.order]
        kernels.solve_lower(self.runs, self.entries, self.pivots, slope)
        return slope


def whiten(centre: Floats, precision: Floats) -> Whitening:
    """Whiten by a precision matrix, or by its diagonal alone if `precision` is a vector."""
    size = centre.size
    if precision.ndim == 1:
        pivots = np.sqrt(np.abs(precision) + _LEAST_CURVATURE)
        no_runs = np.zeros((0, 4), np.uint64)
        return Whitening(centre, np.arange(size), no_runs, np.zeros(0, np.float32), pivots)
    order = _sparse_order(precision) if size > _DENSE_SIZE else np.arange(size)
    factor = _cholesky(precision[np.ix_(order, order)])
    kept = np.tril(factor, -1) != 0
    if size > _DENSE_SIZE:
        # Dropping L[i, j] disturbs the whitened variables by about L[i, j] x sd(x[i]).
        spread = np.linalg.norm(linalg.lapack.dtrtri(factor, lower=1)[0], axis=0)
        kept &= np.abs(factor) * spread[:, None] > _NEGLIGIBLE / np.sqrt(size)
    runs, entries = _as_runs(factor, kept)
    return Whitening(centre, order.astype(np.int64), runs, entries, np.diag(factor).copy())


def _cholesky(precision: Floats) -> Floats:
    """The factor of the matrix, or of its absolute value where it is not positive definite."""
    precision = precision + _LEAST_CURVATURE * np.eye(len(precision))
    scale = np.sqrt(np.abs(np.diag(precision))) + 1e-12
    unit = precision / np.outer(scale, scale)
    try:
        return scale[:, None] * linalg.cholesky(unit, lower=True)
    except linalg.LinAlgError:
        # Similar groups give clustered eigenvalues, on which the default driver is very slow.
        values, vectors = linalg.eigh(unit, driver="evd")
        mended = (vectors * np.maximum(np.abs(values), 1e-9 * np.abs(values).max())) @ vectors.T
        mended += np.diag(_LEAST_CURVATURE / scale**2)
        return scale[:, None] * linalg.cholesky(mended, lower=True)


def _sparse_order(precision: Floats) -> NDArray[np.int64]:
    """An order that keeps the factor sparse: local parameters in bands, shared ones last."""
    scale = np.sqrt(np.abs(np.diag(precision))) + 1e-12
    linked = np.abs(precision) > 1e-5 * np.outer(scale, scale)
    degree = linked.sum(axis=0)
    shared = degree > 2 * np.median(degree)
    local = np.flatnonzero(~shared)
    banded = reverse_cuthill_mckee(sparse.csr_array(linked[np.ix_(local, local)]), True)
    last = np.flatnonzero(shared)
    return np.concatenate([local[banded], last[np.argsort(degree[last], kind="stable")]])


def _as_runs(
    factor: Floats, kept: NDArray[np.bool_]
) -> tuple[NDArray[np.uint64], NDArray[np.float32]]:
    rows, columns = np.nonzero(kept)
    if rows.size == 0:
        return np.zeros((0, 4), np.uint64), np.zeros(0, np.float32)
    firsts = np.flatnonzero(np.r_[True, (np.diff(rows) != 0) | (np.diff(columns) > _WIDEST_GAP)])
    lengths = columns[np.r_[firsts[1:], rows.size] - 1] - columns[firsts] + 1
    offsets = np.cumsum(lengths) - lengths
    within = np.arange(lengths.sum()) - np.repeat(offsets, lengths)
    entries = factor[np.repeat(rows[firsts], lengths), np.repeat(columns[firsts], lengths) + within]
    runs = np.column_stack([rows[firsts], columns[firsts], lengths, offsets])
    return np.ascontiguousarray(runs, dtype=np.uint64), entries.astype(np.float32)
