"""A linear change of variables under which a near-Gaussian posterior is a round ball.

Any such change leaves the sampler exact; a good one only makes it fast. So the factor may be
thinned and kept in single precision.
"""

from dataclasses import dataclass, replace
from itertools import count
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from bayesmort.engine.tape import kernels
from bayesmort.types import Floats, Integers

Precision: TypeAlias = Floats | sparse.csr_array
"""Minus a Hessian: dense, sparse, or its diagonal alone as a vector."""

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
        placed = np.empty_like(rows)
        placed[:, self.order] = rows
        placed += self.centre
        return placed.reshape(z.shape)

    def slope(self, gradient: Floats) -> Floats:
        """From a gradient in the model's variables to one in the whitened variables."""
        slope = gradient[self.order]
        kernels.solve_lower(self.runs, self.entries, self.pivots, slope)
        return slope

    def moved(self, shift: Floats, stretch: Floats) -> "Whitening":
        """The whitening whose variables are (z - shift) / stretch."""
        columns = _along_runs(*self.runs[:, 1:3].astype(np.int64).T)
        entries = (self.entries / stretch[columns]).astype(np.float32)
        centre = self.position(shift)
        return replace(self, centre=centre, entries=entries, pivots=self.pivots / stretch)


def whiten(centre: Floats, precision: Precision) -> Whitening:
    """Whiten by a precision matrix, or by its diagonal alone if `precision` is a vector."""
    size = centre.size
    if precision.ndim == 1:
        pivots = np.sqrt(np.abs(precision) + _LEAST_CURVATURE)
        no_runs = np.zeros((0, 4), np.uint64)
        return Whitening(centre, np.arange(size), no_runs, np.zeros(0, np.float32), pivots)
    order = _sparse_order(precision) if size > _DENSE_SIZE else np.arange(size)
    factorise = _sparse_cholesky if sparse.issparse(precision) else _cholesky
    factor = sparse.csr_array(factorise(precision[order][:, order]))
    below = sparse.tril(factor, -1, format="csr").tocoo()
    whole = Whitening(centre, order.astype(np.int64), *_as_runs(factor, below), factor.diagonal())
    if size <= _DENSE_SIZE:
        return whole
    # Dropping L[i, j] disturbs the whitened variables by about L[i, j] x sd(x[i]).
    spread = whole.position(np.random.default_rng(0).standard_normal((32, size))).std(axis=0)
    below.data *= np.abs(below.data) * spread[order[below.row]] > _NEGLIGIBLE / np.sqrt(size)
    below.eliminate_zeros()
    runs, entries = _as_runs(factor, below)
    return replace(whole, runs=runs, entries=entries)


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


def _sparse_cholesky(precision: sparse.csr_array) -> sparse.csc_array:
    """The factor of the matrix, with its diagonal raised until it is positive definite."""
    diagonal, size = precision.diagonal(), precision.shape[0]
    floor, added = _LEAST_CURVATURE - 2 * np.minimum(diagonal, 0), np.zeros(size)
    for attempt in count():
        raised = sparse.csc_array(precision + sparse.diags_array(floor + added))
        # Without pivoting, SuperLU gives L D L'.
        found = splu(raised, "NATURAL", 0.0, options={"SymmetricMode": True})
        pivots = found.U.diagonal()
        if (pivots > 0).all() and (found.perm_r == np.arange(size)).all():
            break
        # Where a few variables are at fault, the others keep their true curvature.
        at_fault = -2 * np.minimum(pivots, 0)
        added = added + at_fault if attempt < 4 else 4.0 ** (attempt - 9) * (diagonal + floor)
    return found.L @ sparse.diags_array(np.sqrt(pivots))


def _sparse_order(precision: Precision) -> NDArray[np.int64]:
    """An order that keeps the factor sparse: local parameters in bands, shared ones last."""
    scale = np.sqrt(np.abs(precision.diagonal())) + 1e-12
    linked = sparse.csr_array(abs(precision) * (1 / scale) * (1 / scale[:, None]) > 1e-5)
    degree = linked.sum(axis=0)
    shared = degree > 2 * np.median(degree)
    local = np.flatnonzero(~shared)
    banded = reverse_cuthill_mckee(linked[local][:, local], True)
    last = np.flatnonzero(shared)
    return np.concatenate([local[banded], last[np.argsort(degree[last], kind="stable")]])


def _as_runs(
    factor: sparse.csr_array, kept: sparse.coo_array
) -> tuple[NDArray[np.uint64], NDArray[np.float32]]:
    """The entries of the factor at the places of `kept`, which are sorted by row and column."""
    rows, columns = kept.row, kept.col
    if rows.size == 0:
        return np.zeros((0, 4), np.uint64), np.zeros(0, np.float32)
    firsts = np.flatnonzero(np.r_[True, (np.diff(rows) != 0) | (np.diff(columns) > _WIDEST_GAP)])
    lengths = columns[np.r_[firsts[1:], rows.size] - 1] - columns[firsts] + 1
    entries = factor[np.repeat(rows[firsts], lengths), _along_runs(columns[firsts], lengths)]
    runs = np.column_stack([rows[firsts], columns[firsts], lengths, np.cumsum(lengths) - lengths])
    return np.ascontiguousarray(runs, dtype=np.uint64), entries.astype(np.float32)


def _along_runs(firsts: Integers, lengths: Integers) -> Integers:
    """The column of each entry of runs that begin at these columns."""
    return np.arange(lengths.sum()) + np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)
