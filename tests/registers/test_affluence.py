import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")
NAN = np.nan


def life(person, wealth, income=0.0, *, age=50, year=2000, dies=False, **labels):
    """One person's rows, a year for each wealth."""
    steps = np.arange(len(wealth))
    return pd.DataFrame(
        {"id": person, "year": year + steps, "age": age + steps, "income": income}
        | {"wealth": wealth, "died": dies & (steps == steps[-1])}
        | {"sex": "female", "marital_status": "single"}
        | labels
    )


def panel(*lives):
    return pd.concat(lives, ignore_index=True)


def groups_of(result, person):
    return result.loc[result["id"] == person, "group"].astype(object).fillna("-").tolist()


def affluence(rows, **options):
    return bm.affluence_groups(rows, **options)["affluence"].tolist()[1:]


def test_affluence_is_last_years_wealth_plus_a_multiple_of_income():
    rows = life(1, [100, -40, 7], [10, 20, 30])
    assert affluence(rows) == [250, 260]
    assert affluence(rows, income_factor=2) == [120, 0]
    assert affluence(rows.assign(income=NAN), income_factor=0) == [100, -40]
    assert affluence(rows.astype(str)) == [250, 260]


@pytest.mark.parametrize(
    ("fill", "expected"), [("mean", 30), ("positive_mean", 60), ("earlier_mean", 5)]
)
def test_a_gap_takes_the_persons_own_mean_without_the_year_of_death(fill, expected):
    rows = panel(life(1, [-30, 40, NAN, 80, 9999], dies=True), life(2, [500] * 5))
    with pytest.warns(bm.DataWarning, match=r"For 1 row the year before has no 'wealth'.*row 3"):
        assert affluence(rows, fill=fill)[:4] == [-30, 40, expected, 80]


def test_someone_always_in_debt_keeps_the_plain_mean():
    assert affluence(life(1, [-10, NAN, -30]), fill="positive_mean") == [-10, -20]


def test_a_year_abroad_is_a_gap_and_not_the_year_before():
    assert affluence(life(1, [10, 20, 0, 60]).drop(2)) == [10, 30]


def test_means_are_taken_in_constant_prices():
    prices = pd.Series({2000: 50, 2001: 100, 2002: 200})
    assert affluence(life(1, [10, NAN, 80]), prices=prices) == [40, 60]


def test_a_death_that_cannot_be_ranked_is_reported_with_its_remedy():
    rows = panel(life(1, [NAN, NAN], dies=True), life(2, [NAN, 5]), life(3, [1, 1]))
    with pytest.warns(bm.DataWarning, match="No group for 1 row, with 1 death.*earlier_mean"):
        assert bm.affluence_groups(rows)["group"].notna().tolist() == [0, 0, 0, 1, 0, 1]
    alike = bm.affluence_groups(rows, fill="earlier_mean")
    assert alike["group"].notna().tolist() == [0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(
    "other", [{"sex": "male"}, {"marital_status": "married"}, {"age": 60}, {"year": 2005}]
)
def test_people_are_ranked_among_their_peers_alone(other):
    rows = panel(
        life(1, [1, 0]), life(2, [2, 0]), life(3, [30, 0], **other), life(4, [40, 0], **other)
    )
    assert bm.affluence_groups(rows, groups=2)["group"].dropna().tolist() == list("1212")
    together = bm.affluence_groups(rows, groups=2, within=())["group"].dropna().tolist()
    assert together == list("1212" if {"age", "year"} & set(other) else "1122")


def test_the_group_is_locked_at_67():
    # The two swap places every year, and the values at 66 set the group at 67.
    rows = panel(life(1, [1, 9] * 3, age=64), life(2, [9, 1] * 3, age=64))
    for options, expected in [
        ({}, "-12111"),
        ({"lock_age": 66}, "-12222"),
        ({"lock_age": None}, "-12121"),
    ]:
        assert groups_of(bm.affluence_groups(rows, groups=2, **options), 1) == list(expected)


def test_those_who_enter_after_67_are_ranked_once_among_all_of_their_age():
    rows = panel(life(1, [5] * 4, age=80), life(2, [9, 0, 0], age=81, year=2001))
    assert groups_of(bm.affluence_groups(rows, groups=2), 2) == list("-22")


def test_merged_groups_keep_their_place_in_the_order():
    rows = panel(*(life(person, [person, 0]) for person in range(10)))
    group = bm.affluence_groups(rows, merge=[(2, 1), (8, 9, 10)])["group"].dropna()
    assert group.tolist() == ["1+2"] * 2 + list("34567") + ["8+9+10"] * 3
    assert group.is_monotonic_increasing


@given(st.lists(st.integers(-2, 5), min_size=1, max_size=40), st.integers(2, 10))
def test_groups_are_equal_and_ordered_whatever_the_ties_and_the_row_order(wealth, groups):
    people = np.repeat(np.arange(len(wealth)), 2)
    rows = life(people, np.repeat(wealth, 2))
    rows = rows.assign(year=2000 + rows.index % 2, age=50 + rows.index % 2)
    result = bm.affluence_groups(rows, groups=groups)
    assert np.ptp(result["group"].value_counts()) <= 1
    assert result.dropna().sort_values(["affluence", "group"])["group"].is_monotonic_increasing
    backwards = bm.affluence_groups(rows[::-1], groups=groups)
    pd.testing.assert_frame_equal(backwards[::-1], result)


def test_ties_small_strata_and_a_status_of_the_dead_get_notices():
    rows = panel(*(life(person, [0, 0], dies=True) for person in range(20)))
    rows.loc[rows["died"], "marital_status"] = "D"
    with pytest.warns(bm.DataWarning) as caught:
        bm.affluence_groups(rows, groups=30)
    for words in ("20 rows, people of equal", "fewer than 30", "'marital_status' 'D' dies"):
        assert words in str(caught[0].message)


def test_other_column_names_and_polars():
    polars = pytest.importorskip("polars")
    rows = life("a", [1.0, 2.0]).rename(columns={"wealth": "formue", "died": "dod"})
    columns = {"wealth": "formue", "died": "dod"}
    grouped = bm.affluence_groups(polars.from_pandas(rows), columns=columns)
    assert bm.register_table(grouped, columns=columns)["population"].tolist() == [1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"year": [2000, 2001, 2001]}, "two rows for one year, in rows 1, 2"),
        ({"died": [0, 1, 0]}, "after the year of death, in rows 1, 2"),
        ({"age": [50, 51, 53]}, "age on 1 January"),
        ({"age": [50, NAN, 52]}, "column 'age', row 1, is not an age"),
        ({"id": [1, 1, None]}, "column 'id', row 2, is missing"),
        ({"id": [1, 2, 3]}, "at least two years"),
        ({"died": [0, 0, 2]}, "column 'died', row 2"),
        ({"died": [0, None, 0]}, "column 'died', row 1"),
        ({"income": ["1", "lots", "3"]}, "'lots' in column 'income', row 1"),
        ({"wealth": [1, -np.inf, 3]}, "column 'wealth', row 1"),
        ({"sex": ["f", "f", None]}, "column 'sex', row 2, is missing"),
        ({"group": 1}, "already has a column 'group'"),
    ],
)
def test_impossible_panels_are_refused(change, message):
    with pytest.raises(bm.DataError, match=message):
        bm.affluence_groups(life(1, [1, 2, 3]).assign(**change))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": 1}, "groups must"),
        ({"income_factor": -1}, "income_factor"),
        ({"lock_age": "67"}, "lock_age"),
        ({"fill": "means"}, "Did you mean 'mean'"),
        ({"merge": (1, 2)}, "Cannot merge 1"),
        ({"merge": [(1, 3)]}, "neighbouring"),
        ({"merge": [(10, 11)]}, "from 1 to 10"),
        ({"merge": [(1, 2), (2, 3)]}, "each group once"),
        ({"within": "region"}, "within="),
        ({"prices": {2000: 1, 2001: 0}}, "level for 2001, 2002"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.affluence_groups(life(1, [1, 2, 3]), **options)
