"""Tables of counts added up over bands of ages and years, and results laid out as frames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.ages import age_coords
from bayesmort.data.columns import find_column
from bayesmort.data.counts import count_table
from bayesmort.data.frames import as_frame, label_text, notices_of
from bayesmort.data.splitting import checked_breaks
from bayesmort.data.year_axis import any_data, period_bounds, period_label
from bayesmort.demography.bands import edge_positions
from bayesmort.errors import DataError, SpecificationError
from bayesmort.registers.panel import column_names
from bayesmort.types import Columns, TableLike

# A column of groups under one of these names would overwrite a dim or a result.
_DIMS = {"cause", "year", "period", "age", "age_label", "width", "chain", "draw", "observed"}
_VALUES = {"deaths", "exposure", "rate", "share", "start", "end", "gain", "years", "lower", "upper"}


def read_counts(
    data: TableLike,
    columns: Columns,
    by: str | Sequence[str],
    cause: str | None = None,
) -> xr.Dataset:
    """Lay out a table on the dims ``(*by, [cause], year, age)``, with no exposure where unseen."""
    keys = {name: name for name in column_names(by, "by")}
    if taken := sorted((_DIMS | _VALUES) & set(keys)):
        raise SpecificationError(
            f"by cannot hold {taken[0]!r}, which has a meaning of its own here. Take it out, or "
            "rename that column."
        )
    if cause is not None:
        keys["cause"] = cause
    frame = as_frame(data)
    cells = count_table(frame, columns, keys=keys, by_year=True)
    for dim, name in keys.items():
        cells = _in_category_order(cells, dim, frame[find_column(frame, name)])
    if "deaths_upper" in cells:
        raise DataError(
            "Some counts of deaths are suppressed, so they cannot be added up. Use a table with "
            "wider bands or fewer causes."
        )
    if "period_years" in cells.coords:
        cells = cells.isel(year=any_data(cells, "year"))
    cells["exposure"] = exposure = cells["exposure"].where(cells["observed"], 0.0)
    if cause is not None and (unknown := (exposure == 0) & (exposure.max("cause") > 0)).any():
        raise DataError(
            f"The cell of {first_cell(unknown)} has no count. Give every cause one, with 0 if "
            "nobody died."
        )
    return cells[["deaths", "exposure"]]


def _in_category_order(cells: xr.Dataset, dim: str, column: pd.Series) -> xr.Dataset:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return cells
    labels = dict.fromkeys(map(label_text, column.cat.categories))
    return cells.sel({dim: [label for label in labels if label in cells.indexes[dim]]})


def first_cell(mask: xr.DataArray) -> str:
    """Name the first cell under a mask, as in ``sex female, year 1990, age 95``."""
    cell = mask[np.unravel_index(np.argmax(mask.values), mask.shape)]
    return ", ".join(
        f"{dim} {cell['age_label' if dim == 'age' else dim].item()}" for dim in mask.dims
    )


def pool_ages(counts: xr.Dataset, breaks: Sequence[float]) -> xr.Dataset:
    """Add up over age bands. Ages outside the breaks form a first and a last band."""
    age = counts["age"].values
    end = age[-1] + counts["width"].values[-1]
    inner = [edge for edge in checked_breaks(breaks) if age[0] < edge < end]
    starts = np.append(0, edge_positions(inner, age))
    pooled = _add_up(counts.drop_vars(["width", "age_label"], errors="ignore"), "age", starts)
    return pooled.assign_coords(age_coords(age[starts], np.diff(age[starts], append=end)))


def pool_years(counts: xr.Dataset, breaks: Sequence[int]) -> xr.Dataset:
    """Add up over periods, labelled by their first ``year`` and a ``period`` such as 1985-1989."""
    year = counts["year"].values
    try:
        edges = checked_breaks(breaks)
    except SpecificationError:
        raise SpecificationError(
            f"year_breaks must list years in rising order, such as [1990, 1995], not {breaks!r}."
        ) from None
    starts = np.unique(np.append(0, np.searchsorted(year, edges)))
    starts = starts[starts < len(year)]
    ends = np.append(starts[1:], len(year)) - 1
    first, last = period_bounds(counts)
    labels = [period_label(*span) for span in zip(first[starts], last[ends], strict=True)]
    pooled = _add_up(counts.drop_vars("period_years", errors="ignore"), "year", starts)
    return pooled.assign_coords(year=first[starts], period=("year", labels))


def _add_up(counts: xr.Dataset, dim: str, starts: np.ndarray) -> xr.Dataset:
    sums = {
        name: np.add.reduceat(each.values, starts, axis=each.get_axis_num(dim))
        for name, each in counts.items()
    }
    return counts.isel({dim: starts}).copy(data=sums)


def as_table(result: xr.Dataset, labels: Sequence[str], cells: xr.Dataset) -> pd.DataFrame:
    """Flatten a result to a frame of its label columns and then its values, with the notices."""
    dims = [name for name in labels if name in result.dims]
    table = result.to_dataframe(dim_order=dims).reset_index()[[*labels, *result.data_vars]]
    table.attrs["notices"] = notices_of(cells)
    return table
