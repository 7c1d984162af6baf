"""Arriaga's (1984) decomposition of a gap in life expectancy, by age and by cause.

With g(x) the gap in life expectancy at age x and l(x) the baseline's survivors, the band from x to
x + n contributes l(x) g(x) - l(x + n) g(x + n). That is the sum of Arriaga's direct, indirect and
interaction effects. Causes share it in proportion to their differences in rate.
"""

from collections.abc import Callable
from typing import Unpack

import numpy as np
import xarray as xr

from bayesmort.demography.bands import age_bands
from bayesmort.demography.conventions import ConventionArguments
from bayesmort.demography.life_table import life_table, needs_closing, years_left
from bayesmort.errors import DataError, SpecificationError

_NUDGE = 1e-9
_NO_CLOSING = ConventionArguments(closing="constant")

Tabulate = Callable[[xr.DataArray], xr.Dataset]


def arriaga(
    baseline: xr.DataArray,
    other: xr.DataArray,
    *,
    until: float | None = None,
    tabulate: tuple[Tabulate, Tabulate] | None = None,
    **conventions: Unpack[ConventionArguments],
) -> xr.DataArray:
    """Split e(other) - e(baseline) at the first age into years by ``age``, and by ``cause``.

    Both are central rates on the same bands, though one may end earlier. If they have a dim
    ``cause``, the causes must add up to all deaths. Other dims, such as draws, are carried along.
    With ``until`` the gap is in temporary life expectancy. ``tabulate`` makes each side's life
    table from its rates, where the conventions alone do not.
    """
    _check_alike(baseline, other)
    first_table, second_table = tabulate or (tabulator(until, conventions),) * 2
    if "cause" not in baseline.dims:
        return gap_by_age(first_table(baseline), second_table(other), until)
    if conventions.get("infant") == "coale_demeny":
        raise SpecificationError(
            "Coale-Demeny ties ages 1-4 to the infant rate, so causes cannot share that band's "
            "part of the gap. Use infant='andreev_kingkade' or None."
        )
    first_total, second_total = (each.sum("cause", skipna=False) for each in (baseline, other))
    # Causes can differ where their totals tie; a nudge gives the limit of years per unit of rate.
    beside = first_total.reset_coords(drop=True).reindex(age=second_total["age"].values)
    nudged = second_total.where(~(abs(second_total - beside) < _NUDGE), beside + _NUDGE)
    first, second = _on_common_bands(first_table(first_total), second_table(nudged))
    years = gap_by_age(first, second, until)
    difference = second["mx"] * _shares(other, second) - first["mx"] * _shares(baseline, first)
    step = second["mx"] - first["mx"]
    years, step, difference = xr.align(years, step, difference, join="inner")
    by_cause = (years / step.where(step != 0, np.inf)) * difference
    return by_cause.transpose(..., "age", "cause").rename(years.name).assign_attrs(years.attrs)


def tabulator(until: float | None, conventions: ConventionArguments) -> Tabulate:
    """Make life tables of rates, with no fitted closing if ``until`` comes before it."""

    def tabulate(rates: xr.DataArray) -> xr.Dataset:
        is_needed = needs_closing(*age_bands(rates), until, conventions.get("close_at"))
        return life_table(rates, **(conventions if is_needed else conventions | _NO_CLOSING))

    return tabulate


def gap_by_age(first: xr.Dataset, second: xr.Dataset, until: float | None = None) -> xr.DataArray:
    """Split the second life table's expectancy minus the first's into years by ``age``."""
    first, second = _on_common_bands(first, second)
    alive = first["lx"] / first["lx"].isel(age=0, drop=True)
    onwards = alive * (years_left(second, until) - years_left(first, until))
    years = onwards - onwards.shift(age=-1, fill_value=0.0)
    return years.transpose(..., "age").rename("years").assign_attrs(first.attrs)


def _on_common_bands(first: xr.Dataset, second: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Open both tables at the last age up to which their bands agree."""
    _check_alike(first, second)
    rows = min(first.sizes["age"], second.sizes["age"])
    return _opened_at(first, rows - 1), _opened_at(second, rows - 1)


def _opened_at(table: xr.Dataset, row: int) -> xr.Dataset:
    if row == table.sizes["age"] - 1:
        return table
    head = table.isel(age=slice(row + 1))
    is_closed = head["age"] < head["age"][-1]
    opened = {"mx": 1 / head["ex"], "qx": 1.0, "ax": head["ex"], "dx": head["lx"], "Lx": head["Tx"]}
    head = head.assign({name: head[name].where(is_closed, each) for name, each in opened.items()})
    return head.assign_coords(width=head["width"].where(is_closed, np.inf).variable)


def _shares(rates: xr.DataArray, table: xr.Dataset) -> xr.DataArray:
    """Give each cause's share of deaths; bands that closing added take those of the last band."""
    total = rates.sum("cause", skipna=False)
    shares = (rates / total).where(total > 0, 1 / rates.sizes["cause"]).reset_coords(drop=True)
    last = np.flatnonzero((total > 0).all([dim for dim in total.dims if dim != "age"]).values)
    known = shares.isel(age=slice(last.max(initial=0) + 1 if last.size else None))
    return known.reindex(age=table["age"].values, method="ffill")


def _check_alike(baseline: xr.DataArray | xr.Dataset, other: xr.DataArray | xr.Dataset) -> None:
    (one, one_width), (two, two_width) = age_bands(baseline), age_bands(other)
    if one[0] != two[0]:
        raise DataError(
            f"One table starts at age {one[0]:g} and the other at {two[0]:g}. Start both at the "
            "same age, or add the absent rows, with 0 deaths if nobody died."
        )
    rows = min(one.size, two.size)
    last_widths = {one_width[rows - 1], two_width[rows - 1]} - {np.inf}
    if not np.array_equal(one[:rows], two[:rows]) or len(last_widths) > 1:
        raise DataError("The two sets of rates have different age bands. Give both the same.")
    causes = [
        set(each["cause"].values) if "cause" in each.dims else None for each in (baseline, other)
    ]
    if causes[0] != causes[1]:
        raise DataError("The two sets of rates have different causes. Give both the same.")
