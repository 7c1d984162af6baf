"""A long table of counts, checked and laid out as the cells of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import candidates, find_column, resolve_columns
from bayesmort.data.frames import as_frame, counted, name_rows, notices_of, warn_of
from bayesmort.data.grid import Grid, place_rows
from bayesmort.data.plausibility import implausible_counts
from bayesmort.data.values import read_amounts, read_count_ranges, refuse_values
from bayesmort.errors import DataError, SpecificationError


def count_table(
    data: Any,
    columns: Mapping[str, str] | None = None,
    *,
    keys: Mapping[str, str] | None = None,
    by_year: bool = False,
    by_age: bool = True,
    count: str = "deaths",
    size: str = "exposure",
    warn: bool = True,
) -> xr.Dataset:
    """Check a long table of counts and lay it out on a dense grid.

    Parameters
    ----------
    columns
        The user's choice of column for any role.
    keys
        The grid's leading dims, each with the user's column of labels. Labels become text.
    by_year, by_age
        Whether the dims ``year`` and ``age`` follow.
    count, size
        The roles that hold the events and what they are counted against.
    warn
        Whether new notices are also issued as a ``DataWarning``.

    Returns
    -------
    xarray.Dataset
        ``deaths``, ``exposure`` and the mask ``observed``, whatever the roles. If a count is
        suppressed, also ``deaths_upper``: each count lies in [deaths, deaths_upper]. Cells that
        are not observed have no deaths. ``attrs["notices"]`` says what was left out and why.
    """
    frame = as_frame(data)
    if size == "exposure":
        _refuse_rates_alone(frame, columns or {})
    grid, roles = _place(frame, columns, [count, size], keys, by_year, by_age)
    lower, upper = _count_bounds(grid.rows, roles[count])
    exposure = read_amounts(grid.rows[roles[size]])
    ages = grid.coords["age"][grid.positions % grid.shape[-1]] if by_age else None
    doubts = implausible_counts(lower, exposure, ages) if size == "exposure" else []
    remedy = " ".join([*doubts, "Correct one of the two"])
    refuse_values(
        grid.rows[roles[count]],
        (lower > 0) & (exposure == 0),
        f"counts events where {roles[size]!r} is 0. {remedy}",
    )
    missing = np.isnan(lower) | np.isnan(exposure)
    observed = ~missing & (exposure > 0)
    if not observed.any():
        raise DataError(
            f"No row has both a count in {roles[count]!r} and a positive {roles[size]!r}. "
            "Check that these are the right columns."
        )
    suppressed = observed & (upper > lower)
    cells = xr.Dataset(
        {
            "deaths": grid.spread(np.where(observed, lower, 0.0), 0.0),
            "exposure": grid.spread(np.nan_to_num(exposure), 0.0),
            "observed": grid.spread(observed, False),
        },
        coords=grid.coords,
    )
    if suppressed.any():
        cells["deaths_upper"] = grid.spread(np.where(observed, upper, 0.0), 0.0)
    notices = grid.notices + _cell_notices(
        grid,
        {
            f"left out for a missing {roles[count]!r} or {roles[size]!r}": missing,
            f"left out because {roles[size]!r} is 0": ~missing & ~observed,
            "suppressed; each enters the likelihood as an interval of counts": suppressed,
        },
    )
    return _with_notices(cells, frame, notices + doubts, warn)


def rate_table(
    data: Any,
    columns: Mapping[str, str] | None = None,
    *,
    keys: Mapping[str, str] | None = None,
    by_year: bool = False,
    warn: bool = True,
) -> xr.Dataset:
    """Lay out a table of central death rates as :func:`count_table` does counts.

    The result has ``rate``, which is NaN where it is missing, and the mask ``observed``.
    """
    frame = as_frame(data)
    grid, roles = _place(frame, columns, ["rate"], keys, by_year, by_age=True)
    rates = read_amounts(grid.rows[roles["rate"]])
    cells = xr.Dataset(
        {"rate": grid.spread(rates, np.nan), "observed": grid.spread(~np.isnan(rates), False)},
        coords=grid.coords,
    )
    notices = grid.notices + _cell_notices(grid, {"without a rate": np.isnan(rates)})
    return _with_notices(cells, frame, notices, warn)


def has_rates_alone(frame: pd.DataFrame, columns: Mapping[str, str] | None = None) -> bool:
    """Whether a table has death rates, but not both deaths and exposure."""

    def has(role: str) -> bool:
        return role in (columns or {}) or bool(candidates(frame.columns, role))

    return has("rate") and not (has("deaths") and has("exposure"))


def _refuse_rates_alone(frame: pd.DataFrame, columns: Mapping[str, str]) -> None:
    if has_rates_alone(frame, columns):
        raise DataError(
            "The table has death rates, but a fit needs counts: columns for 'deaths' and "
            "'exposure'. Add them, or use bm.life_table, which works from rates."
        )


def _place(
    frame: pd.DataFrame,
    columns: Mapping[str, str] | None,
    amounts: list[str],
    keys: Mapping[str, str] | None,
    by_year: bool,
    by_age: bool,
) -> tuple[Grid, dict[str, str]]:
    key_columns = {dim: find_column(frame, name) for dim, name in (keys or {}).items()}
    scales = ["year"] * by_year + ["age"] * by_age
    roles = resolve_columns(frame, [*scales, *amounts], columns, optional=["width"] * by_age)
    for dim, name in key_columns.items():
        if name in roles.values() or list(key_columns.values()).count(name) > 1:
            raise SpecificationError(
                f"The column {name!r} cannot be the {dim}, as it has another role in this model."
            )
    key_columns |= {scale: roles[scale] for scale in scales}
    return place_rows(frame, key_columns, roles.get("width")), roles


def _count_bounds(rows: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Bounds of each count. Where it is missing, ``<name>_lower`` and ``_upper`` may give them."""
    lower, upper = read_count_ranges(rows[name])
    if f"{name}_lower" in rows and f"{name}_upper" in rows:
        least, most = read_amounts(rows[f"{name}_lower"]), read_amounts(rows[f"{name}_upper"])
        refuse_values(rows[f"{name}_upper"], most < least, "is below the lower bound. Swap them")
        bounded = np.isnan(lower) & ~np.isnan(least + most)
        lower, upper = np.where(bounded, least, lower), np.where(bounded, most, upper)
    return lower, upper


def _cell_notices(grid: Grid, masks: Mapping[str, np.ndarray]) -> list[str]:
    notices = [
        f"{counted(int(rows.sum()), 'cell')} {what} ({name_rows(grid.rows.index, rows)})."
        for what, rows in masks.items()
        if rows.any()
    ]
    if absent := int(np.prod(grid.shape)) - len(grid.rows):
        notices.append(
            f"No row for {counted(absent, 'cell')} of the {' x '.join(grid.dims)} grid, "
            "which count as unobserved and not as zero."
        )
    return notices


def _with_notices(
    cells: xr.Dataset, frame: pd.DataFrame, notices: list[str], warn: bool
) -> xr.Dataset:
    earlier = notices_of(frame)
    new = [notice for notice in notices if notice not in earlier]
    if warn:
        warn_of(new)
    return cells.assign_attrs(notices=earlier + new)
