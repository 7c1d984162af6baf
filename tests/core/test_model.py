import dataclasses
import pickle

import arviz_stats
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.engine.libraries import import_pymc


class ForeignPrior:
    def create_variable(self, name):
        return import_pymc().Gamma(name, alpha=10_000, beta=100_000)

    def __repr__(self):
        return "Foreign()"


def test_a_model_prints_its_priors_and_cannot_be_changed(common_rate):
    model = common_rate(priors={"rate": {"distribution": "HalfNormal", "sigma": 0.1}})
    assert repr(model) == "CommonRate(likelihood='poisson')\n  rate ~ HalfNormal(sigma=0.1)"
    assert pickle.loads(pickle.dumps(model.priors)) == model.priors
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.likelihood = "binomial"
    with pytest.raises(TypeError):
        model.priors["rate"] = None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m, t: m(priors={"rat": bm.Prior("Normal")}), "Did you mean 'rate'"),
        (lambda m, t: m(priors={"dispersion": bm.Prior("HalfNormal")}), "Unknown prior"),
        (lambda m, t: m(priors={"rate": 3}), "must be like Prior"),
        (lambda m, t: m(likelihood="poison"), "Did you mean 'poisson'"),
        (lambda m, t: bm.Prior("Gama"), "Did you mean 'Gamma'"),
        (lambda m, t: bm.Prior("Normal", mu="zero"), "must be a number"),
        (lambda m, t: m(priors={"rate": bm.Prior("HalfNormal", sd=1)}).build(t), "parameter 'sd'"),
        (lambda m, t: m().fit(t, draws=0), "draws must be"),
        (lambda m, t: m().fit(t, method="laplas"), "Did you mean 'laplace'"),
    ],
)
def test_a_mistake_is_named(common_rate, counts, make, message):
    with pytest.raises(bm.SpecificationError, match=message):
        make(common_rate, counts)


def test_prior_predictive_draws_follow_the_prior(common_rate, counts):
    prior = common_rate().prior_predictive(counts, random_seed=1)
    assert stats.kstest(prior.posterior["rate"][0], stats.gamma(2, scale=1 / 50).cdf).pvalue > 1e-3
    assert "prior" in prior.idata.children
    assert set(prior.summary()["method"]) == {"prior"}
    assert prior.predictive_counts().shape == (1, 1000, 11)


def test_a_prior_from_another_package_is_used_and_recorded(common_rate, counts, tmp_path):
    fit = common_rate(priors={"rate": ForeignPrior()}).fit(counts, random_seed=1, progressbar=False)
    assert fit.summary()["median"].item() == pytest.approx(10_039.5 / 101_100, rel=2e-3)
    assert "rate ~ Foreign()" in repr(bm.load(fit.save(tmp_path / "fit.nc")).model)


def test_arviz_accepts_the_tree(rate_fit):
    assert arviz_stats.rhat(rate_fit.idata)["rate"] == pytest.approx(
        rate_fit.diagnostics().max_r_hat
    )
    assert arviz_stats.loo(rate_fit.idata).n_data_points == 11


def test_summarize_labels_every_dim(rate_fit):
    deaths = rate_fit.expected_deaths(rate_fit.posterior).transpose("age", ...)
    table = bm.summarize(deaths, ci_prob=0.5)
    assert list(table) == ["age", "mean", "median", "lower", "upper", "r_hat", "ess_bulk"]
    assert table["upper"][3] == pytest.approx(np.quantile(deaths[3], 0.75))


def test_the_check_finds_an_outlier_and_passes_without_it(common_rate, counts, rate_fit):
    spoiled = counts.assign(deaths=counts.deaths.mask(counts.age == "104", 25))
    check = common_rate().fit(spoiled, random_seed=1, progressbar=False).check()
    assert not check.ok
    assert check.worst["age"][0] == 104
    assert rate_fit.check().ok


def test_loo_matches_exact_leave_one_out(common_rate):
    deaths = np.random.default_rng(1).poisson(20 * np.random.default_rng(2).gamma(4, 0.25, 40))
    table = pd.DataFrame({"age": range(40), "deaths": deaths, "exposure": 500.0})
    fits = {
        name: common_rate(name).fit(table, random_seed=1, progressbar=False)
        for name in ("poisson", "negative_binomial")
    }
    ranking = bm.compare(fits)
    rate = 50 + 39 * 500
    exact = stats.nbinom(2 + deaths.sum() - deaths, rate / (rate + 500)).logpmf(deaths).sum()
    assert list(ranking.index) == ["negative_binomial", "poisson"]
    assert ranking.loc["poisson", "elpd"] == pytest.approx(exact, abs=0.5)


def test_compare_refuses_other_data_and_reports_high_pareto_k(common_rate, counts, rate_fit):
    uneven = counts.assign(exposure=[1e5, *[100] * 10], deaths=[400, *counts.deaths[1:]])
    other = common_rate().fit(uneven, random_seed=1, progressbar=False)
    with pytest.raises(bm.SpecificationError, match="different data"):
        bm.compare({"a": rate_fit, "b": other})
    with pytest.warns(bm.ReliabilityWarning, match="Pareto k"):
        assert bm.compare({"b": other})["unreliable"].item() == 1


def test_sensitivity_tells_a_strong_prior_from_a_weak_one(common_rate, counts, rate_fit):
    strong = common_rate(priors={"rate": bm.Prior("Gamma", alpha=3600, beta=100_000)})
    driven = strong.fit(counts, random_seed=1, progressbar=False).prior_sensitivity()
    assert driven["diagnosis"].item() == "the prior drives it"
    assert rate_fit.prior_sensitivity()["diagnosis"].item() == "insensitive to the prior"


def test_a_report_opens_with_what_failed(common_rate, counts, tmp_path):
    spoiled = counts.assign(deaths=counts.deaths.mask(counts.age == "104", 25))
    with pytest.warns(bm.ConvergenceWarning):
        fit = common_rate().fit(spoiled, draws=50, random_seed=123456, progressbar=False)
    page = fit.report(tmp_path / "report.html").read_text()
    assert page.index("cannot be trusted") < page.index("One rate.")
    assert page.index("model check failed") < page.index("One rate.")
    assert "123456" in page
    assert "Gamma(alpha=2, beta=50)" in page


def test_calibration_passes_and_catches_a_wrong_likelihood(common_rate, counts):
    options = {"simulations": 40, "draws": 200, "random_seed": 1, "progressbar": False}
    noisy = common_rate(
        "negative_binomial", priors={"dispersion": bm.Prior("Uniform", lower=1, upper=2)}
    )
    assert bm.calibrate(common_rate(), counts, **options).ok
    wrong = bm.calibrate(common_rate(), counts, truth=noisy, **options)
    assert not wrong.ok
    assert wrong.summary().set_index("quantity").loc["rate", "coverage_95"] < 0.8
    assert len(wrong.plot().axes) >= 2


def test_loo_of_a_model_without_parameters_is_its_likelihood():
    women = bm.datasets.load("sweden_insured").query("sex == 'female'")
    model = bm.Relational("insured_for", "sweden_1982_female", theta0="none")
    row = bm.compare({"null": model.fit(women, random_seed=1, progressbar=False)}).loc["null"]
    assert row["elpd"] == pytest.approx(model.fit_classical(women).log_likelihood)
    assert (row["p"], row["unreliable"]) == (0, 0)


def test_a_report_computes_the_headline_once(common_rate, counts, tmp_path, monkeypatch):
    fit, calls = common_rate().fit(counts, random_seed=1, progressbar=False), []
    headline = type(fit).headline
    monkeypatch.setattr(type(fit), "headline", lambda self: calls.append(1) or headline(self))
    fit.report(tmp_path / "report.html")
    assert len(calls) == 1
