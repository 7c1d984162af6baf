"""How a forecast fares against the counts of years that it has not seen."""

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.core.likelihoods import ObservedCounts, likelihood_of
from bayesmort.core.summary import SAMPLE_DIMS
from bayesmort.families.forecast.grid import period_middles
from bayesmort.families.forecast.lifetimes import expectancy_within_data, mortal_rates
from bayesmort.families.forecast.surface import Surface


def observed_expectancy(cells: xr.Dataset, age: float | None, until: float | None) -> xr.DataArray:
    """Give the life expectancy of each group and year, or NaN if a cell that counts is absent."""
    return expectancy_within_data(mortal_rates(cells), age, until)


def score_forecast(
    surface: Surface,
    held: xr.Dataset,
    age: float | None,
    until: float | None,
    rng: np.random.Generator,
) -> xr.Dataset:
    """Set a forecast against the held-out cells, a few draws at a time.

    Returns
    -------
    By ``sample``: the forecast ``expectancy``, and the ``replicated`` one that would be observed,
    with the noise of the counts. By cell: the ``log_score`` of the count, and its ``rank``, which
    is the share of predicted counts below it.
    """
    likelihood = likelihood_of(surface.model) if "dispersion" in surface.draws else "poisson"
    counts, years = ObservedCounts(held, likelihood), held["year"].values
    log_total, below = np.full(counts.counts.size, -np.inf), np.zeros(counts.counts.size)
    middle, parts = (counts.counts + counts.upper) / 2, []
    for piece in surface.pieces(years.size):
        rates = piece.rates(years, period_middles(held))
        mean = counts.select(rates * held["exposure"])
        dispersion = piece.draws["dispersion"].values if "dispersion" in piece.draws else None
        log_sum = special.logsumexp(counts.log_likelihood(mean, dispersion), axis=(0, 1))
        log_total = np.logaddexp(log_total, log_sum)
        drawn = counts.family.draw(rng, mean, counts.extra(dispersion))
        below += ((drawn < middle) + (drawn == middle) / 2).sum(axis=(0, 1))
        replica = mortal_rates(held, rates.copy(data=_on_grid(drawn, counts)))
        both = {"expectancy": rates, "replicated": replica}
        parts.append(
            xr.Dataset({k: expectancy_within_data(v, age, until) for k, v in both.items()})
        )
    draws = xr.concat(parts, "draw").stack(sample=SAMPLE_DIMS, create_index=False)
    by_cell = {"log_score": log_total - np.log(surface.size), "rank": below / surface.size}
    return draws.drop_vars(SAMPLE_DIMS).assign(
        {name: counts.grid.copy(data=_on_grid(each, counts)) for name, each in by_cell.items()}
    )


def _on_grid(values: np.ndarray, counts: ObservedCounts) -> np.ndarray:
    """Lay the last axis out as the table, with NaN in the cells that were not observed."""
    laid = np.full((*values.shape[:-1], counts.grid.size), np.nan)
    laid[..., counts.positions] = values
    return laid.reshape(*values.shape[:-1], *counts.grid.shape)
