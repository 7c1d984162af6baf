"""A Student's t prior, replaced by the Gaussian that gives the same posterior mean and variance.

This is expectation propagation (Minka 2001). Where the data show an outlier, the stand-in has
almost no precision, so the outlier is hardly shrunk.
"""

from functools import cache

import numpy as np

from bayesmort.types import Floats

_LOG_VARIANCES = np.arange(-3.5, 14, 0.7)
# A posterior with two peaks asks for a negative precision, which the factor could not bear.
_LEAST_PRECISION = 1e-6


@cache
def _mixture(degrees_of_freedom: float) -> Floats:
    """The log weights of the normal variances that make up a t distribution of variance 1."""
    logs = -degrees_of_freedom * _LOG_VARIANCES / 2
    logs -= (degrees_of_freedom - 2) / 2 * np.exp(-_LOG_VARIANCES)
    return np.asarray(logs - np.logaddexp.reduce(logs))


def stand_in(
    degrees_of_freedom: float, mean: Floats, variance: Floats, precision: Floats, pull: Floats
) -> tuple[Floats, Floats, float, float]:
    """Improve the stand-ins exp(pull x - precision x^2 / 2), given the posterior under them.

    Returns
    -------
    The new precision and pull; what the true prior adds to the log marginal likelihood; and the
    squared distance, in standard deviations, by which the posterior has still to move.
    """
    data_precision = np.maximum(1 / variance - precision, 0.0)
    data_pull = mean / variance - pull
    variances = 1 / (np.exp(-_LOG_VARIANCES) + data_precision[:, None])
    means = variances * data_pull[:, None]
    logs = (np.log(variances) - _LOG_VARIANCES + means * data_pull[:, None]) / 2
    logs += _mixture(degrees_of_freedom)
    top = logs.max(axis=1)
    weights = np.exp(logs - top[:, None])
    total = weights.sum(axis=1)
    weights /= total[:, None]
    true_mean = (weights * means).sum(axis=1)
    true_variance = (weights * (variances + (means - true_mean[:, None]) ** 2)).sum(axis=1)
    precision = np.maximum(1 / true_variance - data_precision, _LEAST_PRECISION)
    whole = precision + data_precision
    gain = top + np.log(total) - (np.log(variance) + mean**2 / variance) / 2
    distance = (true_mean - mean) ** 2 * whole + np.log(whole * variance) ** 2 / 2
    return precision, true_mean * whole - data_pull, float(gain.sum()), float(distance.sum())
