"""A long table of counts, checked and laid out as the cells of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import candidates, find_column, resolve_columns
from bayesmort.data.count_rows import cell_notices, check_counts
from bayesmort.data.frames import as_frame, counted, notices_of, warn_of
from bayesmort.data.grid import Grid, place_rows
from bayesmort.data.plausibility import hidden_total, implausible_rates
from bayesmort.data.values import read_amounts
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
        refuse_rates_alone(frame, columns or {})
    grid, roles = _place(frame, columns, [count, size], keys, by_year, by_age)
    ages = grid.ages if by_age else None
    rows = check_counts(grid.rows, roles[count], roles[size], ages, is_exposure=size == "exposure")
    cells = xr.Dataset(
        {
            "deaths": grid.spread(rows.lower, 0.0),
            "exposure": grid.spread(rows.exposure, 0.0),
            "observed": grid.spread(rows.observed, False),
        },
        coords=grid.coords,
    )
    if (rows.upper > rows.lower).any():
        cells["deaths_upper"] = grid.spread(rows.upper, 0.0)
    notices = list(rows.notices)
    for name in (keys or {}).values():
        notices += hidden_total(grid.rows[find_column(frame, name)], rows.lower, rows.exposure)
    return _with_notices(cells, frame, grid, notices, warn)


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
    notices = cell_notices(grid.rows.index, {"without a rate": np.isnan(rates)})
    notices += implausible_rates(rates, grid.ages)
    return _with_notices(cells, frame, grid, notices, warn)


def has_rates_alone(frame: pd.DataFrame, columns: Mapping[str, str] | None = None) -> bool:
    """Whether a table has death rates, but not both deaths and exposure."""

    def has(role: str) -> bool:
        return role in (columns or {}) or bool(candidates(frame.columns, role))

    return has("rate") and not (has("deaths") and has("exposure"))


def refuse_rates_alone(frame: pd.DataFrame, columns: Mapping[str, str]) -> None:
    """Say that a fit needs counts, if the table has only rates."""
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


def _with_notices(
    cells: xr.Dataset, frame: pd.DataFrame, grid: Grid, row_notices: list[str], warn: bool
) -> xr.Dataset:
    notices = grid.notices + row_notices
    if absent := int(np.prod(grid.shape)) - len(grid.rows):
        notices.append(
            f"No row for {counted(absent, 'cell')} of the {' x '.join(grid.dims)} grid, "
            "which count as unobserved and not as zero."
        )
    earlier = notices_of(frame)
    new = [notice for notice in notices if notice not in earlier]
    if warn:
        warn_of(new)
    return cells.assign_attrs(notices=earlier + new)
