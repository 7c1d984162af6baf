import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

# 85 - 10 x rank, for the ranks 0.1, 0.35 and 0.75 of "top", "middle" and "bottom".
YEARS = xr.DataArray(
    [[77.5, 81.5, 84.0, 60.0]],
    dims=("draw", "group"),
    coords={"group": ["bottom", "middle", "top", "unknown"]},
)
ORDER = ["top", "middle", "bottom"]
SIZES = {"bottom": 5, "top": 2, "middle": 3}


@pytest.mark.parametrize("population", [SIZES, pd.Series(SIZES), [2, 3, 5]])
def test_a_line_of_ten_years_is_found_whatever_the_labels_order(population):
    result = bm.life_expectancy_sii(YEARS, population, ORDER)
    assert result.dims == ("draw",)
    assert result.item() == pytest.approx(10)
    assert "advantaged live longer" in result.attrs["direction"]


def test_a_column_of_a_classical_table_serves_too():
    years = YEARS[0].to_series().rename_axis("class")
    assert bm.life_expectancy_sii(years, SIZES, ORDER).item() == pytest.approx(10)


@pytest.mark.parametrize("population", [SIZES, SIZES | {"elite": 0}, [0, 2, 3, 5]])
def test_a_group_that_holds_nobody_is_left_out(population):
    with pytest.warns(bm.DataWarning, match="hold nobody: elite"):
        result = bm.life_expectancy_sii(YEARS[:, :3], population, ["elite", *ORDER])
    assert result.item() == pytest.approx(10)


@pytest.mark.parametrize(
    ("years", "order", "message"),
    [
        (YEARS, None, "most to least advantaged"),
        (YEARS, ["top", "midle"], "Did you mean 'middle'"),
        (YEARS, ["top", "unknown"], "unknown"),
        (pd.Series([84, 20, 81, 18], ["top", "top", "middle", "middle"]), ORDER, "Keep one age"),
        ([84, 81.5, 77.5], ORDER, "labelled dim 'group'"),
    ],
)
def test_bad_input_is_named(years, order, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.life_expectancy_sii(years, SIZES, order)
