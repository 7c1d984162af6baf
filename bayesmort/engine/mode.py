"""The mode of a density, and its curvature there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, sparse

from bayesmort.engine.curvature import SMALL, Objective, curvature_at, precision_at
from bayesmort.engine.density import Density
from bayesmort.engine.settings import Start
from bayesmort.engine.whitening import Precision, Whitening, whiten
from bayesmort.errors import SamplingError
from bayesmort.types import Array, Floats, PymcModel


def climb(
    density: Objective, x: Floats, sizes: Sequence[int], tolerance: float, rounds: int
) -> tuple[Floats, bool]:
    """Ascend until a Newton step promises less than `tolerance`; tell whether that was reached.

    Each round takes a damped Newton step, then goes on by L-BFGS in the whitened variables, which
    spares most Hessians. `sizes` are those of the variables that make up `x`.
    """
    value, gradient = density(x)
    if not _is_finite(value, gradient):
        raise SamplingError(
            "The model gives the data no probability at its starting values. Check that the "
            "priors allow plausible values, and that deaths and exposure are the right columns."
        )
    for _ in range(rounds):
        whitening = whiten(x, curvature_at(density, x, sizes))
        direction = whitening.slope(gradient)
        if direction @ direction / 2 < tolerance:
            return x, True
        z = _damped(density, whitening, direction, value)
        candidate = whitening.position(_quasi_newton(density, whitening, z, value))
        reached, slope = density(candidate)
        if not (reached > value and np.isfinite(slope).all()):
            break
        x, value, gradient = candidate, reached, slope
    return x, False


def _is_finite(value: float, gradient: Floats) -> bool:
    return bool(np.isfinite(value) and np.isfinite(gradient).all())


def _damped(density: Objective, whitening: Whitening, z: Floats, value: float) -> Floats:
    # No unconstrained variable leaps by more than 2, which could land on a far plateau.
    z = z * min(1.0, 2 / np.abs(whitening.position(z) - whitening.centre).max())
    for _ in range(40):
        reached, slope = density(whitening.position(z))
        if reached > value and np.isfinite(slope).all():
            break
        z = z / 2
    return z


def _quasi_newton(density: Objective, whitening: Whitening, z: Floats, value: float) -> Floats:
    def loss(z: Floats) -> tuple[float, Floats]:
        reached, gradient = density(whitening.position(z))
        if not _is_finite(reached, gradient):
            return 1e3, np.zeros(z.size)
        return value - reached, -whitening.slope(gradient)

    options = {"maxiter": int(np.clip(z.size // 2, 5, 300)), "ftol": 1e-12, "gtol": 1e-5}
    return np.asarray(optimize.minimize(loss, z, jac=True, method="L-BFGS-B", options=options).x)


def find_mode(density: Density, start: Start) -> tuple[Floats, Precision]:
    """The highest mode that `start` leads to, and a precision for all variables there."""
    free = _all_but(density, start.hold)
    others = (density.unconstrained({**start.values, **each}) for each in start.alternatives)
    points = [density.initial, *(each for each in others if _is_finite(*density(each)))]
    if start.later:
        early = _all_but(density, (*start.hold, *start.later))
        points = [_climb_in(density, each, early) for each in points]
    x = max((_climb_in(density, each, free) for each in points), key=lambda x: density(x)[0])
    precision = curvature_at(density, x, density.sizes)
    if precision.ndim == 1 or free.all():
        return x, precision
    # This is no mode in the held variables, so their cross terms would mislead.
    held = sparse.diags_array(~free * np.maximum(np.abs(precision.diagonal()), 1.0))
    kept = sparse.diags_array(1.0 * free)
    return x, kept @ precision @ kept + held


def _all_but(density: Density, names: Sequence[str]) -> NDArray[np.bool_]:
    chosen = np.ones(density.size, dtype=bool)
    for name in names:
        chosen[density.slices.get(name, slice(0))] = False
    return chosen


def _climb_in(density: Density, start: Floats, free: NDArray[np.bool_]) -> Floats:
    x = start.copy()

    def restricted(values: Floats) -> tuple[float, Floats]:
        x[free] = values
        value, gradient = density(x)
        return value, gradient[free]

    if free.any():
        sizes = [int(free[own].sum()) for own in density.slices.values()]
        rounds = 40 if x.size <= SMALL else 8
        x[free], _ = climb(restricted, x[free], sizes, 0.01 + x.size * 1e-3, rounds)
    return x


@dataclass(frozen=True)
class Maximum:
    """A maximum of the likelihood.

    Attributes
    ----------
    values
        The free variables, on their natural scale.
    point, covariance
        The unconstrained estimate, and the inverse of the observed information there.
    """

    values: dict[str, Floats]
    log_likelihood: float
    converged: bool
    point: Floats
    covariance: Floats
    density: Density

    def standard_error(self, function: Callable[[dict[str, Floats]], Floats]) -> Floats:
        """The delta method. `function` takes the variables with one leading axis, and keeps it."""
        variances, axes = np.linalg.eigh(self.covariance)
        spread = np.sqrt(np.maximum(variances, 0))
        step = np.minimum(1e-3 * spread, 1e-4)
        shifts = (axes * step).T
        values = function(self.density.natural(self.point + np.concatenate([shifts, -shifts])))
        ahead, behind = np.split(np.asarray(values), 2)
        weights = np.divide(spread, 2 * step, out=np.zeros_like(step), where=step > 0)
        return np.sqrt(np.tensordot(weights**2, (ahead - behind) ** 2, axes=1))


def likelihood_terms(model: PymcModel) -> list[Array]:
    """The observed variables, and the potentials whose name starts with "likelihood"."""
    return [*model.observed_RVs, *(p for p in model.potentials if p.name.startswith("likelihood"))]


def maximise(model: PymcModel, start: Mapping[str, ArrayLike] | None = None) -> Maximum:
    """Maximise a PyMC model's likelihood. Its priors set only the range of each variable."""
    density = Density(model, start, terms=likelihood_terms(model), jacobian=False)
    point, converged = climb(density, density.initial, density.sizes, tolerance=1e-7, rounds=200)
    precision = precision_at(density, point)
    scale = np.sqrt(np.abs(np.diag(precision))) + 1e-150
    scales = np.outer(scale, scale)
    covariance = np.linalg.pinv(precision / scales, rcond=1e-12, hermitian=True) / scales
    return Maximum(density.natural(point), density(point)[0], converged, point, covariance, density)
