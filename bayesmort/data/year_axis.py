"""The calendar years that each label along `year` covers, in a checked table of counts."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort.types import Booleans, Floats, Integers


def period_bounds(cells: xr.Dataset) -> tuple[Integers, Integers]:
    """Give the first and the last calendar year that each label along ``year`` covers."""
    years = cells["year"].values
    lengths = cells["period_years"].values.astype(int) if "period_years" in cells.coords else 1
    return years - (lengths - 1) // 2, years + lengths // 2


def period_middles(cells: xr.Dataset) -> Floats:
    """Give the exact middles, which are half a year after the label where a length is even."""
    return np.mean(period_bounds(cells), axis=0)


def period_label(first: int, last: int) -> str:
    """Write a span of years, both ends included."""
    return str(first) if first == last else f"{first}-{last}"


def touches(cells: xr.Dataset, years: Sequence[int]) -> Booleans:
    """Tell which labels along ``year`` cover any of these calendar years."""
    first, last = (each[:, None] for each in period_bounds(cells))
    return np.asarray(((first <= years) & (last >= years)).any(axis=1))


def any_data(cells: xr.Dataset, dim: str) -> Booleans:
    """Tell which labels along a dim have an observed cell."""
    return cells["observed"].any([each for each in cells["observed"].dims if each != dim]).values
