"""The flexible model where it must do the everyday work: hundreds of groups, and real areas."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmort as bm


def simulated_ladder(groups):
    rng = np.random.default_rng(1)
    expected = 200 * rng.lognormal(0, 1, groups)
    return rng.poisson(expected * 2 ** rng.permutation(np.linspace(-0.5, 0.5, groups))), expected


def test_an_even_spread_of_many_groups_converges_at_the_first_attempt(fit_counts):
    fit = fit_counts(*simulated_ladder(500), "flexible")
    assert fit.diagnostics().ok
    assert "4 sweeps" in fit.settings["sampler"]


def test_many_groups_match_a_dense_integration(fit_counts):
    observed, expected = simulated_ladder(150)
    z, sigmas = np.linspace(-6, 6, 2401), np.linspace(0.16, 0.26, 41)

    def integrated(log_risks):
        chances = stats.poisson.pmf(observed[:, None], expected[:, None] * np.exp(log_risks))
        return chances @ stats.norm.pdf(z)

    shaped, apart = np.sqrt(1 + 1.6 * 0.8**2) * np.tanh(0.8 * z) / 0.8, integrated(z)
    logs = [np.log(152 * integrated(each * shaped) + 2 * apart).sum() for each in sigmas]
    weights = special.softmax(logs - sigmas**2 / (2 * 0.5**2))
    mean = weights @ sigmas

    fixed = {"mu": (0.0, 1e-5), "evenness": (0.8, 1e-3), "outlier_sigma": (1.0, 1e-3)}
    priors = {
        name: bm.Prior("TruncatedNormal", mu=at, sigma=sd, lower=at - 4 * sd, upper=at + 4 * sd)
        for name, (at, sd) in fixed.items()
    }
    sigma = fit_counts(observed, expected, "flexible", priors=priors).posterior["sigma"]

    error = 4 / np.sqrt(bm.summarize(sigma)["ess_bulk"].item())
    spread = np.sqrt(weights @ (sigmas - mean) ** 2)
    assert float(sigma.mean()) == pytest.approx(mean, abs=error * spread)
    assert float(sigma.std()) == pytest.approx(spread, rel=error)


def test_priors_that_rule_out_a_count_are_refused(fit_counts):
    narrow = bm.Prior("Uniform", lower=0.001, upper=0.002)
    with pytest.raises(bm.SpecificationError, match="no room"):
        fit_counts([1e4, 3e4], 2e4, "flexible", priors={"sigma": narrow, "outlier_sigma": narrow})


@pytest.mark.filterwarnings("error::bayesmort.errors.BayesmortWarning")
def test_the_german_districts_give_what_their_lowest_large_district_implies(shared):
    rows = pd.read_csv(shared / "data/areas/de_kreise.csv", dtype={"area": str})
    model = bm.ExcessFraction("area", "flexible", strata=["year", "sex", "age"])
    fit = model.fit(rows, random_seed=1, progressbar=False)
    # No true risk can lie far above the exact upper limit of its ratio.
    at_least = 1 - fit.smr(0.999)["upper"].min()
    naive = 1 - fit.smr()["smr"].min()
    lower, upper = np.quantile(fit.excess_fraction(), [0.025, 0.975])
    assert at_least < lower < naive < upper
    assert fit.check().ok
