"""The one step from any frame to a checked table of counts, cases or rates."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.columns import candidates, find_column, normalise, resolve_columns
from bayesmort.data.count_rows import cell_notices, check_counts, in_person_years, with_weights
from bayesmort.data.effective_counts import sampled_by_outcome, scale_of_counts
from bayesmort.data.frames import as_frame, as_labels, notices_of, warn_of
from bayesmort.data.grid import Grid, place_rows
from bayesmort.data.periods import period_column
from bayesmort.data.plausibility import hidden_total, implausible_rates
from bayesmort.data.probabilities import constant_hazards, death_probabilities, life_table_column
from bayesmort.data.settling import (
    Cells,
    absent_rows,
    settle_last_band,
    share_population,
    thin_bands,
)
from bayesmort.data.table import CaseTable, CountTable, RateTable
from bayesmort.data.values import read_amounts
from bayesmort.data.weights import CaseWeights, find_weights, without_weights
from bayesmort.errors import DataError, SpecificationError
from bayesmort.types import Columns, TableLike

Names = Mapping[str, str] | None


def read_counts(
    data: TableLike,
    columns: Columns = None,
    *,
    keys: Names = None,
    by_year: bool = False,
    by_age: bool = True,
    count: str = "deaths",
    size: str = "exposure",
    sampled: bool = False,
    warn: bool = True,
) -> CountTable:
    """Check a long table of counts and lay it out on a dense grid.

    Parameters
    ----------
    columns
        The user's choice of column for any role.
    keys
        The grid's leading dims, each with the user's column of labels. Labels become text. Those
        of a dim ``cause`` share one population, and those of a dim ``period`` are in time order.
    by_year, by_age
        Whether the dims ``year`` and ``age`` follow. A period stands at its middle year, rounded
        down, and the coord ``period_years`` then has its length.
    count, size
        The roles that hold the events and what they are counted against.
    sampled
        Whether the caller can use sampling weights: it needs rates alone, or it applies the
        table's ``scale`` wherever it adds cells up. Frequency weights need no such care.
    warn
        Whether new notices are also issued as a ``DataWarning``.
    """
    frame = as_frame(data)
    is_exposure = size == "exposure"
    if is_exposure:
        refuse_rates_alone(frame, columns or {})
    weights, weight_notices = _weights(frame, columns, keys, sampled)
    columns, pooled = without_weights(columns), weights is not None
    grid, roles = _place(frame, columns, [count, size], keys, by_year, by_age, pooled=pooled)
    ages = grid.ages if by_age else None
    rows = check_counts(grid.rows, roles[count], roles[size], ages, is_exposure=is_exposure)
    if is_exposure:
        rows = in_person_years(rows, grid.rows, _period_column(grid, columns), roles[size])
    scale = None
    if weights is not None:
        weights = replace(weights, values=read_amounts(grid.rows[weights.column]))
        if weights.is_sampling:
            seen = rows.exposure * rows.observed
            scale = grid.spread(
                scale_of_counts(weights.values, rows.lower, seen, grid.positions), 0
            )
            weight_notices += sampled_by_outcome(weights, rows.lower, seen, grid.positions)
        rows = with_weights(rows, weights, grid.positions)
    notices = [*grid.notices, *rows.notices, *weight_notices]
    for dim in keys or {}:
        notices += hidden_total(grid.rows[grid.columns[dim]], rows.lower, rows.exposure)
    cells = Cells.of(grid, rows)
    if is_exposure:
        notices += share_population(cells, grid, roles[size]) + thin_bands(cells, grid)
    notices += absent_rows(cells.has_row, grid)
    if scale is not None:
        scale = cells.scale_down(scale, grid)
    grid, verdict, judged = settle_last_band(grid, cells, has_exposure=is_exposure)
    arrays = (cells.lower, cells.upper, cells.size, cells.observed)
    lower, upper, exposure, observed = map(grid.labelled, arrays)
    kept = _announced(frame, notices + judged, warn)
    scales = None if scale is None else grid.labelled(scale)
    return CountTable(lower, upper, exposure, observed, kept, verdict, scales)


def _weights(
    frame: pd.DataFrame, columns: Columns, keys: Names, sampled: bool
) -> tuple[CaseWeights | None, list[str]]:
    given = [*without_weights(columns).values(), *(keys or {}).values()]
    used = [name for name in frame if normalise(name) in map(normalise, given)]
    can_use = ("frequency", "weight") if sampled else ("frequency",)
    column, notices = find_weights(frame, columns, used, can_use=can_use)
    if column is None:
        return None, notices
    age = resolve_columns(frame, [], without_weights(columns), ["age"]).get("age")
    return column.read(frame, None if age is None else as_labels(frame[age]).to_numpy())


def read_cases(data: TableLike, columns: Columns = None, *, keys: Names = None) -> CaseTable:
    """Check a table of observed and expected cases, which has no ages."""
    table = read_counts(data, columns, keys=keys, by_age=False, count="observed", size="expected")
    return CaseTable(table.deaths, table.upper, table.exposure, table.observed, table.notices)


def read_rates(
    data: TableLike,
    columns: Columns = None,
    *,
    keys: Names = None,
    by_year: bool = False,
    warn: bool = True,
) -> RateTable:
    """Check a table of central death rates, or failing those of a life table's qx or lx."""
    frame, columns = as_frame(data), dict(columns or {})
    stand_in = life_table_column(frame, columns)
    if stand_in and (stand_in[0] in columns or not _has(frame, columns, "rate")):
        columns = {k: v for k, v in columns.items() if k not in ("qx", "lx")}
        return _rates_of_life_table(frame, columns, *stand_in, keys, by_year, warn)
    grid, roles = _place(frame, columns, ["rate"], keys, by_year, by_age=True)
    rates = read_amounts(grid.rows[roles["rate"]])
    cells = Cells.of_rates(grid, rates)
    notices = [*grid.notices, *_missing_rates(grid, rates), *implausible_rates(rates, grid.ages)]
    notices += absent_rows(cells.has_row, grid)
    grid, _, judged = settle_last_band(grid, cells, has_exposure=False)
    rate = grid.labelled(np.where(cells.observed, cells.lower, np.nan))
    return RateTable(rate, _announced(frame, notices + judged, warn), grid.has_bare_last_age)


def read_by_age(data: TableLike, columns: Columns, name: str, *, keys: Names = None) -> np.ndarray:
    """Lay out a further column, such as ax, on the grid that its table gets."""
    columns = {k: v for k, v in without_weights(columns).items() if k not in ("qx", "lx")}
    grid, roles = _place(as_frame(data), columns | {"rate": name}, ["rate"], keys, False, True)
    return grid.spread(read_amounts(grid.rows[roles["rate"]]), np.nan)


def count_table(
    data: TableLike,
    columns: Columns = None,
    *,
    keys: Names = None,
    by_year: bool = False,
    by_age: bool = True,
    count: str = "deaths",
    size: str = "exposure",
    sampled: bool = False,
    warn: bool = True,
) -> xr.Dataset:
    """Check a long table of counts, and give it as a model's cells.

    Parameters
    ----------
    data, columns
        As in `Model.fit`.
    keys, by_year, by_age, count, size, sampled, warn
        As in `read_counts`.

    Returns
    -------
    ``deaths``, ``exposure`` and the mask ``observed``, with ``deaths_upper`` if a count is
    suppressed. ``attrs["notices"]`` says what was left out or settled, and why.
    """
    return read_counts(
        data,
        columns,
        keys=keys,
        by_year=by_year,
        by_age=by_age,
        count=count,
        size=size,
        sampled=sampled,
        warn=warn,
    ).cells()


def has_rates_alone(frame: pd.DataFrame, columns: Columns = None) -> bool:
    """Whether a table has death rates or a life table's columns, and not deaths and exposure."""
    columns = columns or {}
    if {"qx", "lx"} & set(columns):
        return True
    has_counts = _has(frame, columns, "deaths") and _has(frame, columns, "exposure")
    return not has_counts and bool(_has(frame, columns, "rate") or life_table_column(frame, {}))


def refuse_rates_alone(frame: pd.DataFrame, columns: Mapping[str, str]) -> None:
    """Say that a fit needs counts, if the table has only rates."""
    if has_rates_alone(frame, columns):
        raise DataError(
            "The table has death rates, but a fit needs counts: columns for 'deaths' and "
            "'exposure'. Add them, or use bm.life_table, which works from rates."
        )


def _has(frame: pd.DataFrame, columns: Mapping[str, str], role: str) -> bool:
    return role in columns or bool(candidates(frame.columns, role))


def _rates_of_life_table(
    frame: pd.DataFrame,
    columns: Mapping[str, str],
    role: str,
    name: str,
    keys: Names,
    by_year: bool,
    warn: bool,
) -> RateTable:
    grid, roles = _place(frame, {**columns, "rate": name}, ["rate"], keys, by_year, by_age=True)
    values = read_amounts(grid.rows[roles["rate"]])
    dying = death_probabilities(grid.spread(values, np.nan), role, name)
    if grid.has_bare_last_age and not (dying[..., -1] < 1).any():
        grid = grid.with_last_width(np.inf)
    rate = constant_hazards(dying, grid.widths)
    if np.isinf(grid.widths[-1]) and "ex" in frame:
        left = grid.spread(read_amounts(grid.rows["ex"]), np.nan)[..., -1]
        rate[..., -1] = 1 / np.where(left > 0, left, np.nan)
    notices = [*grid.notices, *_missing_rates(grid, values)]
    notices += absent_rows(grid.spread(np.ones(len(values), dtype=bool), False), grid)
    kept = _announced(frame, notices, warn)
    return RateTable(grid.labelled(rate), kept, grid.has_bare_last_age, from_probabilities=True)


def _missing_rates(grid: Grid, values: np.ndarray) -> list[str]:
    # Offices leave the rate empty at the ages that nobody reached.
    missing, nobody = np.isnan(values), grid.ages >= 100
    index = grid.rows.index
    return [
        *cell_notices(index, {"without a rate": missing & ~nobody}),
        *cell_notices(index, {"without a rate, from age 100": missing & nobody}, quiet=True),
    ]


def _place(
    frame: pd.DataFrame,
    columns: Columns,
    amounts: list[str],
    keys: Names,
    by_year: bool,
    by_age: bool,
    *,
    pooled: bool = False,
) -> tuple[Grid, dict[str, str]]:
    key_columns = {dim: find_column(frame, name) for dim, name in (keys or {}).items()}
    scales = ["year"] * by_year + ["age"] * by_age
    roles = resolve_columns(frame, [*scales, *amounts], columns, optional=["width"] * by_age)
    for dim, name in key_columns.items():
        if name in roles.values() or list(key_columns.values()).count(name) > 1:
            raise SpecificationError(
                f"The column {name!r} cannot be used to tell {dim if dim == 'cause' else 'group'}s "
                "apart, as it has another role in this analysis."
            )
    key_columns |= {scale: roles[scale] for scale in scales}
    return place_rows(frame, key_columns, roles.get("width"), pooled=pooled), roles


def _period_column(grid: Grid, columns: Columns) -> str | None:
    """The column that says what years each row covers, whether or not the model uses it."""
    names = [grid.columns[dim] for dim in ("year", "period") if dim in grid.columns]
    names += [find_column(grid.rows, columns["year"])] if columns and "year" in columns else []
    return names[0] if names else period_column(grid.rows)


def _announced(frame: pd.DataFrame, notices: Iterable[str], warn: bool) -> tuple[str, ...]:
    """Warn of the notices that the frame did not come with, and give all."""
    earlier = notices_of(frame)
    new = [notice for notice in dict.fromkeys(notices) if notice not in earlier]
    if warn:
        warn_of(new)
    return tuple(map(str, earlier + new))
