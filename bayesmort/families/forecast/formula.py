"""What sets one forecast model apart from the others: its effects and its equation."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr

from bayesmort.core.likelihoods import trials
from bayesmort.engine import ops
from bayesmort.families.forecast.departure import Addition, smooth_departures
from bayesmort.families.forecast.effects import Effect, Known, Trend, Values
from bayesmort.families.forecast.grid import Grid
from bayesmort.types import Array, Floats

_LOG_2 = float(np.log(2))


@dataclass(frozen=True, eq=False)
class Formula:
    """A model on one grid.

    Attributes
    ----------
    effects
        Each comes after those that it follows.
    equation
        From the effects, in that order, to the predictor as (..., year, age). It takes NumPy
        arrays and PyTensor variables alike.
    likelihood
        Under "binomial" the predictor is logit q. Otherwise it is log m.
    svd
        The fit by singular value decomposition, if there is one, from (cells, smooth, refit).
    guess
        From each age's log rate over all years to the effects that do not start at zero. By
        default the first effect is that log rate.
    doubts
        Why the model does not suit this grid.
    """

    effects: Sequence[Effect]
    equation: Callable[..., Array]
    departure: str | None = None
    _: KW_ONLY
    likelihood: str
    svd: Callable[[xr.Dataset, bool, bool], Values] | None = None
    guess: Callable[[Floats], Values] | None = None
    doubts: Sequence[str] = ()

    @property
    def binomial(self) -> bool:
        return self.likelihood == "binomial"

    @property
    def main_trend(self) -> Trend:
        return next(each for each in self.effects if isinstance(each, Trend))

    @property
    def departures(self) -> list[Addition]:
        return smooth_departures(self.main_trend, self.effects) if self.departure else []

    @property
    def all_effects(self) -> list[Effect]:
        return [*self.effects, *self.departures]

    def predictor(self, values: Known) -> Array:
        """Apply the equation, and add the departures. Classical and pilot estimates have none."""
        plain = self.equation(*(values[each.name] for each in self.effects))
        present = [each for each in self.departures if each.name in values]
        return sum((each.log_rates(values[each.name]) for each in present), plain)

    def log_rates(self, values: Known) -> Array:
        """Give the log central death rates, whatever the likelihood.

        The binomial has exposure + deaths / 2 people at risk, so m = q / (1 - q / 2) is what keeps
        the rates at deaths over exposure, in bands of any width.
        """
        predictor = self.predictor(values)
        return _LOG_2 - ops.softplus(_LOG_2 - predictor) if self.binomial else predictor

    def log_risks(self, values: Known) -> Array:
        """Give the log of the expected deaths for each unit of `at_risk`."""
        predictor = self.predictor(values)
        return -ops.softplus(-predictor) if self.binomial else predictor

    def at_risk(self, cells: xr.Dataset) -> xr.DataArray:
        """Give the person-years, or the binomial's number of people at the start of a year."""
        return (trials(cells) if self.binomial else cells["exposure"]).where(cells["observed"], 0.0)


def by_age(effect: Array) -> Array:
    """Lay an effect along the age axis of a surface."""
    return effect[..., None, :]


def by_year(effect: Array) -> Array:
    """Lay an effect along the year axis of a surface."""
    return effect[..., :, None]


def by_cohort(effect: Array, grid: Grid) -> Array:
    """Lay an effect along the diagonals of a surface."""
    return effect[..., grid.cohort_positions]
