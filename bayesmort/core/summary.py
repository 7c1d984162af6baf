"""The one summary of draws."""

from collections.abc import Mapping
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesmort.core.draws import in_slices
from bayesmort.engine.diagnostics import mixing
from bayesmort.errors import SpecificationError

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit

SAMPLE_DIMS = ("chain", "draw")
STATISTICS = ["mean", "median", "lower", "upper", "r_hat", "ess_bulk"]


class Headline(dict[str, xr.DataArray]):
    """A fit's headline quantities, which may be large and slow to compute."""

    def __init__(self, fit: "Fit") -> None:
        super().__init__(fit.headline())
        self._fit = fit  # So that no other fit can take its id.


_held: WeakValueDictionary[int, Headline] = WeakValueDictionary()


def headline_of(fit: "Fit") -> Headline:
    """The fit's headline, which is computed only once while any caller still holds it."""
    found = _held.get(id(fit))
    if found is None:
        found = _held[id(fit)] = Headline(fit)
    return found


def intervals(draws: xr.DataArray, ci_prob: float = 0.95) -> xr.Dataset:
    """The `median`, `lower` and `upper` of draws, without the cost of diagnostics."""
    levels = _levels(ci_prob)
    quantiles = draws.astype(float).quantile(list(levels.values()), SAMPLE_DIMS, skipna=False)
    return xr.Dataset(
        {name: quantiles.isel(quantile=i, drop=True) for i, name in enumerate(levels)}
    )


def _levels(ci_prob: float) -> dict[str, float]:
    if not 0 < ci_prob < 1:
        raise SpecificationError(f"ci_prob must lie between 0 and 1, such as 0.95, not {ci_prob}.")
    return {"median": 0.5, "lower": (1 - ci_prob) / 2, "upper": (1 + ci_prob) / 2}


def as_rows(draws: xr.DataArray) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """A frame that labels each element of a quantity, and the draws as (chain, draw, element)."""
    labels, values = _flattened(draws)
    return pd.DataFrame(labels, pd.RangeIndex(values.shape[2])), values


def _flattened(draws: xr.DataArray) -> tuple[dict[str, np.ndarray], NDArray[np.float64]]:
    variable = draws.variable.transpose(*SAMPLE_DIMS, ...)
    axes = {str(dim): draws[dim].to_numpy() for dim in variable.dims[2:]}
    grids = np.meshgrid(*axes.values(), indexing="ij")
    values = variable.to_numpy().astype(float, copy=False).reshape(*variable.shape[:2], -1)
    return {dim: grid.ravel() for dim, grid in zip(axes, grids, strict=True)}, values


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
    return _summary_of(draws, ci_prob, {})


def _summary_of(draws: xr.DataArray, ci_prob: float, first: dict[str, str]) -> pd.DataFrame:
    if not isinstance(draws, xr.DataArray) or not set(SAMPLE_DIMS) <= set(draws.dims):
        raise SpecificationError(
            "summarize takes draws with 'chain' and 'draw' dims, such as fit.life_expectancy(65)."
        )
    if not draws.size:
        raise SpecificationError("The selection is empty. A slice must follow the labels' order.")
    parts = [_columns(part, _levels(ci_prob)) for part in in_slices(draws)]
    table = pd.DataFrame(first | {k: np.concatenate([part[k] for part in parts]) for k in parts[0]})
    table.attrs = {key: text for key, text in draws.attrs.items() if isinstance(text, str)}
    return table


def _columns(draws: xr.DataArray, levels: dict[str, float]) -> dict[str, np.ndarray]:
    labels, values = _flattened(draws)
    quantiles, found = np.quantile(values, list(levels.values()), axis=(0, 1)), mixing(values)
    statistics = [values.mean(axis=(0, 1)), *quantiles, found["r_hat"], found["ess_bulk"]]
    return labels | dict(zip(STATISTICS, statistics, strict=True))


def summarize_many(quantities: Mapping[str, xr.DataArray], ci_prob: float = 0.95) -> pd.DataFrame:
    """Stack the summaries of several quantities, named in a `quantity` column."""
    tables = [_summary_of(each, ci_prob, {"quantity": name}) for name, each in quantities.items()]
    return stack_tables(tables, first=["quantity"], last=STATISTICS)


def stack_tables(tables: list[pd.DataFrame], first: list[str], last: list[str]) -> pd.DataFrame:
    """Concatenate frames whose label columns differ, and keep whole-number labels whole."""
    labels = list(dict.fromkeys(c for each in tables for c in each if c not in first + last))
    partial = [c for c in labels if not all(c in each for each in tables)]
    whole = [[c for c in partial if c in each and each[c].dtype.kind == "i"] for each in tables]
    tables = [
        each.astype(dict.fromkeys(columns, "Int64")) if columns else each
        for each, columns in zip(tables, whole, strict=True)
    ]
    return pd.concat(tables, ignore_index=True)[[*first, *labels, *last]]
