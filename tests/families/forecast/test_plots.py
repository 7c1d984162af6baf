import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesmort as bm


def test_fan_chart_shows_the_forecast_median_and_the_data(lee_carter):
    forecast = lee_carter.forecast(5)
    median, observed = forecast.plot(age=65).axes[0].lines
    years = forecast.life_expectancy(65, year=2017)
    assert abs(median.get_ydata()[-1] - years.median()) < 4 * 1.26 * years.std() / np.sqrt(1000)
    assert list(observed.get_xdata()) == list(range(1993, 2013))


def test_residuals_are_pearsons(lee_carter):
    image = lee_carter.plot("residuals").axes[0].images[0].get_array()
    mean = lee_carter.rates().mean(["chain", "draw"]) * lee_carter.data["exposure"]
    expected = (lee_carter.data["deaths"] - mean) / np.sqrt(mean)
    assert image.T.filled() == pytest.approx(expected.values, abs=0.2)


def test_groups_have_a_panel_each_for_rates(li_lee):
    titles = [axes.get_title("left") for axes in li_lee.forecast(2).plot("rates", age=80).axes]
    assert titles == [r"kvinder <i>\$x\$", "mænd"]


@pytest.mark.parametrize("kind", ["residuals", "forecast"])
def test_a_fit_draws_in_the_callers_panel(lee_carter, kind):
    ax, other = Figure().subplots(2)
    assert lee_carter.plot(kind, ax=ax) is ax.figure
    assert (ax.has_data(), other.has_data(), ax.get_xlabel()) == (True, False, "Year")


def test_a_forecast_draws_in_the_callers_panel_unless_it_needs_several(lee_carter, li_lee):
    one, two = lee_carter.forecast(2), li_lee.forecast(2)
    for forecast, kind in [(one, "rates"), (two, "life_expectancy"), (two, "spread")]:
        ax = Figure().subplots()
        assert forecast.plot(kind, ax=ax) is ax.figure
        assert ax.lines
        assert ax.get_legend()
    with pytest.raises(bm.SpecificationError, match="a panel for each group"):
        two.plot("rates", ax=ax)
