"""Age bands of labelled arrays: a dim ``age`` of lower bounds with a coord ``width``."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.errors import DataError, SpecificationError


def age_bands(array: xr.DataArray | xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower bounds and widths of the bands, which must follow on from each other."""
    if "age" not in array.dims or "width" not in array.coords:
        raise DataError(
            "The rates need a dim 'age' of lower bounds and a coord 'width' along it, "
            "infinite for an open band."
        )
    age = np.asarray(array["age"], dtype=float)
    width = np.asarray(array["width"], dtype=float)
    breaks = np.flatnonzero(~np.isclose((age + width)[:-1], age[1:]))
    if breaks.size:
        at = breaks[0]
        raise DataError(
            f"The age band from {age[at]:g} ends at {age[at] + width[at]:g}, but the next starts "
            f"at {age[at + 1]:g}. A life table needs bands in order, without gap or overlap."
        )
    return age, width


def band_coords(age: np.ndarray, width: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
    """Label an array's last axis with these bands."""
    return {"age": ("age", age), "width": ("age", width)}


def with_bands(
    values: np.ndarray, like: xr.DataArray, age: np.ndarray, width: np.ndarray
) -> xr.DataArray:
    """Label values, whose last axis is age, with the other dims of ``like`` and new bands."""
    others = like.isel(age=0, drop=True)
    coords = {str(name): each for name, each in others.coords.items()} | band_coords(age, width)
    return xr.DataArray(values, dims=(*others.dims, "age"), coords=coords)


def edge_positions(ages: ArrayLike, edges: np.ndarray) -> np.ndarray:
    """Find each age among the band edges. A table says nothing of ages inside a band."""
    try:
        wanted = np.atleast_1d(np.asarray(ages, dtype=float))
    except (TypeError, ValueError):
        raise SpecificationError(f"An age must be a number of years, not {ages!r}.") from None
    matches = np.isclose(wanted[:, None], edges)
    for age in wanted[~matches.any(axis=1)]:
        if age < edges[0]:
            raise SpecificationError(
                f"The rates start at age {edges[0]:g}, so they say nothing of age {age:g}. "
                f"Ask for age {edges[0]:g} or above, or supply the younger ages."
            )
        nearest = sorted(edges[np.argsort(np.abs(edges - age))[:2]])
        listed = " or ".join(f"{edge:g}" for edge in nearest if np.isfinite(edge))
        raise SpecificationError(f"No age band starts at {age:g}. Ask for {listed}.")
    return matches.argmax(axis=1)
