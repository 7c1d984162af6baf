"""One netCDF file for a fit: draws, data and settings, and no code.

Format 1 has the groups `posterior`, `sample_stats` and `constant_data`. The root's attributes are
`bayesmort_format`, and `model`, `settings` and `data_attributes` as JSON. A file with the attribute
`bayesmort_checksum` ends with a checksum of all its bytes; the first releases wrote none.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import xarray as xr

from bayesmort.core.checksums import actual_checksum, seal, stated_checksum
from bayesmort.core.specification import Specification, decode, encode
from bayesmort.data.output import atomic_path
from bayesmort.errors import BayesmortError, StorageError
from bayesmort.types import PathName

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit

FORMAT = 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class RunRecord(TypedDict):
    """How a fit's draws were made. `sampler` is a sentence, and `priors` are as they print."""

    method: str
    draws: int
    chains: int
    random_seed: int
    sampler: str
    diagnostics: Mapping[str, object]
    priors: Mapping[str, str]
    versions: Mapping[str, str]


class SavedFit(NamedTuple):
    """All that a file holds, in the order in which a `Fit` takes it."""

    model: Specification
    data: xr.Dataset
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    settings: RunRecord

    @classmethod
    def of(cls, fit: "Fit", data: xr.Dataset | None = None) -> "SavedFit":
        """`data` replaces the fit's own, as when records are left out."""
        data = fit.data if data is None else data
        return cls(fit.model, data, fit.posterior, fit.sample_stats, fit.settings)


def write(fit: SavedFit, path: PathName) -> Path:
    """Write a fit atomically."""
    data = fit.data
    groups = {"posterior": fit.posterior, "sample_stats": fit.sample_stats, "constant_data": data}
    groups = {name: group.drop_attrs(deep=False).drop_encoding() for name, group in groups.items()}
    tree = xr.DataTree.from_dict(groups)
    described = {"model": fit.model, "settings": fit.settings, "data_attributes": data.attrs}
    tree.attrs = {name: json.dumps(encode(value)) for name, value in described.items()}
    tree.attrs["bayesmort_format"] = FORMAT
    tree.attrs["bayesmort_checksum"] = "SHA-256, after the end of the netCDF data"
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
        seal(temporary)
    return Path(path).expanduser()


def read(path: PathName) -> SavedFit:
    """Read what `write` wrote, or say what is wrong with the file."""
    tree, is_sealed = _open(Path(path).expanduser())
    version = tree.attrs.get("bayesmort_format")
    if version is None:
        raise StorageError(f"{path} is a netCDF file, but not a fit that bayesmort saved.")
    try:
        if int(version) > FORMAT:
            raise StorageError(
                f"it has format {version}, and this release reads up to format {FORMAT}. "
                "Upgrade bayesmort."
            )
        if "bayesmort_checksum" in tree.attrs and not is_sealed:
            raise StorageError(
                "its checksum is missing, so it is truncated, or another program has changed it. "
                "Copy or save it again."
            )
        model, settings, attributes = (
            decode(json.loads(tree.attrs[name]))
            for name in ("model", "settings", "data_attributes")
        )
        data, posterior, sample_stats = (
            tree[name].to_dataset().drop_encoding()
            for name in ("constant_data", "posterior", "sample_stats")
        )
    except BayesmortError as error:
        raise StorageError(f"{path} cannot be loaded: {error}") from error
    except (KeyError, TypeError, ValueError) as error:
        raise StorageError(f"{path} is damaged ({error!r}). Copy or save it again.") from error
    return SavedFit(model, data.assign_attrs(attributes), posterior, sample_stats, settings)


def _open(path: Path) -> tuple[xr.DataTree, bool]:
    """The file's content, and whether a checksum vouches for it."""
    try:
        with path.open("rb") as file:
            start = file.read(len(_SIGNATURE))
        stated = stated_checksum(path)
        is_damaged = stated is not None and stated != actual_checksum(path)
    except OSError as error:
        raise StorageError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    # Before HDF5 sees the file, since damage can crash it.
    if is_damaged:
        raise StorageError(f"{path} is damaged: its checksum is wrong. Copy or save it again.")
    if start != _SIGNATURE:
        raise StorageError(f"{path} is not a saved fit. Give a file that fit.save wrote.")
    try:
        options = {"decode_times": False, "decode_timedelta": False, "phony_dims": "access"}
        with xr.open_datatree(path, engine="h5netcdf", **options) as tree:  # type: ignore[arg-type]
            return tree.load(), stated is not None
    except (OSError, AttributeError, KeyError, ValueError, RuntimeError) as error:
        raise StorageError(f"{path} is truncated or damaged. Copy or save it again.") from error
