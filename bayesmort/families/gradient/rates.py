"""The groups' rates and life expectancies, from draws and from observed counts alike."""

import xarray as xr

from bayesmort.data.frames import held_warnings, warn_of
from bayesmort.demography.conventions import Conventions
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.demography.indices import inequality_index
from bayesmort.demography.life_table import life_expectancy
from bayesmort.errors import DataError, DataWarning, ReliabilityWarning, SpecificationError
from bayesmort.families.gradient.cells import complete_bands, standing_in, totals


def group_rates(
    cells: xr.Dataset, deaths: xr.DataArray, baseline: xr.DataArray | None = None
) -> xr.DataArray:
    """Give rates by period, group and band, indirectly standardised to the band's covariates.

    `baseline` is the deaths that each subgroup would have if rank played no part.
    """
    dims, size = ("year", "group", "age"), cells["exposure"]
    if baseline is None:
        return totals(cells, deaths, *dims) / totals(cells, size, *dims)
    scale = totals(cells, baseline, "year", "age") / totals(cells, size, "year", "age")
    return totals(cells, deaths, *dims) / totals(cells, baseline, *dims) * scale


def common_weights(cells: xr.Dataset) -> xr.DataArray:
    """Give the standard's weights on the bands in which every group is seen."""
    weights = cells["weight"].where(complete_bands(cells), 0.0)
    if not weights.any():
        raise DataError(
            "No age band has every group in it. Use wider bands, fewer groups or quantiles."
        )
    return weights / weights.sum()


def group_index(
    cells: xr.Dataset,
    name: str,
    values: xr.DataArray,
    population: xr.DataArray,
    reference: str | None = None,
) -> xr.DataArray:
    """Give an index of the groups' values, which have the dim ``year`` if the model has periods."""
    # The order is the user's own, and the fit has already named any empty group.
    with held_warnings(DataWarning):
        if "standing" not in cells:
            sizes = population if "year" in values.dims else population.isel(year=0, drop=True)
            return inequality_index(name, values, sizes, reference=reference)
        by_period = [
            inequality_index(
                name,
                values.isel(year=at, missing_dims="ignore"),
                population.isel(year=at, drop=True),
                standing_in(cells, at),
                reference=reference,
            )
            for at in range(cells.sizes["year"])
        ]
    if "year" not in values.dims:
        return by_period[0]
    return xr.concat(by_period, "year").transpose(*values.dims, missing_dims="ignore")


def require_ages(cells: xr.Dataset, what: str) -> None:
    if cells.sizes["age"] == 1:
        raise SpecificationError(f"{what} needs data with two or more age bands.")


def group_expectancy(
    cells: xr.Dataset,
    rates: xr.DataArray,
    age: float | None,
    until: float | None,
    conventions: Conventions,
    from_prior: bool = False,
) -> xr.DataArray:
    """Give the life expectancy of all-cause rates, and warn of any reason to doubt it."""
    require_ages(cells, "Life expectancy")
    if "trials" in cells:
        raise SpecificationError("Life expectancy needs death rates, not prevalences.")
    warn_of(cells.attrs.get("coarse_bands", ()), ReliabilityWarning)
    years = life_expectancy(rates, age, until=until, **vars(conventions))
    if until is None and not from_prior:
        start = float(cells["age"][0]) if age is None else age
        warn_of(implausible_expectancy(years, start), ReliabilityWarning)
    return years
