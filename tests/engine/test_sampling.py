import re

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.core.priors import Prior
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.mode import maximise
from bayesmort.engine.sampling import sample, sample_prior
from bayesmort.engine.settings import Settings, Start
from bayesmort.engine.whitening import whiten
from bayesmort.errors import ConvergenceWarning, SamplingError

pm = import_pymc()
DEFAULT = Settings(1000, 4, 1)


def assert_follows(draws, distribution, ess):
    """Each quantile within four Monte Carlo standard errors."""
    for level in (0.025, 0.25, 0.5, 0.75, 0.975):
        share = float((draws < distribution.ppf(level)).mean())
        assert share == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / ess))


def test_conjugate_posterior_with_fractional_deaths(rate_fit, counts):
    exact = stats.gamma(2 + counts.deaths.sum(), scale=1 / (50 + counts.exposure.sum()))
    assert rate_fit.diagnostics().ok
    assert_follows(rate_fit.posterior["rate"], exact, rate_fit.diagnostics().min_ess)


def test_laplace_approaches_the_conjugate_posterior_and_says_what_it_is(common_rate, counts):
    fit = common_rate().fit(counts, random_seed=1, progressbar=False, method="laplace")
    exact = stats.gamma(2 + counts.deaths.sum(), scale=1 / (50 + counts.exposure.sum()))
    assert_follows(fit.posterior["rate"], exact, fit.diagnostics().min_ess)
    assert fit.diagnostics().pareto_k < 0.7
    assert "approximate" in repr(fit)
    assert set(fit.summary()["method"]) == {"approximate posterior"}


def test_laplace_flags_a_posterior_that_is_not_normal():
    with pm.Model() as model:
        pm.Cauchy("x", 0, 1, shape=50)
    diagnostics = sample(model, Start(), Settings(1000, 4, 1, method="laplace")).diagnostics
    assert diagnostics.pareto_k > 0.7
    assert "mcmc" in diagnostics.problems[0]


def test_the_seed_decides_the_draws_and_the_threads_do_not(
    common_rate, counts, rate_fit, monkeypatch
):
    monkeypatch.setenv("BAYESMORT_THREADS", "1")
    again = common_rate().fit(counts, random_seed=1, progressbar=False)
    other = common_rate().fit(counts, random_seed=2, progressbar=False)
    xr.testing.assert_identical(again.posterior, rate_fit.posterior)
    assert not np.isin(other.posterior["rate"], rate_fit.posterior["rate"]).any()


def test_a_fit_without_a_seed_records_one_that_repeats_it(common_rate, counts):
    first = common_rate().fit(counts, progressbar=False, method="laplace")
    seed = first.settings["random_seed"]
    again = common_rate().fit(counts, progressbar=False, method="laplace", random_seed=seed)
    xr.testing.assert_identical(first.posterior, again.posterior)


def test_a_badly_scaled_regression_matches_its_closed_form():
    age = np.linspace(50, 90, 40)
    design = np.vander(age, 4)
    y = np.random.default_rng(0).normal(size=40)
    with pm.Model() as model:
        pm.Normal("y", pm.math.dot(design, pm.Normal("b", 0, 10, shape=4)), 1, observed=y)
    samples = sample(model, Start(), DEFAULT)
    covariance = np.linalg.inv(design.T @ design + np.eye(4) / 100)
    mean = covariance @ design.T @ y
    assert samples.diagnostics.min_ess_bulk > 2000
    for i in range(4):
        exact = stats.norm(mean[i], np.sqrt(covariance[i, i]))
        assert_follows(samples.posterior["b"][..., i], exact, samples.diagnostics.min_ess)


def test_a_sparse_hierarchy_matches_its_marginal_likelihood():
    y = np.random.default_rng(0).normal(0, np.hypot(1, 0.5), size=250)
    with pm.Model() as model:
        scale = pm.HalfNormal("scale", 1)
        pm.Normal("y", scale * pm.Normal("z", shape=y.size), 1, observed=y)
    samples = sample(model, Start({"scale": 0.3}, hold=("scale",)), DEFAULT)
    grid = np.linspace(0, 2, 2001)
    log_weights = stats.norm(0, np.hypot(1, grid)).logpdf(y[:, None]).sum(0) - grid**2 / 2
    weights = np.exp(log_weights - log_weights.max())
    exact = stats.rv_histogram((weights[:-1] + weights[1:], grid), density=True)
    assert samples.diagnostics.ok
    assert_follows(samples.posterior["scale"], exact, samples.diagnostics.min_ess)


def test_a_funnel_is_retried_with_the_reason_shown_and_still_reported(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 3)), shape=5)
    samples = sample(model, Start(hold=("v",)), Settings(300, 2, 1, progressbar=True))
    shown = capsys.readouterr().err
    assert re.search(r"again \(run 2\), since (\d+ of the transitions diverged|the chains)", shown)
    assert not samples.diagnostics.ok
    assert "failed the diagnostics" in samples.description


def test_too_few_draws_warn_with_advice(common_rate, counts):
    with pytest.warns(ConvergenceWarning, match="draws=1000"):
        fit = common_rate().fit(counts, draws=50, random_seed=1, progressbar=False)
    assert not fit.diagnostics().ok


def test_a_prior_that_excludes_the_data_is_a_clear_error(common_rate, counts):
    model = common_rate(priors={"rate": Prior("Uniform", lower=-2, upper=-1)})
    with pytest.raises(SamplingError, match="priors"):
        model.fit(counts, progressbar=False)


def test_a_prior_given_as_a_potential_is_sampled():
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential("shape", -((x - 3) ** 2) / 2)
        pm.Normal("y", x, 0.01, observed=0.0)
    samples = sample_prior(model, Settings(4000, 1, 1))
    assert_follows(samples.posterior["x"], stats.norm(3, 1), samples.diagnostics.min_ess)


def test_an_operation_outside_the_tape_is_compiled_by_pytensor():
    with pm.Model() as model:
        pm.Potential("wave", 4 * pm.math.cos(pm.Uniform("x", -np.pi, np.pi)))
    with pytest.warns(bm.BayesmortWarning, match="uses Cos, which .* lacks"):
        samples = sample(model, Start({"x": 0.5}), Settings(1000, 2, 1))
    assert_follows(samples.posterior["x"], stats.vonmises(4), samples.diagnostics.min_ess)


def test_maximum_likelihood_ignores_the_prior(common_rate, counts):
    best = maximise(common_rate().build(counts))
    deaths, exposure = counts.deaths.sum(), counts.exposure.sum()
    assert best.converged
    assert best.values["rate"] == pytest.approx(deaths / exposure, rel=1e-4)
    error = best.standard_error(lambda values: values["rate"])
    assert error == pytest.approx(np.sqrt(deaths) / exposure, rel=1e-3)


def test_a_thinned_factor_still_whitens():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.repeat(np.eye(300), 5, axis=0), 40 + rng.normal(size=(1500, 3))])
    precision = design.T @ design + np.eye(303)
    whitening = whiten(np.zeros(303), precision)
    basis = whitening.position(np.eye(303))
    np.testing.assert_allclose(basis @ precision @ basis.T, np.eye(303), atol=0.02)
    np.testing.assert_allclose(whitening.slope(precision[0]), basis @ precision[0], atol=1e-9)
    assert whitening.entries.size < 303 * 10


def test_the_highest_of_several_modes_is_sampled():
    with pm.Model() as model:
        x = pm.Normal("x", 5, 2)
        pm.Normal("square", x**2, 0.5, observed=25.0)
    settings = Settings(200, 2, 1)
    lower = sample(model, Start({"x": -4.0}), settings).posterior["x"]
    higher = sample(model, Start({"x": -4.0}, alternatives=({"x": 4.0},)), settings).posterior["x"]
    assert (lower < 0).all()
    assert (higher > 0).all()
