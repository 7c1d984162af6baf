"""Carries the baseline hazards past the oldest age that was observed."""

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from bayesmort.constants import OLDEST_AGE
from bayesmort.demography.guard import implausible_expectancy
from bayesmort.errors import SpecificationError, unknown_name

TAILS = ("gompertz", "constant")
YEARS_FITTED = 25.0
# How far one cause's slope is expected to lie from that of all causes.
SLOPE_SPREAD = 0.03
_STEEPEST = 0.3
_LONGEST_MEAN_LIFE = 110.0
_MOSTLY = 0.5


def check_tail(tail: str) -> str:
    """Return a valid name of a tail."""
    if tail not in TAILS:
        raise SpecificationError(unknown_name("tail", tail, TAILS))
    return tail


def describe_tail(cells: xr.Dataset, tail: str) -> str:
    """Say how ages past the data are closed."""
    past = f"Past age {cells.attrs['oldest_age']:g}, where the data end, each cause's hazard"
    if tail == "constant":
        return f"{past} is held constant, which overstates life expectancy."
    first = cells["age"].to_numpy()[_fitted_bands(cells)][0]
    return f"{past} follows a Gompertz curve fitted to the bands from age {first:g}."


def tail_doubts(
    cells: xr.Dataset, ages: np.ndarray, years: np.ndarray, beyond: np.ndarray, tail: str
) -> list[str]:
    """Word any doubt about `years`, by draw and age, of which `beyond` lie past the data."""
    limit = np.maximum(_LONGEST_MEAN_LIFE - ages, 10)
    if tail == "gompertz" and (np.quantile(years, 0.975, axis=0) > limit).any():
        return [
            f"The interval of a life expectancy reaches past age {_LONGEST_MEAN_LIFE:g}: there are "
            "too few deaths to fix the Gompertz tail, or an effect. Count only the years before "
            "an age with `until`, or use fewer terms."
        ]
    shares = np.median(beyond / years, axis=0)
    if shares.max() > _MOSTLY:
        return [
            f"Of the life expectancy at {ages[shares.argmax()]:g}, {shares.max():.0%} is lived "
            f"past age {cells.attrs['oldest_age']:g}, where the records end. It rests mostly on "
            f"tail={tail!r}, so its interval is too narrow. Count only the years before that age "
            "with `until`."
        ]
    return implausible_expectancy(xr.DataArray(np.median(years, axis=0), {"age": ages}))


def usable_tail(cells: xr.Dataset, tail: str) -> str:
    """Give the tail for a plot or a report. A single band has no slope to carry on."""
    return tail if cells.sizes["age"] > 1 else "constant"


def band_edges(cells: xr.Dataset) -> np.ndarray:
    """Return the bands' edges, the last of which is the end of the data."""
    return np.append(cells["age"].to_numpy(), cells.attrs["oldest_age"])


def with_tail(cells: xr.Dataset, hazards: np.ndarray, tail: str) -> tuple[np.ndarray, np.ndarray]:
    """Extend hazards, by draw, cause and band, to infinity. Return the edges and the hazards."""
    edges = band_edges(cells)
    if tail == "constant":
        return np.append(edges[:-1], np.inf), hazards
    fitted = _fitted_bands(cells)
    if len(fitted) < 2:
        raise SpecificationError(
            "A Gompertz tail needs at least two age bands to find its slope. "
            "Add breaks, or pass tail='constant'."
        )
    ages = cells["mean_age"].to_numpy()[fitted]
    exposure = cells["weighted_exposure"].to_numpy()[:, fitted]
    deaths = hazards[..., fitted] * exposure
    _, shared = gompertz_line(deaths.sum(axis=1), exposure.mean(axis=0), ages)
    level, slope = gompertz_line(deaths, exposure, ages, towards=shared[:, None])
    starts = np.arange(edges[-1], OLDEST_AGE + 1)
    slope = slope[..., None]
    # The second-order term turns the hazard at mid-year into the mean over the year.
    yearly = np.exp(level[..., None] + slope * (starts + 0.5) + slope**2 / 24)
    return np.concatenate([edges[:-1], starts, [np.inf]]), np.concatenate([hazards, yearly], -1)


def gompertz_line(
    deaths: np.ndarray, exposure: np.ndarray, ages: np.ndarray, towards: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Fit log hazard = level + slope x age along the last axis, by Poisson likelihood.

    The slope is never negative, so that everyone dies in the end. With `towards`, it is drawn to
    that value, which matters only for a cause with few deaths.
    """
    total = deaths.sum(axis=-1)
    mean_age_at_death = deaths @ ages / total
    log_exposure = np.log(np.maximum(exposure, 1e-300))
    pull, target = (0.0, 0.0) if towards is None else (SLOPE_SPREAD**-2, towards)
    low, high = np.zeros_like(total), np.full_like(total, _STEEPEST)
    # The score falls as the slope rises, so bisection cannot fail.
    for _ in range(24):
        slope = (low + high) / 2
        fitted_age = softmax(log_exposure + slope[..., None] * ages, axis=-1) @ ages
        too_flat = total * (mean_age_at_death - fitted_age) > pull * (slope - target)
        low, high = np.where(too_flat, slope, low), np.where(too_flat, high, slope)
    return np.log(total) - logsumexp(log_exposure + slope[..., None] * ages, axis=-1), slope


def _fitted_bands(cells: xr.Dataset) -> np.ndarray:
    ages = cells["mean_age"].to_numpy()
    recent = int((ages >= ages[-1] - YEARS_FITTED).sum())
    return np.arange(len(ages))[-max(recent, 2) :]
