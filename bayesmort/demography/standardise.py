"""Direct standardisation: a standard population's weights on the data's own age bands."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.ages import parse_ages
from bayesmort.demography.bands import band_coords
from bayesmort.errors import DataError, SpecificationError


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
    coords = band_coords(age, width)
    weights = xr.DataArray(np.zeros(age.size), dims="age", coords=coords)
    for start, span, weight in _standard_bands(standard):
        years = np.clip(np.minimum(age + width, start + span) - np.maximum(age, start), 0, None)
        inside = years > 0
        if not inside.any():
            continue
        nested = np.allclose(years[inside], width[inside])
        covered = 1.0 if np.isinf(span) else years.sum() / span
        by_width = inside / inside.sum() if np.isinf(span) else years / years.sum()
        share = xr.DataArray(by_width, dims="age", coords=coords)
        if inside.sum() > 1 and exposure is not None and (nested or np.isinf(span)):
            fraction = np.divide(years, width, out=inside * 1.0, where=np.isfinite(width))
            size = exposure * share.copy(data=fraction)
            share = (size / size.sum("age")).fillna(share)
        elif inside.sum() > 1 and np.isinf(span):
            raise DataError(
                f"The standard ends in the open band {start:g}+, which the data divide. Merge "
                "those ages, give exposures, or use a standard with a later open band."
            )
        weights = weights + weight * covered * share
    total = weights.sum("age")
    if (total == 0).any():
        raise DataError("The standard population has no one at the ages of the data.")
    return (weights / total).rename("weight")


def standardise(rates: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
    """Average rates over age. A band without weight may lack a rate."""
    return xr.dot(rates.where(weights > 0, 0.0), weights, dim="age")


def _standard_bands(standard: str | pd.DataFrame) -> np.ndarray:
    if isinstance(standard, str):
        from bayesmort.datasets import standard_population

        standard = standard_population(standard)
    if not isinstance(standard, pd.DataFrame) or not {"age", "weight"} <= set(standard.columns):
        raise SpecificationError(
            "A standard population is a name such as 'ESP2013', or a frame with the columns "
            "'age' (labels or lower bounds) and 'weight', and optionally 'width'."
        )
    if not pd.api.types.is_numeric_dtype(standard["age"]):
        bands = parse_ages(standard["age"], standard.get("width"))
        standard = standard.assign(age=bands["age"].to_numpy(), width=bands["width"].to_numpy())
    ordered = standard.sort_values("age")
    age, weight = ordered["age"].to_numpy(float), ordered["weight"].to_numpy(float)
    if not (weight >= 0).all():
        raise SpecificationError("A standard population's weights must all be zero or more.")
    width = np.diff(age, append=np.inf)
    if "width" in ordered:
        width = ordered["width"].astype(float).fillna(np.inf).to_numpy()
    return np.column_stack([age, width, weight])
