"""Life-table arithmetic that forecasts add: cohort rates and annuities."""

import numpy as np
import xarray as xr

from bayesmort.demography.bands import age_bands, edge_positions
from bayesmort.demography.life_table import closed, life_expectancy, needs_closing
from bayesmort.engine.settings import whole_number
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.forecast.grid import Grid, death_counts
from bayesmort.types import Floats, Integers

_FIRST_PAYMENT = {"advance": 0, "arrears": 1}
_TIMINGS = (*_FIRST_PAYMENT, "continuous")


def closed_from(
    rates: xr.DataArray,
    age: float,
    until: float | None,
    closing: str | None,
    close_at: float | None,
) -> xr.DataArray:
    """Close the rates, and keep those from ``age`` on. Ages past ``until`` will not be used."""
    if not needs_closing(*age_bands(rates), until, close_at):
        closing, close_at = "constant", None
    whole = closed(rates, closing=closing, close_at=close_at)
    return whole.isel(age=slice(edge_positions(age, whole["age"].values)[0], None))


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


def check_annuity(interest: float, timing: str, term: int | None) -> None:
    """Refuse terms of payment that make no sense."""
    if not isinstance(interest, int | float | np.number) or not -1 < interest < 1:
        raise SpecificationError(
            f"interest is a yearly rate as a fraction, such as 0.03 for 3%, not {interest!r}."
        )
    if timing not in _TIMINGS:
        raise SpecificationError(unknown_name("timing", timing, _TIMINGS))
    if term is not None:
        whole_number("term", term, 1)


def annuity_value(
    rates: xr.DataArray, interest: float, timing: str, term: int | None
) -> xr.DataArray:
    """Value 1 a year for a life at the first age of closed rates, with constant hazards."""
    age, width = age_bands(rates)
    start, force = age - age[0], rates.values + np.log1p(interest)

    def discounted_survival(times: Integers) -> Floats:
        return np.exp(-force @ np.clip(times - start[:, None], 0, width[:, None]))

    length = np.inf if term is None else term
    if timing == "continuous":
        spans = np.clip(length - start, 0, width)
        value = (discounted_survival(start) * _integral(force, spans)).sum(axis=-1)
    else:
        first = _FIRST_PAYMENT[timing]
        # Payments in the open band form a geometric series.
        listed = int(min(length, max(np.ceil(start[-1]) - first, 0)))
        terms = discounted_survival(first + np.arange(listed + 1))
        tail = _integral(force[..., -1], length - listed) / _integral(force[..., -1], 1.0)
        value = terms[..., :-1].sum(axis=-1) + terms[..., -1] * tail
    return rates.isel(age=0, drop=True).copy(data=value)


def _integral(force: Floats, span: Floats | float) -> Floats:
    """Integrate exp(-force t) from 0 to ``span``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(force == 0, span, -np.expm1(-force * span) / force)
