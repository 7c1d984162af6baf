"""The one summary of draws."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesmort.core.draws import in_slices
from bayesmort.engine.diagnostics import mixing
from bayesmort.errors import SpecificationError

SAMPLE_DIMS = ("chain", "draw")
STATISTICS = ["mean", "median", "lower", "upper", "r_hat", "ess_bulk"]


def intervals(draws: xr.DataArray, ci_prob: float = 0.95) -> xr.Dataset:
    """The `median`, `lower` and `upper` of draws, without the cost of diagnostics."""
    if not 0 < ci_prob < 1:
        raise SpecificationError(f"ci_prob must lie between 0 and 1, such as 0.95, not {ci_prob}.")
    levels = {"median": 0.5, "lower": (1 - ci_prob) / 2, "upper": (1 + ci_prob) / 2}
    quantiles = draws.astype(float).quantile(list(levels.values()), SAMPLE_DIMS, skipna=False)
    return xr.Dataset(
        {name: quantiles.isel(quantile=i, drop=True) for i, name in enumerate(levels)}
    )


def as_rows(draws: xr.DataArray) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """A frame that labels each element of a quantity, and the draws as (chain, draw, element)."""
    draws = draws.transpose(*SAMPLE_DIMS, ...)
    dims = list(draws.dims[2:])
    labels = pd.MultiIndex.from_product([draws[dim].to_numpy() for dim in dims] or [np.zeros(1)])
    values = draws.to_numpy().astype(float, copy=False).reshape(*draws.shape[:2], -1)
    return labels.to_frame(index=False, name=dims or ["_"])[dims], values


def summarize(draws: xr.DataArray | xr.Dataset, ci_prob: float = 0.95) -> pd.DataFrame:
    """Summarise the draws of a quantity, with equal-tailed intervals.

    Parameters
    ----------
    draws
        A quantity of a fit, or arithmetic on quantities. A Dataset gives a `quantity` column too.
    ci_prob
        The probability that the interval holds.

    Returns
    -------
    A frame with one column for each dim, then `mean`, `median`, `lower`, `upper`, `r_hat` and
    `ess_bulk`.
    """
    if isinstance(draws, xr.Dataset):
        return summarize_many({str(name): each for name, each in draws.items()}, ci_prob)
    if not isinstance(draws, xr.DataArray) or not set(SAMPLE_DIMS) <= set(draws.dims):
        raise SpecificationError(
            "summarize takes draws with 'chain' and 'draw' dims, such as fit.life_expectancy(65)."
        )
    if not draws.size:
        raise SpecificationError("The selection is empty. A slice must follow the labels' order.")
    table = pd.concat([_summary_of(part, ci_prob) for part in in_slices(draws)], ignore_index=True)
    table.attrs = {key: text for key, text in draws.attrs.items() if isinstance(text, str)}
    return table


def _summary_of(draws: xr.DataArray, ci_prob: float) -> pd.DataFrame:
    table, values = as_rows(draws)
    table["mean"] = values.mean(axis=(0, 1))
    for name, limit in intervals(draws, ci_prob).items():
        table[name] = np.ravel(limit)
    found = mixing(values)
    table["r_hat"], table["ess_bulk"] = found["r_hat"], found["ess_bulk"]
    return table


def summarize_many(quantities: Mapping[str, xr.DataArray], ci_prob: float = 0.95) -> pd.DataFrame:
    """Stack the summaries of several quantities, named in a `quantity` column."""
    tables = [summarize(each, ci_prob).assign(quantity=name) for name, each in quantities.items()]
    return stack_tables(tables, first=["quantity"], last=STATISTICS)


def stack_tables(tables: list[pd.DataFrame], first: list[str], last: list[str]) -> pd.DataFrame:
    """Concatenate frames whose label columns differ, and keep whole-number labels whole."""
    labels = list(dict.fromkeys(c for each in tables for c in each if c not in first + last))
    partial = [c for c in labels if not all(c in each for each in tables)]
    tables = [
        each.astype({c: "Int64" for c in partial if c in each and each[c].dtype.kind == "i"})
        for each in tables
    ]
    return pd.concat(tables, ignore_index=True)[[*first, *labels, *last]]
