"""Draws of an index from rates that come with standard errors."""

from numbers import Integral

import numpy as np
import xarray as xr

from bayesmort.data.frames import warn_of
from bayesmort.data.limits import check_draws_in_memory
from bayesmort.demography.noise import generator_for
from bayesmort.errors import DataError, ReliabilityWarning, SpecificationError
from bayesmort.types import Floats

# With a bias of this many standard errors, a 95% interval holds the truth 9 times in 10.
_NOTABLE_BIAS = 0.65


def check_draws(draws: int) -> None:
    """Refuse a number of draws that gives no interval."""
    if not isinstance(draws, Integral) or draws < 2:
        raise SpecificationError(f"draws must be a whole number of 2 or more, not {draws!r}.")


def drawn_rates(
    rates: Floats, se: Floats, scale: float | None, draws: int, random_seed: int | None
) -> xr.DataArray:
    """Draw each rate with its own mean and error: from a gamma, or a beta for a proportion."""
    check_draws(draws)
    check_draws_in_memory(draws, rates.size)
    room = np.inf if scale is None else rates * (scale - rates)
    if (bad := np.flatnonzero((se < 0) | (se > 0) & ~((rates > 0) & (se**2 < room)))).size:
        raise DataError(
            f"A rate of {rates[bad[0]]:g} cannot have the standard error {se[bad[0]]:g}, at "
            f"position {bad[0]}. Check that both are in the same units."
        )
    # In an order of their own, so that the order of the rows changes no draw.
    noisy = np.array([at for at in np.lexsort([se, rates]) if se[at] > 0], dtype=int)
    mean, variance = rates[noisy], se[noisy] ** 2
    rng, values = generator_for(random_seed, [mean, variance]), np.tile(rates, (draws, 1))
    if scale is None:
        values[:, noisy] = rng.gamma(mean**2 / variance, variance / mean, (draws, noisy.size))
    else:
        count = (mean * (scale - mean) / variance - 1) / scale
        values[:, noisy] = scale * rng.beta(
            count * mean, count * (scale - mean), (draws, noisy.size)
        )
    coords = {"chain": [0], "draw": np.arange(draws)}
    return xr.DataArray(values[None], coords, ("chain", "draw", "group"))


def centred(draws: xr.DataArray, estimate: xr.DataArray, equality: float) -> xr.DataArray:
    """Move the draws of an index of spread back to its estimate, which noise has raised once.

    Drawing noise anew raises it as much again, and so shows the size of the first bias.
    """
    samples = ("chain", "draw")
    bias = draws.median(samples) - estimate
    if not np.isfinite(draws).all():
        return draws
    if (bias > _NOTABLE_BIAS * draws.std(samples) + 1e-9 * abs(estimate)).any():
        notice = (
            "The rates are so uncertain that chance alone spreads them, which raises the index "
            f"{draws.name!r} by {float(bias.max()):.2g} or more, so its interval lies too high. "
            "Merge small groups, or fit a model to the counts, such as ExcessFraction or SmallArea."
        )
        warn_of([notice], ReliabilityWarning)
    moved = (draws - bias).clip(min=min(equality, float(draws.min())))
    return draws.copy(data=moved.transpose(*draws.dims).to_numpy())
