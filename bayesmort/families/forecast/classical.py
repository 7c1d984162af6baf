"""The frequentist fits of the forecast models, and their random-walk and AR(1) forecasts."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from bayesmort.constants import Z_95
from bayesmort.core.classical import ClassicalFit
from bayesmort.core.likelihoods import ObservedCounts
from bayesmort.core.seeds import stream
from bayesmort.core.summary import SAMPLE_DIMS, stack_tables
from bayesmort.data.frames import counted
from bayesmort.engine.settings import chosen_seed, whole_number
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.forecast import svd
from bayesmort.families.forecast.doubts import (
    TRIAL_YEARS,
    classical_doubts,
    last_year_doubts,
    unseen_age_doubts,
)
from bayesmort.families.forecast.effects import Effect, Series, Stationary, Trend
from bayesmort.families.forecast.forecast import Forecast, checked_horizon, issued
from bayesmort.families.forecast.grid import Grid, death_counts
from bayesmort.families.forecast.model import ForecastModel
from bayesmort.families.forecast.period_models import LiLee
from bayesmort.families.forecast.quantities import RateQuantities
from bayesmort.families.forecast.surface import Surface
from bayesmort.families.forecast.time_series import simulate_autoregression

_METHOD_NAMES = {"svd": "singular value decomposition", "poisson": "Poisson maximum likelihood"}
_TRIAL_DRAWS = 200


class _Estimate(RateQuantities):
    """The quantities of one draw, which holds the point estimates."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface

    @property
    def _surfaces(self) -> list[Surface]:
        return [self.surface]

    @property
    def _years(self) -> np.ndarray:
        return self._grid.years


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalForecastFit(ClassicalFit):
    """Point estimates of a forecast model. Their quantities have no ``chain`` or ``draw``."""

    method: str = field(kw_only=True)
    _surface: Surface = field(kw_only=True)

    def parameters(self) -> xr.Dataset:
        """The effects along age, year and cohort."""
        return _point(self._surface.draws)

    def rates(self, **options: Any) -> xr.DataArray:
        """The fitted death rates."""
        return _point(_Estimate(self._surface).rates(**options))

    def life_table(self, age: float | None = None, **options: Any) -> xr.Dataset:
        """The fitted life tables."""
        return _point(_Estimate(self._surface).life_table(age, **options))

    def life_expectancy(self, age: float | None = None, **options: Any) -> xr.DataArray:
        """The fitted life expectancy."""
        return _point(_Estimate(self._surface).life_expectancy(age, **options))

    def forecast(
        self,
        years: int,
        jump_off: str = "fitted",
        random_seed: int | None = None,
        draws: int = 4000,
    ) -> Forecast:
        """Simulate random walks with drift, and an AR(1) for each group or cohort term.

        The paths carry future noise and the standard error of the drifts. Everything else is
        taken as known. The arguments are those of a Bayesian fit's ``forecast``.
        """
        ahead, count = checked_horizon(years), whole_number("draws", draws, 1)
        rng = np.random.default_rng(stream(chosen_seed(random_seed), self._surface.cells))
        future = self._future(ahead, jump_off, rng, count)
        description = f"{type(future.model).__name__}, by {_METHOD_NAMES[self.method]}"
        return issued(Forecast([future], description, doubts=self._doubts))

    @cached_property
    def _doubts(self) -> list[str]:
        model, cells = self._surface.model, self._surface.cells
        trial = self._future(TRIAL_YEARS, "fitted", np.random.default_rng(0), _TRIAL_DRAWS)
        with np.errstate(all="ignore"):
            own = classical_doubts(trial)
        return [
            *own,
            *model._misuse(Grid.of(cells)),
            *last_year_doubts(cells),
            *unseen_age_doubts(self._surface),
        ]

    def _future(self, ahead: int, jump_off: str, rng: np.random.Generator, count: int) -> Surface:
        surface = self._surface
        copies = _point(surface.draws).expand_dims(chain=[0], draw=np.arange(count))
        futures = _simulate(surface, ahead, count, rng)
        return Surface(surface.model, surface.cells, copies).extended(futures, ahead, jump_off)


def fit_classical(
    model: ForecastModel, cells: xr.Dataset, method: str, smooth: bool, refit: bool
) -> ClassicalForecastFit:
    """Fit by "svd", where the model has that, or by "poisson" maximum likelihood."""
    if method not in model._classical_methods:
        kind = f"method for {type(model).__name__}"
        raise SpecificationError(unknown_name(kind, method, model._classical_methods))
    if smooth and method != "svd":
        raise SpecificationError("smooth=True goes with method='svd'; a likelihood needs counts.")
    grid, notes, errors = Grid.of(cells), _data_notes(cells, method), {}
    if method == "poisson":
        scored = model._score(cells, model._score(cells))
        values, errors = scored.values, scored.errors
        if not scored.converged:
            notes.append("The likelihood is still rising slowly, so the estimates are not final.")
    elif isinstance(model, LiLee):
        values = svd.li_lee(cells, smooth, refit, model.group_terms)
    else:
        values = svd.lee_carter(cells, smooth, refit)
    if unmatched := int(np.sum(values.get("unmatched", 0))):
        tables = counted(unmatched, "life table")
        notes.append(
            f"No kappa reproduces the observed life expectancy in {tables}, where the "
            "decomposition's own is kept. With so few deaths prefer method='poisson'."
        )

    effects = model._effects(grid)
    estimates = xr.Dataset(
        {each.name: _labelled(values[each.name], each.dims, grid) for each in effects}
    )
    surface = Surface(model, cells, estimates.expand_dims(chain=[0], draw=[0]))
    rows = _headline(surface, smooth) + [
        _rows(each.name, estimates[each.name], Z_95 * errors.get(each.name, np.nan))
        for each in effects
    ]
    table = stack_tables(rows, ["quantity"], ["estimate", "lower", "upper"])
    table.insert(table.shape[1] - 3, "method", _METHOD_NAMES[method])
    log_likelihood = None
    if method == "poisson":
        counts = ObservedCounts(cells)
        expected = counts.select(surface.rates(grid.years) * cells["exposure"])
        log_likelihood = float(counts.log_likelihood(expected).sum())
    return ClassicalForecastFit(
        table, log_likelihood, tuple(notes), method=method, _surface=surface
    )


def _point(draws: Any) -> Any:
    return draws.isel(dict.fromkeys(SAMPLE_DIMS, 0), drop=True)


def _labelled(values: np.ndarray, dims: tuple[str, ...], grid: Grid) -> xr.DataArray:
    return xr.DataArray(values, grid.coords(dims), dims)


def _rows(quantity: str, estimate: xr.DataArray, margin: Any = np.nan) -> pd.DataFrame:
    bare = estimate.reset_coords(drop=True)
    limits = xr.Dataset({"estimate": bare, "lower": bare - margin, "upper": bare + margin})
    table = limits.expand_dims(quantity=[quantity]).to_dataframe(["quantity", *bare.dims])
    return table.reset_index()


def _data_notes(cells: xr.Dataset, method: str) -> list[str]:
    notes = []
    if "deaths_upper" in cells:
        notes.append("Each suppressed count is taken at the middle of its range.")
    if method == "svd":
        if empty := int(((death_counts(cells) == 0) & cells["observed"]).sum()):
            notes.append(f"Half a death stands in each of the {empty} cells that have none.")
        if not cells["observed"].all():
            notes.append("Cells without data take their fitted values, and so carry no weight.")
    return notes


def _headline(surface: Surface, smooth: bool) -> list[pd.DataFrame]:
    """Give life expectancy, the main index's random walk, and the measures of fit."""
    cells, grid = surface.cells, Grid.of(surface.cells)
    latest = _Estimate(surface).life_expectancy(grid.ages[:1], year=grid.years[-1:])
    main = next(each for each in surface.model._effects(grid) if isinstance(each, Trend))
    drift, variance, span, steps = (
        _labelled(np.reshape(each, main.shape[:-1]), main.group_dims, grid)
        for each in zip(*(_random_walk(*one) for one in _by_group(surface, [main])), strict=True)
    )
    margin = stats.t.ppf(0.975, steps - 1) * np.sqrt(variance / span)
    rates, deaths = _point(surface.rates(grid.years)), death_counts(cells)
    deviance = 2 * xr.apply_ufunc(special.kl_div, deaths, rates * cells["exposure"])
    with np.errstate(divide="ignore"):
        explained = svd.r_squared(svd.working_log_rates(cells, smooth), np.log(rates.values))
    return [
        _rows("life_expectancy", _point(latest)),
        _rows("drift", drift, margin),
        _rows("sigma", variance**0.5),
        _rows("r_squared", _labelled(explained, grid.dims[:-2], grid)),
        _rows("deviance", deviance.where(cells["observed"]).sum(["year", "age"])),
    ]


def _by_group(surface: Surface, series: list[Any]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give each group's series as (time, series), and the times at which it has data."""
    first: Effect = series[0]
    values = np.stack([_point(surface.draws[each.name]).values for each in series], axis=-1)
    observed = surface.cells["observed"].values.reshape(-1, *first.grid.cohort_positions.shape)
    if not first.group_dims:
        observed = np.asarray(observed.any(axis=0, keepdims=True))
    times = [
        np.unique(
            first.grid.cohort_positions[each] if first.axis == "cohort" else each.nonzero()[0]
        )
        for each in observed
    ]
    return list(zip(values.reshape(-1, *values.shape[-2:]), times, strict=True))


def _random_walk(path: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, int, int]:
    """Give the drifts, the covariance of a year's steps, the years spanned and the step count."""
    gaps, steps = np.diff(times)[:, None], np.diff(path[times], axis=0)
    if len(steps) < 2:
        raise SpecificationError("A classical random walk needs three years of data in each group.")
    drift = steps.sum(axis=0) / gaps.sum()
    residuals = (steps - gaps * drift) / np.sqrt(gaps)
    return drift, residuals.T @ residuals / (len(steps) - 1), int(gaps.sum()), len(steps)


def _autoregression(path: np.ndarray, times: np.ndarray) -> tuple[float, float, float]:
    """Give the level, coefficient and step size of a stationary AR(1), by exact likelihood."""
    from statsmodels.tsa.arima.model import ARIMA

    scale = path[times].std()
    if scale < 1e-12:
        return float(path[times].mean()), 0.0, 0.0
    gapped = np.full(path.size, np.nan)
    gapped[times] = path[times] / scale
    with warnings.catch_warnings():
        # It remarks on its own starting values whenever a series trends.
        warnings.filterwarnings("ignore", "Non-stationary starting")
        level, rho, variance = ARIMA(gapped, order=(1, 0, 0)).fit(cov_type="none").params
    return level * scale, rho, np.sqrt(variance) * scale


def _simulate(
    surface: Surface, ahead: int, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    series = [
        each for each in surface.model._effects(Grid.of(surface.cells)) if isinstance(each, Series)
    ]
    trends = [each for each in series if isinstance(each, Trend)]
    paths: dict[str, list[np.ndarray]] = {each.name: [] for each in series}
    for path, times in _by_group(surface, trends):
        drift, covariance, span, _ = _random_walk(path, times)
        # A group whose data end early walks on from its own last year.
        length = len(path) - 1 - times[-1] + ahead
        noise = rng.multivariate_normal(np.zeros(len(trends)), covariance, (count, length + 1))
        steps = drift + noise[:, :1] / np.sqrt(span) + noise[:, 1:]
        walks = path[times[-1]] + steps.cumsum(axis=1)[:, -ahead:]
        for position, trend in enumerate(trends):
            paths[trend.name].append(walks[..., position])
    for effect in (each for each in series if isinstance(each, Stationary)):
        for path, times in _by_group(surface, [effect]):
            level, rho, step = _autoregression(path[:, 0], times)
            departure = simulate_autoregression(
                rng, ahead, np.full(count, step), np.asarray(rho), path[-1] - level
            )
            paths[effect.name].append(level + departure)
    return {
        each.name: np.stack(paths[each.name], axis=1).reshape(1, count, *each.shape[:-1], ahead)
        for each in series
    }
