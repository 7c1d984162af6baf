import numpy as np
import pytest
from scipy import stats

from bayesmort.engine.density import Density
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.spreads import Effects, Spread, effect_coordinates

pm = import_pymc()


def test_the_coordinates_of_effects_change_no_posterior():
    """Brute force: the plain density at the same point, and the determinant by differences."""
    rng = np.random.default_rng(0)
    design, y = rng.normal(size=(5, 6, 3)), rng.normal(size=(5, 6))
    with pm.Model() as model:
        first, second = pm.HalfNormal("first", 1), pm.LogNormal("second", 0, 1)
        a = pm.ZeroSumNormal("a", first**0.3, shape=5) * first**0.7
        b, c = pm.Normal("b", 0, 2, shape=5), pm.ZeroSumNormal("c", second, shape=5)
        mean = sum(design[..., k] * each[:, None] for k, each in enumerate([a, b, c]))
        pm.Normal("y", mean, 1, observed=y)
    effects = [Effects("a", 1, "first", 0.7), Effects("b", 2), Effects("c", 1, "second")]
    turned = design.swapaxes(1, 2)
    ridge = effect_coordinates(effects, turned @ design, (turned @ y[..., None])[..., 0])
    plain = Density(model)
    density = plain.along(ridge, plain.initial)

    def to_plain(x):
        return plain.unconstrained(density.natural(x))

    gaps = []
    for x in 1.5 * rng.normal(size=(3, density.size)):
        here = to_plain(x)
        jacobian = [(to_plain(x + step) - here) / 1e-7 for step in 1e-7 * np.eye(x.size)]
        gaps.append(density(x)[0] - plain(here)[0] - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-4


@pytest.mark.parametrize("count", [10, 1000])
@pytest.mark.parametrize("sigma", [0, 0.03, 1])
def test_a_spread_is_near_normal_whether_zero_or_large(count, sigma):
    y = np.linspace(-6, 200, 60_000)
    log_sigma, log_slope = Spread(np.full(count, 100.0), 1.0).restore(y)
    variance = np.exp(2 * log_sigma) + 0.01
    log_density = -count / 2 * (np.log(variance) + (sigma**2 + 0.01) / variance)
    log_density += stats.halfnorm.logpdf(np.exp(log_sigma)) + log_sigma + log_slope
    weights = np.exp(log_density - log_density.max())
    # log(sigma) itself has a skewness of about -1.5 where sigma is near zero.
    apart = y - np.average(y, weights=weights)
    second, third = (np.average(apart**power, weights=weights) for power in (2, 3))
    assert abs(third / second**1.5) < 0.6
