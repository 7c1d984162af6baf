from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import bayesmort as bm
from bayesmort.families.forecast.held_out import score_forecast, stacking_weights
from bayesmort.families.forecast.quantities import surfaces_of

MODELS = {
    "<b>LC</b>": bm.LeeCarter(trend="random_walk"),
    "Kermack": bm.Kermack(trend="random_walk"),
}
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def result(women):
    return bm.backtest(MODELS, women, [2004, 2008], horizon=4, **QUIET)


def test_errors_are_those_of_a_forecast_made_by_hand(result, women):
    rows = result.table.query("model == 'classical LeeCarter' and origin == 2008")
    observed = [bm.life_table(women[women["year"] == y])["ex"].iloc[0] for y in range(2009, 2013)]
    assert rows["observed"].tolist() == pytest.approx(observed)
    fit = bm.LeeCarter().fit_classical(women[women["year"] <= 2008])
    years = fit.forecast(4, random_seed=0).life_expectancy()
    error = 1.26 * years.std(["chain", "draw"]) * np.sqrt(2 / 4000)
    assert (abs(rows["forecast"].to_numpy() - years.median(["chain", "draw"])) < 4 * error).all()
    summary = result.summary("origin").query("model == 'classical LeeCarter' and origin == 2008")
    assert summary["mse"].item() == pytest.approx(((rows["forecast"] - observed) ** 2).mean())
    assert summary["coverage"].item() == rows.eval("lower <= observed <= upper").mean()


def test_later_years_reach_neither_the_fits_nor_the_stack(result, women):
    changed = women.assign(deaths=women["deaths"].where(women["year"] <= 2008, 2 * women["deaths"]))
    with ThreadPoolExecutor(1) as executor:
        other = bm.backtest(
            MODELS, changed, [2004, 2008], horizon=4, classical=False, executor=executor, **QUIET
        )
    same = result.table[~result.table["model"].str.startswith("classical")]
    assert other.table["forecast"].tolist() == same["forecast"].tolist()
    assert (other.table.query("origin == 2008").eval("observed < lower")).all()


def test_scores_of_a_known_forecast_are_poisson(noiseless):
    surface, rng = surfaces_of(noiseless.forecast(2)).first, np.random.default_rng(1)
    mean = 1e4 * surface.rates(np.array([2005, 2006])).squeeze(drop=True)
    held = mean.copy(data=rng.poisson(mean)).to_dataset(name="deaths")
    held = held.assign(exposure=0 * mean + 1e4, observed=mean > 0)
    score = score_forecast(surface, held, None, None, rng)
    np.testing.assert_allclose(score["log_score"], stats.poisson.logpmf(held["deaths"], mean))


def test_stacking_weights_maximise_the_log_score():
    y = np.random.default_rng(0).normal(0.4, 1.5, 300)
    scores = stats.norm([[-1], [1], [30]]).logpdf(y)
    best = optimize.minimize_scalar(
        lambda w: -np.log([w, 1 - w, 0] @ np.exp(scores)).sum(), bounds=(0, 1)
    )
    assert stacking_weights(scores) == pytest.approx([best.x, 1 - best.x, 0], abs=1e-3)


def test_stacked_forecast_mixes_the_refitted_models(result):
    assert result.weights.sum() == pytest.approx(1)
    years = result.forecast(5).life_expectancy(year=2017)
    parts = {k: fit.forecast(5).life_expectancy(year=2017) for k, fit in result._refits.items()}
    mean = sum(result.weights[name] * each.mean() for name, each in parts.items())
    assert years.size == 4000
    assert abs(years.mean() - mean) < 4 * years.std() * np.sqrt(2 / 1000)
    assert bm.summarize(years)["r_hat"].item() < 1.01


def test_groups_get_the_papers_table_and_skip_what_is_missing(denmark):
    model = bm.LiLee("sex", exclude_years=2010)
    with pytest.warns(bm.DataWarning, match="1 of the 8 held-out|No row for"):
        result = bm.backtest(model, denmark.iloc[:-1], **QUIET)
    assert set(result.table["year"]) == {2008, 2009, 2011, 2012}  # A quarter of the 19 years left.
    mse = result.summary("group").pivot(index="group", columns="model", values="mse")
    assert {"LiLee", "classical LiLee", "classical LeeCarter"} < set(mse)
    assert (mse.idxmax(axis=1) == "classical LeeCarter, pooled").all()
    assert result.summary().notna().drop(columns="weight").all(axis=None)


def test_the_plot_shows_each_models_error_in_the_callers_panel(result):
    ax = Figure().subplots()
    assert result.plot(ax=ax) is ax.figure
    assert [bar.get_width() ** 2 for bar in ax.patches] == pytest.approx(result.summary()["mse"])


def test_a_forecasts_report_shows_the_backtest_that_it_is_given(result, women, tmp_path):
    forecast = bm.LeeCarter().fit_classical(women).forecast(2, draws=20, random_seed=0)
    page = forecast.report(tmp_path / "report.html", backtest=result).read_text("utf-8")
    assert "Forecasting from 2004, 2008" in page


def test_report_keeps_names_as_text(result, tmp_path):
    page = result.report(tmp_path / "backtest.html").read_text("utf-8")
    assert "&lt;b&gt;LC" in page
    assert "<b>LC" not in page


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([], {}, "takes forecast models"),
        (bm.LeeCarter, {}, "takes forecast models"),
        ([bm.Plat(), bm.Plat()], {}, "Name them"),
        ({"stacked": bm.Plat()}, {}, "Choose another"),
        ([bm.Plat(), bm.LiLee("sex")], {}, "differ in group"),
        (bm.Plat(), {"origins": 2012}, "from 1995 to 2011"),
        (bm.Plat(), {"origins": 10}, "from 1995 to 2011"),
        (bm.Plat(), {"horizon": 0}, "horizon"),
        (bm.Plat(), {"jump_off": "last"}, "Unknown jump_off"),
    ],
)
def test_bad_requests_are_refused(women, models, options, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.backtest(models, women, **options)


def test_backtests_of_different_data_are_independent_on_one_seed(result, denmark):
    men = denmark[denmark["sex"] == "male"]
    other = bm.backtest(MODELS["Kermack"], men, 2008, horizon=4, method="laplace", **QUIET)
    one, two = (
        each._scores["classical LeeCarter"][2008]["expectancy"].sel(year=2012)
        for each in (result, other)
    )
    assert abs(np.corrcoef(one, two)[0, 1]) < 4 / np.sqrt(one.size)
