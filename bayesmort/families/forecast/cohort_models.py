"""Forecast models with an effect of the year of birth.

A cell's cohort is its year less the middle single age of its band: year - 52 for ages 50-54.
An open band counts as wide as the band before it.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesmort.families.forecast.effects import Effect, Stationary
from bayesmort.families.forecast.grid import Grid
from bayesmort.families.forecast.model import ForecastModel, Values, by_age, by_cohort, by_year
from bayesmort.families.forecast.period_models import LeeCarter
from bayesmort.types import Array


@dataclass(frozen=True, repr=False)
class Kermack(ForecastModel):
    """The age-cohort model of Kermack and others (1934; Hannerz 2023, equation 2.5)::

        log m(x, t) = alpha(x) + gamma(t - x),    sum(gamma) = 0

    alpha is the standard cohort's log rate, and gamma carries the trend. The arguments are those
    of `ForecastModel`.
    """

    def _effects(self, grid: Grid) -> list[Effect]:
        return [Effect("alpha", "age", grid), self._trend("gamma", grid, axis="cohort")]

    def _log_rates(self, effects: Values, grid: Grid) -> Array:
        return by_age(effects["alpha"]) + by_cohort(effects["gamma"], grid)


@dataclass(frozen=True, repr=False)
class AgePeriodCohort(ForecastModel):
    """The age-period-cohort model::

        log m(x, t) = alpha(x) + kappa(t) + gamma(t - x)

    kappa sums to zero and carries the trend. gamma is an AR(1) without level or slope. The
    arguments are those of `ForecastModel`.
    """

    def _effects(self, grid: Grid) -> list[Effect]:
        return [
            Effect("alpha", "age", grid),
            self._trend("kappa", grid),
            Stationary("gamma", "cohort", grid, degree=1),
        ]

    def _log_rates(self, effects: Values, grid: Grid) -> Array:
        cohort = by_cohort(effects["gamma"], grid)
        return by_age(effects["alpha"]) + by_year(effects["kappa"]) + cohort


@dataclass(frozen=True, repr=False)
class RenshawHaberman(LeeCarter):
    """Renshaw and Haberman's model (2006; Hannerz 2023, equation 2.7)::

        log m(x, t) = alpha(x) + beta(x) kappa(t) + gamma(t - x)

    beta sums to one, and kappa and gamma to zero. gamma is an AR(1), and has no slope either: a
    slope trades almost freely with kappa's drift, and fits would differ from run to run. The
    arguments are those of `LeeCarter`.
    """

    _classical_methods: ClassVar[tuple[str, ...]] = ("poisson",)

    def _effects(self, grid: Grid, common: bool = False) -> list[Effect]:
        return [*super()._effects(grid), Stationary("gamma", "cohort", grid, degree=1)]

    def _log_rates(self, effects: Values, grid: Grid) -> Array:
        return super()._log_rates(effects, grid) + by_cohort(effects["gamma"], grid)


@dataclass(frozen=True, repr=False)
class Plat(ForecastModel):
    """Plat's model (2009; Hannerz 2023, equation 2.8)::

        log m(x, t) = alpha(x) + kappa1(t) + kappa2(t) (mean x - x)
                      + kappa3(t) max(mean x - x, 0) + gamma(t - x)

    The three indices are correlated, and each sums to zero. gamma is an AR(1) without level, slope
    or curvature, which the other terms can mimic exactly. The arguments are those of
    `ForecastModel`.
    """

    def _effects(self, grid: Grid) -> list[Effect]:
        per_age = 1 / grid.middles.std()
        level = self._trend("kappa1", grid)
        slope = self._trend("kappa2", grid, unit=per_age, leaders=(level,))
        return [
            Effect("alpha", "age", grid),
            level,
            slope,
            self._trend("kappa3", grid, unit=per_age, leaders=(level, slope)),
            Stationary("gamma", "cohort", grid, degree=2),
        ]

    def _log_rates(self, effects: Values, grid: Grid) -> Array:
        below = grid.middles.mean() - grid.middles
        return (
            by_age(effects["alpha"])
            + by_year(effects["kappa1"])
            + by_year(effects["kappa2"]) * below
            + by_year(effects["kappa3"]) * np.maximum(below, 0)
            + by_cohort(effects["gamma"], grid)
        )
