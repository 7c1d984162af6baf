"""Small tools for a set of draws."""

from collections.abc import Iterator

import xarray as xr

METHOD_LABELS = {"mcmc": "posterior", "laplace": "approximate posterior", "prior": "prior"}
GUARD_DRAWS = 100
"""Enough draws to tell whether a result is plausible."""
CHUNK_VALUES = 2_000_000
"""The most values that are expanded from the draws at one time."""


def draw_count(draws: xr.Dataset) -> int:
    """The number of draws in all chains together."""
    return draws.sizes["chain"] * draws.sizes["draw"]


def in_slices(draws: xr.DataArray) -> Iterator[xr.DataArray]:
    """A quantity as (chain, draw, ...), in parts of moderate size that keep its elements' order."""
    draws = draws.transpose("chain", "draw", ...)
    long = [dim for dim in draws.dims[2:] if draws.sizes[dim] > 1]
    if not long or draws.size <= CHUNK_VALUES:
        yield draws.compute()
        return
    step = max(1, CHUNK_VALUES * draws.sizes[long[0]] // draws.size)
    for first in range(0, draws.sizes[long[0]], step):
        yield from in_slices(draws.isel({long[0]: slice(first, first + step)}))


def thinned(draws: xr.Dataset, most: int) -> xr.Dataset:
    """About `most` draws, evenly spaced along every chain."""
    return draws.isel(draw=slice(None, None, max(1, draw_count(draws) // most)))
