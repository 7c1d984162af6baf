"""Labels are text, but where the text is a number, ``.sel(group=1)`` finds ``"1"`` too."""

import inspect
from collections.abc import Callable
from functools import wraps
from numbers import Real
from typing import ParamSpec, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from bayesmort.data.frames import label_text

T = TypeVar("T")
P = ParamSpec("P")


class _TextIndex(pd.Index):
    """A pandas index, since xarray will not align an index class of its own with a plain one."""

    def get_loc(self, key: object) -> object:
        return super().get_loc(_as_text(key))

    def get_indexer(self, target: object, *args: object, **options: object) -> object:
        if isinstance(target, pd.Index | np.ndarray) and target.dtype.kind in "iuf":
            target = [label_text(each) for each in target]
        return super().get_indexer(target, *args, **options)

    def slice_indexer(
        self, start: object = None, end: object = None, step: object = None
    ) -> object:
        return super().slice_indexer(_as_text(start), _as_text(end), step)


def _as_text(key: object) -> object:
    return label_text(key) if isinstance(key, Real) else key


def with_numbered_labels(result: T) -> T:
    """Let the text labels of an array or Dataset be chosen by number, where any is a number."""
    if not isinstance(result, xr.DataArray | xr.Dataset):
        return result
    labelled: xr.DataArray | xr.Dataset = result
    for dim, index in result.indexes.items():
        is_plain_text = type(index) is pd.Index and pd.api.types.is_string_dtype(index)
        if is_plain_text and dim in result.dims and index.str.fullmatch(r"-?\d+(\.\d+)?").any():
            numbered = pd.Index(index.tolist(), dtype=object, name=dim)
            numbered.__class__ = _TextIndex
            own = PandasIndex(numbered, dim, coord_dtype=result[dim].dtype)
            labelled = labelled.assign_coords(xr.Coordinates(own.create_variables(), {dim: own}))
    return cast(T, labelled)


class NumberedLabels:
    """A base for results: what their public methods return can be selected from by number."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            is_public = inspect.isfunction(member) and not name.startswith("_")
            if is_public and "xarray" in str(member.__annotations__.get("return")):
                setattr(cls, name, _numbering(member))


def _numbering(method: Callable[P, T]) -> Callable[P, T]:
    @wraps(method)
    def numbered(*args: P.args, **options: P.kwargs) -> T:
        return with_numbered_labels(method(*args, **options))

    return numbered
