"""Seeds that repeat for the same data, and give independent draws for different data."""

import hashlib
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit

_COUNTS = ("deaths", "deaths_upper", "exposure")


def stream(random_seed: int, cells: xr.Dataset) -> int:
    """Mix a user's seed with a fingerprint of the data.

    Two fits on one seed would otherwise share their noise, which cancels when they are subtracted.
    """
    digest = hashlib.sha256(str(random_seed).encode())
    names = [name for name in _COUNTS if name in cells] or sorted(map(str, cells.data_vars))
    for name in names:
        values = cells[name].to_numpy()
        if "observed" in cells and cells["observed"].shape == values.shape:
            values = values[cells["observed"].to_numpy().astype(bool)]
        if values.dtype.kind in "biuf":
            # Single precision, so that the order in which counts were added up does not matter.
            digest.update(np.ascontiguousarray(values, dtype="<f4").tobytes())
    return int.from_bytes(digest.digest()[:6], "big")


def generator(fit: "Fit", random_seed: int | None = None) -> np.random.Generator:
    """A generator that, unless seeded otherwise, repeats for the same fit."""
    seed = fit.settings["random_seed"] if random_seed is None else random_seed
    return np.random.default_rng([stream(seed, fit.data), 1 if random_seed is None else 2])
