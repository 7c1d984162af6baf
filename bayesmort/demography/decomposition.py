"""Arriaga's (1984) decomposition of a gap in life expectancy, by age and by cause.

With g(x) the gap in life expectancy at age x and l(x) the baseline's survivors, the band from x to
x + n contributes l(x) g(x) - l(x + n) g(x + n). That is the sum of Arriaga's direct, indirect and
interaction effects. Causes share it in proportion to their differences in rate.
"""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.demography.bands import age_bands
from bayesmort.demography.life_table import life_table, years_left
from bayesmort.errors import DataError, SpecificationError

_NUDGE = 1e-9


def arriaga(
    baseline: xr.DataArray, other: xr.DataArray, *, until: float | None = None, **conventions: Any
) -> xr.DataArray:
    """Split e(other) - e(baseline) at the first age into years by ``age``, and by ``cause``.

    Both are central rates on the same bands. If they have a dim ``cause``, the causes must add up
    to all deaths. Other dims, such as draws, are carried along. With ``until`` the gap is in
    temporary life expectancy.
    """
    _check_alike(baseline, other)
    if "cause" not in baseline.dims:
        return gap_by_age(
            life_table(baseline, **conventions), life_table(other, **conventions), until
        )
    if conventions.get("infant") == "coale_demeny":
        raise SpecificationError(
            "Coale-Demeny ties ages 1-4 to the infant rate, so causes cannot share that band's "
            "part of the gap. Use infant='andreev_kingkade' or None."
        )
    first_total, second_total = (each.sum("cause", skipna=False) for each in (baseline, other))
    # Causes can differ where their totals tie; a nudge gives the limit of years per unit of rate.
    nudged = second_total.where(~(abs(second_total - first_total) < _NUDGE), first_total + _NUDGE)
    first, second = life_table(first_total, **conventions), life_table(nudged, **conventions)
    years = gap_by_age(first, second, until)
    difference = second["mx"] * _shares(other, second) - first["mx"] * _shares(baseline, first)
    with xr.set_options(arithmetic_join="inner"):
        by_cause = years / (second["mx"] - first["mx"]) * difference
    return by_cause.transpose(..., "age", "cause").rename(years.name).assign_attrs(years.attrs)


def gap_by_age(first: xr.Dataset, second: xr.Dataset, until: float | None = None) -> xr.DataArray:
    """Split the second life table's expectancy minus the first's into years by ``age``."""
    _check_alike(first, second)
    alive = first["lx"] / first["lx"].isel(age=0, drop=True)
    onwards = alive * (years_left(second, until) - years_left(first, until))
    years = onwards - onwards.shift(age=-1, fill_value=0.0)
    return years.transpose(..., "age").rename("years").assign_attrs(first.attrs)


def _shares(rates: xr.DataArray, table: xr.Dataset) -> xr.DataArray:
    """Give each cause's share of deaths; bands that closing added take those of the last band."""
    total = rates.sum("cause", skipna=False)
    shares = (rates / total).where(total != 0, 1 / rates.sizes["cause"]).reset_coords(drop=True)
    return shares.reindex(age=table["age"].values, method="ffill")


def _check_alike(baseline: xr.DataArray | xr.Dataset, other: xr.DataArray | xr.Dataset) -> None:
    if not np.array_equal(age_bands(baseline), age_bands(other)):
        raise DataError("The two sets of rates have different age bands. Give both the same.")
    causes = [
        set(each["cause"].values) if "cause" in each.dims else None for each in (baseline, other)
    ]
    if causes[0] != causes[1]:
        raise DataError("The two sets of rates have different causes. Give both the same.")
