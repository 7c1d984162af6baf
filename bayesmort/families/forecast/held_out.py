"""How forecasts fare against counts that they have not seen, and which mixture fares best.

Choosing that mixture is stacking (Yao and others 2018).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.core.likelihoods import ObservedCounts
from bayesmort.core.summary import SAMPLE_DIMS
from bayesmort.data.year_axis import period_middles
from bayesmort.families.forecast.lifetimes import expectancy_within_data, mortal_rates
from bayesmort.families.forecast.surface import Surface
from bayesmort.types import Floats, Integers

_MOST_STEPS = 20_000
_TOLERANCE = 1e-6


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
    # A binomial's number at risk holds the very deaths to be forecast, so Poisson stands in for it.
    likelihood = surface.model.likelihood if "dispersion" in surface.draws else "poisson"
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
        forecast, replicated = (expectancy_within_data(m, age, until) for m in (rates, replica))
        parts.append(xr.Dataset({"expectancy": forecast, "replicated": replicated}))
    draws = xr.concat(parts, "draw").stack(sample=SAMPLE_DIMS, create_index=False)
    by_cell = {"log_score": log_total - np.log(surface.size), "rank": below / surface.size}
    laid = {name: counts.grid.copy(data=_on_grid(each, counts)) for name, each in by_cell.items()}
    return draws.drop_vars(SAMPLE_DIMS).assign(laid)


def stacking_weights(log_scores: Floats) -> Floats:
    """Maximise the mixture's mean log score, from (model, cell). Without cells all weigh alike."""
    weights = np.full(len(log_scores), 1 / len(log_scores))
    scored = log_scores[:, np.isfinite(log_scores).all(axis=0)]
    if not scored.size:
        return weights
    densities = np.exp(scored - scored.max(axis=0))
    for _ in range(_MOST_STEPS):
        slope = (densities / (weights @ densities)).mean(axis=1)
        # The score is concave, so the greatest slope less one bounds what is left to gain.
        if slope.max() < 1 + _TOLERANCE:
            break
        weights = weights * slope
    return weights


def mixed_scores(scores: Sequence[xr.Dataset], weights: Floats) -> xr.Dataset:
    """Give the held-out scores of a mixture, from those of its models."""
    counts = _shares(weights, scores[0].sizes["sample"])
    paths = [
        each[["expectancy", "replicated"]].isel(sample=_spaced(count, each.sizes["sample"]))
        for each, count in zip(scores, counts, strict=True)
    ]
    share = xr.DataArray(weights, dims="model")
    cells = xr.concat([each[["log_score", "rank"]] for each in scores], "model")
    best = cells["log_score"].max("model", skipna=False)
    density = (share * np.exp(cells["log_score"] - best)).sum("model", skipna=False)
    return xr.concat(paths, "sample").assign(
        log_score=best + np.log(density),
        rank=(cells["rank"] * share).sum("model", skipna=False),
    )


def mixed_surfaces(surfaces: Sequence[Surface], weights: Floats) -> list[Surface]:
    """Keep of each model's draws a share equal to its weight."""
    draws = surfaces[0].draws.sizes["draw"]
    return [
        replace(each, draws=each.draws.isel(draw=_spaced(count, draws)))
        for each, count in zip(surfaces, _shares(weights, draws), strict=True)
        if count
    ]


def _shares(weights: Floats, total: int) -> Integers:
    """Round to whole numbers that keep the total."""
    return np.diff(np.round(total * np.cumsum(weights) / weights.sum()), prepend=0).astype(int)


def _spaced(count: int, total: int) -> Integers:
    return np.arange(count) * total // max(count, 1)


def _on_grid(values: Floats, counts: ObservedCounts) -> Floats:
    """Lay the last axis out as the table, with NaN in the cells that were not observed."""
    laid = np.full((*values.shape[:-1], counts.grid.size), np.nan)
    laid[..., counts.positions] = values
    return laid.reshape(*values.shape[:-1], *counts.grid.shape)
