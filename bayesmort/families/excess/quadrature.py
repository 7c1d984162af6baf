"""Integrating every group's risk out of the flexible model, and drawing it back in.

Each group's likelihood is tabulated once, on nodes of log risk that all groups share. A
distribution of risks becomes a mesh in its standard normal z, and the trapezoid rule on that mesh
gives each node a weight. A group's integral is then one dot product.

The rule is exact for a density that is linear between the points of the mesh. `draw` samples from
that density and reports it, so that the sampler can correct for the difference from the true one.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bayesmort.engine.compiling import ANY_ORDER, entry, inner
from bayesmort.families.excess.kernel_parts import Counts
from bayesmort.families.excess.risks import UNIT_VARIANCE
from bayesmort.types import Floats

Singles = NDArray[np.float32]
Indices = NDArray[np.int64]

# What is left out: z beyond 7, and likelihoods below exp(-42) of their peak.
_Z = np.linspace(-7.0, 7.0, 71)
_DEPTH = 42.0


class Likelihoods(NamedTuple):
    """Group g's likelihood is `values[offsets[g]:offsets[g + 1]]`, from the node `first[g]` on."""

    nodes: Floats
    values: Singles
    first: Indices
    offsets: Indices


class Mesh(NamedTuple):
    """A distribution of log risks. Point i lies `part[i]` of the way up from the node `cell[i]`.

    `span` holds the number of points, and the first and last node that have weight. `begin[k]` is
    the first point that gives weight to node k.
    """

    z: Floats
    density: Floats
    mass: Floats
    part: Floats
    cell: Indices
    begin: Indices
    weights: Singles
    span: Indices


def tabulate_likelihoods(counts: Counts) -> Likelihoods:
    """Tabulate on nodes that are closer where larger groups lie."""
    lower, upper, expected = (each[counts.expected > 0] for each in counts)
    # The errors of all groups add up in one correction, so more groups need closer nodes.
    closeness = float(np.clip(expected.size**0.25, 2, 4))
    peaks = np.log((lower + 0.5) / expected), np.log((upper + 0.5) / expected)
    nodes = _nodes(*peaks, 1 / np.sqrt(np.maximum(upper + 1, 4)), closeness)
    rows, first = zip(*(_row(nodes, *each) for each in zip(*counts, strict=True)), strict=True)
    offsets = np.cumsum([0, *map(len, rows)])
    return Likelihoods(nodes, np.concatenate(rows, dtype=np.float32), np.array(first), offsets)


def empty_mesh(likelihoods: Likelihoods) -> Mesh:
    nodes = likelihoods.nodes.size
    z, density, mass, part = np.zeros((4, nodes + _Z.size))
    cell, begin = np.zeros((2, z.size), dtype=np.int64)
    return Mesh(z, density, mass, part, cell, begin, np.zeros(nodes, np.float32), begin[:3].copy())


def _nodes(lowest: Floats, highest: Floats, errors: Floats, closeness: float) -> Floats:
    """Nodes `closeness` to a standard error near each group's peak, and ever wider away from it."""
    nodes, end = [lowest.min() - 25], highest.max() + 5
    while nodes[-1] < end:
        away = np.maximum(lowest - nodes[-1], nodes[-1] - highest) - 4 * errors
        nodes.append(nodes[-1] + (errors + np.maximum(away, 0) / 2).min() / closeness)
    return np.array(nodes)


def _row(nodes: Floats, lower: float, upper: float, expected: float) -> tuple[Floats, int]:
    logs = np.empty(nodes.size)
    _fill_in(logs, nodes, lower, upper, expected)
    logs -= logs.max()
    kept = np.flatnonzero(logs > -_DEPTH)
    return np.exp(logs[kept[0] : kept[-1] + 1]), int(kept[0])


@entry
def _fill_in(logs: Floats, nodes: Floats, lower: float, upper: float, expected: float) -> None:
    for node in range(nodes.size):
        logs[node] = log_likelihood(nodes[node], lower, upper, expected)


@inner
def log_likelihood(log_risk: float, lower: float, upper: float, expected: float) -> float:
    """The Poisson log probability of a count from `lower` to `upper`, up to a constant."""
    mean = expected * math.exp(log_risk)
    term = total = 1.0
    rescaled = 0.0
    for step in range(int(upper - lower)):
        term *= mean / (lower + step + 1)
        total += term
        if total > 1e100:
            term, total, rescaled = term / total, 1.0, rescaled + math.log(total)
    interval = rescaled + math.log(total) if upper > lower else 0.0
    return lower * log_risk - mean + interval


@inner
def shape(z: float, evenness: float) -> float:
    """`risks.shape` for one value; evenness 0 is the normal itself."""
    return z if evenness == 0 else _reach(evenness) * math.tanh(evenness * z)


@inner
def _reach(evenness: float) -> float:
    return math.sqrt(1 + UNIT_VARIANCE * evenness * evenness) / evenness


@inner
def lay(mesh: Mesh, nodes: Floats, mu: float, scale: float, evenness: float) -> None:
    """Fill the mesh for log risk = mu + scale x shape(z): even steps in z, and every node."""
    z, density, mass, part, cell, begin, weights, span = mesh
    size, last = 0, nodes.size - 2
    lowest, above, beyond = mu + scale * shape(_Z[0], evenness), 0, nodes.size
    while above < beyond:  # Bisection, which compiles far sooner than NumPy's searchsorted.
        middle = (above + beyond) // 2
        above, beyond = (above, middle) if lowest < nodes[middle] else (middle + 1, beyond)
    for even in _Z:
        log_risk = mu + scale * shape(even, evenness)
        while above <= last + 1 and nodes[above] < log_risk:
            place = (nodes[above] - mu) / scale
            if evenness > 0:
                place = math.atanh(max(-1.0, min(place / _reach(evenness), 1.0))) / evenness
            z[size] = max(z[size - 1], min(place, even))
            cell[size], part[size] = min(above, last), 1.0 * (above > last)
            size, above = size + 1, above + 1
        below = max(0, min(above - 1, last))
        height = (log_risk - nodes[below]) / (nodes[below + 1] - nodes[below])
        z[size], cell[size], part[size] = even, below, max(0.0, min(height, 1.0))
        size += 1
    span[0], span[1], span[2] = size, cell[0], cell[size - 1] + 1
    for node in range(span[1], span[2] + 1):
        weights[node], begin[node] = 0, 0
    for point in range(size - 1, -1, -1):
        density[point] = math.exp(-z[point] * z[point] / 2)
        mass[point] = density[point] * (z[min(point + 1, size - 1)] - z[max(point - 1, 0)]) / 2
        weights[cell[point]] += mass[point] * (1 - part[point])
        weights[cell[point] + 1] += mass[point] * part[point]
        begin[cell[point] + 1] = point


@partial(inner, fastmath=ANY_ORDER)
def integrate(likelihoods: Likelihoods, mesh: Mesh, integrals: Floats) -> None:
    """Fill in each group's likelihood, integrated over the mesh."""
    _, values, first, offsets = likelihoods
    weights, lowest, highest = mesh.weights, mesh.span[1], mesh.span[2]
    for group in range(first.size):
        low = max(first[group], lowest)
        length = min(first[group] + offsets[group + 1] - offsets[group], highest + 1) - low
        # Unsigned indices spare the test for negative ones, which would keep the loop serial.
        row, node = np.uint64(offsets[group] + low - first[group]), np.uint64(low)
        total = np.float32(0)
        for step in range(np.uint64(max(length, 0))):
            total += values[row + step] * weights[node + step]
        integrals[group] = total


@inner
def draw(
    likelihoods: Likelihoods, mesh: Mesh, group: int, integral: float, rng: Generator
) -> tuple[float, float]:
    """Draw a group's z, and give its unnormalised log density too."""
    _, values, first, offsets = likelihoods
    z, density, mass, part, cell, begin, weights, span = mesh
    row = offsets[group] - first[group]
    low, high = max(first[group], span[1]), min(offsets[group + 1] - row - 1, span[2])
    node, left = low, rng.random() * integral
    while node < high and (left := left - values[row + node] * weights[node]) > 0:
        node += 1
    point, left = begin[node], rng.random() * weights[node]
    while point < span[0] - 1 and cell[point + 1] <= node:
        left -= mass[point] * (1 - part[point] if cell[point] == node else part[point])
        if left <= 0:
            break
        point += 1
    # The point's share of the density is a triangle between its neighbours.
    before, after = max(point - 1, 0), min(point + 1, span[0] - 1)
    other = before if rng.random() * (z[after] - z[before]) < z[point] - z[before] else after
    near = math.sqrt(rng.random())
    drawn = near * z[point] + (1 - near) * z[other]
    height = 0.0
    for end, share in ((point, near), (other, 1 - near)):
        for side, nearness in ((cell[end], 1 - part[end]), (cell[end] + 1, part[end])):
            if low <= side <= high:
                height += share * density[end] * nearness * values[row + side]
    # Only rounding can lead to where there is no density. Such a draw must be refused.
    return drawn, math.log(height) if height > 0 else math.inf
