"""The forecast from which excess deaths are measured.

An excess is a few per cent of the deaths, so the forecast must start from where each age's rate
really stands, and must know that a hard winter strikes all ages and both sexes at once.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.families.forecast.effects import Effect, GroupIndices, Loading, Trend
from bayesmort.families.forecast.formula import Formula, by_age, by_year
from bayesmort.families.forecast.grid import Grid
from bayesmort.families.forecast.model import ForecastModel
from bayesmort.families.forecast.time_series import polynomials, waves
from bayesmort.types import Array, Floats

_MOST_COSINES = 12


@dataclass(frozen=True, eq=False)
class Slopes(Loading):
    """How much faster or slower than the common trend each age's log rate changes in a year.

    It is a level and some cosines of age, of which the k-th has spread ``sd / k``.
    """

    @property
    def offset(self) -> float:
        return 0.0

    @property
    def basis(self) -> Floats:
        return np.vstack([polynomials(self.size, 0), waves(self.size)[0][:_MOST_COSINES]])

    def typical_variance(self) -> Floats:
        return self.size * (self.sd / np.maximum(np.arange(len(self.basis)), 1)) ** 2


@dataclass(frozen=True, repr=False)
class Baseline(ForecastModel):
    """The model in `ExcessDeaths`'s docstring. It is linear in its effects, so it samples fast."""

    def default_priors(self) -> dict[str, Prior]:
        # kappa and the departure's broadest shape both move all ages at once. Each takes half the
        # variance that one index has in the other models, or totals would be too wide.
        halved = {
            f"{effect}_{scale}_sd": Prior("LogNormal", mu=mu, sigma=sigma)
            for effect in ("kappa", "departure")
            for scale, mu, sigma in (
                ("step", -4.75, 0.7),
                ("drift", -5.35, 0.6),
                ("shock", -4.95, 0.7),
            )
        }
        return super().default_priors() | halved

    def formula(self, grid: Grid) -> Formula:
        effects = [
            Effect("alpha", "age", grid),
            Slopes("slope", "age", grid, unit=0.01, sd=0.01),
            Trend("kappa", "year", grid, common=grid.groups is not None),
        ]
        if grid.groups is not None:
            effects.append(GroupIndices("kappa_group", "year", grid))
        elapsed = (grid.years - grid.first_year)[:, None]

        def log_rates(alpha: Array, slope: Array, kappa: Array, *own: Array) -> Array:
            shared = by_year(kappa) if grid.groups is None else by_year(kappa)[..., None, :, :]
            line = by_age(alpha) + by_age(slope) * elapsed
            return sum(map(by_year, own), line + shared)

        return Formula(effects, log_rates, "smooth", likelihood=self.likelihood)
