"""Life-table arithmetic that forecasts add, such as the rates of cohorts."""

import numpy as np
import xarray as xr

from bayesmort.demography.life_table import life_expectancy
from bayesmort.families.forecast.grid import Grid, death_counts
from bayesmort.types import Integers


def expectancy_within_data(
    rates: xr.DataArray, age: float | None = None, until: float | None = None
) -> xr.DataArray:
    """Give life expectancy over the ages of the data alone, with a constant hazard in each band.

    This is equation 2 of Kallestrup-Lamb and Rosenskjold (2017). It needs no closing.
    """
    end = float(rates["age"][-1] + rates["width"][-1])
    stop = end if until is None else until
    return life_expectancy(rates, age, until=None if np.isinf(stop) else stop, infant=None)


def mortal_rates(cells: xr.Dataset, deaths: xr.DataArray | None = None) -> xr.DataArray:
    """Give observed rates, with half a death in an open band that has none, lest e be infinite."""
    deaths = death_counts(cells) if deaths is None else deaths
    deaths = deaths.where((deaths > 0) | np.isfinite(cells["width"]), 0.5)
    return deaths / cells["exposure"].where(cells["observed"])


def years_in_bands(grid: Grid, age: float) -> list[Integers]:
    """For each band, count the years after reaching ``age`` in which a cohort lives through it.

    An open band counts only the year in which it is reached.
    """
    spans = np.where(np.isinf(grid.widths), 1, np.ceil(grid.widths))
    starts = np.floor(grid.ages - age)
    return [np.arange(at, at + span, dtype=int) for at, span in zip(starts, spans, strict=True)]


def along_cohorts(rates: xr.DataArray, steps: list[Integers], years: Integers) -> xr.DataArray:
    """Follow the cohorts of these ``years`` through consecutive years of period rates.

    A band's rate is the mean of the years spent in it. Younger ages serve only the closing, so
    before the first year they take that year's rates.
    """
    first, values = int(rates["year"][0]), rates.values
    bands = [
        values[..., band][..., np.maximum(years[:, None] + step - first, 0)].mean(axis=-1)
        for band, step in enumerate(steps)
    ]
    like = rates.isel(year=years - first)
    return like.copy(data=np.stack(bands, axis=-1))
