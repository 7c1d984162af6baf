"""Coordinates in which a hierarchy is near normal, whether its spread is near zero or large.

They serve the search for the mode and the sampler, and change no prior and no posterior. A poor
guess of the data's precision costs only time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort.engine import ops
from bayesmort.engine.ridges import RidgeCoordinates
from bayesmort.types import Array, Floats

_GRID = np.sinh(np.linspace(-2.5, 8, 400))


class Spread:
    """A coordinate for the standard deviation sigma of normal effects.

    Near zero, log(sigma) has a long left tail and a wall to its right. The data measure
    log(1 + sigma^2 / noise) with a normal error, so that is the coordinate where it is well above
    zero. Below, the tail is drawn in until it is a normal's. Past the usual size it is sigma
    itself, in which the prior is no wall either.

    Parameters
    ----------
    precision
        How precisely the data tell each effect, along the last axis. Others are those of sigma.
    usual
        A size that the prior of sigma makes likely, which serves where the data say little.
    """

    def __init__(self, precision: Floats, usual: float) -> None:
        # An effect that is known far better than the others still tells of sigma only as one.
        precision = np.maximum(precision, 0) + 1e-6
        capped = precision / (1 + precision / (4 * precision.mean(axis=-1, keepdims=True)))
        total, squares = capped.sum(axis=-1), (capped**2).sum(axis=-1)
        self._error = np.minimum(np.sqrt(2 * squares) / total, 1.0)
        self._usual = usual
        self._noise = 1 / (squares / total + self._error / usual**2)

    def restore(self, y: Array) -> tuple[Array, Array]:
        """The logarithm of sigma, and that of its derivative by `y`."""
        below = ops.softplus(-y)
        drawn_in = y - below * below
        rise = ops.softplus(drawn_in)
        # The logarithm of sigma^2 / (sigma^2 + noise).
        log_share = ops.log(-ops.expm1(-self._error * rise))
        log_ratio = (np.log(self._noise / self._usual**2) + self._error * rise + log_share) / 2
        ratio = ops.softplus(log_ratio)
        log_slope = ops.log1p(2 * below * ops.exp(-y - below)) + drawn_in - rise - log_share
        log_slope += np.log(self._error / 2) + log_ratio - ratio - ops.log(ratio)
        return ops.log(self._usual * ratio), log_slope

    def straighten(self, log_sigma: Floats) -> Floats:
        """The nearest coordinate on a fine grid."""
        table = self.restore(_GRID.reshape(-1, *[1] * np.ndim(log_sigma)))[0]
        return np.asarray(_GRID[np.abs(table - log_sigma).argmin(axis=0)])


def spread_coordinates(spreads: Mapping[str, Spread]) -> RidgeCoordinates:
    """For variables that are spreads, in a model that already whitens their effects given them."""

    def straighten(*logs: Floats) -> list[Floats]:
        return [each.straighten(log) for each, log in zip(spreads.values(), logs, strict=True)]

    def restore(*ys: Array) -> list[Array]:
        found = [each.restore(y) for each, y in zip(spreads.values(), ys, strict=True)]
        return [*(log for log, _ in found), sum(slope.sum() for _, slope in found)]

    return RidgeCoordinates(dict.fromkeys(spreads, "log"), straighten, restore)


@dataclass(frozen=True)
class Effects:
    """A variable with one value for each group.

    Attributes
    ----------
    usual
        A size that the prior of their standard deviation makes likely.
    sigma
        The variable that is their standard deviation, if they are pooled. They then sum to zero.
        Otherwise `usual` is that standard deviation.
    power
        A pooled variable holds the effects in units of sigma to this power.
    """

    name: str
    usual: float
    sigma: str | None = None
    power: float = 0.0


def effect_coordinates(
    effects: Sequence[Effects], precision: Floats, pull: Floats
) -> RidgeCoordinates:
    """Whiten each group's effects given their spreads, and give these the coordinate of `Spread`.

    A group's log-likelihood is taken to be ``pull . u - u . precision . u / 2``, with `pull` as
    (group, effect) and `precision` as (group, effect, effect). The effects start at their centre.
    """
    from pymc.distributions.transforms import ZeroSumTransform

    priors = np.diag([each.usual**-2.0 for each in effects])
    alone = 1 / np.diagonal(np.linalg.inv(precision + priors), axis1=1, axis2=2) - priors.diagonal()
    pooled = [k for k, each in enumerate(effects) if each.sigma]
    spreads = [Spread(alone[:, k], effects[k].usual) for k in pooled]

    def straighten(*values: Floats) -> list[Floats]:
        ys = [each.straighten(log) for each, log in zip(spreads, values, strict=False)]
        return [*ys, *map(np.zeros_like, values[len(pooled) :])]

    def restore(*values: Array) -> list[Array]:
        found = [each.restore(y) for each, y in zip(spreads, values, strict=False)]
        logs = {k: log for k, (log, _) in zip(pooled, found, strict=True)}
        weights = [ops.exp(-2 * logs[k]) if k in logs else priors[k, k] for k in range(len(priors))]
        matrix, vector = _triangular(precision, pull, weights)
        log_jacobian = sum(slope for _, slope in found)
        natural: list[Array] = []
        variables = []
        for k, z in enumerate(values[len(pooled) :]):
            variance = 1 / matrix[k][k]
            centre = (vector[k] - sum(matrix[k][j] * natural[j] for j in range(k))) * variance
            log_jacobian += ops.log(variance).sum() / 2
            if k not in logs:
                natural.append(centre + ops.sqrt(variance) * z)
                variables.append(natural[k])
                continue
            natural.append(_summing_to_zero(centre, variance, z))
            log_unit = effects[k].power * logs[k]
            variables.append(ZeroSumTransform([-1]).forward(natural[k] * ops.exp(-log_unit)))
            log_jacobian -= ops.log(variance.sum()) / 2 + (len(pull) - 1) * log_unit
        return [*logs.values(), *variables, log_jacobian]

    transforms: dict[str, str | None] = {each.sigma: "log" for each in effects if each.sigma}
    transforms |= {each.name: "zerosum" if each.sigma else None for each in effects}
    return RidgeCoordinates(transforms, straighten, restore)


def _triangular(
    precision: Floats, pull: Floats, weights: Sequence[Array]
) -> tuple[list[list[Array]], list[Array]]:
    """Eliminate from the last effect back, so that row k describes it given the earlier ones."""
    matrix = [[*precision[:, k, :k].T, precision[:, k, k] + each] for k, each in enumerate(weights)]
    vector = list(pull.T)
    for k in reversed(range(len(matrix))):
        for i in range(k):
            share = matrix[k][i] / matrix[k][k]
            matrix[i] = [matrix[i][j] - share * matrix[k][j] for j in range(i + 1)]
            vector[i] = vector[i] - share * vector[k]
    return matrix, vector


def _summing_to_zero(centre: Array, variance: Array, z: Array) -> Array:
    """Independent normals given that they sum to zero, from standard ones that are one fewer."""
    total, spread = variance.sum(), ops.sqrt(variance)
    # A reflection puts z at right angles to the one direction that changes the sum.
    normal = spread / ops.sqrt(total)
    across = (normal[:-1] * z).sum(keepdims=True)
    noise = ops.concatenate([z - normal[:-1] * (across / (1 + normal[-1])), -across])
    return centre - variance * (centre.sum() / total) + spread * noise
