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
    """A quantity as (chain, draw, ...), cut along its third dim into parts of moderate size."""
    draws = draws.transpose("chain", "draw", ...)
    if draws.ndim == 2:
        yield draws
        return
    step = max(1, 4 * CHUNK_VALUES * draws.shape[2] // max(draws.size, 1))
    for first in range(0, draws.shape[2], step):
        yield draws[:, :, first : first + step].compute()


def thinned(draws: xr.Dataset, most: int) -> xr.Dataset:
    """About `most` draws, evenly spaced along every chain."""
    return draws.isel(draw=slice(None, None, max(1, draw_count(draws) // most)))
