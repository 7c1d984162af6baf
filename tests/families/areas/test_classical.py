import numpy as np
import pytest

import bayesmort as bm

LIMITS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def few(deaths):
    return deaths.query("area in ['A01', 'A02', 'A28'] and year == 2020").drop(columns="year")


def rows(classical, quantity):
    return classical.summary().query(f"quantity == '{quantity}'")[LIMITS].to_numpy()


@pytest.mark.parametrize("last", ["90+", "85-89"])
def test_each_area_gets_the_estimates_of_the_plain_functions(few, last):
    table = few if last == "90+" else few.query("age != '90+'")
    classical = bm.SmallArea("area").fit_classical(table, standard="ESP1976")
    chiang = bm.life_expectancy(table, by=["area", "sex"])
    np.testing.assert_allclose(rows(classical, "life_expectancy"), chiang[LIMITS], rtol=1e-5)
    at_65 = bm.life_expectancy(table, 65, by=["area", "sex"])["estimate"]
    np.testing.assert_allclose(np.ravel(classical.life_expectancy(65)), at_65)
    direct = bm.standardised_rate(table, "ESP1976", by=["area", "sex"])
    np.testing.assert_allclose(rows(classical, "standardised_rate"), direct[LIMITS], rtol=1e-3)


def test_the_smr_has_exact_limits(cases):
    classical = bm.SmallArea("area").fit_classical(cases)
    exact = bm.smr(cases["observed"], cases["expected"])[["smr", "lower", "upper"]]
    np.testing.assert_allclose(rows(classical, "relative_risks"), exact)


def test_an_open_band_without_deaths_reaches_down_and_a_suppressed_count_gives_nothing(few):
    table = few.assign(deaths=few["deaths"].mask((few["area"] == "A01") & (few["age"] == "90+"), 0))
    merged = table.query("area == 'A01'").replace({"age": {"85-89": "85+", "90+": "85+"}})
    merged = merged.groupby(["sex", "age"], as_index=False)[["deaths", "exposure"]].sum()
    table = table.astype({"deaths": str})
    table.loc[table.index[-3], "deaths"] = "<5"
    with pytest.warns(bm.DataWarning), pytest.warns(bm.ReliabilityWarning, match="suppressed"):
        found = rows(bm.SmallArea("area").fit_classical(table), "life_expectancy")
    np.testing.assert_allclose(found[:2], bm.life_expectancy(merged, by="sex")[LIMITS], rtol=1e-5)
    assert np.isnan(found[:, 0]).tolist() == [False] * 5 + [True]
