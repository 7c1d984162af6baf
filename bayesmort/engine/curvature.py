"""Minus the Hessian of a density, from differences of its exact gradients.

A hierarchy's variables run side by side along their leading axis of groups or causes, and only a
few are shared. With the elements of the others sorted by how far along their variable they lie, the
Hessian is a band with a few full rows. Columns that are further apart than the band is wide can
share one gradient (Curtis, Powell and Reid 1974), so the cost does not grow with the groups.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from bayesmort.engine.whitening import Precision, whiten
from bayesmort.types import Floats, Integers

Objective = Callable[[Floats], tuple[float, Floats]]

# Past this many parameters a full Hessian costs more than it saves.
LARGEST_DENSE = 4000
SMALL = 60
_SMALLEST_SPARSE = 600
# Entries are measured against the diagonal. These are the most that a column may lose outside the
# band, and the least that is kept inside it, since smaller ones may stem from other columns.
_MOST_LEFT_OUT, _LEAST_ENTRY = 0.01, 2e-4
# The most by which what is left out may change the curvature in any direction, as a share.
_MOST_ERROR = 0.3


def precision_at(density: Objective, x: Floats) -> Floats:
    """The whole matrix, or its diagonal for a vast model."""
    if x.size > LARGEST_DENSE:
        return _diagonal_precision(density, x)
    central = x.size <= SMALL
    steps = _steps(x) * (10 if central else 1)
    here = density(x)[1]
    precision = np.empty((x.size, x.size))
    with np.errstate(invalid="ignore", over="ignore"):
        for i, step in enumerate(steps):
            shift = np.zeros(x.size)
            shift[i] = step
            behind = density(x - shift)[1] if central else here
            precision[i] = (behind - density(x + shift)[1]) / (step * (1 + central))
    precision = _finite(precision)
    return (precision + precision.T) / 2


def curvature_at(density: Objective, x: Floats, sizes: Sequence[int]) -> Precision:
    """A sparse matrix if the model is large and has blocks, and otherwise `precision_at`.

    `sizes` are those of the variables that make up `x`.
    """
    if x.size < _SMALLEST_SPARSE:
        return precision_at(density, x)
    here = density(x)[1]

    def product(shift: Floats) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            return _finite(here - density(x + shift)[1])

    local, width = _find_band(product, _steps(x), [size for size in sizes if size])
    if x.size - local.size + 2 * width + 1 > min(x.size / 2, LARGEST_DENSE):
        return precision_at(density, x)
    precision = _band_and_rows(product, _steps(x), local, width)
    if x.size <= LARGEST_DENSE and _largest_error(product, precision) > _MOST_ERROR:
        return precision_at(density, x)
    return precision


def _steps(x: Floats) -> Floats:
    return np.asarray(1e-6 * np.maximum(1, np.abs(x)))


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


def _response(product: Callable[[Floats], Floats], steps: Floats, moved: Integers | int) -> Floats:
    shift = np.zeros(steps.size)
    shift[moved] = steps[moved]
    return product(shift)


def _find_band(
    product: Callable[[Floats], Floats], steps: Floats, sizes: Sequence[int]
) -> tuple[Integers, int]:
    """The elements of the band in their order, and its half width, from a few trial columns.

    The smallest variables are left out of the band, as many as makes the gradients fewest.
    """
    variable = np.repeat(np.arange(len(sizes)), sizes)
    along = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
    members = np.split(np.arange(steps.size), np.cumsum(sizes)[:-1])
    tried = [np.unique(np.quantile(own, (0, 0.37, 0.71, 1), method="lower")) for own in members]
    columns = {j: _response(product, steps, j) / steps[j] for j in np.concatenate(tried)}
    usual = [np.median([abs(columns[j][j]) for j in own]) for own in tried]
    scale = np.sqrt(np.repeat(usual, sizes)) + 1e-12
    reach = np.zeros((len(sizes), len(sizes)))
    for j, column in columns.items():
        distance = np.abs(along - along[j])
        for other, own in enumerate(members):
            inwards = own[np.argsort(-distance[own])]
            lost = np.cumsum(np.abs(column[inwards]) / (scale[inwards] * scale[j]))
            farthest = distance[inwards[lost > _MOST_LEFT_OUT]].max(initial=0)
            reach[variable[j], other] = max(reach[variable[j], other], farthest)
    choices = []
    for first in range(len(sizes)):
        kept = np.argsort(sizes, kind="stable")[first:]
        local = np.flatnonzero(np.isin(variable, kept))
        width = int(1.1 * reach[np.ix_(kept, kept)].max() * local.size) + len(kept) - 1
        choices.append((local[np.argsort(along[local], kind="stable")], width))
    return min(choices, key=lambda choice: 2 * choice[1] - choice[0].size)


def _band_and_rows(
    product: Callable[[Floats], Floats], steps: Floats, local: Integers, width: int
) -> sparse.csr_array:
    size, stride, place = steps.size, 2 * width + 1, np.arange(local.size)
    entries = []
    for first in range(min(stride, local.size)):
        response = _response(product, steps, local[first::stride])
        nearest = first + (place - first + width) // stride * stride
        inside = (nearest >= 0) & (nearest < local.size)
        rows, columns = local[inside], local[nearest[inside]]
        entries.append((rows, columns, response[rows] / steps[columns]))
    # The mean of the two triangles is taken below, and these entries are met in only one.
    weight = np.where(np.isin(np.arange(size), local), 2.0, 1.0)
    for j in np.flatnonzero(weight == 1).tolist():
        column = weight * _response(product, steps, j) / steps[j]
        rows = np.flatnonzero(column)
        entries.append((rows, np.full(rows.size, j), column[rows]))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    scale = np.sqrt(np.abs(np.bincount(rows, values * (rows == columns), size)))
    kept = np.abs(values) > _LEAST_ENTRY * scale[rows] * scale[columns] * (weight[columns] == 2)
    matrix = sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=(size, size))
    return (matrix + matrix.T) / 2


def _largest_error(product: Callable[[Floats], Floats], precision: sparse.csr_array) -> float:
    """The norm of the whitened difference from the true matrix, by power iteration."""
    size = precision.shape[0]
    whitening = whiten(np.zeros(size), precision)
    z = np.random.default_rng(0).standard_normal(size)
    for _ in range(8):
        shift = whitening.position(1e-4 * z / (np.linalg.norm(z) + 1e-150))
        z = whitening.slope(product(shift) - precision @ shift) / 1e-4
    return float(np.linalg.norm(z))


def _diagonal_precision(density: Objective, x: Floats, probes: int = 200) -> Floats:
    """Hutchinson's estimate, from probes that are scaled by the estimate so far."""
    rng = np.random.default_rng(0)
    here = density(x)[1]
    diagonal = np.ones(x.size)
    for _ in range(3):
        total = np.zeros(x.size)
        for _ in range(probes):
            shift = 1e-6 * rng.choice([-1.0, 1.0], x.size) / np.sqrt(diagonal)
            total += (here - density(x + shift)[1]) / shift
        diagonal = np.maximum(np.abs(np.nan_to_num(total / probes)), 1e-2)
    return diagonal
