"""Tables by periods of several years. The rates are made up, and fall by exactly 2% a year."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

QUIET = {"random_seed": 1, "progressbar": False}
AGES = np.arange(60, 95, 5)


def true_rates(year):
    return 0.01 * np.exp(0.09 * (AGES - 60)) * 0.98 ** (year - 2000)


def table(length, first=1970):
    def period(start):
        deaths = 1e7 * sum(true_rates(year) for year in range(start, start + length))
        label = f"{start}-{start + length - 1}"
        cells = {"year": label, "age": AGES, "width": 5, "exposure": 1e7 * length}
        return pd.DataFrame(cells).assign(deaths=deaths)

    return pd.concat(map(period, range(first, 2020, length)), ignore_index=True)


def error_in_2030(forecast):
    median = forecast.rates(year=2030).median(["chain", "draw"])
    return float(abs(median / true_rates(2030) - 1).max())


@pytest.mark.parametrize("length", [2, 5, 10])
@pytest.mark.parametrize("method", ["svd", "poisson"])
def test_classical_forecasts_start_from_the_middle_of_the_last_period(length, method):
    fit = bm.LeeCarter().fit_classical(table(length), method=method)
    # A ten-year mean of these rates exceeds its middle one by 0.17%. Half a year would be 1%.
    assert error_in_2030(fit.forecast(20, random_seed=1)) < 0.003


@pytest.mark.parametrize("model", ["Plat", "AgePeriodCohort", "RenshawHaberman", "Kermack"])
def test_classical_cohort_models_take_periods(model):
    fit = getattr(bm, model)().fit_classical(table(5))
    assert error_in_2030(fit.forecast(20, random_seed=1)) < 0.01


def test_the_bayesian_forecast_for_2030_is_right():
    fit = bm.LeeCarter().fit(table(5, 1990), **QUIET)
    assert error_in_2030(fit.forecast(15)) < 0.01


def test_an_excluded_year_takes_its_period_with_it():
    with pytest.warns(bm.DataWarning, match="exclude_years: 2015-2019"):
        fit = bm.LeeCarter(exclude_years=2019).fit_classical(table(5))
    assert fit.rates()["year"][-1] == 2012


def test_a_backtest_scores_each_period_at_its_middle():
    # The last period is of even length, and the others are odd.
    data = pd.concat([table(5).iloc[: -2 * AGES.size], table(10).iloc[-AGES.size :]])
    result = bm.backtest(bm.LeeCarter(), data, origins=2009, **QUIET)
    row = result.table.query("model == 'classical LeeCarter'").squeeze()
    assert (row["origin"], row["year"]) == (2009, 2014)
    # Half a year's improvement is 0.08 years of life.
    assert row["forecast"] == pytest.approx(row["observed"], abs=0.02)


@pytest.mark.parametrize(("start", "end"), [(1990, 2019), ((1990, 1999), (2010, 2019))])
def test_gains_run_between_the_middles_of_periods(start, end):
    gains = bm.life_expectancy_gains(table(10), start, end, until=95)
    np.testing.assert_allclose(gains["gain"], (gains["end"] - gains["start"]) / 20)


def test_cause_rates_name_the_years_that_they_cover():
    rates = bm.cause_rates(table(5, 1990).assign(cause="all"), year_breaks=[1990, 2000])
    assert rates["period"].tolist() == ["1990-1999", "2000-2019"]
    assert rates["year"].tolist() == [1990, 2000]
