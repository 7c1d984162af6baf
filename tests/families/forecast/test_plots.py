import numpy as np
import pytest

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


def test_a_low_open_band_gets_a_caveat(women):
    younger = women[women["age"] < "90"].replace({"age": {"85-89": "85+"}})
    for data, expected in [(younger, True), (women, False)]:
        forecast = bm.LeeCarter().fit_classical(data).forecast(2, draws=20, random_seed=0)
        assert ("open band starts at only 85" in str(forecast._section().blocks)) == expected


def test_report_has_every_section(li_lee, tmp_path):
    page = li_lee.forecast(8, "observed").report(tmp_path / "report.html").read_text("utf-8")
    for title in ("Forecast", "Parameters", "Residuals", "Backtest"):
        assert f">{title}</h2>" in page
    assert "from the observed rates of 2012" in page
    assert "classical LiLee" in page
    assert "kvinder <i>" not in page
