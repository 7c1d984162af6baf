"""Tables that are computed on selection hold the same values as those computed at once."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.core import draws
from bayesmort.data import lazy
from bayesmort.demography import life_table
from bayesmort.families.laws import fitted_curves


@pytest.fixture
def little_room(monkeypatch):
    def shrink():
        for module in (lazy, life_table, fitted_curves):
            monkeypatch.setattr(module, "MOST_EAGER_VALUES", 10)
        monkeypatch.setattr(lazy, "_ROWS_AT_ONCE", 20)
        monkeypatch.setattr(life_table, "_VALUES_AT_ONCE", 300)
        monkeypatch.setattr(draws, "CHUNK_VALUES", 100)

    return shrink


@pytest.mark.parametrize("numbered", [True, False])
def test_the_table_of_many_draws_closes_each_as_the_whole_would(little_room, numbered):
    age = np.arange(50.0, 86, 5)
    noise = np.random.default_rng(0).lognormal(0, 0.1, (2, 3, 10, age.size))
    coords = {"group": list("abc"), "age": age, "width": ("age", np.full(age.size, 5.0))}
    rates = xr.DataArray(
        noise * 3e-5 * np.exp(0.095 * age), coords, ("chain", "group", "draw", "age")
    )
    rates = rates.assign_coords(draw=np.arange(10) * 3) if numbered else rates
    whole, years = bm.life_table(rates), bm.life_expectancy(rates, [50, 65])
    summary = bm.summarize(whole["ex"])
    little_room()
    table = bm.life_table(rates)
    chosen = {"group": [2, 0], "draw": slice(3, 9), "chain": 1}
    xr.testing.assert_allclose(table.isel(chosen), whole.isel(chosen))
    xr.testing.assert_allclose(bm.life_expectancy(table["mx"], [50, 65]), years)
    xr.testing.assert_allclose(bm.life_expectancy(rates, [50, 65]), years)
    pd.testing.assert_frame_equal(bm.summarize(table["ex"]), summary)
    assert table.attrs == whole.attrs


@pytest.mark.parametrize("name", ["relational", "relational_departure", "topals"])
def test_some_groups_have_the_tables_that_they_have_among_all(little_room, name):
    fit = bm.load(Path(__file__).parents[1] / "saved_fits" / "format_1" / f"{name}.nc")
    whole, rates = fit.life_table(), fit.rates()
    little_room()
    chosen = {"group": [1, 0], "draw": slice(1, 6)}
    xr.testing.assert_allclose(fit.life_table().isel(chosen), whole.isel(chosen))
    xr.testing.assert_allclose(fit.rates().isel(group=1, age=2), rates.isel(group=1, age=2))


def test_a_gradient_s_rates_are_the_same_on_selection(little_room, monkeypatch):
    fit = bm.load(Path(__file__).parents[1] / "saved_fits" / "format_1" / "gradient.nc")
    rates = fit.rates()
    little_room()
    monkeypatch.setattr("bayesmort.core.fitted_counts.CHUNK_VALUES", 28 * rates[0, 0].size)
    chosen = {"group": [1, 0], "draw": slice(1, 18, 2), "age": 1}
    xr.testing.assert_allclose(fit.rates().isel(chosen), rates.isel(chosen))
