"""The change in observed life expectancy between two periods: its yearly pace, and its causes.

Intervals come from redrawing each cell's rate from Gamma(deaths, exposure), which has the mean and
the variance of the observed rate under Poisson counts.
"""

from collections.abc import Callable, Sequence
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.seeds import stream
from bayesmort.core.summary import intervals
from bayesmort.data.ages import age_coords
from bayesmort.data.frames import held_warnings
from bayesmort.data.year_axis import period_bounds, period_label, period_middles, touches
from bayesmort.demography.bands import edge_positions
from bayesmort.demography.decomposition import arriaga
from bayesmort.demography.life_table import life_expectancy
from bayesmort.engine.settings import chosen_seed
from bayesmort.errors import DataError, SpecificationError
from bayesmort.registers.panel import column_names
from bayesmort.registers.pooling import as_table, first_cell, pool_ages, read_counts
from bayesmort.types import Columns, TableLike

Period = int | tuple[int, int]
_DRAWS = 1000
_NEARLY_ALL_DEAD = 100


def life_expectancy_gains(
    data: TableLike,
    start: Period,
    end: Period,
    *,
    columns: Columns = None,
    by: str | Sequence[str] = (),
    open_age: float | None = None,
    until: float | None = None,
    ci_prob: float = 0.95,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """Give the average yearly gain in period life expectancy, at every age and for each group.

    Parameters
    ----------
    data
        Deaths from all causes and exposure, by year and age.
    start, end
        Each a year, or the first and last of some years to pool. The change is divided by the
        years between their middles. In a table by periods, a year stands for its whole period.
    columns
        The column for ``year``, ``age``, ``deaths`` or ``exposure``, as ``{role: name}``.
    by
        The columns that tell populations apart, such as sex and group.
    open_age
        Pool this age and those above it. A table that stops short of the oldest ages is closed as
        by `life_table`, pooled or not.
    until
        Count only the years lived before this age, which needs no open band.
    ci_prob, random_seed
        The level of the interval for the gain, and the seed of its simulation.

    Returns
    -------
    The `by` columns, ``age``, life expectancy at the ``start`` and the ``end``, and the
    ``gain`` in years a year with its ``lower`` and ``upper`` limits. ``attrs["closing"]``
    says how the life tables end.

    Examples
    --------
    >>> gains = bm.life_expectancy_gains(bm.datasets.load("denmark"), 1990, 2010, by="sex")
    >>> gains.query("age == 0")["gain"].round(1).tolist()
    [0.2, 0.3]
    """
    cells = read_counts(data, columns, by)
    counts, years = _two_periods(cells, start, end, None, open_age, until)

    def expectancy(rates: xr.DataArray) -> xr.DataArray:
        return life_expectancy(rates, rates["age"].values, until=until)

    def gain(before: xr.DataArray, after: xr.DataArray) -> xr.DataArray:
        return expectancy(after) - expectancy(before)

    observed = expectancy(counts["deaths"] / counts["exposure"])
    result = observed.assign_coords(year=["start", "end"]).to_dataset("year")
    result = result.assign(_with_interval(gain, counts, "gain", ci_prob, random_seed) / years)
    table = as_table(result, [*column_names(by, "by"), "age"], cells)
    table.attrs["closing"] = observed.attrs["closing"]
    return table


def cause_contributions(
    data: TableLike,
    start: Period,
    end: Period,
    *,
    columns: Columns = None,
    by: str | Sequence[str] = (),
    cause: str = "cause",
    age: float | None = None,
    age_breaks: Sequence[float] = (),
    open_age: float | None = None,
    until: float | None = None,
    ci_prob: float = 0.95,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """Split each group's change in period life expectancy by cause of death (Arriaga's method).

    Parameters
    ----------
    data
        Deaths and exposure by year, age and cause. The causes must make up all deaths.
    start, end, columns, by, open_age, until, ci_prob, random_seed
        As in `life_expectancy_gains`.
    cause
        The column of causes.
    age
        The age whose life expectancy is split; by default the table's first.
    age_breaks
        Also split by the age bands that begin at these ages.

    Returns
    -------
    The `by` columns, ``cause``, ``age`` and ``age_label``, and the ``years`` contributed over
    the whole span, with ``lower`` and ``upper`` limits. A cause that recedes contributes a
    positive number, and a group's rows add up to its change.
    """
    cells = read_counts(data, columns, by, cause)
    counts, _ = _two_periods(cells, start, end, age, open_age, until)

    def contributions(before: xr.DataArray, after: xr.DataArray) -> xr.DataArray:
        return pool_ages(arriaga(before, after, until=until).to_dataset(), age_breaks)["years"]

    result = _with_interval(contributions, counts, "years", ci_prob, random_seed)
    table = as_table(result, [*column_names(by, "by"), "cause", "age", "age_label"], cells)
    all_causes = (counts["deaths"] / counts["exposure"]).sum("cause")
    table.attrs["closing"] = life_expectancy(all_causes, until=until).attrs["closing"]
    return table


def _two_periods(
    cells: xr.Dataset,
    start: Period,
    end: Period,
    age: float | None,
    open_age: float | None,
    until: float | None,
) -> tuple[xr.Dataset, xr.DataArray]:
    """Pool the counts that two life tables need, and give the years between them."""
    periods = [_span(cells, start, "start"), _span(cells, end, "end")]
    spans = [(first[0], last[-1]) for first, last in map(period_bounds, periods)]
    if spans[0][1] >= spans[1][0]:
        raise SpecificationError(f"end ({end}) must come after start ({start}), with no overlap.")
    middles = [_middle(period) for period in periods]
    counts = xr.concat([period.sum("year") for period in periods], "year")
    counts = counts.assign_coords(year=[period_label(*span) for span in spans])
    counts = _chosen_ages(counts, age, open_age, until)
    _check_life_tables(counts)
    return counts, middles[1] - middles[0]


def _middle(period: xr.Dataset) -> xr.DataArray:
    """Give each population's mean date, over the years for which it has counts."""
    first, last = period_bounds(period)
    seen = (period["exposure"] > 0).any([dim for dim in ("cause", "age") if dim in period.dims])
    lengths = seen * xr.DataArray(last - first + 1, dims="year")
    return xr.DataArray(period_middles(period), dims="year").weighted(lengths).mean("year")


def _span(cells: xr.Dataset, period: Period, name: str) -> xr.Dataset:
    """Select the years, or the whole periods, that the user named."""
    span = list(period) if isinstance(period, tuple | list) else [period, period]
    if len(span) != 2 or not all(isinstance(y, Integral) for y in span) or span[0] > span[1]:
        raise SpecificationError(
            f"{name} must be a year, or a first and a last year such as (1985, 1989), "
            f"not {period!r}."
        )
    first, last = period_bounds(cells)
    for year in span:
        if not cells["exposure"].isel(year=touches(cells, [year])).any():
            raise SpecificationError(
                f"The table has no counts for {year}. Choose {name} among its years, which run "
                f"from {first[0]} to {last[-1]}."
            )
    # Rolling periods may share a year. The span then takes those that lie within it.
    within = (first >= span[0]) & (last <= span[1])
    covered = span[0] in first[within] and span[1] in last[within]
    return cells.isel(year=within if covered else (last >= span[0]) & (first <= span[1]))


def _chosen_ages(
    counts: xr.Dataset, age: float | None, open_age: float | None, until: float | None
) -> xr.Dataset:
    if open_age is not None:
        last = edge_positions(open_age, counts["age"].values)[0]
        counts = pool_ages(counts, counts["age"].values[: last + 1].tolist())
        # The rate of a band that stops short of the oldest ages is too low to go on for ever.
        if open_age + counts["width"][-1] >= _NEARLY_ALL_DEAD:
            widths = np.append(counts["width"][:-1], np.inf)
            counts = counts.assign_coords(age_coords(counts["age"], widths))
    ages = counts["age"].values
    edges = np.append(ages, ages[-1] + counts["width"].values[-1])
    first = 0 if age is None else edge_positions(age, ages)[0]
    stop = len(ages) if until is None else edge_positions(until, edges)[0]
    if stop <= first:
        raise SpecificationError(f"until ({until:g}) must lie above age {ages[first]:g}.")
    return counts.isel(age=slice(first, stop))


def _check_life_tables(counts: xr.Dataset) -> None:
    totals = counts.sum("cause") if "cause" in counts.dims else counts
    remedy = "Pool the oldest ages with open_age, stop earlier with until, or pool more years."
    if (empty := totals["exposure"] == 0).any():
        raise DataError(f"Nobody is at risk at {first_cell(empty)}, so it has no rate. {remedy}")
    if (endless := (totals["deaths"] == 0) & np.isinf(totals["width"])).any():
        raise DataError(
            f"Nobody dies at {first_cell(endless)}, the last band, so life expectancy is "
            f"undefined. {remedy}"
        )


def _with_interval(
    change: Callable[[xr.DataArray, xr.DataArray], xr.DataArray],
    counts: xr.Dataset,
    name: str,
    ci_prob: float,
    random_seed: int | None,
) -> xr.Dataset:
    """Apply a function of both periods' rates to the counts, and to rates redrawn from them."""
    rng = np.random.default_rng(stream(chosen_seed(random_seed), counts))

    def between(rates: xr.DataArray) -> xr.DataArray:
        return change(rates.isel(year=0, drop=True), rates.isel(year=1, drop=True))

    def limits(part: xr.Dataset) -> xr.Dataset:
        # One population at a time, as draws x causes x ages x groups can fill the memory.
        for dim in map(str, part["deaths"].dims):
            if dim not in ("year", "cause", "age"):
                return xr.concat([limits(part.sel({dim: key})) for key in part[dim].values], dim)
        deaths = part["deaths"].expand_dims(chain=1, draw=_DRAWS)
        rates = deaths.copy(data=rng.gamma(deaths.values)) / part["exposure"]
        return intervals(between(rates), ci_prob)[["lower", "upper"]]

    # The caller warns of the closing, once.
    with held_warnings():
        estimate = between(counts["deaths"] / counts["exposure"])
        return xr.Dataset({name: estimate, **limits(counts).data_vars})
