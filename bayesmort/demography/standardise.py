"""Direct standardisation: a standard population's weights on the data's own age bands."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.ages import band_label, parse_ages
from bayesmort.data.frames import Remark, list_some
from bayesmort.datasets.published import standard_population
from bayesmort.demography.bands import band_coords
from bayesmort.demography.closing import KANNISTO_AGE, OLDEST_OLD
from bayesmort.errors import DataError, SpecificationError

_SLIVER = 0.05


def standard_weights(
    standard: str | pd.DataFrame,
    bands: xr.DataArray | xr.Dataset,
    exposure: xr.DataArray | None = None,
) -> xr.DataArray:
    """Give weights that sum to 1 over the age bands of ``bands``.

    Parameters
    ----------
    standard
        The name of a standard population, or a frame with ``age``, ``width`` and ``weight``.
    bands
        Anything with the coords ``age`` and ``width``. Ages outside its bands are left out of the
        standard. Bands wider than the standard's take the sum of its weights.
    exposure
        Bands narrower than the standard's share its weight in proportion to this, which is the
        same as merging them. Other dims of ``exposure`` are kept. Without it they share by width,
        which cannot be done within the standard's open band.
    """
    age = np.asarray(bands["age"], dtype=float)
    width = np.asarray(bands["width"], dtype=float)
    sizes = None if exposure is None else exposure.transpose(..., "age").fillna(0).to_numpy()
    weights = np.zeros(age.size)
    for start, span, weight in _standard_bands(standard):
        years = np.clip(np.minimum(age + width, start + span) - np.maximum(age, start), 0, None)
        inside = years > 0
        if not inside.any():
            continue
        nested = np.allclose(years[inside], width[inside])
        covered = 1.0 if np.isinf(span) else years.sum() / span
        share = inside / inside.sum() if np.isinf(span) else years / years.sum()
        if inside.sum() > 1 and sizes is not None and (nested or np.isinf(span)):
            fraction = np.divide(years, width, out=inside * 1.0, where=np.isfinite(width))
            whole = (sizes @ fraction)[..., None]
            share = np.where(whole > 0, sizes * fraction / np.where(whole > 0, whole, 1), share)
        elif inside.sum() > 1 and np.isinf(span):
            raise DataError(
                f"The standard ends in the open band {start:g}+, which the data divide. Merge "
                "those ages, give exposures, or use a standard with a later open band."
            )
        weights = weights + weight * covered * share
    total = weights.sum(axis=-1, keepdims=True)
    if (total == 0).any():
        raise DataError("The standard population has no one at the ages of the data.")
    coords = band_coords(age, width)
    if exposure is None or weights.ndim == 1:
        return xr.DataArray(weights / total, coords, "age", name="weight")
    by_others = exposure.transpose(..., "age").copy(data=weights / total).assign_coords(coords)
    return by_others.transpose("age", ...).drop_attrs().rename("weight")


def compared_bands(cells: xr.Dataset) -> tuple[np.ndarray, list[str]]:
    """Choose the age bands on which a table's populations are all compared, with a notice.

    A band that only some populations have is left out for all, unless it is among the oldest.
    """
    observed = cells["observed"].to_numpy().reshape(-1, cells.sizes["age"])
    observed = observed[observed.any(axis=1)]
    age, anywhere = cells["age"].to_numpy(), np.asarray(observed.any(axis=0))
    everywhere = observed.all(axis=0)
    if not everywhere.any():
        raise DataError("The populations have no age band in common, so they cannot be compared.")
    partial = anywhere & ~everywhere & (age < KANNISTO_AGE)
    within = np.maximum.accumulate(everywhere) & np.maximum.accumulate(anywhere[::-1])[::-1]
    kept = (within | (age >= OLDEST_OLD) & anywhere[age >= OLDEST_OLD].any()) & ~partial
    if kept.all():
        return age, []
    whom = "some populations" if partial.any() else "the table"
    return age[kept], [
        f"Ages {list_some(cells['age_label'].to_numpy()[~kept])} have no death rate in {whom}, so "
        "every standardised rate covers only the other ages. To include them, give each its "
        "population and its deaths, with 0 if nobody died."
    ]


def truncation(cells: xr.Dataset, standard: str | pd.DataFrame) -> list[str]:
    """Say which ages a rate covers if not all, with a warning if that seems unintended."""
    first, end = float(cells["age"][0]), float(cells["age"][-1] + cells["width"][-1])
    if first == 0 and np.isinf(end):
        return []
    notice = f"The rate is that of the ages {band_label(first, end - first)} alone."
    start, _, weight = _standard_bands(standard).T
    is_sliver = np.isfinite(end) and weight[start < end].sum() < _SLIVER * weight.sum()
    deaths = cells["deaths"].where(cells["observed"]) if "deaths" in cells else None
    # A table from which the rows without deaths were dropped has no zero, and fades out.
    edges = [0] * (first > 0) + [-1] * bool(np.isfinite(end))
    fades = deaths is not None and deaths.min() > 0 and deaths.isel(age=edges).min() <= 2
    if not (is_sliver or fades):
        return [Remark(notice)]
    return [f"{notice} If other ages were dropped because nobody died, it is too high: add them."]


def standardise(rates: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
    """Average rates over age. A band without weight may lack a rate."""
    return xr.dot(rates.where(weights > 0, 0.0), weights, dim="age")


@cache
def _named_bands(name: str) -> np.ndarray:
    return _standard_bands(standard_population(name))


def _standard_bands(standard: str | pd.DataFrame) -> np.ndarray:
    if isinstance(standard, str):
        return _named_bands(standard)
    if not isinstance(standard, pd.DataFrame) or not {"age", "weight"} <= set(standard.columns):
        raise SpecificationError(
            "A standard population is a name such as 'ESP2013', or a frame with the columns "
            "'age' (labels or lower bounds) and 'weight', and optionally 'width'."
        )
    weight = standard["weight"].to_numpy(float)
    if not (weight >= 0).all():
        raise SpecificationError("A standard population's weights must all be zero or more.")
    bands = standard_ages(standard["age"], standard.get("width"))
    return np.column_stack([bands["age"], bands["width"], weight])


def standard_ages(ages: pd.Series, widths: pd.Series | None = None) -> pd.DataFrame:
    """Read the bands of a standard population, which has everyone: a bare last age is open."""
    bands = parse_ages(ages, widths)
    is_last = (bands["age"] == bands["age"].max()) & bands.attrs["has_bare_last_age"]
    return pd.DataFrame({"age": bands["age"], "width": bands["width"].mask(is_last, np.inf)})
