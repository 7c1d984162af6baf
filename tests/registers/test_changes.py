"""Cause-specific rates, gains in life expectancy and their split by cause."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.BayesmortWarning")


@pytest.fixture
def flat():
    """Rates that are the same at every age: heart falls from 0.06 to 0.02, cancer rises."""
    index = pd.MultiIndex.from_product(
        [range(2000, 2005), range(60, 64), ["cancer", "heart"]], names=["year", "age", "cause"]
    )
    table = index.to_frame(index=False)
    step = table["year"] - 2000
    deaths = np.where(table["cause"] == "heart", 600 - 100 * step, 400 + 25 * step)
    return table.assign(
        deaths=deaths, exposure=10_000.0, width=np.where(table["age"] < 63, 1, np.inf)
    )


def all_causes(table):
    return table.groupby(["year", "age", "width"], as_index=False).agg(
        {"deaths": "sum", "exposure": "first"}
    )


def test_cause_rates_pool_counts_over_bands_and_periods(flat):
    rates = bm.cause_rates(flat, age_breaks=[60, 63], year_breaks=[2002], ci_prob=0.9)
    heart = rates[rates["cause"] == "heart"]
    assert heart["period"].tolist() == ["2000-2001"] * 2 + ["2002-2004"] * 2
    assert heart["age_label"].tolist() == ["60-62", "63+"] * 2
    assert heart["deaths"].tolist() == [3300, 1100, 2700, 900]
    np.testing.assert_allclose(heart["rate"], [0.055, 0.055, 0.03, 0.03])
    np.testing.assert_allclose(heart["share"].iloc[-1], 300 / 775)
    below = stats.poisson.sf(heart["deaths"] - 1, heart["lower"] * heart["exposure"])
    above = stats.poisson.cdf(heart["deaths"], heart["upper"] * heart["exposure"])
    np.testing.assert_allclose([below, above], 0.05)


def test_a_cause_without_deaths_has_an_upper_limit(flat):
    rates = bm.cause_rates(flat.assign(deaths=0))
    np.testing.assert_allclose(rates[["lower", "upper"]], [[0, -np.log(0.025) / 200_000]] * 2)


def test_results_keep_the_order_of_categories(flat):
    table = flat.assign(cause=pd.Categorical(flat["cause"], ["heart", "unused", "cancer"]))
    assert bm.cause_rates(table)["cause"].tolist() == ["heart", "cancer"]


def test_gains_match_the_closed_form(flat):
    table = all_causes(flat)
    gains = bm.life_expectancy_gains(table, 2000, 2004)
    np.testing.assert_allclose(gains["gain"], [(1 / 0.07 - 1 / 0.1) / 4] * 4)
    assert "constant hazard" in gains.attrs["closing"]
    pooled = bm.life_expectancy_gains(table, (2000, 2001), (2002, 2004), open_age=62)
    np.testing.assert_allclose(pooled["gain"], [(1 / 0.0775 - 1 / 0.09625) / 2.5] * 3)
    temporary = bm.life_expectancy_gains(table, 2000, 2004, until=62)
    np.testing.assert_allclose(temporary["start"], -np.expm1([-0.2, -0.1]) / 0.1)


def test_the_interval_of_a_gain_matches_the_delta_method(flat):
    last = bm.life_expectancy_gains(all_causes(flat), 2000, 2004).iloc[-1]
    error = np.hypot(1 / 0.1 / np.sqrt(1000), 1 / 0.07 / np.sqrt(700)) / 4
    # The width of a 95% interval from 1,000 draws has a relative error of 3%.
    assert last["upper"] - last["lower"] == pytest.approx(2 * 1.96 * error, rel=0.1)


def test_causes_share_the_change_by_their_change_in_rate(flat):
    change = 1 / 0.07 - 1 / 0.1
    years = bm.cause_contributions(flat, 2000, 2004).set_index("cause")["years"]
    assert years.to_dict() == pytest.approx({"cancer": -change / 3, "heart": 4 * change / 3})
    by_age = bm.cause_contributions(flat, 2000, 2004, age=61, age_breaks=[63])
    assert by_age["age_label"].tolist() == ["61-62", "63+"] * 2
    oldest = by_age.loc[by_age["age"] == 63, "years"].sum()
    assert oldest == pytest.approx(np.exp(-0.2) * change)
    temporary = bm.cause_contributions(flat.assign(width=1), 2000, 2004, until=64)["years"].sum()
    assert temporary == pytest.approx(np.expm1(-0.4) / 0.1 - np.expm1(-0.28) / 0.07)


def test_danish_women_stood_still_from_1980_to_1995():
    denmark = bm.datasets.load("denmark")
    during, after = (
        bm.life_expectancy_gains(denmark, *span, by="sex").set_index(["sex", "age"])
        for span in [(1980, 1995), (1995, 2012)]
    )
    women = during.loc["female", 51]
    assert women["lower"] < 0 < women["upper"] < during.loc["male", 51]["lower"]
    assert after.loc["female", 51]["lower"] > 10 * women["upper"]


def test_danish_women_match_the_reference(reference):
    expected = reference["danish_women_life_expectancy_at_51"]
    gains = bm.life_expectancy_gains(bm.datasets.load("denmark"), 1980, 1995, by="sex")
    women = gains.set_index(["sex", "age"]).loc["female", 51]
    assert women["start"] == pytest.approx(expected["1980"], abs=5e-4)
    assert women["end"] == pytest.approx(expected["1995"], abs=5e-4)


def test_the_papers_figures_count_the_years_up_to_age_95(shared):
    table = pd.read_csv(shared / "data/national/hmd_scandinavia_1950_2024.csv")
    table = table.query("sex == 'female' and country != 'SWE' and year in (1980, 1995)")
    gains = bm.life_expectancy_gains(table, 1980, 1995, by="country", until=96).query("age == 51")
    # The paper used the 2015 release of these data, so allow for revisions besides rounding.
    np.testing.assert_allclose(gains[["start", "end"]], [[28.85, 28.82], [30.10, 31.25]], atol=0.03)


def test_englands_causes_add_up_to_each_deciles_change(shared):
    table = pd.read_csv(shared / "data/deprivation/england_imd_by_cause_2001_2015.csv")
    table = table.query("sex == 'male' and decile in (1, 10)")
    causes = bm.cause_contributions(table, 2001, 2015, by="decile")
    totals = table.groupby(["decile", "year", "age", "width"], dropna=False, as_index=False)
    totals = totals.agg({"deaths": "sum", "population": "first"})
    gains = bm.life_expectancy_gains(totals, 2001, 2015, by="decile").query("age == 0")
    np.testing.assert_allclose(causes.groupby("decile")["years"].sum(), 14 * gains["gain"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda t: t.assign(deaths=t["deaths"].where(t.index != 3)),
            "cause heart, year 2000, age 61 has no count",
        ),
        (lambda t: t.assign(exposure=t["deaths"] * 10), "differs between the causes"),
        (lambda t: t.drop([2, 3]), "Nobody is at risk at year 2000, age 61"),
        (lambda t: t.assign(deaths=t["deaths"] * (t["age"] < 63)), "Nobody dies.*open_age"),
        (lambda t: t.assign(deaths=t["deaths"].astype(str).replace("400", "<5")), "suppressed"),
        (lambda t: pd.concat([t.assign(sex="f"), t.assign(sex="m")]), "differ in 'sex'"),
    ],
)
def test_tables_that_cannot_give_a_life_table_are_refused(flat, change, message):
    with pytest.raises(bm.DataError, match=message):
        bm.cause_contributions(change(flat), 2000, 2004)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 1990}, "no counts for 1990"),
        ({"start": (2000, 2004)}, "no overlap"),
        ({"start": "2000"}, "must be a year"),
        ({"age": 50}, "start at age 60"),
        ({"until": 60}, "must lie above"),
        ({"by": "cause"}, "by cannot hold 'cause'"),
        ({"ci_prob": 95}, "ci_prob"),
    ],
)
def test_impossible_options_are_refused(flat, options, message):
    with pytest.raises(bm.SpecificationError, match=message):
        bm.cause_contributions(flat, **{"start": 2000, "end": 2004} | options)


def test_a_cause_without_a_row_had_no_deaths(flat):
    listed = flat.assign(deaths=flat["deaths"].where(flat.index != 3, 0))
    pd.testing.assert_frame_equal(
        *(bm.cause_contributions(each, 2000, 2004) for each in (flat.drop(3), listed))
    )


def test_a_year_without_counts_does_not_move_the_middle_of_a_span(flat):
    gains = bm.life_expectancy_gains(all_causes(flat).query("year != 2001"), (2000, 2003), 2004)
    years = 2004 - np.mean([2000, 2002, 2003])
    np.testing.assert_allclose(gains["gain"], (gains["end"] - gains["start"]) / years)


@pytest.mark.parametrize("open_age", [None, 80])
def test_a_table_that_stops_at_85_is_not_held_constant(open_age):
    women = bm.datasets.load("denmark").query("sex == 'female' and year in (1995, 2012)")
    short = women[women["age"].str.rstrip("+").astype(int) < 85].assign(width=1, cause="all")
    whole = bm.life_expectancy_gains(women, 1995, 2012).iloc[0]
    gains = bm.life_expectancy_gains(short, 1995, 2012, open_age=open_age).iloc[0]
    # Holding the last rate constant adds more than two years.
    assert gains["end"] == pytest.approx(whole["end"], abs=0.7)
    causes = bm.cause_contributions(short, 1995, 2012, open_age=open_age)
    assert causes["years"].sum() == pytest.approx(17 * gains["gain"])
