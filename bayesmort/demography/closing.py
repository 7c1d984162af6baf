"""Closing a life table: the rates past the last closed age band.

A Gompertz closing is a line in log m, and a Kannisto closing a line in logit m. The line is fitted
to the last 20 years of closed bands, and extended in bands of that width to an open band at 110.

By default an open band keeps its rate, and data that end at 85 or later get a Kannisto line. A line
through younger ages is too flat, so data that end earlier borrow the shape of typical mortality.
Neither is exact, and so the default closing comes with the size of its own error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesmort.data.typical import typical_bands, typical_hazard
from bayesmort.demography.bands import edge_positions
from bayesmort.errors import DataError
from bayesmort.newton import newton_by_row
from bayesmort.types import Booleans, Floats, Integers

KANNISTO_AGE = 85
# From this age it is usual for a band to have no deaths, or nobody in it.
OLDEST_OLD = 90
# From a younger age than this, one over an open band's rate depends much on who is in the band.
EARLY_OPEN_AGE = 80
_FITTED_YEARS = 20
_MATCHED_YEARS = 10
_OPEN_AGE = 110
_TAIL_YEARS = 30
_SCORING_STEPS, _SETTLED = 25, 1e-13
# The standard deviation of the error in the log hazard past the data, by the age at which they end.
_ERROR_AGES, _ERRORS = (15, 65, 85), (0.35, 0.17, 0.12)
# A further error, for each unit of log rate by which the last bands differ from typical.
_ERROR_BY_OFFSET = 0.2

Hazard = Callable[[np.ndarray | float], np.ndarray]


class ClosedRates(NamedTuple):
    """Rates whose last band is open, with a sentence on where that band came from.

    Attributes
    ----------
    own
        How many leading bands are the data's own closed ones.
    error
        For a default closing, two independent standard errors of the log rates past those, on a
        last axis: one that all populations share, and one that grows with their difference.
    caution
        Why the closing may mislead, if it may.
    """

    rates: np.ndarray
    age: np.ndarray
    width: np.ndarray
    statement: str
    own: int
    error: np.ndarray | None = None
    caution: str = ""

    def moved(self, deviates: np.ndarray) -> "ClosedRates":
        """Move the rates past the data by so many of each standard error."""
        if self.error is None:
            return self
        rates = self.rates.copy()
        rates[..., self.own :] *= np.exp((self.error * deviates).sum(axis=-1, keepdims=True))
        return self._replace(rates=rates)

    def doubts(self, age: float) -> list[str]:
        """Word a warning if life expectancy at an age depends too much on the closing."""
        start = self.age[self.own]
        if self.caution or self.error is None or age < start - 5:
            return [self.caution] * bool(self.caution)
        return [
            f"The data end at age {start:g}, so life expectancy at {age:g} rests mostly on the "
            "closing. Use a table that includes the oldest ages."
        ]


def close_rates(
    rates: np.ndarray,
    age: np.ndarray,
    width: np.ndarray,
    closing: str | None = None,
    close_at: float | None = None,
    exposure: np.ndarray | None = None,
) -> ClosedRates:
    """End the rates, whose last axis is age, in an open band.

    With ``exposure`` a law is fitted by Poisson likelihood, and otherwise by least squares.
    """
    is_open = bool(np.isinf(width[-1]))
    edges = age if is_open else np.append(age, age[-1] + width[-1])
    kept = edges.size - 1 if close_at is None else int(edge_positions(close_at, edges)[0])
    start, error, caution = edges[kept], None, ""
    has_own_rate = is_open and (kept == age.size - 1 or exposure is not None)
    if closing == "constant" or (closing is None and (has_own_rate or not kept)):
        tail, source = _constant_tail(rates, age, kept, exposure)
        statement = f"Ages {start:g} and over have a constant hazard, {source}."
        if closing is None and start < EARLY_OPEN_AGE:
            caution = (
                f"The open band starts at age {start:g}, so its rate depends on how old its people "
                "are, and life expectancy may be out by years. Use a table with older bands, or "
                f"count only the years before that age (until={start:g})."
            )
        tail_age = np.array([start])
    else:
        size = None if exposure is None else exposure[..., :kept]
        bands = _Bands(rates[..., :kept], age[:kept], width[:kept], size)
        if closing is None:
            hazard, statement, error, caution = _default_hazard(bands)
        else:
            hazard, statement = _law_hazard(closing, bands)
        step = width[kept - 1] if closing else float(np.clip(width[kept - 1], 1, 5))
        tail, tail_age = _tail(hazard, start, step)
    ages = np.concatenate([age[:kept], tail_age])
    whole = np.concatenate([rates[..., :kept], tail], axis=-1)
    return ClosedRates(whole, ages, np.diff(ages, append=np.inf), statement, kept, error, caution)


class _Bands(NamedTuple):
    """The closed bands that a closing continues."""

    rates: np.ndarray
    age: np.ndarray
    width: np.ndarray
    exposure: np.ndarray | None

    @property
    def end(self) -> float:
        return float(self.age[-1] + self.width[-1]) if self.age.size else 0.0

    def last(self, years: float) -> "_Bands":
        used = self.age >= self.end - years
        size = None if self.exposure is None else self.exposure[..., used]
        return _Bands(self.rates[..., used], self.age[used], self.width[used], size)


def _default_hazard(bands: _Bands) -> tuple[Hazard, str, np.ndarray, str]:
    end = bands.end
    offset, at = _offset_from_typical(bands.last(max(_MATCHED_YEARS, bands.width[-1])))
    common = np.full_like(offset, np.interp(end, _ERROR_AGES, _ERRORS))
    error = np.concatenate([common, _ERROR_BY_OFFSET * np.clip(offset, -1.5, 1.5)], axis=-1)

    def borrowed(age: np.ndarray | float) -> np.ndarray:
        return typical_hazard(age, offset, at)

    last = bands.last(_FITTED_YEARS).rates
    has_line = ((last > 0) & (last < 1)).sum(axis=-1, keepdims=True) >= 2
    is_empty = np.isnan(last).all(axis=-1, keepdims=True)
    hazard: Hazard = borrowed
    if end >= KANNISTO_AGE and has_line.any():
        # Schedules that give no line get a stand-in, which is then not used.
        usable = bands._replace(rates=np.where(has_line, bands.rates, 0.1))
        line, statement = _law_hazard("kannisto", usable)

        def hazard(age: np.ndarray | float) -> np.ndarray:
            return np.where(has_line, line(age), borrowed(age))

        if (has_line | is_empty).all():
            return hazard, statement, error, ""
    statement = (
        f"Ages {end:g} and over follow the shape of Scandinavian mortality, moved to meet the "
        "last bands."
    )
    caution = (
        f"The data end at age {end:g}, so life expectancy borrows the mortality of older ages from "
        "a standard, and its interval allows for that. Add the older ages, or count only the "
        f"years before that age (until={end:g})."
    )
    return hazard, statement, error, caution


def _offset_from_typical(bands: _Bands) -> tuple[np.ndarray, float]:
    """The log of observed over typical deaths in some bands, and the age that it refers to."""
    typical, lived = typical_bands(bands.age, bands.width)
    size = np.where(np.isnan(bands.rates), 0, lived if bands.exposure is None else bands.exposure)
    deaths = (np.nan_to_num(bands.rates) * size).sum(axis=-1, keepdims=True)
    expected = (typical * size).sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = deaths / expected if bands.exposure is None else (deaths + 0.5) / (expected + 0.5)
    at = np.average(bands.age + bands.width / 2, weights=typical * lived)
    return np.log(np.where(ratio > 0, ratio, 1.0)), float(at)


def _law_hazard(law: str, bands: _Bands) -> tuple[Hazard, str]:
    end, used = bands.end, bands.last(_FITTED_YEARS)
    if used.age.size < 2:
        raise DataError(
            f"A {law.title()} closing needs two closed age bands in the {_FITTED_YEARS} "
            f"years before age {end:g}. Leave closing at its default."
        )
    level, slope = _fit_line(law, used.rates, used.age + used.width / 2 - end, used.exposure)
    statement = (
        f"Ages {end:g} and over follow a {law.title()} law, fitted to the rates "
        f"from age {used.age[0]:g} up to {end:g}."
    )
    return lambda age: _hazard(law, level + slope * (age - end)), statement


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
    size = np.where(np.isnan(rates), 0.0, exposure).reshape(-1, x.size)
    seen = np.nan_to_num(rates).reshape(-1, x.size)

    def scoring_step(lines: Floats, rows: Integers) -> tuple[Floats, Booleans]:
        line = lines[:, :1] + lines[:, 1:] * x
        fitted = _hazard(law, line)
        gradient = fitted if law == "gompertz" else fitted * (1 - fitted)
        working = line + (seen[rows] - fitted) / gradient
        steps = np.hstack(_weighted_line(x, working, size[rows] * gradient**2 / fitted)) - lines
        return steps, np.abs(steps).max(axis=1) < _SETTLED

    start = np.column_stack([level.ravel(), slope.ravel()])
    lines, _ = newton_by_row(start, scoring_step, most_steps=_SCORING_STEPS)
    return lines[:, 0].reshape(level.shape), lines[:, 1].reshape(slope.shape)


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


def _tail(hazard: Hazard, start: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    ages = start + step * np.arange(max(np.ceil((_OPEN_AGE - start) / step), 0) + 1)
    rates = hazard(ages + step / 2)
    # The open band's central rate is one over its life expectancy under the hazard.
    remaining = 1 / hazard(ages[-1] + _TAIL_YEARS)
    for year in range(_TAIL_YEARS - 1, -1, -1):
        rate = hazard(ages[-1] + year + 0.5)
        remaining = -np.expm1(-rate) / rate + np.exp(-rate) * remaining
    rates[..., -1:] = 1 / remaining
    return rates, ages
