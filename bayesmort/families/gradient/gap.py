"""The gap in years of life expectancy that a gradient's summary gives, where the table allows."""

import numpy as np
import xarray as xr

from bayesmort.data.frames import held_warnings
from bayesmort.demography.closing import EARLY_OPEN_AGE
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.demography.life_table import life_expectancy
from bayesmort.errors import BayesmortError
from bayesmort.families.gradient.cells import complete_bands, totals

GAP = "life_expectancy_sii"
# Years lived before a younger age than this say little of life expectancy.
_YOUNGEST_END = 65
_TELLING_DEATHS = 200


def with_gap_ages(cells: xr.Dataset) -> xr.Dataset:
    """Note between which ages the gap is counted: to the end of life, unless that needs a guess.

    There is no gap for prevalences, if a group lacks a band, or if the deaths are too few to be
    those of all causes.
    """
    age, width = cells["age"].to_numpy(), cells["width"].to_numpy()
    end = age[-1] if np.isinf(width[-1]) else age[-1] + width[-1]
    is_whole = bool(complete_bands(cells).all() and cells["observed"].any(["subgroup"]).all())
    if "trials" in cells or len(age) < 2 or end < _YOUNGEST_END or not is_whole:
        return cells
    if cells.attrs.get("coarse_bands"):
        return cells
    try:
        with held_warnings():
            pooled, *parts = (
                _observed(cells, *dims) for dims in ((), ("year",), ("year", "group"))
            )
    except BayesmortError:
        return cells
    is_implausible = any(implausible_expectancy(years, age[0]) for years in (pooled, *parts))
    if pooled.isnull() or is_implausible:
        return cells
    is_complete = np.isinf(width[-1]) and end >= EARLY_OPEN_AGE
    ages = {"age": float(age[0])} | ({} if is_complete else {"until": float(end)})
    return cells.assign_attrs(gap_ages=ages)


def _observed(cells: xr.Dataset, *dims: str) -> xr.DataArray:
    """Give the observed life expectancy, but none for a part with too few deaths to judge."""
    deaths = (cells["deaths"] + cells.get("deaths_upper", cells["deaths"])) / 2
    deaths = totals(cells, deaths, *dims, "age")
    rates = deaths / totals(cells, cells["exposure"] * cells["observed"], *dims, "age")
    years = life_expectancy(rates.sum("cause", skipna=False))
    return years.where(deaths.sum(["cause", "age"]) >= _TELLING_DEATHS) if dims else years


def gap_ages(cells: xr.Dataset) -> dict[str, float]:
    """Give the `age` and any `until` of the gap, or nothing if the table has no gap."""
    return dict(cells.attrs.get("gap_ages", {}))


def with_ages(cells: xr.Dataset, gap: xr.DataArray) -> xr.DataArray:
    """Label a gap with its ages, so that every table of it shows them."""
    ages = gap_ages(cells)
    labelled = gap.reset_coords(drop=True).expand_dims({dim: [at] for dim, at in ages.items()})
    return labelled.transpose(..., *ages)


def gap_words(cells: xr.Dataset) -> str:
    ages = gap_ages(cells)
    if "until" in ages:
        return f"the years lived between ages {ages['age']:g} and {ages['until']:g}"
    return f"life expectancy at {'birth' if ages['age'] == 0 else f'''age {ages['age']:g}'''}"
