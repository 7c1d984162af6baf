"""The closed forms against dense covariance matrices."""

import numpy as np
import pytest
from scipy import linalg, stats

from bayesmort.families.forecast import time_series

STEP, WANDER, SHOCK = (np.asarray(each) for each in (0.7, 0.5, 0.9))


def step_covariance(steps):
    drift = linalg.toeplitz(time_series.DRIFT_PERSISTENCE ** np.arange(steps))
    difference = np.diff(np.eye(steps + 1), axis=0)
    return STEP**2 * np.eye(steps) + WANDER**2 * drift + SHOCK**2 * difference @ difference.T


@pytest.mark.parametrize("size", [3, 8, 9])
def test_trend_density(size):
    path = np.random.default_rng(0).normal(size=size)
    dense = stats.multivariate_normal(cov=step_covariance(size - 1)).logpdf(np.diff(path))
    assert time_series.trend_log_density(path, size, STEP, WANDER, SHOCK) == pytest.approx(dense)
    plain = stats.norm(scale=STEP).logpdf(np.diff(path)).sum()
    assert time_series.trend_log_density(path, size, STEP) == pytest.approx(plain)


def test_a_trend_continues_by_its_conditional_distribution():
    count, past = 40_000, np.array([0.0, 1.0, 0.5, 2.5, 3.0, 6.0])
    scales = (np.full(count, each) for each in (STEP, WANDER, SHOCK))
    future = time_series.continue_trend(np.random.default_rng(0), past, 4, *scales)
    steps = np.diff(future, prepend=past[-1])
    joint = step_covariance(9)
    gain = joint[5:, :5] @ np.linalg.inv(joint[:5, :5])
    covariance = joint[5:, 5:] - gain @ joint[:5, 5:]
    variance = covariance.diagonal().max()
    assert steps.mean(axis=0) == pytest.approx(
        gain @ np.diff(past), abs=4 * (variance / count) ** 0.5
    )
    assert np.cov(steps.T) == pytest.approx(covariance, abs=4 * variance * (2 / count) ** 0.5)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_autoregression_density_under_constraints(degree):
    size, rho = 9, np.asarray(0.8)
    basis = time_series.waves(size, degree)[0]
    coefficients = np.random.default_rng(0).normal(size=len(basis))
    covariance = STEP**2 / (1 - rho**2) * linalg.toeplitz(rho ** np.arange(size))
    dense = stats.multivariate_normal(cov=basis @ covariance @ basis.T).logpdf(coefficients)
    removed = time_series.polynomials(size, degree)
    found = time_series.autoregression_log_density(coefficients @ basis, removed, STEP, rho)
    assert found == pytest.approx(dense)
