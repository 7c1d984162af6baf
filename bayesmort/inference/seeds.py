"""Seeds that repeat for the same data, and give independent draws for different data."""

import hashlib

import numpy as np
import xarray as xr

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
