"""Maximum likelihood, its information criteria and the binomial, against statsmodels' GLM."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import bayesmort as bm


@pytest.fixture(scope="module")
def men():
    table = bm.datasets.load("denmark").query("sex == 'male' and year >= 2001")
    table = table[table["age"].str.fullmatch("8.|9[0-4]")].astype({"age": int})
    return table.sort_values(["year", "age"]).drop(columns="sex").assign(width=1)


def design(name, table):
    year, age, born = (
        pd.get_dummies(each).to_numpy(float)
        for each in (table["year"], table["age"], table["year"] - table["age"])
    )
    x = (table["age"] - table["age"].mean()).to_numpy()[:, None]
    columns = {
        "M7": [year, year * x, year * x**2, born],
        "CairnsBlakeDowd": [year, year * x],
        "AgePeriodCohort": [age, year, born],
        "Plat": [age, year, year * x, year * np.minimum(x, 0), born],
    }[name]
    basis, sizes, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    return basis[:, sizes > 1e-8]


@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
@pytest.mark.parametrize(
    ("name", "likelihood", "excluded"),
    [
        ("M7", "binomial", ()),
        ("M7", "binomial", (2005,)),
        ("CairnsBlakeDowd", "binomial", ()),
        ("Plat", "binomial", ()),
        ("AgePeriodCohort", "poisson", (2005, 2006)),
    ],
)
def test_a_linear_model_is_the_glm(men, name, likelihood, excluded):
    fit = getattr(bm, name)(likelihood=likelihood, exclude_years=excluded).fit_classical(men)
    kept = men[~men["year"].isin(excluded)]
    deaths, exposure, terms = kept["deaths"].values, kept["exposure"].values, design(name, kept)
    if likelihood == "binomial":
        glm = sm.GLM(np.c_[deaths, exposure - deaths / 2], terms, sm.families.Binomial()).fit()
        rates = glm.mu / (1 - glm.mu / 2)
    else:
        glm = sm.GLM(deaths, terms, sm.families.Poisson(), exposure=exposure).fit()
        rates = glm.mu / exposure
    np.testing.assert_allclose(fit.rates(year=kept["year"].unique()).values.ravel(), rates, 1e-5)
    assert (fit.parameter_count, fit.observation_count) == (terms.shape[1], len(kept))
    deviance = fit.table.query("quantity == 'deviance'")["estimate"].item()
    np.testing.assert_allclose(
        [fit.log_likelihood, fit.aic, fit.bic, deviance],
        [glm.llf, glm.aic, glm.bic_llf, glm.deviance],
        rtol=1e-6,
    )


def test_lee_carter_has_two_constraints_and_its_svd_no_likelihood(men):
    fit = bm.LeeCarter().fit_classical(men, method="poisson")
    assert fit.parameter_count == 2 * 15 + 12 - 2
    assert f"AIC {fit.aic:.1f}" in repr(fit)
    by_svd = bm.LeeCarter().fit_classical(men)
    assert (by_svd.parameter_count, by_svd.aic, by_svd.bic) == (None, None, None)
    with pytest.raises(bm.SpecificationError, match="binomial"):
        bm.LeeCarter(likelihood="binomial").fit_classical(men, method="svd")


@pytest.mark.parametrize("name", ["LeeCarter", "Brass"])
def test_binomial_rates_are_central_even_in_wide_and_open_bands(women, name):
    fit = getattr(bm, name)(likelihood="binomial").fit_classical(women)
    sums = women.assign(fitted=fit.rates().values.ravel() * women["exposure"]).groupby("age")
    # Taking q for m would put the open band 15% too low, and -log(1 - q) 1% too high.
    np.testing.assert_allclose(sums["fitted"].sum(), sums["deaths"].sum(), rtol=2e-3)


def test_a_binomial_posterior_agrees_with_its_maximum_and_can_be_saved(men, tmp_path):
    fit = bm.M7(likelihood="binomial").fit(men, random_seed=1, progressbar=False)
    rates = fit.rates()
    distance = (rates.mean(["chain", "draw"]) - fit.classical.rates()) / rates.std(
        ["chain", "draw"]
    )
    assert abs(distance.mean()) < 0.2
    p, x = fit.posterior.isel(chain=0, draw=0).sel(year=2012), np.arange(15) - 7
    logit = float(p.intercept + p.kappa1) + float(p.slope + p.kappa2) * x
    logit += float(p.curvature + p.kappa3) * (x**2 - x.var()) + p.gamma.values[:-16:-1]
    qx = fit.life_table(year=2012, ax="half")["qx"][0, 0, :15]
    np.testing.assert_allclose(qx, special.expit(logit))
    again = bm.load(fit.save(tmp_path / "m7.nc"))
    pd.testing.assert_frame_equal(again.forecast(2).summary(), fit.forecast(2).summary())
    assert again.plot("residuals").axes


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
def test_a_backtest_keeps_the_binomial_twin_apart_from_the_benchmark(men):
    model = bm.LeeCarter(likelihood="binomial")
    result = bm.backtest(model, men, draws=500, random_seed=1, progressbar=False)
    names = ["LeeCarter", "classical LeeCarter", "classical LeeCarter, binomial"]
    assert result.summary()["model"].tolist() == names
    assert (result.summary()["death_coverage"] > 0.8).all()


def test_m7_refuses_too_few_ages(men):
    with pytest.raises(bm.DataError, match="at least 4 age bands"):
        bm.M7().fit_classical(men[men["age"] < 83])
