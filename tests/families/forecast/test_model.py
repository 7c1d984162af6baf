import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import bayesmort as bm

MIDDLES = xr.DataArray(np.arange(62.5, 100, 5), {"age": np.arange(60.0, 100, 5)})
BELOW = MIDDLES.mean() - MIDDLES


def cohort(p):
    years = xr.DataArray(np.arange(1993, 2013), {"year": np.arange(1993, 2013)})
    return p.gamma.sel(cohort=(years - MIDDLES + 0.5).astype(int))


def cairns_blake_dowd(p):
    q = special.expit(p.intercept + p.kappa1 - (p.slope + p.kappa2) * BELOW)
    return np.log(-np.log(1 - q))


def m7(p):
    bend = (p.curvature + p.kappa3) * (BELOW**2 - MIDDLES.var())
    q = special.expit(p.intercept + p.kappa1 - (p.slope + p.kappa2) * BELOW + bend + cohort(p))
    return np.log(-np.log(1 - q))


def brass(p):
    standard = special.logit(1 - np.exp(-5 * np.exp(p.log_standard).cumsum("age")))
    alive = 1 - special.expit(p.alpha + np.exp(p.log_beta) * standard)
    return np.log(np.log(alive.shift(age=1, fill_value=1) / alive) / 5)


EQUATIONS = {
    "LeeCarter": lambda p: p.alpha + p.beta * p.kappa,
    "LiLee": lambda p: p.alpha + p.beta * p.kappa + p.beta_group * p.kappa_group,
    "RenshawHaberman": lambda p: p.alpha + p.beta * p.kappa + cohort(p),
    "Plat": lambda p: (
        p.alpha + p.kappa1 + p.kappa2 * BELOW + p.kappa3 * BELOW.clip(min=0) + cohort(p)
    ),
    "Kermack": lambda p: p.alpha + cohort(p),
    "AgePeriodCohort": lambda p: p.alpha + p.kappa + cohort(p),
    "CairnsBlakeDowd": cairns_blake_dowd,
    "M7": m7,
    "Brass": brass,
}


@pytest.fixture(scope="module")
def awkward(denmark):
    """A small simulated population with Danish rates, zero deaths and missing cells."""
    rng = np.random.default_rng(0)
    small = denmark.assign(
        deaths=rng.poisson(denmark["deaths"] / 300), exposure=denmark["exposure"] / 300
    )
    assert (small["deaths"] == 0).any()
    return small.drop(index=[11, 100, 200])


@pytest.fixture(scope="module", params=EQUATIONS)
def fit(request, awkward):
    grouped = request.param == "LiLee"
    model = getattr(bm, request.param)("sex" if grouped else None, exclude_years=(2003, 2004))
    with pytest.warns(bm.DataWarning, match="No row for|Left out as asked"):
        data = awkward if grouped else awkward[awkward["sex"] == "female"]
        return model.fit(data, random_seed=1, progressbar=False)


def test_rates_follow_the_published_equation(fit):
    rates = fit.rates().isel(draw=slice(5))
    expected = EQUATIONS[type(fit.model).__name__](fit.parameters().isel(draw=slice(5)))
    np.testing.assert_allclose(np.log(rates), expected.transpose(*rates.dims), rtol=1e-8)


def test_constraints_hold_in_every_draw(fit):
    for name, draws in fit.posterior.items():
        for axis in {"year", "cohort"} & set(draws.dims):
            assert abs(draws.sum(axis)).max() < 1e-9, name
        if name in ("beta", "beta_group"):
            assert abs(draws.sum("age") - 1).max() < 1e-9
        if name == "gamma" and not isinstance(fit.model, bm.Kermack):
            assert abs((draws * draws["cohort"]).sum("cohort")).max() < 1e-7


def test_the_truth_behind_a_small_table_is_recovered(fit, women):
    years = fit.life_expectancy(60, year=2012)
    years = years.sel(group="female") if "group" in years.dims else years
    truth = bm.life_table(women[women["year"] == 2012])["ex"].iloc[0]
    assert abs(years.mean() - truth) < 3 * years.std() < 3


def test_forecasts_are_finite_and_widen(fit):
    years = fit.forecast(20).life_expectancy(60, year=[2013, 2032])
    assert np.isfinite(years).all()
    assert (years.std(["chain", "draw"]).diff("year") > 0).all()


def test_every_model_has_a_classical_twin_that_fits_exact_data(fit):
    rates = fit.rates().isel(chain=0, draw=0, drop=True)
    exact = (1e6 * rates).to_dataframe("deaths").reset_index().assign(exposure=1e6)
    model = type(fit.model)("group" if "group" in rates.dims else None)
    classical = model.fit_classical(exact, method="poisson")
    np.testing.assert_allclose(classical.rates(), rates, rtol=1e-3)
    assert np.isfinite(classical.forecast(5, draws=20, random_seed=0).rates()).all()


def test_cohort_model_gives_the_same_rates_from_another_seed(women):
    first, second = (
        np.log(bm.RenshawHaberman().fit(women, random_seed=seed, progressbar=False).rates())
        for seed in (1, 2)
    )
    difference = (first - second).mean(["chain", "draw"]) / first.std(["chain", "draw"])
    # Both fits have passed their diagnostics, so each mean has an ESS of 400 or more.
    assert abs(difference).max() < 4 * np.sqrt(2 / 400)


def test_an_age_without_any_death_has_a_finite_wide_posterior(table_of):
    data = table_of(np.tile([0, 0.01, 0.02, 0.03], (8, 1)), exposure=2000)
    with pytest.warns(bm.DataWarning, match="No death in any year at age 60"):
        fit = bm.LeeCarter().fit(data, random_seed=1, progressbar=False)
    rates = bm.summarize(fit.rates(year=2007))
    assert np.isfinite(rates["upper"]).all()
    assert rates["upper"][0] > 20 * rates["lower"][0] > 0
    # By quadrature: alpha's prior, times the chance of no death in 16,000 person-years.
    alpha = np.linspace(-25, 0, 5001)
    density = np.exp(-((alpha + 4.5) ** 2) / 18 - 16_000 * np.exp(alpha))
    above = density[np.exp(alpha) > rates["upper"][0]].sum() / density.sum()
    assert abs(above - 0.025) < 4 * np.sqrt(0.025 * 0.975 / fit.diagnostics().min_ess)


def test_the_random_walk_steps_across_excluded_years(table_of):
    log_rates = np.log([0.01, 0.02, 0.04]) - 0.02 * np.arange(23.0)[:, None]
    log_rates[20:22] += 0.5
    model = bm.LeeCarter(exclude_years=[2020, 2021])
    with pytest.warns(bm.DataWarning, match="2020, 2021"):
        fit = model.fit(table_of(np.exp(log_rates), exposure=1e6), random_seed=1, progressbar=False)
    kappa = fit.parameters()["kappa"] / 3
    assert list(kappa["year"]) == list(range(2000, 2023))
    assert kappa.mean(["chain", "draw"]).diff("year").values == pytest.approx(-0.02, abs=0.002)
    assert list(fit.forecast(2).years) == [2023, 2024]


def test_negative_binomial_recovers_simulated_dispersion(table_of):
    rng, trend = np.random.default_rng(0), np.arange(10) / 10 - 0.02 * np.arange(15)[:, None]
    data = table_of(0.01 * np.exp(trend) * rng.gamma(100, 1 / 100, trend.shape))
    model = bm.LeeCarter(likelihood="negative_binomial", trend="random_walk")
    fit = model.fit(
        data.assign(deaths=rng.poisson(data["deaths"])), random_seed=1, progressbar=False
    )
    dispersion = fit.parameters()["dispersion"]
    assert abs(dispersion.mean() - 0.1) < 3 * dispersion.std() < 0.03


def test_common_factor_form_keeps_the_ratio_between_groups(denmark):
    rates = (
        bm.LiLee("sex", group_terms=False).prior_predictive(denmark, draws=5).forecast(9).rates()
    )
    ratio = rates.sel(group="male") / rates.sel(group="female")
    assert np.log(ratio).std("year").max() < 1e-9


def test_posterior_medians_match_maximum_likelihood(scandinavia, reference):
    fit = bm.LeeCarter().fit(
        scandinavia.get_group(("SWE", "male")), random_seed=1, progressbar=False
    )
    assert fit.diagnostics().min_ess >= 1000
    for age, year in [(65, 2019), (85, 1970)]:
        expected = reference["lee_carter"]["SWE male"][f"rate_{age}_{year}"]
        assert fit.rates(year=year).sel(age=age).median() == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_li_lee_is_calibrated(denmark):
    design = denmark[(denmark["year"] > 2006) & (denmark["age"] < "75")]
    model = bm.LiLee(
        "sex", trend="random_walk", priors={"alpha": bm.Prior("Normal", mu=-4.5, sigma=0.5)}
    )
    assert bm.calibrate(
        model, design, simulations=10, draws=200, random_seed=1, progressbar=False
    ).ok


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bm.LeeCarter(likelihood="normal"), "Unknown likelihood"),
        (lambda: bm.Plat(trend="arima"), "Unknown trend"),
        (lambda: bm.LeeCarter(beta_sd=0), "beta_sd must be a positive"),
        (lambda: bm.LiLee("sex", beta_group_sd=-1), "beta_group_sd must be a positive"),
        (lambda: bm.LiLee(None), "needs the column of groups"),
        (lambda: bm.Brass(exclude_years=["2020"]), "exclude_years"),
    ],
)
def test_bad_specifications_are_refused(make, message):
    with pytest.raises(bm.SpecificationError, match=message):
        make()


def test_tables_that_cannot_be_forecast_are_refused(women):
    for model, data, message in [
        (bm.LeeCarter(), women[women["year"] > 2010], "at least 3 years"),
        (bm.LeeCarter(), women.assign(deaths=0), "no deaths"),
        (bm.LiLee("sex"), women.assign(sex="f"), "two or more groups"),
        (bm.LeeCarter(), pd.concat([women.assign(sex="f"), women.assign(sex="m")]), "sex"),
    ]:
        with pytest.raises(bm.DataError, match=message):
            model.build(data)
