"""An outside standard's rates, brought to the strata and the age bands of the data."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesmort.data.columns import candidates
from bayesmort.data.counts import has_rates_alone, read_counts
from bayesmort.data.frames import Remark, as_frame, list_some
from bayesmort.data.typical import typical_bands
from bayesmort.demography.bands import age_bands
from bayesmort.demography.closing import OLDEST_OLD
from bayesmort.demography.conventions import Conventions
from bayesmort.demography.observed import read_cells
from bayesmort.errors import DataError
from bayesmort.types import TableLike

# Over more years than this, the rate of a band depends notably on the ages of those in it.
_WIDEST_BAND = 10


def standard_rates(
    standard: TableLike, columns: Mapping[str, str], keys: Mapping[str, str], like: xr.DataArray
) -> tuple[xr.DataArray, list[str]]:
    """The rates on the strata of `like`, NaN where the standard has none, and notices."""
    frame, notices = as_frame(standard), list[str]()
    roles = {role: name for role, name in columns.items() if name in frame}
    if not (has_rates_alone(frame, roles) or "deaths" in roles or candidates(frame, "deaths")):
        raise DataError(
            f"The standard has no rates among its columns {list_some(list(map(repr, frame)))}. "
            "Name its probabilities of death with columns={'qx': NAME} or its death rates with "
            "columns={'rate': NAME}, or give it deaths and exposure."
        )
    if "age" in like.dims:
        cells = read_cells(frame, roles, dict(keys), sampled=False)
        rates, notices = _on_bands(cells, like)
    elif has_rates_alone(frame, roles):
        # A rate is the count for one person-year.
        roles, frame = roles | {"expected": "one year"}, frame.assign(**{"one year": 1.0})
        table = read_counts(frame, roles, keys=keys, by_age=False, count="rate", size="expected")
        rates = table.deaths.where(table.observed)
    else:
        table = read_counts(frame, roles, keys=keys, by_age=False)
        rates = table.deaths / table.exposure.where(table.observed & (table.upper == table.deaths))
    return rates.reindex({dim: like[dim] for dim in keys}), notices


def _on_bands(cells: xr.Dataset, like: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    """Average the standard over each band of the data, weighted by the people at each age."""
    (start, span), (age, width) = age_bands(cells), age_bands(like)
    rates, span = cells["rate"].to_numpy(), span.copy()
    if cells.attrs.get("from_probabilities"):
        rates = Conventions().rates_for(rates, start, span)
    rates = rates.copy()
    # Tables end, or run out of people, at different ages among the very oldest.
    for band in np.flatnonzero(start[1:] > OLDEST_OLD) + 1:
        own = rates[..., band]
        rates[..., band] = np.where(np.isnan(own), rates[..., band - 1], own)
    if start[-1] >= OLDEST_OLD:
        span[-1] = np.inf
    elif cells.attrs["is_last_age_bare"] and start[-1] == age[-1]:
        span[-1] = width[-1]

    ends, tops = (np.minimum(each, start[-1] + 200) for each in (start + span, age + width))
    years = (np.minimum(ends, tops[:, None]) - np.maximum(start, age[:, None])).clip(0)
    counted = "exposure" in cells
    people = cells["exposure"].to_numpy() + 1e-9 if counted else typical_bands(start, span)[1]
    weights = people[..., None, :] * years / (ends - start)
    total = np.where(weights > 0, weights * rates[..., None, :], 0.0).sum(axis=-1)
    covered = np.isclose(years.sum(axis=1), tops - age)
    others = cells["rate"].isel(age=0, drop=True)
    merged = xr.DataArray(
        total / np.where(covered, weights.sum(axis=-1), np.nan),
        {**others.coords, "age": age},
        (*others.dims, "age"),
    )

    labels, young = like["age_label"].to_numpy(), age < OLDEST_OLD
    divided = young & ((years > 0) & (years < ends - start - 1e-9)).any(axis=1)
    guessed = young & ((years > 0).sum(axis=1) > 1) & (not counted)
    notices: list[str] = []
    if divided.any():
        notices.append(
            f"The standard has wider age bands than the data at {list_some(labels[divided])}, so "
            "the expected cases do not allow for age within them. Use a finer standard."
        )
    if (wide := guessed & (width > _WIDEST_BAND)).any():
        notices.append(
            f"For {list_some(labels[wide])}, the standard's rates were averaged over the ages of a "
            "typical population. If your groups are younger or older within these bands, give "
            "the standard as deaths and exposure, or the data in narrower bands."
        )
    elif guessed.any():
        notices.append(Remark("The standard's rates were averaged over each age band of the data."))
    return merged, notices
