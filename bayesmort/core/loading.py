"""Rebuilds a fit from its file."""

from typing import Any

from bayesmort.core.model import Model
from bayesmort.core.storage import read
from bayesmort.errors import StorageError
from bayesmort.types import PathName


def load(path: PathName) -> Any:
    """Read a fit that `fit.save` wrote, with all its methods.

    Parameters
    ----------
    path
        The netCDF file.

    Returns
    -------
    A fit of the class that was saved. Only the file knows which, so name it in an annotation, as
    in ``fit: bm.MortalityLawFit = bm.load(path)``, for an editor to complete its methods.

    Raises
    ------
    StorageError
        If the file is missing, truncated or damaged, not a saved fit, or from a newer release.
    """
    saved = read(path)
    if not isinstance(saved.model, Model):
        raise StorageError(f"{path} is damaged (it names no model). Copy or save it again.")
    return saved.model.fit_class()(*saved)
