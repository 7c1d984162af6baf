import bayesmort as bm
from bayesmort.families.forecast.report import forecast_section


def test_a_low_open_band_gets_a_caveat(women):
    younger = women[women["age"] < "90"].replace({"age": {"85-89": "85+"}})
    for data, expected in [(younger, True), (women, False)]:
        forecast = bm.LeeCarter().fit_classical(data).forecast(2, draws=20, random_seed=0)
        assert ("open band starts at only 85" in str(forecast_section(forecast).blocks)) == expected


def test_report_has_every_section(li_lee, tmp_path):
    page = li_lee.forecast(8, "observed").report(tmp_path / "report.html").read_text("utf-8")
    for title in ("Forecast", "The model&#39;s parameters", "Residuals", "Backtest"):
        assert f">{title}</h2>" in page
    assert "from the observed rates of 2012" in page
    assert "classical LiLee" in page
    assert "kvinder <i>" not in page
