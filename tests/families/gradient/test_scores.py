from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.sums import sum_over

pytestmark = pytest.mark.filterwarnings("error::bayesmort.errors.BayesmortWarning")

MODEL = bm.SocialGradient("area", score="imd", higher_is_deprived=True)
THIRDS = replace(MODEL, quantiles=3)
# By population the thirds are {01}, {02, 03, 04} and {05, 06}; by number they would be pairs.
AREAS = pd.DataFrame(
    {
        "area": ["01", "02", "03", "04", "05", "06"],
        "imd": [3.5, 9.0, 12.5, 20.0, 31.0, 47.5],
        "size": [30, 10, 10, 10, 15, 15],
        "risk": [1.0, 1.1, 1.4, 1.3, 1.6, 2.0],
        "third": [1, 2, 2, 2, 3, 3],
    }
)
FACTS = AREAS[["area", "imd"]]


@pytest.fixture(scope="module")
def counts():
    """Simulated. Each area has one hazard at both ages, so life expectancy is its reciprocal."""
    rows = AREAS.merge(pd.DataFrame({"age": ["70-89", "90+"]}), how="cross")
    rows = rows.assign(exposure=1000 * rows["size"], deaths=(60 * rows["size"] * rows["risk"]))
    return rows[["area", "imd", "third", "age", "deaths", "exposure"]]


@pytest.fixture(scope="module")
def scored_fit(counts):
    model = replace(THIRDS, area_table=FACTS)
    return model.fit(counts.drop(columns="imd"), random_seed=1, progressbar=False)


def estimates(model, data):
    return model.fit_classical(data, bootstrap=0).summary()[["estimate", "standard_error"]]


def test_quantiles_are_those_of_the_population(counts):
    by_hand = counts.groupby(["third", "age"], as_index=False)[["deaths", "exposure"]].sum()
    wanted = estimates(bm.SocialGradient("third", [1, 2, 3]), by_hand)
    pd.testing.assert_frame_equal(estimates(THIRDS, counts[::-1]), wanted)
    income = replace(THIRDS, higher_is_deprived=False)
    pd.testing.assert_frame_equal(estimates(income, counts.assign(imd=-counts["imd"])), wanted)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]])
def test_tied_areas_share_a_rank_in_any_order(order):
    rows = {"area": list("abcd"), "imd": [1, 2, 2, 3], "deaths": [40, 30, 10, 20], "exposure": 1e4}
    data = pd.DataFrame(rows).iloc[order]
    assert MODEL.fit_classical(data).index("concentration")["estimate"].item() == pytest.approx(
        -0.15
    )
    assert MODEL.prepare(data, None)["rank"].values.tolist() == [0.125, 0.5, 0.5, 0.875]


def test_a_score_outlasts_a_sum_over_the_sexes(counts):
    by_sex = pd.concat(counts.assign(sex=sex) for sex in ("female", "male"))
    doubled = counts.assign(deaths=2 * counts["deaths"], exposure=2 * counts["exposure"])
    found = estimates(THIRDS, sum_over(by_sex, "sex"))
    pd.testing.assert_frame_equal(found, estimates(THIRDS, doubled))


def test_ties_are_not_split_between_quantiles(counts):
    tied = counts.assign(imd=np.minimum(counts["imd"], 9))
    with pytest.warns(bm.DataWarning, match="Only 2 of the 3 quantiles"):
        cells = THIRDS.prepare(tied, None)
    assert cells["group"].values.tolist() == ["1 (least deprived)", "3 (most deprived)"]


def test_each_period_has_its_own_scores(counts):
    facts = pd.concat([FACTS.assign(year=2000), FACTS.assign(year=2010, imd=-FACTS["imd"])])
    data = pd.concat([counts.drop(columns="imd").assign(year=year) for year in (2000, 2010)])
    result = replace(MODEL, period="year", area_table=facts).fit_classical(data)
    for table in (
        result.index("slope"),
        result.summary().query("quantity == 'life_expectancy_sii'"),
    ):
        before, after = table["estimate"]
        assert before > 0
        assert after == pytest.approx(-before)


def test_an_unstated_direction_is_assumed_aloud(counts):
    unstated = replace(THIRDS, higher_is_deprived=None)
    with pytest.warns(bm.ReliabilityWarning, match="assumed to be the most deprived. If it"):
        unstated.fit_classical(counts)
    with pytest.warns(bm.ReliabilityWarning, match="the deprived have the lower rates"):
        unstated.fit_classical(counts.assign(imd=-counts["imd"]))


def test_areas_without_a_score_are_named_and_left_out(counts):
    facts = FACTS.assign(area=range(1, 7), imd=FACTS["imd"].mask(FACTS["area"] == "02"))[:-1]
    message = r"missing from the table of areas \(area 06\).*blank 'imd' \(area 02\)"
    with pytest.warns(bm.DataWarning, match=message):
        found = estimates(replace(MODEL, covariates=facts), counts.drop(columns="imd"))
    wanted = estimates(MODEL, counts[~counts["area"].isin(["02", "06"])])
    pd.testing.assert_frame_equal(found, wanted)


def test_a_missing_count_takes_its_exposure_out_of_the_quantile(counts):
    data = counts.assign(deaths=counts["deaths"].mask(counts.index == 2))
    with pytest.warns(bm.DataWarning, match="left out for a missing"):
        cells = THIRDS.prepare(data, None)
    assert cells["exposure"].sum() == counts["exposure"].sum() - 10_000


def test_records_are_put_in_quantiles_by_their_own_scores(cohort):
    people = cohort.assign(income=-cohort["id"], fourth=cohort["id"] // 750)
    shared = {"censored": "alive", "standard": None}
    scored = bm.SocialGradient(
        "income", score="income", higher_is_deprived=False, quantiles=4, **shared
    )
    by_hand = bm.SocialGradient("fourth", range(4), **shared)
    pd.testing.assert_frame_equal(estimates(scored, people), estimates(by_hand, people))


@pytest.mark.parametrize(
    ("arguments", "change", "message"),
    [
        ({"order": [1, 2]}, {}, "an order or a score, not both"),
        ({"score": None}, {}, "all need a score"),
        ({"quantiles": 1}, {}, "quantiles"),
        ({"higher_is_deprived": "no"}, {}, "True or False"),
        ({"score": "imb", "area_table": FACTS}, {}, "imd"),
        ({"area_table": FACTS.assign(area=list("abcdef"))}, {}, "No code in the table of areas"),
        ({"area_table": pd.concat([FACTS, FACTS.assign(imd=0)])}, {}, "several rows for area 01"),
        ({}, {"imd": range(12)}, "several values for area 01"),
        ({}, {"imd": "high"}, "'high'.*is not a number"),
        ({}, {"imd": 5}, "ranks nobody"),
    ],
)
def test_bad_scores_are_refused(counts, arguments, change, message):
    with pytest.raises((bm.DataError, bm.SpecificationError), match=message):
        replace(MODEL, **arguments).fit_classical(counts.assign(**change))


def test_the_summary_has_the_gap_in_years(scored_fit):
    deaths = 60 * np.array([30, 38, 54])
    years, weights = 30_000 / deaths, np.array([1.5, 0, -1.5])
    table = scored_fit.compare_classical().query("quantity == 'life_expectancy_sii'")
    assert table["age"].tolist() == [70, 70]
    np.testing.assert_allclose(table["estimate"], weights @ years, rtol=0.02)
    # The delta method and the posterior are independent routes to the interval.
    np.testing.assert_allclose(*(table["upper"] - table["lower"]), rtol=0.1)
    assert "highest values of 'imd' are the most deprived" in scored_fit.answer()
    assert "gap in life expectancy at age 70 is 11." in scored_fit.answer()


def test_the_gap_needs_no_closing_and_all_causes(counts):
    closed = THIRDS.fit_classical(counts.replace({"70-89": "60-69", "90+": "70-79"})).summary()
    assert closed.set_index("quantity").loc["life_expectancy_sii", "until"] == 80
    one_cause = THIRDS.fit_classical(counts.assign(deaths=counts["deaths"] / 10)).summary()
    assert "life_expectancy_sii" not in set(one_cause["quantity"])


def test_a_scored_fit_is_saved_whole(scored_fit, tmp_path):
    again = bm.load(scored_fit.save(tmp_path / "fit.nc"))
    assert again.model == scored_fit.model
    pd.testing.assert_frame_equal(again.summary(), scored_fit.summary())
    groups = again.report_sections()[0].blocks[-1]
    assert groups[["lowest score", "highest score"]].values.tolist()[1] == [9, 20]
