"""The default prior of the levels of several causes."""

from typing import Any

import numpy as np

from bayesmort.engine import ops
from bayesmort.engine.libraries import import_pymc
from bayesmort.types import Array


def levels_by_cause(mu: float, sigma: float, causes: int, dims: tuple[str, ...]) -> Array:
    """Declare log rates, causes first, for which Normal(mu, sigma) is the prior of all causes.

    With that prior on each cause, every cause would add a fraction of a death to every band that
    has none. The differences between the causes are those of independent normal values.
    """

    def logp(level: Array, mu: Array, sigma: Array) -> Array:
        apart = level - level.sum(axis=0) / causes
        total = ops.logsumexp(level, axis=0) - mu
        return -(apart**2 + total**2 / causes) / (2 * sigma**2)

    def random(mu: Any, sigma: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        apart = sigma * rng.standard_normal(size)
        total = mu + sigma * rng.standard_normal(apart.shape[1:])
        return np.asarray(apart - ops.logsumexp(apart, axis=0) + total)

    return import_pymc().CustomDist("level", mu, sigma, logp=logp, random=random, dims=dims)
