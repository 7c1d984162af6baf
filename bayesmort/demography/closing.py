"""Closing a life table: the rates past the last closed age band.

A Gompertz closing is a line in log m, and a Kannisto closing a line in logit m. The line is fitted
to the last 20 years of closed bands, and extended in bands of that width to an open band at 110.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesmort.demography.bands import edge_positions
from bayesmort.errors import DataError

_FITTED_YEARS = 20
_OPEN_AGE = 110
_TAIL_YEARS = 30
_SCORING_STEPS = 25


class ClosedRates(NamedTuple):
    """Rates whose last band is open, with a sentence on where that band came from."""

    rates: np.ndarray
    age: np.ndarray
    width: np.ndarray
    statement: str


def close_rates(
    rates: np.ndarray,
    age: np.ndarray,
    width: np.ndarray,
    closing: str = "constant",
    close_at: float | None = None,
    exposure: np.ndarray | None = None,
) -> ClosedRates:
    """End the rates, whose last axis is age, in an open band.

    With ``exposure`` a law is fitted by Poisson likelihood, and otherwise by least squares.
    """
    edges = age if np.isinf(width[-1]) else np.append(age, age[-1] + width[-1])
    kept = edges.size - 1 if close_at is None else int(edge_positions(close_at, edges)[0])
    start = edges[kept]
    if closing == "constant":
        tail, source = _constant_tail(rates, age, kept, exposure)
        tail_age = np.array([start])
        statement = f"Ages {start:g} and over have a constant hazard, {source}."
    else:
        used = np.flatnonzero(age[:kept] >= start - _FITTED_YEARS)
        if used.size < 2:
            raise DataError(
                f"A {closing.title()} closing needs two closed age bands in the {_FITTED_YEARS} "
                f"years before age {start:g}. Use closing='constant'."
            )
        middle = age[used] + width[used] / 2 - start
        weights = None if exposure is None else exposure[..., used]
        level, slope = _fit_line(closing, rates[..., used], middle, weights)
        tail, tail_age = _law_tail(closing, level, slope, start, width[kept - 1])
        statement = (
            f"Ages {start:g} and over follow a {closing.title()} law, fitted to the rates "
            f"from age {age[used[0]]:g} up to {start:g}."
        )
    all_ages = np.concatenate([age[:kept], tail_age])
    all_rates = np.concatenate([rates[..., :kept], tail], axis=-1)
    return ClosedRates(all_rates, all_ages, np.diff(all_ages, append=np.inf), statement)


def _constant_tail(
    rates: np.ndarray, age: np.ndarray, kept: int, exposure: np.ndarray | None
) -> tuple[np.ndarray, str]:
    if kept == age.size:
        return rates[..., -1:], "the rate of the last age band"
    if exposure is None or kept == age.size - 1:
        return rates[..., kept : kept + 1], f"the rate of the band that starts at {age[kept]:g}"
    deaths = np.nansum(rates[..., kept:] * exposure[..., kept:], axis=-1, keepdims=True)
    at_risk = np.where(np.isnan(rates), 0, exposure)[..., kept:].sum(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return deaths / at_risk, "their deaths over their exposure"


def _hazard(law: str, line: np.ndarray) -> np.ndarray:
    return np.exp(line) if law == "gompertz" else special.expit(line)


def _fit_line(
    law: str, rates: np.ndarray, x: np.ndarray, exposure: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(divide="ignore", invalid="ignore"):
        line = np.log(rates) if law == "gompertz" else special.logit(rates)
    usable = np.isfinite(line)
    if (usable.sum(axis=-1) < 2).any():
        limits = "above 0" if law == "gompertz" else "between 0 and 1"
        raise DataError(
            f"A {law.title()} closing needs two rates {limits} among the last closed age bands. "
            "Close at a younger age with close_at, or fit a model."
        )
    # The logit magnifies errors in rates near 1, so those count for less.
    weights = np.where(usable, 1.0 if law == "gompertz" else (1 - rates) ** 2, 0.0)
    level, slope = _weighted_line(x, np.where(usable, line, 0.0), weights)
    if exposure is None:
        return level, slope
    exposure = np.where(np.isnan(rates), 0.0, exposure)
    for _ in range(_SCORING_STEPS):
        line = level + slope * x
        fitted = _hazard(law, line)
        gradient = fitted if law == "gompertz" else fitted * (1 - fitted)
        working = line + (np.nan_to_num(rates) - fitted) / gradient
        level, slope = _weighted_line(x, working, exposure * gradient**2 / fitted)
    return level, slope


def _weighted_line(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    weights = weights / weights.sum(axis=-1, keepdims=True)

    def mean(values: np.ndarray) -> np.ndarray:
        return (weights * values).sum(axis=-1, keepdims=True)

    centred = x - mean(x)
    # A falling hazard would let some live for ever.
    slope = np.maximum(mean(centred * y) / mean(centred**2), 0.0)
    return mean(y) - slope * mean(x), slope


def _law_tail(
    law: str, level: np.ndarray, slope: np.ndarray, start: float, step: float
) -> tuple[np.ndarray, np.ndarray]:
    offsets = step * np.arange(max(np.ceil((_OPEN_AGE - start) / step), 0) + 1)
    rates = _hazard(law, level + slope * (offsets + step / 2))
    # The open band's central rate is one over its life expectancy under the law.
    remaining = 1 / _hazard(law, level + slope * (offsets[-1] + _TAIL_YEARS))
    for year in range(_TAIL_YEARS - 1, -1, -1):
        hazard = _hazard(law, level + slope * (offsets[-1] + year + 0.5))
        remaining = -np.expm1(-hazard) / hazard + np.exp(-hazard) * remaining
    rates[..., -1:] = 1 / remaining
    return rates, start + offsets
