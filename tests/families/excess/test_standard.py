"""One standard, written in the ways that users have it, gives the same expected cases."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("error::bayesmort.errors.BayesmortWarning")
STRATA = ["sex", "age"]


def banded(rows, keys, last="85+"):
    start = np.minimum(rows["age"].astype(str).str.rstrip("+").astype(int) // 5 * 5, 85)
    labels = start.map(lambda age: f"{age}-{age + 4}" if age < 85 else last)
    return rows.assign(age=labels).groupby(keys, as_index=False)[["deaths", "exposure"]].sum()


def as_numbers(rows):
    return rows.assign(age=rows["age"].str.extract(r"(\d+)")[0].astype(int))


def rates_of(rows):
    return rows[STRATA].assign(rate=rows["deaths"] / rows["exposure"])


def expected(data, standard, **options):
    return bm.expected_counts(data, "year", STRATA, standard=standard, **options)["expected"]


def direct(data, standard):
    rows = data.merge(rates_of(standard), on=STRATA, validate="many_to_one")
    return (rows["exposure"] * rows["rate"]).groupby(rows["year"]).sum()


@pytest.fixture(scope="module")
def single():
    """Danish data by single age, and a standard of earlier years."""
    table = bm.datasets.load("denmark")
    return table.query("year >= 2010"), table.query("year == 2000").drop(columns="year")


@pytest.fixture(scope="module")
def bands(single):
    return banded(single[0], ["year", *STRATA]), banded(single[1], STRATA)


def test_labels_and_numbers_are_the_same_ages(bands):
    data, standard = bands
    for rows, rates in (
        (as_numbers(data), standard),
        (data, as_numbers(standard)),
        (data, as_numbers(rates_of(standard))),
        (data, rates_of(standard).replace("85+", "85 and over")),
    ):
        np.testing.assert_allclose(expected(rows, rates), direct(data, standard))


@pytest.mark.parametrize("grouping", ["single", "bands"])
@pytest.mark.parametrize("column", ["qx", "lx"])
def test_a_life_table_serves_as_its_rates_do(request, grouping, column):
    data, standard = request.getfixturevalue(grouping)
    table = bm.life_table(standard, by="sex")
    # Neither column gives the rate of the open band, which is then estimated; ex gives it.
    exact = expected(data, table[["sex", "age", column, "ex"]])
    np.testing.assert_allclose(exact, direct(data, standard), rtol=1e-4)
    with pytest.warns(match="open band 85") if grouping == "bands" else nullcontext():
        estimated = expected(data, table[["sex", "age", column]])
    np.testing.assert_allclose(estimated, exact, rtol=0.05)


def test_a_column_of_probabilities_can_be_named(single):
    data, standard = single
    table = bm.life_table(standard, by="sex")[["sex", "age", "qx", "ex"]]
    found = expected(data, table.rename(columns={"qx": "q2000"}), columns={"qx": "q2000"})
    np.testing.assert_allclose(found, direct(data, standard), rtol=1e-4)


def test_a_band_gets_the_rate_of_all_its_ages_and_not_of_its_first(single, bands):
    data, truth = as_numbers(bands[0]), direct(*bands)
    np.testing.assert_allclose(expected(data, single[1]), truth)
    with pytest.warns(bm.DataWarning, match=r"85\+.*typical population"):
        np.testing.assert_allclose(expected(data, rates_of(single[1])), truth, rtol=0.02)


def test_a_coarser_standard_is_noticed(single, bands):
    with pytest.warns(bm.DataWarning, match="wider age bands"):
        np.testing.assert_allclose(expected(single[0], bands[1]), direct(*bands))


def test_a_standard_that_stops_early_is_refused(bands):
    with pytest.raises(bm.DataError, match=r"no rate for sex, age = .*85\+"):
        expected(bands[0], rates_of(bands[1]).query("age != '85+'"))


def test_strata_other_than_age_take_rates_too(single):
    totals = single[0].groupby(["year", "sex"], as_index=False)[["deaths", "exposure"]].sum()
    standard = pd.DataFrame({"sex": ["male", "female"], "rate": 0.01})
    found = bm.expected_counts(totals, "year", "sex", standard=standard)["expected"]
    np.testing.assert_allclose(found, totals.groupby("year")["exposure"].sum() / 100)
