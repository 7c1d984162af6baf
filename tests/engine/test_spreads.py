import numpy as np
import pytest
from pytensor.tensor import as_tensor
from scipy import stats

import bayesmort as bm
from bayesmort.engine.density import Density
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.spreads import Effects, Spread, effect_coordinates
from bayesmort.engine.tape.lowering import evaluate

pm = import_pymc()


def assert_same_posterior(model, ridge):
    """Brute force: the plain density at the same point, and the determinant by differences."""
    plain = Density(model)
    density = plain.along(ridge, plain.initial)

    def to_plain(points):
        parts = []
        for name, values in density.natural(points).items():
            transform = model.rvs_to_transforms[model[name]]
            free = values if transform is None else evaluate(transform.forward(as_tensor(values)))
            parts.append(free.reshape(len(points), -1))
        return np.hstack(parts)

    gaps = []
    for x in 1.5 * np.random.default_rng(1).normal(size=(3, density.size)):
        *moved, here = to_plain(x + 1e-6 * np.eye(x.size + 1, x.size))
        gaps.append(density(x)[0] - plain(here)[0] - np.linalg.slogdet((moved - here) / 1e-6)[1])
    assert np.ptp(gaps) < 1e-3


def test_the_coordinates_of_a_gradient_change_no_posterior():
    deaths = bm.datasets.simulate_gradient(random_seed=1)
    few = deaths[deaths["age"].isin(deaths["age"].unique()[5:8]) & (deaths["year"] != 2010)]
    model = bm.SocialGradient("education", few["education"].unique(), None, "cause", "year")
    cells = model.with_pilot(model.prepare(few, None))
    ridge = model.starting_point(cells).ridge
    assert "level" in ridge.transforms
    assert_same_posterior(model.build_prepared(cells), ridge)


def test_the_coordinates_of_effects_change_no_posterior():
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
    assert_same_posterior(model, ridge)


@pytest.mark.parametrize("count", [10, 1000])
@pytest.mark.parametrize("sigma", [0, 0.03, 1])
def test_a_spread_is_near_normal_whether_zero_or_large(count, sigma):
    y = np.linspace(-6, 200, 60_000)
    log_sigma, log_slope = Spread(np.full(count, 100.0), 1.0).restore(y)
    variance = np.exp(2 * log_sigma) + 0.01
    log_density = -count / 2 * (np.log(variance) + (sigma**2 + 0.01) / variance)
    log_density += stats.halfnorm.logpdf(np.exp(log_sigma)) + log_sigma + log_slope
    weights = np.exp(log_density - log_density.max())
    apart = y - np.average(y, weights=weights)
    second, third = (np.average(apart**power, weights=weights) for power in (2, 3))
    # Half the skewness of the logarithm of a half-normal, which is sigma's posterior near zero.
    assert abs(third / second**1.5) < abs(stats.loggamma(0.5).stats("s")) / 2
