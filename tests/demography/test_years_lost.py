import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm

TABLE = pd.DataFrame(
    {"age": ["0-39", "40-74", "75+"], "deaths": [10, 100, 300], "exposure": [2e4, 1e4, 3e3]}
)
STANDARD = pd.DataFrame({"age": TABLE["age"], "weight": [3, 1, 1]})
YEARS = np.array([55, 17.5])


@pytest.mark.filterwarnings("error")
def test_the_number_and_the_rate_by_hand():
    for table in (TABLE, TABLE.drop(columns="exposure")):
        found = bm.years_of_life_lost(table).iloc[0]
        assert found["estimate"] == YEARS @ [10, 100]
        assert found["se"] ** 2 == pytest.approx(YEARS**2 @ [10, 100])
    rates = TABLE[["age"]].assign(mx=TABLE["deaths"] / TABLE["exposure"])
    for table in (TABLE, rates):
        found = bm.years_of_life_lost(table, standard=STANDARD, per=1000)["estimate"][0]
        assert found == pytest.approx(1000 * YEARS @ [0.75 * 10 / 2e4, 0.25 * 100 / 1e4])


def test_sampling_weights_raise_the_number_and_not_its_precision():
    weighted = bm.years_of_life_lost(TABLE.assign(w=5), columns={"weight": "w"})
    assert weighted.values == pytest.approx(5 * bm.years_of_life_lost(TABLE).values)


def test_the_limits_of_one_band_are_those_of_its_count():
    exact = 20 * stats.chi2.ppf([0.025, 0.975], [20, 22]) / 2
    for interval, tolerance in (("gamma", 1e-9), ("dobson", 0.003)):
        found = bm.years_of_life_lost(TABLE, 40, interval=interval)
        assert found[["lower", "upper"]].values[0] == pytest.approx(exact, rel=tolerance)


@pytest.mark.filterwarnings("error")
def test_a_cause_without_a_row_has_no_deaths():
    table = pd.concat([TABLE.assign(cause="all others"), TABLE[1:].assign(cause="heart")])
    found = bm.years_of_life_lost(table, by="cause", standard=STANDARD, per=1)["estimate"]
    assert found[1] == pytest.approx(17.5 * 0.25 * 100 / 1e4)
    assert found[0] - found[1] == pytest.approx(55 * 0.75 * 10 / 2e4)


@pytest.mark.filterwarnings("ignore:The data start at age")
@pytest.mark.parametrize(
    "name", ["law", "relational", "gradient", "li_lee", "small_area", "competing_risks"]
)
def test_every_fit_gives_draws_of_the_rate(saved, name):
    rates = saved(name).rates().compute()
    first, until = rates["age"].values[:2]
    found = bm.years_of_life_lost(rates, until, standard="ESP2013", per=1)
    xr.testing.assert_allclose(found, rates.isel(age=0, drop=True) * (until - first) / 2)


@pytest.mark.filterwarnings("ignore:The data start at age")
def test_draws_of_the_number_take_the_table_that_was_fitted(saved):
    table = bm.datasets.simulate_gradient().query("age in ['70-74', '75-79', '80-84', '85+']")
    rates = saved("gradient").rates()
    found = bm.years_of_life_lost(rates, 80, exposure=table.sample(frac=1, random_state=0))
    cell = {"cause": "cancer", "year": 2020}
    rows = table.query("cause == 'cancer' and year == 2020 and education == 'university'")
    deaths = rates.sel(**cell, group="university").values * rows["exposure"].to_numpy()
    assert found.sel(**cell, group="university").values == pytest.approx(deaths @ [7.5, 2.5, 0, 0])
    with pytest.raises(bm.DataError, match="no exposure for year 2000"):
        bm.years_of_life_lost(rates, 80, exposure=table.query("year == 2020"))
    with pytest.raises(bm.DataError, match="not given by group"):
        bm.years_of_life_lost(rates.sel(cell), 80, exposure=rows.drop(columns="education"))
    with pytest.raises(bm.SpecificationError, match="exposure="):
        bm.years_of_life_lost(rates)


@pytest.mark.parametrize(
    ("table", "until", "message"),
    [
        (TABLE, 70, "No age band starts at 70"),
        (TABLE[:1], 75, "end at age 40"),
        (TABLE, None, "must be an age"),
        (TABLE[["age"]].assign(mx=0.01), 75, "needs deaths"),
    ],
)
def test_bad_requests_are_named(table, until, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.years_of_life_lost(table, until)
