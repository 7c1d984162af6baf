"""Quantities too large to hold, which are computed when a part of them is selected."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesmort.data.limits import check_values_in_memory
from bayesmort.types import Floats, Integers

MOST_EAGER_VALUES = 4_000_000
_ROWS_AT_ONCE = 8000


class _Computed(BackendArray):
    """The adapter that xarray documents for arrays that are read on demand."""

    def __init__(self, shape: tuple[int, ...], compute: Callable[..., Floats]) -> None:
        self.shape, self.dtype, self._compute = shape, np.dtype(float), compute

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        support = indexing.IndexingSupport.OUTER
        return np.asarray(indexing.explicit_indexing_adapter(key, self.shape, support, self._part))

    def _part(self, key: Sequence[int | slice | Integers]) -> Floats:
        chosen = [np.arange(size)[each] for size, each in zip(self.shape, key, strict=True)]
        shape = [each.size for each in chosen if each.ndim]
        check_values_in_memory(int(np.prod(shape)))
        return (
            self._compute(*map(np.atleast_1d, chosen)).reshape(shape)
            if all(shape)
            else np.zeros(shape)
        )


def on_demand(
    compute: Callable[..., Floats], sizes: Mapping[str, int], coords: Mapping[str, object]
) -> xr.DataArray:
    """Give an array whose values `compute` finds, from the positions wanted on each dim."""
    values = indexing.LazilyIndexedArray(_Computed(tuple(sizes.values()), compute))
    array = xr.DataArray(xr.Variable(tuple(sizes), values), coords)
    return array.load() if array.size <= MOST_EAGER_VALUES else array


def columns_on_demand(
    compute: Callable[[dict[str, Integers]], xr.Dataset], like: xr.DataArray, sample: xr.Dataset
) -> xr.Dataset:
    """Give a table of draws by age, whose values are found a few draws at a time on selection.

    `compute` gives the table for some positions on the dims of `like`, which are all those before
    ``age``. `sample` is any table that it gave.
    """
    dims = [str(dim) for dim in like.dims]

    def column(name: str, *chosen: Integers) -> Floats:
        *leading, ages = chosen
        wanted, axis = dict(zip(dims, leading, strict=True)), dims.index("draw")
        values, draws = np.empty([len(each) for each in chosen]), wanted["draw"]
        step = max(1, _ROWS_AT_ONCE * len(draws) // values[..., 0].size)
        for first in range(0, len(draws), step):
            part = slice(first, first + step)
            found = compute(wanted | {"draw": draws[part]})[name].transpose(*dims, "age")
            values[(slice(None),) * axis + (part,)] = found.to_numpy()[..., ages]
        return values

    sizes = dict(zip(dims, like.shape, strict=True)) | {"age": sample.sizes["age"]}
    coords = {
        str(name): each.variable for name, each in (*sample.coords.items(), *like.coords.items())
    }
    columns = {name: on_demand(partial(column, str(name)), sizes, coords) for name in sample}
    return xr.Dataset(columns, attrs=sample.attrs)
