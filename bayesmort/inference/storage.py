"""One netCDF file for a fit: draws, data and settings, and no code.

Format 1 has the groups `posterior`, `sample_stats` and `constant_data`. The root's attributes are
`bayesmort_format`, and `model`, `settings` and `data_attributes` as JSON.
"""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from bayesmort.data.output import atomic_path
from bayesmort.errors import BayesmortError, StorageError
from bayesmort.inference.fit import Fit
from bayesmort.inference.model import Model
from bayesmort.inference.specification import decode, encode

FORMAT = 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save(fit: Fit, path: str | PathLike[str], data: xr.Dataset | None = None) -> Path:
    """Write a fit atomically. `data` replaces the fit's own, as when records are left out."""
    data = fit.data if data is None else data
    groups = {"posterior": fit.posterior, "sample_stats": fit._sample_stats, "constant_data": data}
    groups = {name: group.drop_attrs(deep=False).drop_encoding() for name, group in groups.items()}
    tree = xr.DataTree.from_dict(groups)
    described = {"model": fit.model, "settings": fit.settings, "data_attributes": data.attrs}
    tree.attrs = {name: json.dumps(encode(value)) for name, value in described.items()}
    tree.attrs["bayesmort_format"] = FORMAT
    checksums = {
        f"/{name}": {
            key: {"fletcher32": True}
            for key, values in group.items()
            if values.dtype.kind in "fiu" and values.ndim and values.size
        }
        for name, group in groups.items()
    }
    with atomic_path(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=checksums)
    return Path(path)


def load(path: str | PathLike[str]) -> Any:
    """Read a fit that `fit.save` wrote, with all its methods.

    Raises
    ------
    StorageError
        If the file is missing, truncated, not a saved fit, or from a newer release.
    """
    tree = _read(Path(path))
    version = tree.attrs.get("bayesmort_format")
    if version is None:
        raise StorageError(f"{path} is a netCDF file, but not a fit that bayesmort saved.")
    try:
        if int(version) > FORMAT:
            raise StorageError(
                f"it has format {version}, and this release reads up to format {FORMAT}. "
                "Upgrade bayesmort."
            )
        model, settings, attributes = (
            decode(json.loads(tree.attrs[name]))
            for name in ("model", "settings", "data_attributes")
        )
        if not isinstance(model, Model):
            raise TypeError("no model")
        data, posterior, sample_stats = (
            tree[name].to_dataset().drop_encoding()
            for name in ("constant_data", "posterior", "sample_stats")
        )
    except BayesmortError as error:
        raise StorageError(f"{path} cannot be loaded: {error}") from error
    except (KeyError, TypeError, ValueError) as error:
        raise StorageError(f"{path} is damaged ({error!r}). Copy or save it again.") from error
    return model._fit_class()(
        model, data.assign_attrs(attributes), posterior, sample_stats, settings
    )


def _read(path: Path) -> xr.DataTree:
    try:
        with path.open("rb") as file:
            start = file.read(len(_SIGNATURE))
    except OSError as error:
        raise StorageError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if start != _SIGNATURE:
        raise StorageError(f"{path} is not a saved fit. Give a file that fit.save wrote.")
    try:
        options = {"decode_times": False, "decode_timedelta": False, "phony_dims": "access"}
        with xr.open_datatree(path, engine="h5netcdf", **options) as tree:  # type: ignore[arg-type]
            return tree.load()
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise StorageError(f"{path} is truncated or damaged. Copy or save it again.") from error
