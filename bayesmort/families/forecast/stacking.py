"""Stacking (Yao and others 2018): the mixture of forecasts that best predicts held-out counts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort.families.forecast.surface import Surface

_MOST_STEPS = 20_000
_TOLERANCE = 1e-6


def stacking_weights(log_scores: np.ndarray) -> np.ndarray:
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


def mixed_scores(scores: Sequence[xr.Dataset], weights: np.ndarray) -> xr.Dataset:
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


def mixed_surfaces(surfaces: Sequence[Surface], weights: np.ndarray) -> list[Surface]:
    """Keep of each model's draws a share equal to its weight."""
    draws = surfaces[0].draws.sizes["draw"]
    return [
        replace(each, draws=each.draws.isel(draw=_spaced(count, draws)))
        for each, count in zip(surfaces, _shares(weights, draws), strict=True)
        if count
    ]


def _shares(weights: np.ndarray, total: int) -> np.ndarray:
    """Round to whole numbers that keep the total."""
    return np.diff(np.round(total * np.cumsum(weights) / weights.sum()), prepend=0).astype(int)


def _spaced(count: int, total: int) -> np.ndarray:
    return np.arange(count) * total // max(count, 1)
