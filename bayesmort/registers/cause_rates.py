"""Cause-specific death rates by group, age band and period."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr
from scipy import special

from bayesmort.errors import SpecificationError
from bayesmort.registers.panel import column_names
from bayesmort.registers.pooling import as_table, pool_ages, pool_years, read_counts
from bayesmort.types import Columns, TableLike


def cause_rates(
    data: TableLike,
    *,
    columns: Columns = None,
    by: str | Sequence[str] = (),
    cause: str = "cause",
    age_breaks: Sequence[float] = (),
    year_breaks: Sequence[int] = (),
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """Give each cause's deaths per person-year, by group, period and age band.

    Parameters
    ----------
    data
        Deaths and exposure by year, age and cause, such as ``register_table(cause=...)`` gives.
        A cell's exposure repeats on each cause's row.
    columns
        The column for ``year``, ``age``, ``deaths`` or ``exposure``, as ``{role: name}``.
    by
        The columns that tell populations apart, such as sex and group.
    cause
        The column of causes.
    age_breaks, year_breaks
        The first age of each band and the first year of each period. Ages and years outside them
        form a first and a last band, so without breaks all are pooled.
    ci_prob
        The level of the exact (Garwood) Poisson interval.

    Returns
    -------
    The `by` columns, ``cause``, ``year`` and ``period``, ``age`` and ``age_label``, then
    ``deaths``, ``exposure``, ``rate``, ``lower``, ``upper`` and the cause's ``share`` of
    deaths. A band in which nobody lived has no rate.
    """
    if not 0 < ci_prob < 1:
        raise SpecificationError(f"ci_prob must lie between 0 and 1, such as 0.95, not {ci_prob}.")
    cells = read_counts(data, columns, by, cause)
    pooled = pool_years(pool_ages(cells, age_breaks), year_breaks)
    deaths, exposure = pooled["deaths"], pooled["exposure"].where(pooled["exposure"] > 0)
    tail = (1 - ci_prob) / 2
    result = pooled.assign(
        rate=deaths / exposure,
        lower=xr.where(deaths > 0, special.gammaincinv(deaths, tail), 0.0) / exposure,
        upper=special.gammaincinv(deaths + 1, 1 - tail) / exposure,
        share=deaths / deaths.sum("cause"),
    )
    labels = [*column_names(by, "by"), "cause", "year", "period", "age", "age_label"]
    return as_table(result, labels, cells)
