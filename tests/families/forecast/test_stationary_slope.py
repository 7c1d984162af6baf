"""Brass's beta as a series that returns to its mean."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


@pytest.fixture(scope="module")
def table():
    """Simulated deaths with a steady alpha, and a beta that swings and ends at its highest."""
    rng, time, ages = np.random.default_rng(0), np.arange(40), np.arange(40, 90, 5)
    log_beta = np.zeros(40)
    for t in time[1:]:
        log_beta[t] = 0.5 * log_beta[t - 1] + 0.02 * rng.standard_normal()
    log_beta[-1] = 0.06
    standard = np.log(np.expm1(0.015 * np.expm1(0.09 * (ages - 35))))
    sums = np.logaddexp(0, -0.01 * time[:, None] + np.exp(log_beta)[:, None] * standard)
    deaths = rng.poisson(1e6 * np.diff(sums, prepend=0) / 5)
    index = pd.MultiIndex.from_product([1980 + time, ages], names=["year", "age"])
    return pd.DataFrame({"deaths": deaths.ravel(), "exposure": 1e6, "width": 5}, index)


def tilt(forecast, year):
    """The draws of the range of a year's logits, which is proportional to beta."""
    sums = (5 * forecast.rates()).cumsum("age")
    logits = np.log(np.expm1(sums.sel(year=year)))
    return (logits.isel(age=-1) - logits.isel(age=0)).to_numpy().ravel()


@pytest.mark.filterwarnings("ignore::bayesmort.errors.BayesmortWarning")
@pytest.mark.parametrize("is_bayesian", [True, False])
def test_beta_returns_and_its_spread_levels_off(table, is_bayesian):
    model = bm.Brass(slope="stationary")
    quick = {"draws": 250, "random_seed": 1, "progressbar": False}
    fit = model.fit(table, **quick) if is_bayesian else model.fit_classical(table)
    forecast = fit.forecast(40)
    central = np.ptp(np.log(np.expm1(0.015 * np.expm1(0.09 * np.array([5, 50])))))
    soon, later, last = (np.log(tilt(forecast, year) / central) for year in (2020, 2035, 2059))
    assert soon.mean() > 0.015 > abs(last.mean())
    # A random walk's spread would grow by more than half.
    assert last.std() < 1.15 * later.std()


def test_an_unknown_slope_is_refused():
    with pytest.raises(bm.SpecificationError, match="stationary"):
        bm.Brass(slope="ar1")
