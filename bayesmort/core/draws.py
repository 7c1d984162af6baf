"""Small tools for a set of draws."""

import xarray as xr

METHOD_LABELS = {"mcmc": "posterior", "laplace": "approximate posterior", "prior": "prior"}
GUARD_DRAWS = 100
"""Enough draws to tell whether a result is plausible."""
CHUNK_VALUES = 2_000_000
"""The most values that are expanded from the draws at one time."""


def draw_count(draws: xr.Dataset) -> int:
    """The number of draws in all chains together."""
    return draws.sizes["chain"] * draws.sizes["draw"]


def thinned(draws: xr.Dataset, most: int) -> xr.Dataset:
    """About `most` draws, evenly spaced along every chain."""
    return draws.isel(draw=slice(None, None, max(1, draw_count(draws) // most)))
