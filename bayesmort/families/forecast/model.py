"""What the age-period-cohort models share. A model adds only its effects and its formula."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.core.classical import issued
from bayesmort.core.model import Model
from bayesmort.core.priors import Prior
from bayesmort.data.counts import count_table
from bayesmort.data.frames import warn_of
from bayesmort.engine.libraries import import_pymc
from bayesmort.engine.settings import Samples, Settings, Start, whole_number
from bayesmort.errors import ReliabilityWarning, SpecificationError, unknown_name
from bayesmort.families.forecast.departure import Addition
from bayesmort.families.forecast.effects import Effect, GaussianEffect, Trend
from bayesmort.families.forecast.grid import Grid, death_counts, on_calendar, within_seen_ages
from bayesmort.families.forecast.maximum_likelihood import Scored, fit_effects
from bayesmort.types import Array, Columns

if TYPE_CHECKING:
    from bayesmort.families.forecast.classical import ClassicalForecastFit
    from bayesmort.families.forecast.fit import ForecastFit

Values = Mapping[str, Array]

_TRENDS = ("changing_drift", "random_walk")
_LIKELIHOODS = ("poisson", "negative_binomial")

# By the end of a hyperparameter's name. Sizes are yearly changes in log rates, and the scales
# stay off zero because a forecast without noise is never believable.
_PRIORS_BY_ENDING = {
    "_trend": Prior("Normal", mu=0, sigma=0.03),
    "_step_sd": Prior("LogNormal", mu=-4.4, sigma=0.7),
    "_drift_sd": Prior("LogNormal", mu=-5.0, sigma=0.6),
    "_shock_sd": Prior("LogNormal", mu=-4.6, sigma=0.7),
    "_rho": Prior("Beta", alpha=6, beta=2),
    "_roughness": Prior("Normal", mu=0, sigma=0.5),
}
_COUPLING_PRIOR = Prior("Normal", mu=0, sigma=0.5)
_LEVEL_PRIOR = Prior("Normal", mu=-4.5, sigma=3)


@dataclass(frozen=True, repr=False)
class ForecastModel(Model):
    """A model of death rates by year and age, whose time series can be continued.

    Parameters
    ----------
    group
        The column of groups, if there are several. Except under `LiLee`, each has its own model.
    likelihood : {"poisson", "negative_binomial"}
        The distribution of the deaths in a cell.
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

    _classical_methods: ClassVar[tuple[str, ...]] = ("poisson",)
    _cumulative: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if self.group is not None and not isinstance(self.group, str):
            raise SpecificationError(f"group must be the name of a column, not {self.group!r}.")
        if self.likelihood not in _LIKELIHOODS:
            raise SpecificationError(unknown_name("likelihood", self.likelihood, _LIKELIHOODS))
        if self.trend not in _TRENDS:
            raise SpecificationError(unknown_name("trend", self.trend, _TRENDS))
        years = as_years("exclude_years", self.exclude_years)
        object.__setattr__(self, "exclude_years", tuple(years))
        super().__post_init__()

    def default_priors(self) -> dict[str, Prior]:
        """The priors that apply unless ``priors=`` names others."""
        priors = {}
        for effect in self._all_effects(_any_grid()):
            if not isinstance(effect, GaussianEffect):
                priors[effect.name] = _LEVEL_PRIOR
                continue
            for name in effect.hyperparameters:
                priors[name] = _PRIORS_BY_ENDING.get(name[len(effect.name) :], _COUPLING_PRIOR)
        return priors

    def fit_classical(self, data: Any, *, columns: Columns = None, **options: Any) -> Any:
        """The frequentist fit. Its options are ``method``, ``smooth`` and ``refit``.

        Warns
        -----
        ReliabilityWarning
            If there are too few deaths for it, or its forecast strays from the data's own trend.
        """
        fit = issued(self.estimate_classical(self.prepare(data, columns), **options))
        for doubt in fit._doubts:
            warn_of([doubt], ReliabilityWarning)
        return replace(fit, notes=(*fit.notes, *fit._doubts))

    # What a model supplies.

    def _effects(self, grid: Grid) -> list[Effect]:
        """List the effects, each after those that it follows. The first trend is the main one."""
        raise NotImplementedError

    def _log_rates(self, effects: Values, grid: Grid) -> Array:
        """Give log death rates, (..., year, age), from NumPy arrays or PyTensor variables."""
        raise NotImplementedError

    def _initial(self, log_rates: np.ndarray, grid: Grid) -> dict[str, np.ndarray]:
        """Guess the effects that do not start at zero, from each age's log rate over all years."""
        return {"alpha": log_rates}

    def _gain(self, name: str, known: Values, start: Values, cells: xr.Dataset) -> Array:
        """Say how strongly an effect moves the rates, relative to the start. This aids mixing."""
        return np.float64(1)

    def _misuse(self, grid: Grid) -> list[str]:
        """Say why the model does not suit these ages, if it does not."""
        return []

    def _departures(self, grid: Grid) -> list[Addition]:
        """List the smooth departures from the formula, of which a classical fit knows nothing."""
        return []

    # The shared machinery.

    def _all_effects(self, grid: Grid) -> list[Effect]:
        return [*self._effects(grid), *self._departures(grid)]

    def _all_log_rates(self, effects: Values, grid: Grid) -> Array:
        added = (each.log_rates(effects[each.name]) for each in self._departures(grid))
        return sum(added, self._log_rates(effects, grid))

    def _trend(self, name: str, grid: Grid, axis: str = "year", **options: Any) -> Trend:
        return Trend(name, axis, grid, changing=self.trend == "changing_drift", **options)

    def _table(self, data: Any, columns: Columns) -> xr.Dataset:
        keys = {} if self.group is None else {"group": self.group}
        return within_seen_ages(count_table(data, columns, keys=keys, by_year=True))

    def _cells(self, table: xr.Dataset) -> xr.Dataset:
        return on_calendar(table, self.exclude_years)

    def prepare(self, data: Any, columns: Columns) -> xr.Dataset:
        table = self._table(data, columns)
        cells = self._cells(table)
        warn_of(cells.attrs["notices"][len(table.attrs["notices"]) :])
        return cells

    def _score(self, cells: xr.Dataset, start: Scored | None = None) -> Scored:
        """Fit the effects with a mild penalty or, from that ``start``, by maximum likelihood."""
        grid = Grid.of(cells)
        if start is None:
            exposure = (cells["exposure"] * cells["observed"]).sum("year")
            crude = (death_counts(cells).sum("year") + 0.5) / (exposure + 1)
            initial = self._initial(np.log(crude.values), grid)
        else:
            initial = start.values
        return fit_effects(
            lambda effects: self._log_rates(effects, grid),
            self._effects(grid),
            cells,
            initial,
            penalised=start is None,
            cumulative=self._cumulative,
        )

    def _first_guess(self, cells: xr.Dataset) -> Scored:
        """Fit the formula alone, and weigh each departure against what that leaves."""
        grid, scored = Grid.of(cells), self._score(cells)
        exposure = (cells["exposure"] * cells["observed"]).values
        expected = exposure * np.exp(self._log_rates(scored.values, grid))
        residuals = death_counts(cells).values - expected
        left = {each.name: each.evidence(expected, residuals) for each in self._departures(grid)}
        return replace(scored, evidence=scored.evidence | left)

    def build_prepared(self, cells: xr.Dataset, start: Scored | None = None) -> Any:
        grid, pm = Grid.of(cells), import_pymc()
        from bayesmort.families.forecast.declaration import declare

        start, effects = start or self._first_guess(cells), self._all_effects(grid)
        coords = {dim: effect.labels(dim) for effect in effects for dim in effect.dims}
        known: dict[str, Array] = {}
        with pm.Model(coords=coords, model=None) as model:
            for effect in effects:
                if isinstance(effect, GaussianEffect):
                    for name in effect.hyperparameters:
                        known[name] = self.declare_prior(name, effect.batch_dims or None)
                    gain = self._gain(effect.name, known, start.values, cells)
                    known[effect.name] = declare(effect, known, start.evidence[effect.name], gain)
                else:
                    known[effect.name] = self.declare_prior(effect.name, effect.dims or None)
            log_exposure = np.log(cells["exposure"].where(cells["observed"], 1.0).values)
            self.declare_deaths(
                None, cells, log_mean=self._all_log_rates(known, grid) + log_exposure
            )
        return model

    def starting_point(self, cells: xr.Dataset, start: Scored | None = None) -> Start:
        return Start((start or self._first_guess(cells)).values)

    def sample_posterior(self, cells: xr.Dataset, settings: Settings) -> Samples:
        from bayesmort.engine.sampling import sample

        start = self._first_guess(cells)
        return sample(
            self.build_prepared(cells, start), self.starting_point(cells, start), settings
        )

    def estimate_classical(
        self,
        cells: xr.Dataset,
        method: str | None = None,
        smooth: bool = False,
        refit: bool = True,
    ) -> "ClassicalForecastFit":
        from bayesmort.families.forecast.classical import fit_classical

        return fit_classical(self, cells, method or self._classical_methods[0], smooth, refit)

    def _classical_form(self) -> tuple[Any, ...]:
        """Give what settles the classical fit, which knows no priors and no changing drift."""
        bayesian = ("priors", "likelihood", "trend", "beta_sd", "beta_group_sd", "departure")
        return type(self), *(v for k, v in self._arguments().items() if k not in bayesian)

    def fit_class(self) -> type["ForecastFit"]:
        from bayesmort.families.forecast.fit import ForecastFit

        return ForecastFit


def by_age(effect: Array) -> Array:
    """Lay an effect along the age axis of a surface."""
    return effect[..., None, :]


def by_year(effect: Array) -> Array:
    """Lay an effect along the year axis of a surface."""
    return effect[..., :, None]


def by_cohort(effect: Array, grid: Grid) -> Array:
    """Lay an effect along the diagonals of a surface."""
    return effect[..., grid.cohort_positions]


def as_years(name: str, years: Any) -> list[int]:
    """Read one calendar year or several, and sort them."""
    listed = np.ravel(np.asarray(list(years) if isinstance(years, set) else years, dtype=object))
    whole = [
        int(each) if isinstance(each, float) and each.is_integer() else each for each in listed
    ]
    return sorted({whole_number(f"Each year of {name}", each, 0) for each in whole})


@cache
def _any_grid() -> Grid:
    """A stand-in for the data, where only the names of the effects matter."""
    return Grid(np.array(["a", "b"]), np.arange(5), np.arange(5.0), np.ones(5), 0)
