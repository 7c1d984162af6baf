"""A second table, such as a survey's, matched to the populations of a table or of draws."""

from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import candidates, find_column, names_amount, normalise, role_of
from bayesmort.data.frames import as_labels, held_warnings, label_text, warn_of
from bayesmort.data.reading.vocabulary import sex_of
from bayesmort.errors import DataError, ReliabilityWarning
from bayesmort.types import Label

SAMPLES = ("chain", "draw")
_VALUES_AT_ONCE = 1_000_000


def labels_of(draws: xr.DataArray | xr.Dataset) -> dict[str, list[Label]]:
    """List the populations along each dim, and the one that a selection has left of a dim."""
    names = [*draws.dims, *(name for name, each in draws.coords.items() if not each.ndim)]
    return {
        str(name): np.atleast_1d(draws[name]).tolist()
        for name in names
        if name not in (*SAMPLES, "age", "width", "age_label")
    }


def comparable(label: Label) -> str:
    """Write a label so that 1 matches "1", and "Women" matches "female"."""
    text = label_text(label)
    return (sex_of(text) or text) if text[:1].isalpha() else text


def matching_columns(
    frame: pd.DataFrame,
    wanted: Mapping[str, Collection[Label]],
    chosen: Mapping[str, str],
    taken: Iterable[str] = (),
) -> dict[str, str]:
    """Find the column that tells apart each kind of population, by its name or by its labels.

    A fit calls its groups ``group``, whatever their column was called.
    """
    free = [c for c in frame if c not in {*taken} and role_of(str(c)) not in ("age", "width")]
    free = [name for name in free if not names_amount(name)]
    found = {}
    for kind in wanted:
        if kind in chosen:
            found[kind] = find_column(frame, chosen[kind])
        elif named := candidates(free, role_of(kind) or normalise(kind)):
            found[kind] = named[0]
    for kind in (each for each in wanted if each not in found):
        labels = set(map(comparable, wanted[kind]))
        shared = {
            name: len(labels & set(map(comparable, as_labels(frame[name]).unique())))
            for name in free
            if name not in found.values()
        }
        best = [name for name, count in shared.items() if count == max(1, *shared.values())]
        if len(best) > 1:
            raise DataError(
                f"The {kind} could be in {' or '.join(map(repr, best))}. Name its column with "
                f"columns={{{kind!r}: NAME}}."
            )
        if best:
            found[kind] = best[0]
    return found


def by_parts(function: Callable[[xr.Dataset], xr.DataArray], draws: xr.Dataset) -> xr.DataArray:
    """Reduce a few populations at a time, so that a nation's draws never fill the memory."""
    dims = [str(dim) for dim in draws.dims if dim not in (*SAMPLES, "age", "cause")]
    size = max(each.size for each in draws.values())
    if not dims or size <= _VALUES_AT_ONCE:
        return function(draws.compute())
    dim = max(dims, key=draws.sizes.__getitem__)
    step = max(1, _VALUES_AT_ONCE * draws.sizes[dim] // size)
    with held_warnings() as said:
        parts = [
            function(draws.isel({dim: slice(first, first + step)}).compute())
            for first in range(0, draws.sizes[dim], step)
        ]
    warn_of(dict.fromkeys(said), ReliabilityWarning)
    return xr.concat(parts, dim, coords="minimal", compat="override", join="override")
