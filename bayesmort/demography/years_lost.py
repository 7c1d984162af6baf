"""Years of life lost to deaths before an age."""

from collections.abc import Mapping
from numbers import Real
from typing import overload

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import SYNONYMS, candidates
from bayesmort.data.counts import has_rates_alone, read_counts
from bayesmort.data.frames import Remark, as_frame, list_some, warn_of
from bayesmort.demography.bands import age_bands, edge_positions
from bayesmort.demography.intervals import weighted_deaths
from bayesmort.demography.matching import by_parts, comparable, labels_of, matching_columns
from bayesmort.demography.measures import are_draws, weights_of
from bayesmort.demography.observed import By, Population, Populations, read_cells
from bayesmort.demography.standardise import compared_bands, standard_weights, standardise
from bayesmort.errors import DataError, SpecificationError
from bayesmort.types import Columns, TableLike

_NAME = "years_of_life_lost"


@overload
def years_of_life_lost(
    data: xr.DataArray,
    until: float = ...,
    *,
    standard: str | pd.DataFrame | None = ...,
    per: float = ...,
    exposure: TableLike = ...,
    columns: Columns = ...,
) -> xr.DataArray: ...
@overload
def years_of_life_lost(
    data: TableLike,
    until: float = ...,
    *,
    standard: str | pd.DataFrame | None = ...,
    per: float = ...,
    columns: Columns = ...,
    by: By = ...,
    ci_prob: float = ...,
    interval: str = ...,
) -> pd.DataFrame: ...
def years_of_life_lost(
    data: TableLike,
    until: float = 75,
    *,
    standard: str | pd.DataFrame | None = None,
    per: float = 100_000,
    exposure: TableLike = None,
    columns: Columns = None,
    by: By = (),
    ci_prob: float = 0.95,
    interval: str = "gamma",
) -> pd.DataFrame | xr.DataArray:
    """Add up the years by which deaths fall short of an age.

    A death counts from the middle of its band, so one at 60-64 loses 12.5 years before 75.

    Parameters
    ----------
    data
        A long table with ``age`` and ``deaths``, and for a rate ``exposure``; or draws of rates,
        such as ``fit.rates()``, which keep any dim ``cause``.
    until
        The age before which a death is premature. A band must end there.
    standard, per
        A standard population, as for `standardised_rate`, asks for the standardised rate of years
        lost, per so many people younger than ``until``.
    exposure
        For the number of years from draws: the table that was fitted, or any table or DataArray of
        person-years by the same ages and populations.
    columns, by, ci_prob, interval
        As for `standardised_rate`. With draws, ``columns`` describes the table of exposure.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, and from counts ``lower, upper, se``. Draws give draws of the years that the
        fitted rates imply, without the chance variation of one year's deaths.

    Examples
    --------
    >>> deaths = {"age": ["0-59", "60-64", "65-74", "75+"], "deaths": [0, 2, 1, 40]}
    >>> bm.years_of_life_lost(deaths)["estimate"].tolist()
    [30.0]
    """
    if not (isinstance(until, Real) and 0 < until < np.inf):
        raise SpecificationError(f"until must be an age, such as 75, not {until!r}.")
    if not per > 0:
        raise SpecificationError(f"per must be positive, not {per!r}.")
    if are_draws(data, None, by):
        return _of_draws(data, until, standard, per, exposure, columns or {})
    if exposure is not None:
        raise SpecificationError("exposure goes with draws. A table has it as a column.")
    populations = Populations.of(
        data, columns, by, read=_deaths if standard is None else read_cells
    )
    lost, notices = _years_a_death(populations.cells["observed"], until)
    bands = lost["age"].to_numpy()
    if standard is not None:
        bands, said = compared_bands(populations.cells.sel(age=bands))
        notices += said

    def one(population: Population) -> pd.DataFrame:
        population.notices += notices
        cells = population.cells.reindex(age=bands, fill_value=0)
        weights = lost.sel(age=bands)
        if standard is None:
            weights = weights * cells.get("sampling_scale", 1)
        else:
            weights = weights * per * weights_of(population, bands, standard)
            if "exposure" not in cells:
                return pd.DataFrame({"estimate": [standardise(cells["rate"], weights).item()]})
            weights = (weights / cells["exposure"]).where(cells["observed"], 0)
        return weighted_deaths(cells["deaths"].to_numpy(), weights.to_numpy(), ci_prob, interval)

    return populations.stack(one)


def _deaths(frame: pd.DataFrame, columns: Columns, keys: Mapping[str, str]) -> xr.Dataset:
    """Read a table of deaths, which need not have a population."""
    columns = dict(columns or {})
    if has_rates_alone(frame, columns):
        raise DataError(
            "The table has rates, and a number of years lost needs deaths. Add them, or ask for "
            "the standardised rate, as in standard='ESP2013'."
        )
    size = "exposure"
    if size not in columns and not candidates(frame.columns, size):
        size, frame = "expected", frame.assign(**{"one year": 1.0})
        columns[size] = "one year"
    counts = read_counts(frame, columns, keys=keys, size=size, sampled=True)
    if counts.has_suppressed:
        raise DataError("Some counts are suppressed, so their years are unknown. Merge age bands.")
    return counts.cells().assign(rate=counts.deaths)


def _years_a_death(like: xr.DataArray, until: float) -> tuple[xr.DataArray, list[str]]:
    """Give the years that a death loses in each band before ``until``, and any notice."""
    age, width = age_bands(like)
    if until > age[-1] + width[-1]:
        end = age[-1] + width[-1]
        raise DataError(
            f"The data end at age {end:g}, so the deaths from there to {until:g} are unknown. Add "
            f"them, or count the years before that age (until={end:g})."
        )
    stop = int(edge_positions(until, np.append(age, age[-1] + width[-1]))[0])
    if not stop:
        raise SpecificationError(f"The data start at age {until:g}, so until must be above that.")
    bands = like["age"].isel(age=slice(stop))
    alone = f"The data start at age {age[0]:g}, so the years lost by younger people are left out."
    notices = [alone if age[0] > 1 else Remark(alone)] if age[0] else []
    return bands.copy(data=(until - age - width / 2)[:stop]).rename(_NAME), notices


def _of_draws(
    rates: xr.DataArray,
    until: float,
    standard: str | pd.DataFrame | None,
    per: float,
    exposure: TableLike,
    columns: Mapping[str, str],
) -> xr.DataArray:
    if (standard is None) == (exposure is None):
        raise SpecificationError(
            "Draws hold only rates. For the number of years give the person-years as exposure=, "
            "such as the table that was fitted; or else, for a rate, give standard='ESP2013'."
        )
    lost, notices = _years_a_death(rates, until)
    warn_of(notices)
    rates = rates.isel(age=slice(lost.size))
    if standard is None:
        people = _on_populations(exposure, rates, columns)
    else:
        people = per * standard_weights(standard, rates)
    weights = lost.variable * people.variable
    both = xr.Dataset({"rates": rates, "weights": weights})
    years = by_parts(lambda part: standardise(part["rates"], part["weights"]), both)
    return years.transpose(*(dim for dim in rates.dims if dim != "age")).rename(_NAME).drop_attrs()


def _on_populations(
    exposure: TableLike, rates: xr.DataArray, columns: Mapping[str, str]
) -> xr.DataArray:
    """Give the person-years behind each of the rates."""
    populations = labels_of(rates)
    if not isinstance(exposure, xr.DataArray):
        exposure = _read_exposure(as_frame(exposure), populations, columns)
    lacking = [k for k, each in populations.items() if len(each) > 1 and k not in exposure.dims]
    if lacking := [kind for kind in lacking if kind != "cause"]:
        raise DataError(
            f"The exposure is not given by {lacking[0]}. Add that column, or name it with "
            f"columns={{{lacking[0]!r}: NAME}}."
        )
    for dim in (str(each) for each in exposure.dims if each != "age"):
        if dim not in populations:
            raise DataError(
                f"The exposure is by {dim} and the rates are not. Select one, or add up."
            )
        known = pd.Index([comparable(label) for label in exposure[dim].to_numpy()])
        at = known.get_indexer([comparable(label) for label in populations[dim]])
        if (at < 0).any():
            absent = list_some(np.array(populations[dim])[at < 0])
            raise DataError(f"There is no exposure for {dim} {absent}.")
        exposure = exposure.isel({dim: at if dim in rates.dims else at[0]}, drop=True)
    own, wanted = (pd.MultiIndex.from_arrays(age_bands(each)) for each in (exposure, rates))
    if ((at := own.get_indexer(wanted)) < 0).any():
        raise DataError(
            f"The exposure lacks the rates' band from age {wanted[at.argmin()][0]:g}. Give both on "
            "the same bands."
        )
    return exposure.isel(age=at)


def _read_exposure(
    frame: pd.DataFrame, populations: Mapping[str, list[object]], columns: Mapping[str, str]
) -> xr.DataArray:
    keys = matching_columns(frame, {"cause": (), **populations}, columns)
    roles = {role: name for role, name in columns.items() if role in SYNONYMS and role not in keys}
    if "deaths" not in roles and not candidates(frame.columns, "deaths"):
        frame = frame.assign(deaths=0)
    # The fit has told of the table's faults.
    counts = read_counts(frame, roles, keys=keys, sampled=True, warn=False)
    people = counts.exposure if counts.scale is None else counts.exposure * counts.scale
    return people.max("cause") if "cause" in keys else people
