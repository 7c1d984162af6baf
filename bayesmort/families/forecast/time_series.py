"""The two time-series laws of the forecast models: densities, simulation and continuation.

Time is the last axis. Scales have the leading axes only. Densities take NumPy arrays and PyTensor
variables alike, and integrate out what the models' constraints remove, so no hidden state is ever
sampled and no matrix is factorised while sampling.

A **trend** is a random walk with steps of standard deviation ``step``, plus a drift that wanders
around zero as an AR(1) with standard deviation ``wander``, plus one-year shocks ``shock``.
An **autoregression** is a stationary AR(1).
"""

from functools import cache

import numpy as np
from scipy import linalg

from bayesmort.engine import ops
from bayesmort.types import Array, Floats

DRIFT_PERSISTENCE = 0.95
"""The share of a departure from the long-run drift that is left a year later."""

_LOG_2_PI = float(np.log(2 * np.pi))


def polynomials(size: int, degree: int) -> Floats:
    """Give orthonormal rows that span the polynomials of a degree."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, size), degree + 1, increasing=True))[0].T


@cache
def waves(size: int, degree: int = 0) -> tuple[Floats, Floats]:
    """Give orthonormal rows free of a polynomial, smoothest first, and their roughness.

    Roughness is the sum of squared steps. For degree 0 the rows are cosines.
    """
    free = linalg.null_space(polynomials(size, degree))
    steps = np.diff(free, axis=0)
    roughness, rotation = np.linalg.eigh(steps.T @ steps)
    rows = (free @ rotation).T
    # An eigenvector's sign is arbitrary, and seeded draws should not depend on it.
    return rows * np.where(rows[:, :1] < 0, -1, 1), roughness


def trend_log_density(path: Array, size: int, step: Array, *changing: Array) -> Array:
    """Give the log density of a trend's ``size - 1`` steps; ``changing`` is (wander, shock)."""
    steps = path[..., 1:] - path[..., :-1]
    if not changing:
        squares = (steps**2).sum(axis=-1) / step**2
        return -0.5 * (squares + (size - 1) * _LOG_2_PI) - (size - 1) * ops.log(step)
    rotated = steps @ _step_spectrum(size - 1)[0]
    solved, log_determinant = _solve_steps(rotated, size - 1, step, *changing)
    return -0.5 * ((rotated * solved).sum(axis=-1) + log_determinant + (size - 1) * _LOG_2_PI)


def trend_slope(path: Array, size: int, step: Array, *changing: Array) -> tuple[Array, Array]:
    """Give the best estimate of a straight line added to a trend, and its precision."""
    steps = path[..., 1:] - path[..., :-1]
    if not changing:
        return steps.sum(axis=-1) / (size - 1), (size - 1) / step**2
    rotation = _step_spectrum(size - 1)[0]
    ones = rotation.sum(axis=0)
    weights = _solve_steps(ones, size - 1, step, *changing)[0]
    precision = (weights * ones).sum(axis=-1)
    return (weights * (steps @ rotation)).sum(axis=-1) / precision, precision


def trend_wave_variance(roughness: Floats, step: Array, *changing: Array) -> Array:
    """Approximate a trend's variance along each of the `waves`."""
    variance = step[..., None] ** 2 / roughness
    if not changing:
        return variance
    (wander, shock), phi = changing, DRIFT_PERSISTENCE
    gain = (1 - phi**2) / (((1 - phi) ** 2 + phi * roughness) * roughness)
    return variance + wander[..., None] ** 2 * gain + shock[..., None] ** 2


def simulate_trend(rng: np.random.Generator, size: int, step: Floats, *changing: Floats) -> Floats:
    """Draw a trend of ``size`` values, at an arbitrary level."""
    shape = (*step.shape, size)
    steps = step[..., None] * rng.standard_normal(shape)
    if not changing:
        return steps.cumsum(axis=-1)
    (wander, shock), phi = changing, DRIFT_PERSISTENCE
    drift = simulate_autoregression(rng, size, wander * np.sqrt(1 - phi**2), np.asarray(phi))
    return (steps + drift).cumsum(axis=-1) + shock[..., None] * rng.standard_normal(shape)


def continue_trend(
    rng: np.random.Generator, path: Floats, ahead: int, step: Floats, *changing: Floats
) -> Floats:
    """Draw the next values of a trend, given all its past."""
    known = path.shape[-1] - 1
    steps = np.diff(simulate_trend(rng, known + 1 + ahead, step, *changing))
    future = steps[..., known:]
    if changing:
        # An unconditional draw, corrected by regression on its error in the past, is conditional.
        (wander, shock), phi = changing, DRIFT_PERSISTENCE
        rotation = _step_spectrum(known)[0]
        error = (np.diff(path) - steps[..., :known]) @ rotation
        weights = _solve_steps(error, known, step, *changing)[0] @ rotation.T
        last_drift = wander**2 * (weights @ phi ** np.arange(known - 1, -1, -1))
        future += last_drift[..., None] * phi ** np.arange(1, ahead + 1)
        future[..., 0] -= shock**2 * weights[..., -1]
    return path[..., -1:] + future.cumsum(axis=-1)


def autoregression_log_density(path: Array, removed: Floats, step: Array, rho: Array) -> Array:
    """Give the log density of an AR(1) from which the orthonormal rows ``removed`` were taken."""
    left = _innovations(path, rho)
    others = [_innovations(row, rho) for row in removed]
    log_determinant = -ops.log1p(-(rho**2))
    while others:
        row = others.pop()
        length = (row**2).sum(axis=-1, keepdims=True)
        log_determinant = log_determinant + ops.log(length[..., 0])
        left, *others = (
            each - row * ((each * row).sum(axis=-1, keepdims=True) / length)
            for each in (left, *others)
        )
    free = removed.shape[1] - removed.shape[0]
    squares = (left**2).sum(axis=-1) / step**2
    return -0.5 * (squares + log_determinant + free * _LOG_2_PI) - free * ops.log(step)


def autoregression_wave_variance(roughness: Floats, step: Array, rho: Array) -> Array:
    """Approximate an AR(1)'s variance along each of the `waves`."""
    return step[..., None] ** 2 / ((1 - rho[..., None]) ** 2 + rho[..., None] * roughness)


def simulate_autoregression(
    rng: np.random.Generator,
    size: int,
    step: Floats,
    rho: Floats,
    last: Floats | None = None,
) -> Floats:
    """Draw an AR(1) around zero: stationary, or following on from the value ``last``."""
    if last is None:
        last = step / np.sqrt(1 - rho**2) * rng.standard_normal(step.shape)
    path = step[..., None] * rng.standard_normal((*step.shape, size))
    for time in range(size):
        last = path[..., time] = path[..., time] + rho * last
    return path


def draw_long_run_level(
    rng: np.random.Generator, path: Floats, step: Floats, rho: Floats
) -> Floats:
    """Draw the level to which an AR(1) returns, given its past and a flat prior."""
    constant = _innovations(np.ones(path.shape[-1]), rho)
    length = (constant**2).sum(axis=-1)
    estimate = (constant * _innovations(path, rho)).sum(axis=-1) / length
    return estimate + step / np.sqrt(length) * rng.standard_normal(step.shape)


def _innovations(path: Array, rho: Array) -> Array:
    rho = rho[..., None]
    first = ops.sqrt(1 - rho**2) * path[..., :1]
    return ops.concatenate([first, path[..., 1:] - rho * path[..., :-1]], axis=-1)


@cache
def _step_spectrum(steps: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Diagonalise the wandering drift's correlation.

    In that basis the covariance of differenced shocks is diagonal too, but for two end terms.
    Returns the basis as columns, the two diagonals, and the end terms as rows.
    """
    phi = DRIFT_PERSISTENCE
    drift, rotation = np.linalg.eigh(linalg.toeplitz(phi ** np.arange(steps)))
    shocks = ((1 - phi**2) / drift - (1 - phi) ** 2) / phi
    ends = np.stack([rotation[0] + rotation[-1], rotation[0] - rotation[-1]]) * np.sqrt(phi / 2)
    return rotation, drift, shocks, ends


def _solve_steps(
    rotated: Array, steps: int, step: Array, wander: Array, shock: Array
) -> tuple[Array, Array]:
    """Apply the inverse covariance of a trend's rotated steps, and give its log determinant."""
    _, drift, shocks, ends = _step_spectrum(steps)
    shock_variance = shock[..., None] ** 2
    variance = step[..., None] ** 2 + wander[..., None] ** 2 * drift + shock_variance * shocks
    solved, log_determinant = rotated / variance, ops.log(variance).sum(axis=-1)
    # One end term touches only the even eigenvectors and the other only the odd, so each takes
    # its own Sherman-Morrison update.
    for end in ends:
        scaled = end / variance
        gain = 1 + shock_variance * (end * scaled).sum(axis=-1, keepdims=True)
        overlap = (rotated * scaled).sum(axis=-1, keepdims=True)
        solved = solved - scaled * (shock_variance * overlap / gain)
        log_determinant = log_determinant + ops.log(gain[..., 0])
    return solved, log_determinant
