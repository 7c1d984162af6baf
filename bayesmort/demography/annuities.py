"""The present value of 1 a year, paid while a person lives."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.constants import OLDEST_AGE
from bayesmort.demography.bands import age_bands, edge_positions
from bayesmort.demography.life_table import closed, needs_closing
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.types import Floats

_FIRST_PAYMENT = {"advance": 0, "arrears": 1}
_TIMINGS = (*_FIRST_PAYMENT, "continuous")
_STEPS_A_YEAR = 4
_LEAST_LOG_SURVIVAL = -500.0


@dataclass(frozen=True)
class Annuity:
    """Terms of payment, which every fit values on its own rates or survival curves."""

    interest: float
    timing: str = "advance"
    term: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.interest, Real) or not -1 < self.interest < 1:
            raise SpecificationError(
                "interest is a yearly rate as a fraction, such as 0.03 for 3%, not "
                f"{self.interest!r}."
            )
        if self.timing not in _TIMINGS:
            raise SpecificationError(unknown_name("timing", self.timing, _TIMINGS))
        is_whole = isinstance(self.term, Integral) and not isinstance(self.term, bool)
        if self.term is not None and not (is_whole and self.term >= 1):
            raise SpecificationError(
                f"term must be a whole number of 1 or more, not {self.term!r}."
            )

    def of_rates(
        self, rates: xr.DataArray, age: ArrayLike, closing: str | None, close_at: float | None
    ) -> xr.DataArray:
        """Value it with a constant hazard in each band. A list of ages keeps the dim ``age``."""
        until = None if self.term is None else _oldest(age) + self.term
        if needs_closing(*age_bands(rates), until, close_at):
            whole = closed(rates, closing=closing, close_at=close_at)
        else:
            whole = closed(rates, closing="constant").drop_attrs()
        edges, width = age_bands(whole)
        rows = edge_positions(age, edges)
        values = [self._value(whole.values[..., k:], edges[k:] - edges[k], width[k:]) for k in rows]
        result = whole.isel(age=rows).drop_vars("width").copy(data=np.stack(values, axis=-1))
        return (result if np.ndim(age) else result.isel(age=0, drop=True)).rename("annuity")

    def of_survival(self, log_survival: Callable[[Floats], Floats], ages: Floats) -> Floats:
        """Value it at each age, on a last axis, from the log of a survival curve."""
        step = 1 / _STEPS_A_YEAR if self.timing == "continuous" else 1.0
        values = []
        for age in ages:
            years = min(self.term or OLDEST_AGE, max(int(OLDEST_AGE - age), 1))
            # In advance, a payment also falls on the day that the curve ends.
            payments = min(self.term or OLDEST_AGE + 1, years + (self.timing == "advance"))
            times = np.arange(0, years + step / 2, step)
            logs = log_survival(age + times)
            hazards = -np.diff(np.maximum(logs - logs[..., :1], _LEAST_LOG_SURVIVAL)) / step
            limited = Annuity(self.interest, self.timing, payments)
            values.append(limited._value(hazards, times[:-1], np.diff(times)))
        return np.stack(values, axis=-1)

    def _value(self, hazards: Floats, start: Floats, width: Floats) -> Floats:
        force = hazards + np.log1p(self.interest)

        def discounted_survival(times: Floats) -> Floats:
            return np.exp(-force @ np.clip(times - start[:, None], 0, width[:, None]))

        length = np.inf if self.term is None else self.term
        if self.timing == "continuous":
            spans = np.clip(length - start, 0, width)
            return np.asarray((discounted_survival(start) * _integral(force, spans)).sum(axis=-1))
        first = _FIRST_PAYMENT[self.timing]
        # Payments in the last band form a geometric series.
        listed = int(min(length, max(np.ceil(start[-1]) - first, 0)))
        terms = discounted_survival(first + np.arange(listed + 1.0))
        tail = _integral(force[..., -1], length - listed) / _integral(force[..., -1], 1.0)
        return np.asarray(terms[..., :-1].sum(axis=-1) + terms[..., -1] * tail)


def _oldest(age: ArrayLike) -> float:
    try:
        return float(np.asarray(age, dtype=float).max())
    except (TypeError, ValueError):
        raise SpecificationError(f"An age must be a number of years, not {age!r}.") from None


def _integral(force: Floats, span: Floats | float) -> Floats:
    """Integrate exp(-force t) from 0 to ``span``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(force == 0, span, -np.expm1(-force * span) / force)
