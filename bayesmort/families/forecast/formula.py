"""What sets one forecast model apart from the others: its effects and its equation."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import xarray as xr

from bayesmort.families.forecast.departure import Addition, smooth_departures
from bayesmort.families.forecast.effects import Effect, Known, Trend, Values
from bayesmort.families.forecast.grid import Grid
from bayesmort.types import Array, Floats


@dataclass(frozen=True, eq=False)
class Formula:
    """A model on one grid.

    Attributes
    ----------
    effects
        Each comes after those that it follows.
    equation
        From the effects, in that order, to log death rates as (..., year, age). It takes NumPy
        arrays and PyTensor variables alike.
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
    svd: Callable[[xr.Dataset, bool, bool], Values] | None = None
    guess: Callable[[Floats], Values] | None = None
    doubts: Sequence[str] = ()

    @property
    def main_trend(self) -> Trend:
        return next(each for each in self.effects if isinstance(each, Trend))

    @property
    def departures(self) -> list[Addition]:
        return smooth_departures(self.main_trend, self.effects) if self.departure else []

    @property
    def all_effects(self) -> list[Effect]:
        return [*self.effects, *self.departures]

    def log_rates(self, values: Known) -> Array:
        """Apply the equation, and add the departures. Classical and pilot estimates have none."""
        rates = self.equation(*(values[each.name] for each in self.effects))
        present = [each for each in self.departures if each.name in values]
        return sum((each.log_rates(values[each.name]) for each in present), rates)


def by_age(effect: Array) -> Array:
    """Lay an effect along the age axis of a surface."""
    return effect[..., None, :]


def by_year(effect: Array) -> Array:
    """Lay an effect along the year axis of a surface."""
    return effect[..., :, None]


def by_cohort(effect: Array, grid: Grid) -> Array:
    """Lay an effect along the diagonals of a surface."""
    return effect[..., grid.cohort_positions]
