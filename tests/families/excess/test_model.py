import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm

QUANTILES = [0.025, 0.5, 0.975]
ADJUSTMENTS = ("expected_age_sex", "expected_age_sex_ses")


@pytest.mark.parametrize("expected", ADJUSTMENTS)
def test_geometric_posterior_matches_the_reference(heart_fit, reference, expected):
    known = reference["excess_fraction"]["geometric_posterior"][expected]
    fit = heart_fit(expected=expected)
    found = np.quantile(fit.excess_fraction(), QUANTILES)
    np.testing.assert_allclose(found, known["excess_fraction"], atol=0.005)
    found = np.quantile(fit.risk_ratio(), QUANTILES)
    np.testing.assert_allclose(found, known["highest_to_lowest"], atol=0.005)


@pytest.mark.parametrize("expected", ADJUSTMENTS)
def test_lognormal_posterior_matches_the_reference(heart_fit, reference, expected):
    known = reference["excess_fraction"]["lognormal_posterior"][expected]
    draws = heart_fit("lognormal", expected).excess_fraction().to_numpy()
    below = np.array([np.mean(draws < limit) for limit in known])
    # The reference has 4,000 draws too; this is four standard errors of the difference.
    levels = np.array(QUANTILES)
    assert (np.abs(below - levels) < 4 * np.sqrt(2 * levels * (1 - levels) / 3000)).all()


def test_the_check_rejects_the_ladder_for_the_heart_data_and_names_agriculture(heart_fit):
    check = heart_fit().check()
    assert not check.ok
    assert check.worst["group"].iloc[0] == "Agriculture"
    assert heart_fit("lognormal").check().ok


@pytest.mark.parametrize("seed", range(3))
def test_the_check_passes_on_data_simulated_from_a_ladder(heart, fit_counts, seed):
    rng, expected = np.random.default_rng(seed), heart["expected_age_sex"].to_numpy()
    observed = rng.poisson(expected * 1.7 ** rng.permutation(np.linspace(-0.5, 0.5, 57)))
    assert fit_counts(observed, expected).check().ok


@pytest.mark.parametrize("risks", ["geometric", "lognormal", "flexible"])
def test_a_large_reference_group_gives_equation_3_1(fit_counts, risks):
    observed, expected = np.array([9000, 12000, 7000, 22000]), np.array([1, 1, 1, 2]) * 1e4
    fit = fit_counts(observed, expected, risks, "g0")
    exact = fit.compare_classical().query("quantity == 'excess_fraction'")
    assert exact["estimate"].iloc[1] == pytest.approx(0.1)
    limits = exact[["estimate", "lower", "upper"]].to_numpy()
    np.testing.assert_allclose(limits[0], limits[1], atol=0.003)


def test_a_prior_is_overridden_by_name(fit_counts):
    narrow = {"gradient": bm.Prior("Uniform", lower=0.5, upper=0.6)}
    ratios = fit_counts([10, 10, 10], 10, priors=narrow).risk_ratio()
    assert np.exp(0.5) <= ratios.min() < ratios.max() <= np.exp(0.6)


def test_the_prior_predictive_has_the_stated_prior(table):
    prior = bm.ExcessFraction("group").prior_predictive(table([1, 2, 3], 2), random_seed=1)
    gradients = np.log(prior.risk_ratio()).to_numpy().ravel()
    assert stats.kstest(gradients, "halfnorm").pvalue > 0.001


def test_strata_stand_in_for_an_expected_column():
    data = pd.DataFrame(
        {
            "town": ["a", "a", "b", "b"],
            "age": ["young", "old"] * 2,
            "deaths": [10, 40, 30, 20],
            "exposure": [1000, 1000, 3000, 200],
        }
    )
    fit = bm.ExcessFraction("town", strata="age").fit(data, random_seed=1, progressbar=False)
    np.testing.assert_allclose(fit.smr()["expected"], [60, 40])


def test_empty_and_uncounted_groups_get_notices(fit_counts):
    with pytest.warns(bm.DataWarning):
        fit = fit_counts([42, np.nan, 0, 42, 42], [42, 42, 0, 42, 42], "lognormal")
    risks = fit.relative_risks().median(["chain", "draw"])
    assert list(risks["group"]) == ["g0", "g1", "g3", "g4"]
    assert float(risks.sel(group="g1")) == pytest.approx(1, abs=0.03)
    assert any("no expected cases" in each and "g2" in each for each in fit.notices)
    assert any("without a count" in each and "g1" in each for each in fit.notices)


def test_a_population_given_as_expected_cases_is_noticed(table):
    with pytest.warns(bm.DataWarning, match="is a population"):
        bm.ExcessFraction("group").fit_classical(table([30, 50], 1e5), simulations=100)


def test_a_total_row_is_not_a_group(table):
    data = table([10, 20, 30], [15, 15, 30]).assign(group=["a", "b", "Total"])
    with pytest.warns(bm.DataWarning, match="Total"):
        prior = bm.ExcessFraction("group").prior_predictive(data)
    assert list(prior.data["group"]) == ["a", "b"]


def test_fractional_counts_are_not_rounded(fit_counts):
    fit = fit_counts([2.5, 4.0], 3)
    means = fit.expected_deaths(fit.posterior).sel(group="g0")
    exact = 2.5 * np.log(means) - means - np.log(3.3233509704478426)
    np.testing.assert_allclose(fit.log_likelihood().isel(cell=0), exact)


@pytest.mark.parametrize(
    ("observed", "expected", "options", "message"),
    [
        ([5], 5, {}, "1 group"),
        ([5, -1], 5, {}, "observed"),
        ([5, 1], [5, 0], {}, "expected"),
        ([5, 6], 5, {"reference": "g7"}, "reference group 'g7'"),
        ([5, 6], 5, {"risks": "geometrical"}, "geometric"),
        ([5, 6], 5, {"priors": {"gradiant": bm.Prior("HalfNormal", sigma=1)}}, "gradient"),
        ([5, 6], 5, {"priors": {"gradient": bm.Prior("Normal", mu=0, sigma=1)}}, "negative"),
        ([5, 6], 5, {"priors": {"mu": bm.Prior("Normal", mu=900, sigma=1)}}, "beyond 50"),
    ],
)
def test_bad_input_is_named(fit_counts, observed, expected, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        fit_counts(observed, expected, **options)


def test_laplace_is_refused_for_discrete_ranks(table):
    with pytest.raises(bm.SpecificationError, match="discrete"):
        bm.ExcessFraction("group").fit(table([5, 6], 5), method="laplace")
