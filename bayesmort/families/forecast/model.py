"""Lee and Carter's model, and what every other forecast model shares with it.

For age x and year t, and for each group if there are several:

    deaths(x, t) ~ Poisson(exposure(x, t) m(x, t)),    log m(x, t) = a formula of effects

or, under the binomial likelihood:

    deaths(x, t) ~ Binomial(exposure(x, t) + deaths(x, t) / 2, q(x, t)),    logit q = that formula

An effect is a vector along age, year or cohort, which meets its constraints in every draw:

    Effect       a level, with the prior of its own name
    Loading      Normal around 1 / ages; it sums to one
    Trend        k(t) = k(t - 1) + trend + Normal(0, step_sd). Under "changing_drift" the drift
                 wanders as an AR(1) of size drift_sd, and each year has a passing shock of shock_sd
    Stationary   g(t) = rho g(t - 1) + Normal(0, step_sd)

Equation numbers are those of Hannerz's thesis (2023). The other models are in period_models.py and
cohort_models.py.
"""

from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real

import numpy as np
import xarray as xr

from bayesmort.core.classical import issued
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.data.frames import warn_of
from bayesmort.engine.settings import Start
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.forecast import maximum_likelihood, svd
from bayesmort.families.forecast.classical import ClassicalForecastFit, classical_fit
from bayesmort.families.forecast.effects import Effect, GaussianEffect, Loading, Trend
from bayesmort.families.forecast.fit import ForecastFit
from bayesmort.families.forecast.formula import Formula, by_age, by_year
from bayesmort.families.forecast.grid import Grid, as_years, on_calendar, yearly_counts
from bayesmort.types import Array, Columns, TableLike

LEVEL_PRIOR = Prior("Normal", mu=-4.5, sigma=3)
COUPLING_PRIOR = Prior("Normal", mu=0, sigma=0.5)
# By the end of a hyperparameter's name. Sizes are yearly changes in log rates, and the scales
# stay off zero because a forecast without noise is never believable.
PRIORS_BY_ENDING = {
    "_trend": Prior("Normal", mu=0, sigma=0.03),
    "_step_sd": Prior("LogNormal", mu=-4.4, sigma=0.7),
    "_drift_sd": Prior("LogNormal", mu=-5.0, sigma=0.6),
    "_shock_sd": Prior("LogNormal", mu=-4.6, sigma=0.7),
    "_rho": Prior("Beta", alpha=6, beta=2),
    "_roughness": Prior("Normal", mu=0, sigma=0.5),
}

_CHOICES = {
    "likelihood": ("poisson", "negative_binomial", "binomial"),
    "trend": ("changing_drift", "random_walk"),
    "departure": (None, "smooth"),
}
# A stand-in for the data, where only the names of the effects matter.
_ANY_GRID = Grid(np.array(["a", "b"]), np.arange(5), np.arange(5.0), np.ones(5), 0)


@dataclass(frozen=True, repr=False)
class ForecastModel(Model[ForecastFit]):
    """A model of death rates by year and age, whose time series can be continued.

    Parameters
    ----------
    group
        The column of groups, if there are several. Except under `LiLee`, each has its own model.
    likelihood : {"poisson", "negative_binomial", "binomial"}
        The distribution of the deaths in a cell. Under "binomial" the model's formula gives the
        logit of the yearly probability q, in place of log m. The table still holds person-years,
        from which the number at risk is exposure + deaths / 2, and `rates` are still central:
        m = q / (1 - q / 2). A life table with ``ax="half"`` has that very q at single ages.
    trend : {"changing_drift", "random_walk"}
        The law of a trending index. "random_walk" has one fixed drift, as in the papers.
        "changing_drift" lets the drift wander around its mean, and adds shocks that last a year.
    exclude_years
        Years to leave out, such as a pandemic's. They keep their place in the calendar.
    """

    group: str | None = None
    _: KW_ONLY
    likelihood: str = "poisson"
    trend: str = "changing_drift"
    exclude_years: tuple[int, ...] = ()

    def declare(self, cells: xr.Dataset) -> None:
        from bayesmort.families.forecast.declaration import add_axes, declare_effect

        formula, known = self.formula(Grid.of(cells)), {}
        add_axes(formula.all_effects)
        for effect in formula.all_effects:
            if isinstance(effect, GaussianEffect):
                for name in effect.hyperparameters:
                    known[name] = self.declare_prior(name, effect.batch_dims or None)
                known[effect.name] = declare_effect(effect, known, cells)
            else:
                known[effect.name] = self.declare_prior(effect.name, effect.dims or None)
        log_size = np.log(formula.at_risk(cells).where(cells["observed"], 1.0).values)
        self.declare_deaths(None, cells, log_mean=formula.log_risks(known) + log_size)

    def fit_classical(
        self,
        data: TableLike,
        *,
        columns: Columns = None,
        method: str | None = None,
        smooth: bool = False,
        refit: bool = True,
    ) -> ClassicalForecastFit:
        """Make the frequentist fit, which has no priors, changing drift or departure.

        Parameters
        ----------
        data, columns
            As in `fit`.
        method : {"svd", "poisson", "binomial"}
            `LeeCarter` and `LiLee` default to "svd". Every model has Poisson maximum likelihood.
            A model with the binomial likelihood has only binomial maximum likelihood.
        smooth
            Before the SVD, smooth each year's log rates by a cubic spline.
        refit
            After the SVD, refit kappa to each year's life expectancy.

        Returns
        -------
        The estimates. They come with a `ReliabilityWarning` if the deaths are too few, or if their
        forecast strays from the data's own trend. Maximum likelihood gives `aic` and `bic` too.
        """
        fit = issued(classical_fit(self, self.prepare(data, columns), method, smooth, refit))
        return replace(fit, notes=(*fit.notes, *fit.doubts))

    def formula(self, grid: Grid) -> Formula:
        """Give the effects and the equation on this grid. It is all that a subclass supplies."""
        raise NotImplementedError

    def benchmark(self) -> "ForecastModel":
        """Give the model whose classical fit a backtest scores beside this one."""
        return LeeCarter(self.group, exclude_years=self.exclude_years)

    def default_priors(self) -> dict[str, Prior]:
        priors = {}
        for effect in self.formula(_ANY_GRID).all_effects:
            if not isinstance(effect, GaussianEffect):
                priors[effect.name] = LEVEL_PRIOR
                continue
            for name in effect.hyperparameters:
                priors[name] = PRIORS_BY_ENDING.get(name[len(effect.name) :], COUPLING_PRIOR)
        return priors

    def prepare(self, data: TableLike, columns: Columns) -> xr.Dataset:
        table = yearly_counts(data, columns, self.group)
        cells = on_calendar(table, self.exclude_years)
        self.formula(Grid.of(cells))  # A model refuses here a grid that it cannot take.
        warn_of(cells.attrs["notices"][len(table.attrs["notices"]) :])
        return cells

    def with_pilot(self, cells: xr.Dataset) -> xr.Dataset:
        return maximum_likelihood.with_pilot(self.formula(Grid.of(cells)), cells)

    def starting_point(self, cells: xr.Dataset) -> Start:
        effects = self.formula(Grid.of(cells)).effects
        return Start({each.name: cells[f"pilot_{each.name}"].values for each in effects})

    def estimate_classical(self, cells: xr.Dataset) -> ClassicalForecastFit:
        return classical_fit(self, cells)

    def fit_class(self) -> type[ForecastFit]:
        return ForecastFit

    def __post_init__(self) -> None:
        if self.group is not None and not isinstance(self.group, str):
            raise SpecificationError(f"group must be the name of a column, not {self.group!r}.")
        for name, value in self._arguments().items():
            if name in _CHOICES and value not in _CHOICES[name]:
                raise SpecificationError(unknown_name(name, value, _CHOICES[name]))
            if name.endswith("_sd") and not (isinstance(value, Real) and 0 < float(value) < np.inf):
                raise SpecificationError(f"{name} must be a positive number, not {value!r}.")
        object.__setattr__(self, "exclude_years", as_years("exclude_years", self.exclude_years))
        super().__post_init__()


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

    Examples
    --------
    >>> men = bm.datasets.load("denmark").query("sex == 'male' and year >= 2000")
    >>> men = men[men["age"].str.fullmatch("[89]..?")]
    >>> fit = bm.LeeCarter().fit(men, random_seed=1, progressbar=False)
    >>> round(float(fit.forecast(3).life_expectancy(80, year=2015).median()))
    8
    """

    _: KW_ONLY
    beta_sd: float = 1.0
    departure: str | None = None

    def formula(self, grid: Grid) -> Formula:
        effects = [
            Effect("alpha", "age", grid),
            Loading("beta", "age", grid, sd=self.beta_sd),
            Trend("kappa", "year", grid, unit=grid.ages.size, kind=self.trend),
        ]

        def log_rates(alpha: Array, beta: Array, kappa: Array) -> Array:
            return by_age(alpha) + by_age(beta) * by_year(kappa)

        return Formula(
            effects, log_rates, self.departure, likelihood=self.likelihood, svd=svd.lee_carter
        )
