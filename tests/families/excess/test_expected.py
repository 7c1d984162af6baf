import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm


@pytest.fixture
def towns():
    return pd.DataFrame(
        {
            "town": ["a", "a", "b", "b"],
            "age": ["0-64", "65+"] * 2,
            "deaths": [10, 40, 30, 20],
            "exposure": [1000, 1000, 3000, 200],
        }
    )


def test_the_limits_leave_the_stated_poisson_tails():
    table = bm.smr([1, 7, 250], [2.0, 5.0, 300.0], ci_prob=0.9)
    cases, expected = table["observed"], table["expected"]
    np.testing.assert_allclose(stats.poisson.sf(cases - 1, table["lower"] * expected), 0.05)
    np.testing.assert_allclose(stats.poisson.cdf(cases, table["upper"] * expected), 0.05)


def test_no_case_and_no_expectation():
    table = bm.smr([0, 0, np.nan], [2, 0, 3])
    np.testing.assert_allclose(table.iloc[0, 2:], [0, 0, -np.log(0.025) / 2])
    assert table.iloc[1:, 2:].isna().all(axis=None)


@pytest.mark.parametrize("counts", [([-1], [2]), ([1], [0]), ([1, 2], [1, 2, 3]), (["x"], [1])])
def test_impossible_counts_are_refused(counts):
    with pytest.raises(bm.DataError):
        bm.smr(*counts)


def test_the_groups_together_are_the_default_standard(towns):
    table = bm.expected_counts(towns, "town", "age")
    np.testing.assert_allclose(table["expected"], [10 + 50, 30 + 10])
    np.testing.assert_allclose(table["smr"], [50 / 60, 50 / 40])


def test_several_strata_match_a_direct_sum():
    data = bm.datasets.load("denmark").query("year >= 2008")
    totals = data.groupby(["age", "sex"])[["deaths", "exposure"]].transform("sum")
    direct = (data["exposure"] * totals["deaths"] / totals["exposure"]).groupby(data["year"]).sum()
    table = bm.expected_counts(data, "year", ["age", "sex"])
    np.testing.assert_allclose(table["expected"], direct)


@pytest.mark.parametrize(
    "columns", [{"rate": [0.1, 0.02]}, {"deaths": [10, 4], "exposure": [100, 200]}]
)
def test_an_outside_standard_is_matched_by_label(towns, columns):
    standard = pd.DataFrame({"age": ["65+", "0-64"], **columns})
    table = bm.expected_counts(towns, "town", "age", standard=standard)
    np.testing.assert_allclose(table["expected"], [20 + 100, 60 + 20])


def test_a_stratum_that_the_standard_lacks_is_named(towns):
    standard = pd.DataFrame({"age": ["0-64"], "rate": [0.02]})
    with pytest.raises(bm.DataError, match=r"65\+"):
        bm.expected_counts(towns, "town", "age", standard=standard)


def test_a_forgotten_stratum_is_named_and_not_summed(towns):
    both = pd.concat([towns.assign(sex="f"), towns.assign(sex="m")], ignore_index=True)
    with pytest.raises(bm.DataError, match="sex"):
        bm.expected_counts(both, "town", "age")


def test_a_group_without_counts_keeps_its_expected_cases(towns):
    unknown = towns.head(2).assign(town="c", deaths=np.nan)
    with pytest.warns(bm.DataWarning, match="missing"):
        table = bm.expected_counts(pd.concat([towns, unknown], ignore_index=True), "town", "age")
    np.testing.assert_allclose(table["expected"], [60, 40, 60])
    assert np.isnan(table["observed"].iloc[2])


def test_dropping_the_rows_without_deaths_is_named(towns):
    data = towns.assign(deaths=[1, 40, 0, 20]).query("deaths > 0")
    for call in (
        lambda: bm.expected_counts(data, "town", "age"),
        lambda: bm.ExcessFraction("town", strata="age").fit_classical(data, simulations=100),
    ):
        with pytest.warns(bm.DataWarning) as caught:
            call()
        assert any("missing for b. If the rows without" in str(each.message) for each in caught)


def test_causes_without_a_row_had_no_deaths(towns):
    rare = towns.assign(cause="rare", deaths=[0, 3, 2, 0])
    whole = pd.concat([towns.assign(cause="common"), rare], ignore_index=True)
    tables = [
        bm.expected_counts(rows, "town", ["age", "cause"])
        for rows in (whole, whole.query("deaths > 0"))
    ]
    pd.testing.assert_frame_equal(*tables)


def test_groups_that_set_their_own_standard_are_noticed(towns):
    # The first town has twice the other's rate at both ages, but holds most of the young.
    data = towns.assign(exposure=[9e4, 1e3, 1e4, 9e3], deaths=[1800, 100, 100, 450])
    # Against the rates of b, the ratios are 2 and 1; scaled to all 2,450 deaths, b's is 1500/2450.
    with pytest.warns(bm.DataWarning, match="compared with itself.*b has .* but 0.61"):
        bm.expected_counts(data, "town", "age")


def test_the_result_can_be_fitted_as_it_is(towns):
    table = bm.expected_counts(towns, "town", "age")
    result = bm.ExcessFraction("town", reference="a").fit_classical(table)
    assert result.summary()["estimate"].item() == pytest.approx(1 / 6)
