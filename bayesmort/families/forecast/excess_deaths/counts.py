"""The years that are judged, kept apart from those that are fitted, and sums over their cells."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.data.frames import Remark, counted, list_some
from bayesmort.data.year_axis import any_data, period_bounds
from bayesmort.demography.bands import edge_positions
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.families.forecast.grid import death_counts, on_calendar

Adding = Callable[[xr.DataArray], xr.DataArray]
"""Adds up values by (group, year, age) in some way, and keeps their other dims."""

ALL = "all"
FEWEST_BASELINE_YEARS = 5
# Those of the Human Mortality Database's Short-term Mortality Fluctuations.
_BROAD_AGES = (15, 65, 75, 85)
# Past this age a cell without data is one in which nobody lived.
_OLDEST_EXPECTED = 100


def split(
    table: xr.Dataset, years: Sequence[int], length: int, excluded: tuple[int, ...]
) -> xr.Dataset:
    """Give the baseline's cells, with the counts of ``years`` beside them along ``later_year``."""
    if np.not_equal(*period_bounds(table)).any():
        raise DataError("Excess deaths need single calendar years, but the table has periods.")
    present = table["year"].values[any_data(table, "year")]
    if absent := [year for year in years if year not in present]:
        raise DataError(
            f"There are no data for {list_some(absent)}, so no excess can be counted. The table "
            f"runs from {present[0]} to {present[-1]}."
        )
    usable = present[(present < years[0]) & ~np.isin(present, excluded)][-length:]
    if usable.size < FEWEST_BASELINE_YEARS:
        raise DataError(
            f"A baseline needs at least {FEWEST_BASELINE_YEARS} years before {years[0]}, apart "
            f"from any in exclude_years, but the table has {usable.size}. Supply earlier years."
        )
    cells = on_calendar(table.sel(year=usable), ())
    later = table.sel(year=list(years))
    compared = later["observed"] & cells["observed"].any("year")
    if not (filled := compared.any("age")).all():
        *group, year = (
            filled[d].values[at]
            for d, at in zip(filled.dims, np.argwhere(~filled.values)[0], strict=True)
        )
        raise DataError(
            f"{f'Group {group[0]}' if group else 'The table'} has no data for {year} at the ages "
            "of its earlier years. Supply them, or leave that group or year out."
        )
    counts = xr.Dataset({"later_deaths": death_counts(later), "later_exposure": later["exposure"]})
    counts = counts.where(compared, 0.0).reset_coords(drop=True).rename(year="later_year")
    # An age without a death matters to a life table, and hardly to a count of deaths.
    notices = [*map(Remark, cells.attrs["notices"]), *_notices(later, compared)]
    if skipped := [year for year in excluded if usable[0] < year < years[0] and year in present]:
        notices.append(Remark(f"The baseline leaves out {span_label(skipped)} (exclude_years)."))
    return cells.assign(counts).assign_attrs(notices=notices)


def _notices(later: xr.Dataset, compared: xr.DataArray) -> list[str]:
    notices, deaths = [], death_counts(later)
    if lost := int((~compared & ((later["age"] < _OLDEST_EXPECTED) | (deaths > 0))).sum()):
        notices.append(
            f"The excess leaves out {counted(lost, 'cell')} without data in that year or in the "
            "baseline, from the observed and the expected deaths alike."
        )
    if hidden := int((deaths > later["deaths"]).sum()):
        notices.append(
            f"The observed deaths take {counted(hidden, 'suppressed count')} at the middle of the "
            "range, and the intervals leave that doubt out."
        )
    return notices


def later_counts(cells: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Give the deaths and the exposure of the years that are judged."""
    deaths, exposure = (cells[f"later_{name}"] for name in ("deaths", "exposure"))
    return deaths.rename(later_year="year"), exposure.rename(later_year="year")


def keeping(cells: xr.Dataset, by: str | Sequence[str] | None, ages: ArrayLike | None) -> Adding:
    """Add up over all but these dims, and within any bands that start at ``ages``."""
    dims, kept = cells["deaths"].dims, [by] if isinstance(by, str) else list(by or ())
    for name in kept:
        if name not in dims:
            raise SpecificationError(unknown_name("dim to keep", name, list(map(str, dims))))
    summed = [dim for dim in dims if dim not in kept and (dim != "age" or ages is None)]
    return lambda values: (values if ages is None else _in_bands(values, ages)).sum(summed)


def by_period(values: xr.DataArray) -> xr.DataArray:
    """Add up over groups and ages, for all the years together and for each."""
    yearly = values.sum([dim for dim in ("group", "age") if dim in values.dims])
    return _with_total(yearly, "year", span_label(values["year"].values)).rename(year="period")


def with_totals(cells: xr.Dataset, ages: ArrayLike | None) -> Adding:
    """Add up within bands of age, and put the total first along every dim."""
    edges = cells["age"].values
    starts = edges[np.isin(edges, [edges[0], *_BROAD_AGES])] if ages is None else ages

    def add(values: xr.DataArray) -> xr.DataArray:
        bands = _in_bands(values, starts)
        labels = list(map(_band_label, bands["age"].values, bands["width"].values))
        sums = bands.reset_coords(drop=True).assign_coords(age=labels)
        # Bands may start above the first age, and the total is that of the whole table.
        everyone = values.sum("age").reset_coords(drop=True).expand_dims(age=[ALL], axis=-1)
        sums = xr.concat([everyone, sums], "age") if _splits(bands, edges) else everyone
        sums = _with_total(sums, "year", span_label(values["year"].values))
        return _with_total(sums, "group", ALL) if "group" in sums.dims else sums

    return add


def span_label(years: ArrayLike) -> str:
    """Write years as "2020-2022", or list them if they have a gap."""
    listed = np.asarray(years)
    is_run = listed.size > 1 and (np.diff(listed) == 1).all()
    return f"{listed[0]}-{listed[-1]}" if is_run else ", ".join(map(str, listed))


def _splits(bands: xr.DataArray, edges: np.ndarray) -> bool:
    return bands["age"].values.tolist() != [edges[0]]


def _with_total(values: xr.DataArray, dim: str, label: str) -> xr.DataArray:
    values = values.reset_coords(drop=True).assign_coords({dim: values[dim].values.astype(str)})
    if values.sizes[dim] == 1:
        return values
    return xr.concat([values.sum(dim).expand_dims({dim: [label]}), values], dim).transpose(
        *values.dims
    )


def _in_bands(values: xr.DataArray, ages: ArrayLike) -> xr.DataArray:
    starts = np.unique(edge_positions(ages, values["age"].values))
    if not starts.size:
        raise SpecificationError("ages is empty. Give the age at which each band starts.")
    bands = values.isel(age=starts).reset_coords(drop=True)
    bands = bands.copy(data=np.add.reduceat(values.values, starts, values.get_axis_num("age")))
    return bands.assign_coords(width=("age", np.add.reduceat(values["width"].values, starts)))


def _band_label(age: float, width: float) -> str:
    if np.isinf(width):
        return f"{age:g}+"
    return f"{age:g}" if width <= 1 else f"{age:g}-{age + width - 1:g}"
