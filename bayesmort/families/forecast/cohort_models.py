"""Forecast models with an effect of the year of birth.

A cell's cohort is its year less the middle single age of its band: year - 52 for ages 50-54.
An open band counts as wide as the band before it.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.errors import DataError
from bayesmort.families.forecast.effects import Effect, Stationary, Trend
from bayesmort.families.forecast.formula import Formula, by_age, by_cohort, by_year
from bayesmort.families.forecast.grid import Grid
from bayesmort.families.forecast.model import ForecastModel, LeeCarter
from bayesmort.families.forecast.period_models import CairnsBlakeDowd, logit_formula
from bayesmort.types import Array

_FEWEST_AGES_FOR_M7 = 4


@dataclass(frozen=True, repr=False)
class Kermack(ForecastModel):
    """The age-cohort model of Kermack and others (1934; Hannerz 2023, equation 2.5)::

        log m(x, t) = alpha(x) + gamma(t - x),    sum(gamma) = 0

    alpha is the standard cohort's log rate, and gamma carries the trend. The arguments are those
    of `ForecastModel`.
    """

    def formula(self, grid: Grid) -> Formula:
        effects = [Effect("alpha", "age", grid), Trend("gamma", "cohort", grid, kind=self.trend)]
        return Formula(
            effects,
            lambda alpha, gamma: by_age(alpha) + by_cohort(gamma, grid),
            likelihood=self.likelihood,
        )


@dataclass(frozen=True, repr=False)
class AgePeriodCohort(ForecastModel):
    """The age-period-cohort model::

        log m(x, t) = alpha(x) + kappa(t) + gamma(t - x)

    kappa sums to zero and carries the trend. gamma is an AR(1) without level or slope. The
    arguments are those of `ForecastModel`.
    """

    def formula(self, grid: Grid) -> Formula:
        effects = [
            Effect("alpha", "age", grid),
            Trend("kappa", "year", grid, kind=self.trend),
            Stationary("gamma", "cohort", grid, degree=1),
        ]

        def log_rates(alpha: Array, kappa: Array, gamma: Array) -> Array:
            return by_age(alpha) + by_year(kappa) + by_cohort(gamma, grid)

        return Formula(effects, log_rates, likelihood=self.likelihood)


@dataclass(frozen=True, repr=False)
class RenshawHaberman(LeeCarter):
    """Renshaw and Haberman's model (2006; Hannerz 2023, equation 2.7)::

        log m(x, t) = alpha(x) + beta(x) kappa(t) + gamma(t - x)

    beta sums to one, and kappa and gamma to zero. gamma is an AR(1), and has no slope either: a
    slope trades almost freely with kappa's drift, and fits would differ from run to run. The
    arguments are those of `LeeCarter`.
    """

    def formula(self, grid: Grid) -> Formula:
        effects = [*super().formula(grid).effects, Stationary("gamma", "cohort", grid, degree=1)]

        def log_rates(alpha: Array, beta: Array, kappa: Array, gamma: Array) -> Array:
            return by_age(alpha) + by_age(beta) * by_year(kappa) + by_cohort(gamma, grid)

        return Formula(effects, log_rates, self.departure, likelihood=self.likelihood)


@dataclass(frozen=True, repr=False)
class Plat(ForecastModel):
    """Plat's model (2009; Hannerz 2023, equation 2.8)::

        log m(x, t) = alpha(x) + kappa1(t) + kappa2(t) (mean x - x)
                      + kappa3(t) max(mean x - x, 0) + gamma(t - x)

    The three indices are correlated, and each sums to zero. gamma is an AR(1) without level, slope
    or curvature, which the other terms can mimic exactly. The arguments are those of
    `ForecastModel`.
    """

    def formula(self, grid: Grid) -> Formula:
        below, per_age = grid.middles.mean() - grid.middles, 1 / grid.middles.std()
        effects = [
            Effect("alpha", "age", grid),
            level := Trend("kappa1", "year", grid, kind=self.trend),
            slope := Trend("kappa2", "year", grid, unit=per_age, kind=self.trend, leaders=(level,)),
            Trend("kappa3", "year", grid, unit=per_age, kind=self.trend, leaders=(level, slope)),
            Stationary("gamma", "cohort", grid, degree=2),
        ]

        def log_rates(alpha: Array, k1: Array, k2: Array, k3: Array, gamma: Array) -> Array:
            straight = by_age(alpha) + by_year(k1) + by_year(k2) * below
            return straight + by_year(k3) * np.maximum(below, 0) + by_cohort(gamma, grid)

        return Formula(effects, log_rates, likelihood=self.likelihood)


@dataclass(frozen=True, repr=False)
class M7(CairnsBlakeDowd):
    """Model M7 of Cairns and others (2009), for ages above about 55::

        logit q(x, t) = intercept + kappa1(t) + (slope + kappa2(t)) (x - mean x)
                        + (curvature + kappa3(t)) ((x - mean x)^2 - var x) + gamma(t - x)

    It is `CairnsBlakeDowd` with a bend in age and an effect of the year of birth. The three indices
    are correlated, and each sums to zero. gamma is an AR(1) without level, slope or curvature,
    which the other terms can mimic exactly. The arguments are those of `ForecastModel`, and
    ``likelihood="binomial"`` is the form that R's StMoMo fits by default.

    Examples
    --------
    >>> men = bm.datasets.load("denmark").query("sex == 'male' and year >= 1990")
    >>> men = men[men["age"].str.fullmatch("[678].")]
    >>> bm.M7(likelihood="binomial").fit_classical(men).parameter_count
    118
    """

    def default_priors(self) -> dict[str, Prior]:
        return super().default_priors() | {"curvature": Prior("Normal", mu=0, sigma=0.005)}

    def formula(self, grid: Grid) -> Formula:
        if grid.ages.size < _FEWEST_AGES_FOR_M7:
            raise DataError(
                f"M7 needs at least {_FEWEST_AGES_FOR_M7} age bands to tell cohorts from years, "
                f"but the data have {grid.ages.size}. Add ages, or use CairnsBlakeDowd."
            )
        line, x = super().formula(grid).effects, grid.middles - grid.middles.mean()
        bend, unit = x**2 - x.var(), 1 / (x**2).std()
        leaders = tuple(each for each in line if isinstance(each, Trend))
        effects = [
            *line,
            Effect("curvature", None, grid, unit=unit),
            Trend("kappa3", "year", grid, unit=unit, kind=self.trend, leaders=leaders),
            Stationary("gamma", "cohort", grid, degree=2),
        ]

        def logit(*values: Array) -> Array:
            intercept, slope, k1, k2, curvature, k3, gamma = values
            straight = by_year(intercept[..., None] + k1) + by_year(slope[..., None] + k2) * x
            return straight + by_year(curvature[..., None] + k3) * bend + by_cohort(gamma, grid)

        return logit_formula(self, grid, effects, logit, "parabola")
