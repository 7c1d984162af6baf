"""The place of each row of a long table on a dense grid of groups, years and ages."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.ages import age_coords, find_gaps, parse_ages
from bayesmort.data.columns import candidates, names_amount, role_of
from bayesmort.data.frames import as_labels, name_rows, sort_labels
from bayesmort.data.labels import left_out_notice, lookalike_notices, unusable_rows
from bayesmort.data.limits import check_groups, check_model_cells
from bayesmort.data.periods import Periods, ordered_periods, read_periods
from bayesmort.data.sharing import division_named
from bayesmort.errors import DataError
from bayesmort.types import Array


@dataclass(frozen=True)
class Grid:
    """A table's usable rows, and the flat position of each on the grid.

    ``columns`` has the user's column for each dim. Bare ages are lower bounds without a width.
    """

    rows: pd.DataFrame
    columns: dict[str, str]
    shape: tuple[int, ...]
    coords: dict[str, Array]
    positions: np.ndarray
    notices: list[str]
    has_bare_ages: bool
    has_bare_last_age: bool

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes."""
        return tuple(self.columns)

    @property
    def ages(self) -> np.ndarray:
        """The age of each row, on a grid whose last dim is age."""
        return np.asarray(self.coords["age"][self.positions % self.shape[-1]])

    @property
    def widths(self) -> np.ndarray:
        """The width of each age band."""
        return np.asarray(self.coords["width"][1])

    def with_last_width(self, width: float) -> Self:
        """The same grid with another width for the last age band."""
        bands = age_coords(self.coords["age"], np.append(self.widths[:-1], width))
        return replace(self, coords=self.coords | bands)

    def spread(self, values: np.ndarray, absent: float) -> np.ndarray:
        """Lay out a value for each row."""
        cells = np.full(math.prod(self.shape), absent, dtype=values.dtype)
        cells[self.positions] = values
        return cells.reshape(self.shape)

    def added(self, values: np.ndarray) -> np.ndarray:
        """Lay out the sum of each cell's rows, which are several only in a weighted table."""
        return np.bincount(self.positions, values, math.prod(self.shape)).reshape(self.shape)

    def labelled(self, cells: np.ndarray) -> xr.DataArray:
        """Give an array on this grid its dims and coords."""
        return xr.DataArray(cells, dims=self.dims, coords=self.coords)

    def describe(self, mask: np.ndarray) -> str:
        """Name the first cell under a mask by the user's columns, as in ``sex male, age 1-4``."""
        place = np.unravel_index(np.argmax(mask), self.shape)
        labels = self.coords | (
            {"age": self.coords["age_label"][1]} if "age_label" in self.coords else {}
        )
        named = zip(self.columns.items(), place, strict=True)
        return ", ".join(f"{name} {labels[dim][at]}" for (dim, name), at in named)


def place_rows(
    frame: pd.DataFrame, keys: Mapping[str, str], width: str | None = None, *, pooled: bool = False
) -> Grid:
    """Place rows by the columns in ``keys``, a mapping from dim to column.

    Totals and rows without a key are left out. Years and ages that the table skips get empty
    cells, so that neighbours on the grid are neighbours in time. If ``pooled``, the parts of a
    weighted sample may share a cell, though not rows of different sexes, periods or causes.
    """
    if "group" in keys:
        check_groups(frame[keys["group"]].nunique(), keys["group"])
    rows, notices = _usable_rows(frame, keys)
    coords: dict[str, Array] = {}
    codes, bare = {}, (False, False)
    for dim, name in keys.items():
        if dim == "age":
            bands = parse_ages(rows[name], None if width is None else rows[width])
            notices += bands.attrs["notices"]
            bare = bands.attrs["has_bare_ages"], bands.attrs["has_bare_last_age"]
            coords |= age_coords(*_with_gaps_filled(bands))
            codes[dim] = np.searchsorted(coords[dim], bands["age"])
        elif dim == "year":
            periods = read_periods(rows[name])
            notices += periods.notices
            coords |= _year_coords(periods)
            codes[dim] = np.searchsorted(coords[dim], periods.middle)
        else:
            labels = as_labels(rows[name])
            is_time = dim == "period" or bool(candidates([name], "year"))
            coords[dim] = ordered_periods(rows[name]) if is_time else sort_labels(labels.unique())
            notices += lookalike_notices(coords[dim], name)
            codes[dim] = pd.Index(coords[dim]).get_indexer(labels)
    shape = tuple(len(coords[dim]) for dim in keys)
    check_model_cells(math.prod(shape))
    positions = np.zeros(len(rows), dtype=np.int64)
    for dim, length in zip(keys, shape, strict=True):
        positions = positions * length + codes[dim]
    firsts = _one_row_a_sample(rows, positions) if pooled else slice(None)
    _refuse_repeats(rows[firsts], positions[firsts], list(keys.values()))
    return Grid(rows, dict(keys), shape, coords, positions, notices, *bare)


def _year_coords(periods: Periods) -> dict[str, Array]:
    middle = periods.middle
    step = max(int(np.gcd.reduce(middle - middle.min())), 1)
    years = np.arange(middle.min(), middle.max() + 1, step)
    if (periods.length == 1).all():
        return {"year": years}
    lengths = np.full(len(years), min(step, periods.length.min()))
    lengths[np.searchsorted(years, middle)] = periods.length
    return {"year": years, "period_years": ("year", lengths)}


def _usable_rows(frame: pd.DataFrame, keys: Mapping[str, str]) -> tuple[pd.DataFrame, list[str]]:
    if frame.empty:
        raise DataError("The table has no rows. Check the file and any row filter.")
    usable, notices = np.ones(len(frame), dtype=bool), []
    for dim, name in keys.items():
        role = "sex" if candidates([name], "sex") else dim
        for reason, rows in unusable_rows(frame[name], role).items():
            if (rows & usable).any():
                notices.append(left_out_notice(frame.index, rows & usable, reason))
            usable &= ~rows
    if not usable.any():
        raise DataError(f"No row can be used. {' '.join(notices)}")
    return frame[usable], notices


def _with_gaps_filled(bands: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    known = sorted(bands[["age", "width"]].drop_duplicates().itertuples(index=False, name=None))
    widths, filled = dict(known), list(known)
    for start, length in find_gaps(list(widths), list(widths.values())):
        step = widths[max(age for age in widths if age < start)]
        step = step if length % step == 0 and step >= 1 else length
        filled += [(start + step * i, step) for i in range(round(length / step))]
    age, width = np.array(sorted(filled)).T
    return age, width


def _one_row_a_sample(rows: pd.DataFrame, positions: np.ndarray) -> np.ndarray:
    """Mark the first of the rows that share a cell and are of one sex, period and cause."""
    scales = [
        name
        for name in rows
        if role_of(name) in ("sex", "year") or division_named(name) in ("causes", "seasons")
    ]
    return ~pd.MultiIndex.from_arrays([positions, *(rows[name] for name in scales)]).duplicated()


def _refuse_repeats(rows: pd.DataFrame, positions: np.ndarray, keys: list[str]) -> None:
    repeated = pd.Series(positions).duplicated(keep=False).to_numpy()
    if not repeated.any():
        return
    same = np.flatnonzero(positions == positions[repeated][0])
    cell = ", ".join(f"{name} {rows[name].iloc[same[0]]}" for name in keys) or "cell"
    problem = f"The same {cell} is on {name_rows(rows.index, same, limit=3)}"
    differing = [
        name
        for name in rows.columns
        if name not in keys and _looks_like_key(rows[name], same, len(np.unique(positions)))
    ]
    if not differing:
        raise DataError(
            f"{problem}, and no column tells them apart. Remove the repeats, or add them up."
        )
    named = " and ".join(repr(name) for name in differing)
    raise DataError(
        f"{problem}, which differ in {named}. Keep the rows of one value, "
        "take each by itself (by= in a life table or fit_many), or add them up."
    )


def _looks_like_key(column: pd.Series, same: np.ndarray, cells: int) -> bool:
    """Whether a column tells repeated rows apart and holds labels rather than amounts."""
    if names_amount(column.name):
        return False
    labels = as_labels(column)
    if labels.iloc[same].nunique() < 2:
        return False
    few_values = labels.nunique() <= max(len(same), 2 * len(column) / cells)
    return few_values or not pd.api.types.is_numeric_dtype(column)
