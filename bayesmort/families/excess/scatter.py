"""How well a set of expected cases accounts for the counts, whatever the shape of the risks."""

import numpy as np
from scipy import optimize

from bayesmort.core.likelihoods import ObservedCounts
from bayesmort.data.table import CaseTable


def best_log_likelihood(table: CaseTable, unequal: bool = True) -> float:
    """The highest log-likelihood of the counts, with gamma-distributed or with equal risks."""
    counts = ObservedCounts(table.cells(), "negative_binomial" if unequal else "poisson")
    sizes = table.expected.to_numpy()[counts.positions]
    sizes = sizes * (np.sum(counts.counts + counts.upper) / 2 + 0.5) / sizes.sum()

    def loss(values: np.ndarray) -> float:
        spread = np.asarray(values[1]) if unequal else None
        return -float(counts.log_likelihood(sizes * np.exp(values[0]), spread).sum())

    start = np.array([[0.0, 0.3], [0.1, 0.3], [0.0, 0.1]])
    options = {"initial_simplex": start, "fatol": 0.01}
    return -float(optimize.minimize(loss, start[0], method="Nelder-Mead", options=options).fun)
