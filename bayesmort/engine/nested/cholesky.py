"""A sparse Cholesky factor that also gives the entries of the inverse.

SciPy's banded factor has no such inverse, and a band is wide on a large map. So SuperLU orders the
graph, and LAPACK factors the dense fronts of its elimination tree (the multifrontal method).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, lapack
from scipy.sparse.linalg import splu

from bayesmort.types import Floats, Integers

# What it costs to handle a front in Python, and to move one of its entries, in multiplications.
_COST_OF_A_FRONT, _COST_OF_AN_ENTRY = 2e6, 200


@dataclass
class _Front:
    """Variables that are eliminated together, and the later ones that they touch."""

    own: slice
    later: Integers
    stored: slice
    in_parent: Integers = field(default_factory=lambda: np.zeros(0, dtype=int))

    @property
    def size(self) -> int:
        return int(self.own.stop - self.own.start + self.later.size)

    def places(self, rows: Integers, columns: Integers) -> Integers:
        """Where the entries for these pairs of variables are stored."""
        variables = np.r_[self.own, self.later]
        row, column = np.searchsorted(variables, rows), np.searchsorted(variables, columns)
        return np.asarray(self.stored.start + row * self.size + column)


class Pattern:
    """The places at which a symmetric matrix has entries, analysed once for many factors.

    Parameters
    ----------
    rows, columns
        The entries of both triangles. Repeated ones add up.
    size
        The number of variables.
    block
        Each run of so many variables is ordered as one node, which makes the analysis quick.
    """

    def __init__(self, rows: Integers, columns: Integers, size: int, block: int = 1) -> None:
        nodes = size // block
        links = (np.ones(rows.size), (rows // block, columns // block))
        tree = _elimination_tree(sparse.csr_array(links, shape=(nodes, nodes)), block)

        def variables(members: list[int]) -> Integers:
            return (np.array(members, dtype=int)[:, None] * block + np.arange(block)).ravel()

        self.order = variables([node for own, _ in tree for node in own])
        self.position = np.argsort(self.order)
        self.fronts: list[_Front] = []
        first = self.storage = 0
        for own, later in tree:
            count, whole = len(own) * block, (len(own) + len(later)) * block
            stored = slice(self.storage, self.storage + whole**2)
            touched = np.sort(self.position[variables(later)])
            self.fronts.append(_Front(slice(first, first + count), touched, stored))
            first, self.storage = first + count, stored.stop
        owner = np.repeat(np.arange(len(tree)), [len(own) * block for own, _ in tree])
        for front in self.fronts:
            if front.later.size:
                parent = self.fronts[owner[front.later[0]]]
                front.in_parent = parent.places(front.later[:, None], front.later)
        rows, columns = self.position[rows], self.position[columns]
        home = owner[np.minimum(rows, columns)]
        by_home = np.argsort(home)
        edges = np.searchsorted(home[by_home], np.arange(len(tree) + 1))
        self.places = np.zeros(rows.size, dtype=int)
        for front, start, stop in zip(self.fronts, edges, edges[1:], strict=False):
            mine = by_home[start:stop]
            self.places[mine] = front.places(rows[mine], columns[mine])


class Factor:
    """The factor L of a positive definite matrix L L', given by its values in a `Pattern`.

    Vectors lie along the first axis of every argument.
    """

    def __init__(self, pattern: Pattern, values: Floats) -> None:
        self.pattern, self.log_determinant = pattern, 0.0
        self._blocks: list[tuple[_Front, Floats, Floats]] = []
        work = np.asarray(np.bincount(pattern.places, values, pattern.storage), dtype=float)
        for front in pattern.fronts:
            matrix = work[front.stored].reshape(front.size, -1)
            count = front.size - front.later.size
            inverse = inverse_factor(matrix[:count, :count])
            below = matrix[count:, :count] @ inverse.T
            if front.later.size:
                work[front.in_parent] += matrix[count:, count:] - below @ below.T
            self.log_determinant -= 2 * np.log(inverse.diagonal()).sum()
            self._blocks.append((front, inverse, below))

    def whiten(self, vectors: Floats) -> Floats:
        """Multiply by the inverse of L."""
        x = vectors[self.pattern.order]
        for front, inverse, below in self._blocks:
            x[front.own] = solved = inverse @ x[front.own]
            x[front.later] -= below @ solved
        return x

    def colour(self, noise: Floats) -> Floats:
        """Multiply by the inverse of L', which gives standard noise the matrix as its precision."""
        x = noise.copy()
        for front, inverse, below in reversed(self._blocks):
            x[front.own] = inverse.T @ (x[front.own] - below.T @ x[front.later])
        return x[self.pattern.position]

    def inverse_entries(self) -> Floats:
        """The inverse matrix at the pattern's entries, by Takahashi's recursion."""
        work = np.empty(self.pattern.storage)
        for front, inverse, below in reversed(self._blocks):
            matrix, count = work[front.stored].reshape(front.size, -1), len(inverse)
            matrix[:count, :count] = inverse.T @ inverse
            if front.later.size:
                regression = below @ inverse
                matrix[count:, count:] = known = work[front.in_parent]
                matrix[count:, :count] = across = -known @ regression
                matrix[:count, count:] = across.T
                matrix[:count, :count] -= regression.T @ across
        return work[self.pattern.places]


def inverse_factor(matrix: Floats) -> Floats:
    """The inverse of a dense matrix's lower Cholesky factor."""
    if not matrix.size:
        return matrix.copy()
    factor, failed = lapack.dpotrf(matrix, lower=1)
    if failed:
        raise LinAlgError("The matrix is not positive definite.")
    return np.asarray(lapack.dtrtri(factor, lower=1, overwrite_c=1)[0])


def _elimination_tree(graph: sparse.csr_array, block: int) -> list[tuple[list[int], list[int]]]:
    """Each front's own and later nodes, children first. Fronts are merged where that is cheaper."""
    size = graph.shape[0]
    if not size:
        return []
    dominant = sparse.csc_array(sparse.diags_array(graph.sum(axis=1) + 1) - graph)
    position = splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c
    order = np.argsort(position)

    def cost(own: int, later: int) -> float:
        whole = (own + later) * block
        work = 2 * (whole**3 - (later * block) ** 3)
        return _COST_OF_A_FRONT + _COST_OF_AN_ENTRY * whole**2 + work

    fronts: dict[int, tuple[list[int], set[int]]] = {}
    children: list[list[int]] = [[] for _ in range(size)]
    for step, node in enumerate(order):
        linked = position[graph.indices[graph.indptr[node] : graph.indptr[node + 1]]]
        later = set(linked[linked > step].tolist()).union(*(fronts[c][1] for c in children[step]))
        later.discard(step)
        own = [step]
        for child in sorted(children[step], key=lambda each: -len(fronts[each][1])):
            theirs, after = fronts[child]
            apart = cost(len(theirs), len(after)) + cost(len(own), len(later))
            if cost(len(theirs) + len(own), len(later)) < apart:
                own = fronts.pop(child)[0] + own
        fronts[step] = own, later
        if step < size - 1:  # Separate parts hang from the last node, so small ones can merge.
            children[min(later, default=size - 1)].append(step)
    return [(order[own].tolist(), order[list(later)].tolist()) for own, later in fronts.values()]
