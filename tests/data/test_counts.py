import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.data.counts import count_table, read_rates


def table(deaths, exposure, **more):
    ages = more.pop("age", range(60, 60 + len(deaths)))
    return pd.DataFrame({"age": ages, "deaths": deaths, "exposure": exposure, **more})


def test_fractional_deaths_are_not_rounded():
    assert count_table(table([2.5, 1], [100, 100])).deaths.values.tolist() == [2.5, 1]


def test_missing_count_is_masked_and_keeps_its_exposure():
    with pytest.warns(bm.DataWarning, match=r"1 cell left out for a missing 'deaths'.*row 2"):
        cells = count_table(table([42, 42, None, 42, 42], [1000] * 5))
    assert cells.observed.values.tolist() == [True, True, False, True, True]
    assert (cells.deaths[2], cells.exposure[2]) == (0, 1000)


def test_empty_cell_is_as_if_absent():
    empty = table([3, 0, 4, 5, 6], [100, 0, 90, 80, 70])
    xr.testing.assert_equal(count_table(empty, warn=False), count_table(empty.drop(1), warn=False))


@pytest.mark.parametrize(
    ("deaths", "exposure", "message"),
    [
        ([3, 1], [100, 0], "column 'deaths', row 1, counts events where 'exposure' is 0"),
        ([3, -1], [100, 10], "column 'deaths', row 1, is negative"),
        ([3, 1], [np.inf, 10], "column 'exposure', row 0, is not finite"),
        ([3, "many"], [100, 10], "'many' in column 'deaths', row 1, is not a number"),
        ([None, 0], [100, 0], "No row has both"),
        ([], [], "no rows"),
    ],
)
def test_impossible_counts_are_named(deaths, exposure, message):
    with pytest.raises(bm.DataError, match=message):
        count_table(table(deaths, exposure))


def test_repeated_cells_name_the_columns_that_tell_them_apart():
    denmark = bm.datasets.load("denmark")
    with pytest.raises(bm.DataError, match=r"differ in 'sex'\."):
        count_table(denmark, by_year=True)
    with pytest.raises(bm.DataError, match=r"differ in 'sex' and 'year'\."):
        count_table(denmark)
    with pytest.raises(bm.DataError, match="no column tells them apart"):
        count_table(table([1, 2], [50, 60], age=[60, 60]))


def test_totals_are_left_out():
    data = table(
        [1, 2, 3, 3, 4, 4, 6],
        [100] * 7,
        age=["0", "1", "Total", "0", "1", "0", "1"],
        sex=["F", "F", "F", "M", "M", "Both sexes", "Both sexes"],
    )
    with pytest.warns(bm.DataWarning, match="'Both sexes'.*'Total'"):
        cells = count_table(data, keys={"group": "sex"})
    assert cells.deaths.values.tolist() == [[1, 2], [3, 4]]


def test_a_total_alone_and_all_men_are_real_groups():
    alone = table([1, 2], [100, 100], sex="Total")
    assert count_table(alone, keys={"group": "sex"}).group.values.tolist() == ["Total"]
    cells = count_table(bm.datasets.load("sweden_subgroups"), keys={"group": "group"}, warn=False)
    assert cells.deaths.sel(group="all men", age=35) == 518


def test_rates_alone_make_a_rate_table_but_no_counts():
    rates = pd.DataFrame({"Age": ["0", "1+"], "mx": [0.01, 0.8]})
    assert read_rates(rates).rate.values.tolist() == [0.01, 0.8]
    with pytest.raises(bm.DataError, match="needs counts"):
        count_table(rates)


def test_suppressed_counts_are_intervals():
    marked = table([12, "Suppressed", "<5"], [1e4] * 3)
    bounded = table([12, None, None], [1e4] * 3, deaths_lower=[None, 1, 0], deaths_upper=[0, 9, 4])
    for data in (marked, bounded):
        cells = count_table(data, warn=False)
        assert cells.deaths.values.tolist() == [12, 1, 0]
        assert cells.deaths_upper.values.tolist() == [12, 9, 4]
        assert cells.observed.all()


def test_skipped_years_stay_in_the_calendar():
    data = table([1, 2, 3], [100] * 3, age=60, year=[2018, 2019, 2022])
    cells = count_table(data, by_year=True, warn=False)
    assert cells.year.values.tolist() == [2018, 2019, 2020, 2021, 2022]
    assert cells.observed.values.ravel().tolist() == [True, True, False, False, True]


def test_numbered_groups_sort_numerically():
    data = pd.DataFrame({"decile": [10, 2, 1], "Obs": [1, 2, 3], "Expected": [2.0] * 3})
    cells = count_table(
        data, keys={"group": "Decile"}, by_age=False, count="observed", size="expected"
    )
    assert cells.group.values.tolist() == ["1", "2", "10"]
    assert cells.deaths.values.tolist() == [3, 2, 1]


@pytest.fixture(scope="module")
def danes():
    return bm.datasets.load("denmark").query("year >= 2011")


def test_swapped_columns_and_thousands_are_noticed(danes):
    women = danes.query("sex == 'female' and year == 2012")
    swapped = {"deaths": "exposure", "exposure": "deaths"}
    assert count_table(women).attrs["notices"] == []
    with pytest.warns(bm.DataWarning, match="swapped"):
        count_table(women.query("deaths > 0"), swapped)
    with pytest.raises(bm.DataError, match="swapped"):
        count_table(women, swapped)
    with pytest.warns(bm.DataWarning, match="thousands"):
        count_table(women.assign(exposure=women["exposure"] / 1000))


@given(seed=st.integers(0, 2**32 - 1))
def test_row_order_never_matters(danes, seed):
    options = {"keys": {"group": "sex"}, "by_year": True}
    shuffled = danes.sample(frac=1, random_state=seed)
    xr.testing.assert_identical(count_table(shuffled, **options), count_table(danes, **options))


def test_polars_and_arrow_tables(danes):
    import pyarrow

    polars = pytest.importorskip("polars")
    options = {"keys": {"group": "sex"}, "by_year": True}
    frame = polars.from_pandas(danes)
    for data in (frame, frame.lazy(), pyarrow.table(danes), danes.set_index(["sex", "age"])):
        xr.testing.assert_identical(count_table(data, **options), count_table(danes, **options))


def test_too_many_cells_are_refused_before_they_are_made():
    names = [f"g{i}" for i in range(3000)]
    data = table([1] * 3000, [10] * 3000, age=60, a=names, b=names)
    with pytest.raises(bm.DataError, match=r"9,000,000 cells.*fewer groups"):
        count_table(data, keys={"group": "a", "cause": "b"})


def test_national_series_with_empty_cells_and_deaths_above_exposure(shared):
    data = pd.read_csv(shared / "data/national/hmd_scandinavia_1950_2024.csv")
    cells = count_table(data, keys={"group": "country", "sex": "sex"}, by_year=True, warn=False)
    assert cells.deaths.sum() == pytest.approx(data["deaths"].sum())
    assert cells.observed.sum() == (data["exposure"] > 0).sum()


def test_exposure_repeated_on_cause_rows_is_not_added_up(shared):
    data = pd.read_csv(shared / "data/deprivation/england_imd_by_cause_2001_2015.csv")
    women = data.query("sex == 'female' and year == 2001")
    cells = count_table(women, keys={"group": "decile", "cause": "cause"})
    assert (cells.exposure.sel(group="1", age=0) == 36682).all()
    assert np.isinf(cells.width[-1])
