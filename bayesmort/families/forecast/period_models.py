"""Forecast models whose rates move with calendar time alone."""

from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.core.priors import Prior
from bayesmort.engine import ops
from bayesmort.engine.settings import whole_number
from bayesmort.errors import DataError, SpecificationError, unknown_name
from bayesmort.families.forecast.departure import (
    Addition,
    CohortShocks,
    Departure,
    DepartureOfGroups,
)
from bayesmort.families.forecast.effects import (
    Effect,
    GroupDepartures,
    GroupLoadings,
    Loading,
    Walk,
)
from bayesmort.families.forecast.grid import Grid, death_counts
from bayesmort.families.forecast.model import ForecastModel, Values, by_age, by_year
from bayesmort.types import Array

if TYPE_CHECKING:
    from bayesmort.families.forecast.classical import ClassicalForecastFit

_DEPARTURES = (None, "smooth")
_FIRST_AGE_ON_A_LINE = 30


@dataclass(frozen=True, repr=False)
class LeeCarter(ForecastModel):
    """Lee and Carter's model (1992; Hannerz 2023, equation 2.6)::

        log m(x, t) = alpha(x) + beta(x) kappa(t),    sum(beta) = 1,  sum(kappa) = 0

    Parameters
    ----------
    group, likelihood, trend, exclude_years
        As for every forecast model: see `ForecastModel`.
    beta_sd
        The prior standard deviation of each beta, as a multiple of the mean beta.
    departure : {None, "smooth"}
        None is the paper's model. "smooth" adds a few smooth functions of age, each times an index
        that follows the law of ``trend``, so that the ages' shares of the improvement can change.
        The data decide its size.
    """

    _: KW_ONLY
    beta_sd: float = 1.0
    departure: str | None = None

    _classical_methods: ClassVar[tuple[str, ...]] = ("svd", "poisson")

    def __post_init__(self) -> None:
        _check_positive("beta_sd", self.beta_sd)
        if self.departure not in _DEPARTURES:
            raise SpecificationError(unknown_name("departure", self.departure, _DEPARTURES))
        super().__post_init__()

    def _effects(self, grid: Grid, common: bool = False) -> list[Effect]:
        return [
            Effect("alpha", "age", grid),
            Loading("beta", "age", grid, common=common, sd=self.beta_sd),
            self._trend("kappa", grid, unit=grid.ages.size, common=common),
        ]

    def _log_rates(self, effects: Values, grid: Grid) -> Array:
        return by_age(effects["alpha"]) + by_age(effects["beta"]) * by_year(effects["kappa"])

    def _departures(self, grid: Grid, common: bool = False) -> list[Addition]:
        if self.departure is None:
            return []
        law = Walk(
            "departure", "year", grid, common=common, changing=self.trend == "changing_drift"
        )
        departures: list[Addition] = [Departure(law.name, "year", grid, common=common, law=law)]
        # Wider bands blend the cohorts, and a model may have its own term for them.
        if np.median(grid.spans) == 1 and all(
            each.axis != "cohort" for each in self._effects(grid)
        ):
            departures.append(CohortShocks("departure_cohort", "cohort", grid, common=common))
        return departures

    def estimate_classical(
        self, cells: xr.Dataset, *args: Any, **options: Any
    ) -> "ClassicalForecastFit":
        return ForecastModel.estimate_classical(self._without_departure(), cells, *args, **options)

    def _without_departure(self) -> "LeeCarter":
        priors = {k: v for k, v in self.priors.items() if not k.startswith("departure_")}
        return replace(self, departure=None, priors=priors)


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
        from it by indices that are stationary, like kappa_group.
    """

    group: str = field()
    _: KW_ONLY
    group_terms: bool = True
    age_terms: int = 6
    beta_group_sd: float = 0.1

    def __post_init__(self) -> None:
        if self.group is None:
            raise SpecificationError("LiLee needs the column of groups, as in LiLee('decile').")
        whole_number("age_terms", self.age_terms, 0)
        _check_positive("beta_group_sd", self.beta_group_sd)
        super().__post_init__()

    def _effects(self, grid: Grid, common: bool = True) -> list[Effect]:
        effects = super()._effects(grid, common)
        if self.group_terms:
            effects += [
                GroupLoadings(
                    "beta_group",
                    "age",
                    grid,
                    sd=0.5,
                    own_sd=self.beta_group_sd,
                    terms=self.age_terms,
                ),
                GroupDepartures("kappa_group", "year", grid, unit=grid.ages.size),
            ]
        return effects

    def _log_rates(self, effects: Values, grid: Grid) -> Array:
        common = by_age(effects["beta"]) * by_year(effects["kappa"])
        log_rates = by_age(effects["alpha"]) + common[..., None, :, :]
        if self.group_terms:
            return log_rates + by_age(effects["beta_group"]) * by_year(effects["kappa_group"])
        return log_rates

    def _departures(self, grid: Grid, common: bool = True) -> list[Addition]:
        departures = super()._departures(grid, common)
        if departures and self.group_terms:
            law = GroupDepartures("departure_group", "year", grid)
            departures.append(DepartureOfGroups(law.name, "year", grid, law=law))
        return departures

    def _gain(self, name: str, known: Values, start: Values, cells: xr.Dataset) -> Array:
        if name != "kappa_group":
            return super()._gain(name, known, start, cells)
        # Ages with few deaths leave the size of the other ages' loadings loose, and the index must
        # shrink as those grow.
        weights = death_counts(cells).sum("year").values * start["beta_group"]
        return (known["beta_group"] * (weights / (weights * start["beta_group"]).sum())).sum()

    def _cells(self, table: xr.Dataset) -> xr.Dataset:
        if table.sizes["group"] < 2:
            raise DataError(
                f"LiLee needs two or more groups, but column {self.group!r} holds one. "
                "Use LeeCarter for one population."
            )
        return super()._cells(table)


@dataclass(frozen=True, repr=False)
class CairnsBlakeDowd(ForecastModel):
    """The model of Cairns, Blake and Dowd (2006), for ages above about 55::

        logit q(x, t) = intercept + kappa1(t) + (slope + kappa2(t)) (x - mean x)

    q = 1 - exp(-m) is the yearly probability of death. Both indices sum to zero, and are
    correlated. The arguments are those of `ForecastModel`.
    """

    def default_priors(self) -> dict[str, Prior]:
        """The priors that apply unless ``priors=`` names others."""
        return super().default_priors() | {"slope": Prior("Normal", mu=0.1, sigma=0.05)}

    def _misuse(self, grid: Grid) -> list[str]:
        if grid.ages[0] >= _FIRST_AGE_ON_A_LINE:
            return []
        return [
            f"CairnsBlakeDowd puts all ages on one line, but these start at {grid.ages[0]:g}, and "
            "the rates of the young lie far from it. Keep the ages from about 55, or use "
            "LeeCarter(departure='smooth')."
        ]

    def _effects(self, grid: Grid) -> list[Effect]:
        level, per_age = self._trend("kappa1", grid), 1 / grid.middles.std()
        return [
            Effect("intercept", None, grid),
            Effect("slope", None, grid, unit=per_age),
            level,
            self._trend("kappa2", grid, unit=per_age, leaders=(level,)),
        ]

    def _log_rates(self, effects: Values, grid: Grid) -> Array:
        level = effects["intercept"][..., None] + effects["kappa1"]
        slope = effects["slope"][..., None] + effects["kappa2"]
        logit = by_year(level) + by_year(slope) * (grid.middles - grid.middles.mean())
        return ops.log(ops.softplus(logit))

    def _initial(self, log_rates: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
        slope, intercept = np.polyfit(grid.middles - grid.middles.mean(), log_rates.T, 1)
        return {"intercept": intercept, "slope": slope}


@dataclass(frozen=True, repr=False)
class Brass(ForecastModel):
    """Brass's logit model (1971; Hannerz 2023, equations 2.9 and 2.10), moving in time::

        logit F(x, t) = alpha(t) + beta(t) logit F_standard(x),    sum(alpha) = sum(log_beta) = 0

    F is the probability of dying between the first age and x. The standard is estimated too, as
    the log death rates ``log_standard``. An open band counts as wide as the band before it.

    Parameters
    ----------
    group, likelihood, trend, exclude_years
        As for every forecast model: see `ForecastModel`.
    slope
        False fixes beta at one, which gives equation 2.10.
    """

    _: KW_ONLY
    slope: bool = True

    _cumulative: ClassVar[tuple[str, ...]] = ("log_standard",)

    def _effects(self, grid: Grid) -> list[Effect]:
        level = self._trend("alpha", grid)
        # The logits of a life table spread over about two units.
        slope = [self._trend("log_beta", grid, unit=0.5, leaders=(level,))] if self.slope else []
        return [Effect("log_standard", "age", grid), level, *slope]

    def _log_rates(self, effects: Values, grid: Grid) -> Array:
        hazard = ops.cumsum(ops.exp(effects["log_standard"]) * grid.spans, axis=-1)
        logit = by_age(hazard + ops.log1mexp(-hazard))
        if self.slope:
            logit = by_year(ops.exp(effects["log_beta"])) * logit
        by_end = ops.softplus(by_year(effects["alpha"]) + logit)
        within = ops.concatenate([by_end[..., :1], by_end[..., 1:] - by_end[..., :-1]], axis=-1)
        return ops.log(within) - np.log(grid.spans)

    def _initial(self, log_rates: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
        return {"log_standard": log_rates}


def _check_positive(name: str, value: float) -> None:
    if not isinstance(value, Real) or not 0 < value < np.inf:
        raise SpecificationError(f"{name} must be a positive number, not {value!r}.")
