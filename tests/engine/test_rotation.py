import numpy as np
import pytest
from scipy import stats

from bayesmort.engine import rotation, sampling
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.settings import Settings, Start

pm = import_pymc()
DEATHS = np.random.default_rng(0).poisson(30, 40)


@pytest.fixture(autouse=True)
def every_density_is_costly(monkeypatch):
    monkeypatch.setattr(sampling, "_COSTLY", 1)


@pytest.fixture(scope="module")
def rates():
    with pm.Model() as model:
        pm.Poisson("deaths", pm.Gamma("rate", 2, 1, shape=DEATHS.size), observed=DEATHS)
    return model


@pytest.mark.parametrize("rough", [10, 0.2], ids=["plain", "often in shorter steps"])
def test_skewed_posteriors_match_their_closed_form(rates, rough, monkeypatch):
    monkeypatch.setattr(rotation, "_ROUGH", rough)
    samples = sampling.sample(rates, Start(), Settings(1000, 4, 1))
    assert "Split Hamiltonian" in samples.description
    assert samples.diagnostics.ok
    assert (samples.sample_stats["n_steps"] > 5).any() == (rough < 1)
    # The 40 rates are independent, so together they test far more finely than one.
    levels = stats.gamma(2 + DEATHS, scale=1 / 2).cdf(samples.posterior["rate"])
    size = DEATHS.size * samples.diagnostics.min_ess
    for level in (0.01, 0.25, 0.5, 0.75, 0.99):
        error = np.sqrt(level * (1 - level) / size)
        assert (levels < level).mean() == pytest.approx(level, abs=4 * error)


def test_the_threads_change_no_draw(rates, monkeypatch):
    def draws(threads):
        monkeypatch.setenv("BAYESMORT_THREADS", threads)
        return sampling.sample(rates, Start(), Settings(100, 2, 1)).posterior["rate"]

    assert draws("1").equals(draws("2"))


def test_a_posterior_that_is_far_from_normal_goes_to_nuts():
    with pm.Model() as model:
        pm.Gamma("x", 0.7, 1, shape=3)
    description = sampling.sample(model, Start(), Settings(200, 2, 1)).description
    assert description.startswith("NUTS")
