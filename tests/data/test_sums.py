import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.counts import count_table
from bayesmort.data.sums import sum_over

TABLE = pd.DataFrame(
    {
        "part": ["a", "b", "a", "b"],
        "age": ["0", "0", "1+", "1+"],
        "deaths": [1, 2, 3, 4],
        "exposure": [100, 200, 300, 400],
    }
)


def test_counts_add_up_and_rates_and_remarks_do_not_keep_rows_apart():
    table = TABLE.assign(**{"crude rate": [10, 11, 12, 13], "remark": ["check", None, None, None]})
    summed = sum_over(table, "Part")
    assert summed.to_dict("list") == {"age": ["0", "1+"], "deaths": [3, 7], "exposure": [300, 700]}
    assert "no 'crude rate', 'remark'" in summed.attrs["notices"][0]


def test_exposure_that_causes_share_is_counted_once_but_that_of_years_adds_up():
    shared = TABLE.assign(exposure=[100, 100, 300, 300])
    with pytest.warns(bm.DataWarning, match="counted once"):
        assert sum_over(shared, "part")["exposure"].tolist() == [100, 300]
    years = shared.assign(part=[2000, 2001] * 2).rename(columns={"part": "year"})
    assert sum_over(years, "year")["exposure"].tolist() == [200, 600]


def test_a_missing_part_is_not_zero_and_a_suppressed_one_gives_bounds():
    table = TABLE.assign(
        deaths=[np.nan, 2, np.nan, 4],
        deaths_lower=[1, np.nan, np.nan, np.nan],
        deaths_upper=[9, np.nan, np.nan, np.nan],
    )
    cells = count_table(sum_over(table, "part"), warn=False)
    assert (cells["deaths"][0], cells["deaths_upper"][0]) == (3, 11)
    assert cells["observed"].values.tolist() == [True, False]


def test_totals_and_repeats_are_never_added_in():
    with pytest.warns(bm.DataWarning, match="'Total'"):
        summed = sum_over(pd.concat([TABLE, TABLE.head(1).assign(part="Total")]), "part")
    assert summed["deaths"].tolist() == [3, 7]
    with pytest.raises(bm.DataError, match="Remove the repeats"):
        sum_over(pd.concat([TABLE, TABLE.head(1)]), "part")


def test_causes_add_up_to_the_all_cause_table(shared):
    folder = shared / "data/deprivation"
    keys = ["year", "decile", "sex", "age"]
    ours = sum_over(pd.read_csv(folder / "england_imd_by_cause_2001_2015.csv"), "cause")
    theirs = pd.read_csv(folder / "england_imd_abridged_2001_2015.csv").set_index(keys)
    counts = ["deaths", "population"]
    np.testing.assert_array_equal(ours.set_index(keys).loc[theirs.index, counts], theirs[counts])


def by_cause(counts):
    rows = [
        (cause, age, n * k, 9000) for cause, n in counts.items() for age, k in (("0", 1), ("1+", 7))
    ]
    return pd.DataFrame(rows, columns=["cause", "age", "deaths", "exposure"])


def test_a_cause_within_another_is_not_added_again_but_the_rest_of_one_contains_nothing():
    counts = {
        "Lung (C33-C34)": 20,
        "Other cancers (remainder of C00-C97)": 45,
        "Heart (I00-I52)": 90,
    }
    assert sum_over(by_cause(counts), "cause")["deaths"].tolist() == [155, 7 * 155]
    with pytest.warns(bm.DataWarning, match="'Infarction I21.9' were not added again"):
        summed = sum_over(by_cause(counts | {"Infarction I21.9": 31}), "cause")
    assert summed["deaths"].tolist() == [155, 7 * 155]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (
            {"Cancer": 65, "Lung": 20, "Other cancer": 45, "Heart": 90},
            "'Cancer' has the same deaths",
        ),
        ({"A (C00-C50)": 65, "B (C40-C97)": 20}, "share some codes"),
    ],
)
def test_causes_that_may_overlap_are_warned_of(counts, message):
    with pytest.warns(bm.DataWarning, match=message):
        sum_over(by_cause(counts), "cause")
