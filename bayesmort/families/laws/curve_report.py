"""What the plots and reports of laws and of relational models have in common."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.core.draws import thinned
from bayesmort.core.fit import Fit
from bayesmort.core.fitted_counts import FittedCounts
from bayesmort.core.summary import intervals
from bayesmort.data.ages import band_label

MEDIAN_TABLE_KEY = (
    "the death rate (mx), the probability of dying in the band (qx), survivors of 100,000 (lx) "
    "and years left (ex), with the 95% limits of ex"
)


def median_table(table: xr.Dataset) -> pd.DataFrame:
    """The draws of one population's life table, as `MEDIAN_TABLE_KEY` describes."""
    medians = table[["mx", "qx", "lx", "ex"]].median(("chain", "draw"))
    limits = intervals(table["ex"])
    labels = list(map(band_label, table["age"].values, table["width"].values))
    columns = {str(name): values.to_numpy() for name, values in medians.items()}
    columns["lx"] = columns["lx"].round()
    limits_of_ex = {f"ex {name}": limits[name].to_numpy() for name in ("lower", "upper")}
    return pd.DataFrame({"age": labels, **columns, **limits_of_ex})


def middle_ages(cells: xr.Dataset, rates: ArrayLike) -> np.ndarray:
    """Where each band is drawn: its middle, or in an open band the mean age at death."""
    width = cells["width"].to_numpy()
    open_span = np.fmin(1 / np.asarray(rates), 10)
    return cells["age"].to_numpy() + np.where(np.isinf(width), open_span, width / 2)


def exact_deaths(cells: xr.Dataset) -> xr.DataArray:
    """The deaths, with NaN where they are unobserved or suppressed."""
    exact = cells["observed"] & (cells.get("deaths_upper", cells["deaths"]) == cells["deaths"])
    return cells["deaths"].where(exact)


def pearson_residuals(fit: Fit) -> xr.DataArray:
    """Posterior mean residuals on the data's grid, with NaN where there is no exact count."""
    draws, counts = thinned(fit.posterior, 200), FittedCounts(fit)
    means = FittedCounts(fit).means(draws)
    variances = counts.family.variance(means, counts.extra(FittedCounts(fit).dispersion(draws)))
    residuals = ((counts.counts - means) / np.sqrt(variances)).mean(axis=(0, 1))
    grid = np.full(counts.grid.shape, np.nan)
    grid.flat[counts.positions[counts.exact]] = residuals[counts.exact]
    return counts.grid.copy(data=grid)
