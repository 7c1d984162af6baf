"""Further forecast models whose rates move with calendar time alone."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.engine import ops
from bayesmort.engine.settings import whole_number
from bayesmort.errors import DataError, SpecificationError
from bayesmort.families.forecast import svd
from bayesmort.families.forecast.effects import (
    Effect,
    GroupIndices,
    GroupLoadings,
    Loading,
    Stationary,
    Trend,
)
from bayesmort.families.forecast.formula import Formula, by_age, by_year
from bayesmort.families.forecast.grid import Grid
from bayesmort.families.forecast.model import ForecastModel, LeeCarter
from bayesmort.types import Array, Floats

_FIRST_AGE_ON_A_LINE = 30


@dataclass(frozen=True, repr=False)
class LiLee(LeeCarter):
    """Li and Lee's coherent model (2005; Kallestrup-Lamb and Rosenskjold 2017, equation 5)::

        log m(i, x, t) = alpha(i, x) + beta(x) kappa(t) + beta_group(i, x) kappa_group(i, t)

    The paper writes B and K for the common beta and kappa. Every beta sums to one and every kappa
    to zero. Each kappa_group is a stationary AR(1), so the groups cannot drift apart for ever.
    All terms are estimated together, and kappa_group sums to zero over the groups as well.

    Parameters
    ----------
    group
        The column of groups.
    likelihood, trend, exclude_years, beta_sd
        As for `LeeCarter`.
    group_terms
        False leaves the last term out, which gives the common-factor model.
    age_terms
        How many cosines of age shape each beta_group. 0 moves all of a group's ages alike.
    beta_group_sd
        How far each beta_group may depart from the shape that the groups share: the prior standard
        deviation, as a multiple of the mean beta.
    departure : {None, "smooth"}
        As for `LeeCarter`, and common to the groups. With ``group_terms`` each group may differ
        from it by indices that are stationary, like kappa_group. These take the place of the
        cosines, so beta_group is flat.
    """

    group: str = field()
    _: KW_ONLY
    group_terms: bool = True
    age_terms: int = 6
    beta_group_sd: float = 0.1

    def formula(self, grid: Grid) -> Formula:
        if len(grid.labels("group")) < 2:
            raise DataError(
                f"LiLee needs two or more groups, but column {self.group!r} holds one. "
                "Use LeeCarter for one population."
            )
        # Two ways to give a group's ages their own course would give the posterior two modes.
        terms = 0 if self.departure else self.age_terms
        ages, own_sd = grid.ages.size, self.beta_group_sd
        effects = [
            Effect("alpha", "age", grid),
            Loading("beta", "age", grid, common=True, sd=self.beta_sd),
            Trend("kappa", "year", grid, unit=ages, common=True, kind=self.trend),
        ]
        if self.group_terms:
            effects += [
                GroupLoadings("beta_group", "age", grid, sd=0.5, own_sd=own_sd, terms=terms),
                GroupIndices("kappa_group", "year", grid, unit=ages),
            ]

        def log_rates(alpha: Array, beta: Array, kappa: Array, *own: Array) -> Array:
            common = by_age(alpha) + (by_age(beta) * by_year(kappa))[..., None, :, :]
            if not self.group_terms:
                return common
            beta_group, kappa_group = own
            return common + by_age(beta_group) * by_year(kappa_group)

        decomposition = partial(svd.li_lee, group_terms=self.group_terms)
        return Formula(
            effects, log_rates, self.departure, likelihood=self.likelihood, svd=decomposition
        )

    def __post_init__(self) -> None:
        if self.group is None:
            raise SpecificationError("LiLee needs the column of groups, as in LiLee('decile').")
        whole_number("age_terms", self.age_terms, 0)
        is_shaped = self.age_terms != LiLee.age_terms or self.beta_group_sd != LiLee.beta_group_sd
        if self.departure and self.age_terms and is_shaped:
            raise SpecificationError(
                "With a departure beta_group is flat, so age_terms and beta_group_sd have no "
                "effect. Leave them out, or leave out the departure."
            )
        super().__post_init__()


@dataclass(frozen=True, repr=False)
class CairnsBlakeDowd(ForecastModel):
    """The model of Cairns, Blake and Dowd (2006), for ages above about 55::

        logit q(x, t) = intercept + kappa1(t) + (slope + kappa2(t)) (x - mean x)

    q = 1 - exp(-m) is the yearly probability of death, or m / (1 + m / 2) under the binomial
    likelihood. Both indices sum to zero, and are correlated. The arguments are those of
    `ForecastModel`.
    """

    def default_priors(self) -> dict[str, Prior]:
        return super().default_priors() | {"slope": Prior("Normal", mu=0.1, sigma=0.05)}

    def formula(self, grid: Grid) -> Formula:
        x, per_age = grid.middles - grid.middles.mean(), 1 / grid.middles.std()
        effects = [
            Effect("intercept", None, grid),
            Effect("slope", None, grid, unit=per_age),
            level := Trend("kappa1", "year", grid, kind=self.trend),
            Trend("kappa2", "year", grid, unit=per_age, kind=self.trend, leaders=(level,)),
        ]

        def logit(intercept: Array, slope: Array, kappa1: Array, kappa2: Array) -> Array:
            return by_year(intercept[..., None] + kappa1) + by_year(slope[..., None] + kappa2) * x

        return logit_formula(self, grid, effects, logit, "line")


def logit_formula(
    model: ForecastModel,
    grid: Grid,
    effects: Sequence[Effect],
    logit: Callable[..., Array],
    shape: str,
) -> Formula:
    """Make the formula of a model that gives logit q a simple ``shape`` in age."""

    def predictor(*values: Array) -> Array:
        return (
            logit(*values)
            if model.likelihood == "binomial"
            else ops.log(ops.softplus(logit(*values)))
        )

    def line(crude: Floats) -> dict[str, Floats]:
        fitted = np.polyfit(grid.middles - grid.middles.mean(), crude.T, 1)
        return dict(zip(("slope", "intercept"), fitted, strict=True))

    too_young = (
        f"{type(model).__name__} puts all ages on one {shape}, but these start at "
        f"{grid.ages[0]:g}, and the rates of the young lie far from it. Keep the ages from "
        "about 55, or use LeeCarter(departure='smooth')."
    )
    doubts = [too_young] if grid.ages[0] < _FIRST_AGE_ON_A_LINE else []
    return Formula(effects, predictor, likelihood=model.likelihood, guess=line, doubts=doubts)


@dataclass(frozen=True, repr=False)
class Brass(ForecastModel):
    """Brass's logit model (1971; Hannerz 2023, equations 2.9 and 2.10), moving in time::

        logit F(x, t) = alpha(t) + beta(t) logit F_standard(x),    sum(alpha) = sum(log_beta) = 0

    F is the probability of dying between the first age and x. The standard is estimated too, as
    the log death rates ``log_standard``. An open band counts as wide as the band before it. Under
    the binomial likelihood, q is this life table's probability of dying within a year.

    Parameters
    ----------
    group, likelihood, trend, exclude_years
        As for every forecast model: see `ForecastModel`.
    slope
        True lets log_beta follow a trend, as alpha does. "stationary" is what Brass (1974) found
        in long series: beta fluctuates around a central value near 1, whatever alpha does. Then
        log_beta is an AR(1), and its forecast returns to its long-run mean. False fixes beta at
        one, which gives equation 2.10.
    """

    _: KW_ONLY
    slope: bool | str = True

    def formula(self, grid: Grid) -> Formula:
        level = Trend("alpha", "year", grid, kind=self.trend)
        # The logits of a life table spread over about two units.
        slope: Effect = Trend("log_beta", "year", grid, unit=0.5, kind=self.trend, leaders=(level,))
        if self.slope == "stationary":
            slope = Stationary("log_beta", "year", grid, unit=0.5)
        effects = [Effect("log_standard", "age", grid, cumulative=True), level]

        def predictor(log_standard: Array, alpha: Array, log_beta: Array = None) -> Array:
            hazard = ops.cumsum(ops.exp(log_standard) * grid.spans, axis=-1)
            logit = by_age(hazard + ops.log1mexp(-hazard))
            if self.slope:
                logit = by_year(ops.exp(log_beta)) * logit
            by_end = ops.softplus(by_year(alpha) + logit)
            within = ops.concatenate([by_end[..., :1], by_end[..., 1:] - by_end[..., :-1]], axis=-1)
            if self.likelihood == "binomial":
                return within / grid.spans + ops.log1mexp(-within / grid.spans)
            return ops.log(within) - np.log(grid.spans)

        effects = [*effects, slope] if self.slope else effects
        return Formula(effects, predictor, likelihood=self.likelihood)

    def __post_init__(self) -> None:
        if isinstance(self.slope, str) and self.slope != "stationary":
            raise SpecificationError(f"slope is True, False or 'stationary', not {self.slope!r}.")
        super().__post_init__()
