import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesmort as bm

SAMPLE = ["chain", "draw"]


def simulated(rng, years=range(2005, 2022)):
    """Two sexes whose rates fall by 2% a year, with shocks of 2% that strike everyone alike."""
    keys = [["female", "male"], years, [60, 70, 80, 90]]
    table = pd.MultiIndex.from_product(keys, names=["sex", "year", "age"]).to_frame(index=False)
    elapsed = table["year"] - years[0]
    log_rates = -10 + 0.09 * table["age"] + 0.4 * (table["sex"] == "male") - 0.02 * elapsed
    mean = 1e6 * np.exp(log_rates + rng.normal(0, 0.02, len(years))[elapsed])
    return table.assign(deaths=rng.poisson(mean), exposure=1e6, width=10)


@pytest.fixture(scope="module")
def ordinary():
    return simulated(np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(ordinary):
    struck = ordinary.eval("sex == 'male' and year == 2020 and age == 80")
    table = ordinary.assign(deaths=ordinary["deaths"] + 30_000 * struck)
    return bm.ExcessDeaths([2020, 2021]).fit(table, random_seed=1, progressbar=False)


def test_added_deaths_are_found_where_they_were_put(fit):
    cells = fit.excess_deaths(["group", "year", "age"]).copy()
    assert cells.sel(group="male", year=2020, age=80).quantile(0.001) > 20_000
    cells.loc[{"group": "male", "year": 2020, "age": 80}] -= 30_000
    assert (abs(cells.mean(SAMPLE)) < 3.5 * cells.std(SAMPLE)).all()


def test_a_total_keeps_the_shock_that_its_cells_share(fit):
    # Independent cells would give about 1%.
    assert 1.7 < fit.p_score("year").sel(year=2020).std() < 3.5


def test_parts_add_up_in_every_draw(fit):
    bands = fit.excess_deaths("group", ages=[60, 80])
    assert bands["width"].values.tolist() == [20, 20]
    np.testing.assert_allclose(bands.sum(["group", "age"]), fit.excess_deaths())
    table = fit.excess_table([60, 80]).set_index(["group", "year", "age"])
    row = table.loc["male", "2020-2021", "80-99"]
    assert row["excess"] == bands.sel(group="male", age=80).median()
    observed = table.loc[("all", "2020-2021", "all"), "observed"]
    np.testing.assert_allclose(fit.excess_deaths() + fit.baseline_deaths(), observed)


def test_one_population_needs_no_groups(ordinary):
    men = ordinary[ordinary["sex"] == "male"]
    fit = bm.ExcessDeaths(2021).fit(men, random_seed=1, progressbar=False)
    assert "group" not in fit.excess_table()
    assert abs(fit.p_score().mean()) < 3 * fit.p_score().std() < 12


def test_the_judged_deaths_do_not_reach_the_forecast(fit, ordinary):
    cells = fit.model.prepare(ordinary, None)
    assert cells["deaths"].equals(fit.data["deaths"])


def test_it_survives_saving_and_writes_a_report(fit, tmp_path):
    again = bm.load(fit.save(tmp_path / "excess.nc"))
    pd.testing.assert_frame_equal(again.excess_table(), fit.excess_table())
    assert "five-year linear trend" in again.report(tmp_path / "excess.html").read_text("utf-8")


def test_the_classical_baseline_is_the_regression_prediction(ordinary):
    found = bm.ExcessDeaths(2021).fit_classical(ordinary).summary().set_index("quantity")
    # 2020 is left out by default. With a constant exposure, a line of rates is one of counts.
    deaths = ordinary.groupby("year")["deaths"].sum()
    past = deaths.loc[2015:2019]
    line = sm.OLS(past.values, sm.add_constant(past.index.values)).fit().get_prediction([[1, 2021]])
    expected = line.summary_frame().iloc[0][["mean", "obs_ci_upper", "obs_ci_lower"]]
    limits = found.loc["excess_deaths", ["estimate", "lower", "upper"]].astype(float)
    np.testing.assert_allclose(limits, deaths[2021] - expected.values, rtol=1e-6)


def test_a_missing_cell_leaves_both_sides(ordinary):
    whole = bm.ExcessDeaths(2021).fit_classical(ordinary).table["estimate"].iloc[0]
    with pytest.warns(bm.DataWarning) as said:
        part = bm.ExcessDeaths(2021).fit_classical(ordinary.iloc[:-1]).table["estimate"].iloc[0]
    assert any("leaves out 1 cell" in str(each.message) for each in said)
    assert abs(part - whole) < 0.1 * ordinary["deaths"].iloc[-1]


def test_an_incomplete_year_is_doubted(fit):
    data = fit.data.assign(later_deaths=fit.data["later_deaths"] * [[1], [0.75]])
    short = bm.ExcessDeathsFit(fit.model, data, fit.posterior, fit.sample_stats, fit.settings)
    assert "incomplete" in short.doubts()[0]
    assert fit.doubts() == []


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
@pytest.mark.parametrize(
    ("years", "rows", "message"),
    [
        (2022, "year > 0", "no data for 2022"),
        (2008, "year > 0", "at least 5 years before 2008"),
        (2021, "year < 2021 or sex == 'male'", "Group female has no data for 2021"),
        ([], "year > 0", "years is empty"),
    ],
)
def test_what_cannot_be_judged_is_refused(ordinary, years, rows, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.ExcessDeaths(years).fit_classical(ordinary.query(rows))


def test_an_unknown_dim_or_age_is_named(fit):
    with pytest.raises(bm.SpecificationError, match="group"):
        fit.excess_deaths("sex")
    with pytest.raises(bm.SpecificationError, match="No age band starts at 65"):
        fit.excess_table([65])
