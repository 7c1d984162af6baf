"""The frequentist fits of the forecast models, and their random-walk and AR(1) forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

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
from bayesmort.data.limits import check_draws_in_memory
from bayesmort.engine.settings import chosen_seed, whole_number
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.families.forecast import svd
from bayesmort.families.forecast.doubts import TRIAL_YEARS, classical_doubts, fit_doubts
from bayesmort.families.forecast.effects import Series, Stationary, Trend, Values
from bayesmort.families.forecast.forecast import Forecast, checked_horizon, issued
from bayesmort.families.forecast.grid import Grid, death_counts
from bayesmort.families.forecast.maximum_likelihood import Estimates, maximum_likelihood
from bayesmort.families.forecast.quantities import RateQuantities
from bayesmort.families.forecast.surface import Surface, Surfaces
from bayesmort.families.forecast.time_series import simulate_autoregression
from bayesmort.muting import muted
from bayesmort.types import Array, Floats, Integers

if TYPE_CHECKING:
    from bayesmort.families.forecast.model import ForecastModel

_METHOD_NAMES = {
    "svd": "singular value decomposition",
    "poisson": "Poisson maximum likelihood",
    "binomial": "binomial maximum likelihood",
}
_TRIAL_DRAWS = 200


@dataclass(frozen=True, repr=False, eq=False)
class ClassicalForecastFit(ClassicalFit, RateQuantities):
    """Point estimates of a forecast model. Their quantities have no ``chain`` or ``draw``."""

    method: str = field(kw_only=True)
    _held: Surfaces = field(kw_only=True)

    def parameters(self) -> xr.Dataset:
        """Give the estimated effects.

        Returns
        -------
        Each effect along age, year or cohort.
        """
        return self._held.first.draws.squeeze(SAMPLE_DIMS, drop=True)

    def forecast(
        self,
        years: int,
        jump_off: str = "fitted",
        random_seed: int | None = None,
        draws: int = 4000,
    ) -> Forecast:
        """Simulate random walks with drift, and an AR(1) for each group or cohort term.

        Parameters
        ----------
        years, jump_off, random_seed
            As in a Bayesian fit's `forecast`.
        draws
            How many futures to simulate.

        Returns
        -------
        Paths that carry future noise and the drifts' standard errors, and take all else as known.
        """
        ahead, count = checked_horizon(years), whole_number("draws", draws, 1)
        check_draws_in_memory(count, ahead)
        rng = np.random.default_rng(stream(chosen_seed(random_seed), self._held.cells))
        future = classical_future(self._held.first, ahead, jump_off, rng, count)
        description = f"{type(future.model).__name__}, by {_METHOD_NAMES[self.method]}"
        return issued(Forecast([future], description, self.doubts))


def classical_fit(
    model: "ForecastModel",
    cells: xr.Dataset,
    method: str | None = None,
    smooth: bool = False,
    refit: bool = True,
) -> ClassicalForecastFit:
    """Fit by "svd", where the model has that, or by maximum likelihood."""
    if getattr(model, "departure", None):
        model = replace(model, departure=None, priors={})  # type: ignore[call-arg]
    grid, name = Grid.of(cells), type(model).__name__
    formula = model.formula(grid)
    likelihood = "binomial" if formula.binomial else "poisson"
    methods = ("svd", likelihood) if formula.svd and not formula.binomial else (likelihood,)
    if (method := method or methods[0]) not in methods:
        message = unknown_name(f"method for {name}", method, methods)
        if method in ("poisson", "binomial"):
            message += (
                f" The model has likelihood={likelihood!r}, and its maximum likelihood method has "
                "the same name."
            )
        raise SpecificationError(message)
    if smooth and method != "svd":
        raise SpecificationError("smooth=True goes with method='svd'; a likelihood needs counts.")
    if formula.svd and method == "svd":
        values, errors, converged, count = Estimates(formula.svd(cells, smooth, refit), Values())
    else:
        values, errors, converged, count = maximum_likelihood(formula, cells)

    estimates = {e.name: _labelled(values[e.name], e.dims, grid) for e in formula.effects}
    surface = Surface(model, cells, xr.Dataset(estimates).expand_dims(chain=[0], draw=[0]))
    point, counts = Surfaces([surface], is_point=True), ObservedCounts(cells, likelihood)
    rows = _headline(point, smooth)
    rows += [_rows(key, each, Z_95 * errors.get(key, np.nan)) for key, each in estimates.items()]
    table = stack_tables(rows, ["quantity"], ["estimate", "lower", "upper"])
    expected = counts.select(surface.expected_deaths())
    trial = classical_future(surface, TRIAL_YEARS, "fitted", np.random.default_rng(0), _TRIAL_DRAWS)
    with np.errstate(all="ignore"):
        doubts = classical_doubts(trial)
    return ClassicalForecastFit(
        table.assign(method=_METHOD_NAMES[method]),
        float(counts.log_likelihood(expected).sum()) if method == likelihood else None,
        _notes(cells, method, converged, int(np.sum(values.get("unmatched", 0)))),
        doubts=(*doubts, *fit_doubts(surface)),
        parameter_count=count,
        observation_count=None if count is None else counts.counts.size,
        method=method,
        _held=point,
    )


def _labelled(values: Floats, dims: tuple[str, ...], grid: Grid) -> xr.DataArray:
    return xr.DataArray(values, grid.coords(dims), dims)


def _rows(quantity: str, estimate: xr.DataArray, margin: Array = np.nan) -> pd.DataFrame:
    bare = estimate.reset_coords(drop=True)
    limits = xr.Dataset({"estimate": bare, "lower": bare - margin, "upper": bare + margin})
    table = limits.expand_dims(quantity=[quantity]).to_dataframe(["quantity", *bare.dims])
    return table.reset_index()


def _notes(cells: xr.Dataset, method: str, converged: bool, unmatched: int) -> tuple[str, ...]:
    notes = []
    if "deaths_upper" in cells:
        notes.append("Each suppressed count is taken at the middle of its range.")
    if method == "svd":
        if empty := int(((death_counts(cells) == 0) & cells["observed"]).sum()):
            notes.append(f"Half a death stands in each of the {empty} cells that have none.")
        if not cells["observed"].all():
            notes.append("Cells without data take their fitted values, and so carry no weight.")
    if not converged:
        notes.append("The likelihood is still rising slowly, so the estimates are not final.")
    if unmatched:
        notes.append(
            "No kappa reproduces the observed life expectancy in "
            f"{counted(unmatched, 'life table')}, where the decomposition's own is kept. With so "
            "few deaths prefer method='poisson'."
        )
    return tuple(notes)


def _headline(point: Surfaces, smooth: bool) -> list[pd.DataFrame]:
    """Give life expectancy, the main index's random walk, and the measures of fit."""
    surface, cells, grid, fitted = point.first, point.cells, point.grid, RateQuantities(point)
    main = surface.formula.main_trend
    drift, variance, span, steps = (
        _labelled(np.reshape(each, main.shape[:-1]), main.group_dims, grid)
        for each in zip(*(_random_walk(*one) for one in _by_group(surface, [main])), strict=True)
    )
    margin = stats.t.ppf(0.975, steps - 1) * np.sqrt(variance / span)
    rates, deaths = fitted.rates(), death_counts(cells)
    expected = surface.expected_deaths().squeeze(SAMPLE_DIMS, drop=True)
    deviance = 2 * xr.apply_ufunc(special.kl_div, deaths, expected)
    if surface.formula.binomial:
        at_risk = surface.formula.at_risk(cells)
        survivors = ((at_risk - each).clip(min=0) for each in (deaths, expected))
        deviance = deviance + 2 * xr.apply_ufunc(special.kl_div, *survivors)
    with np.errstate(divide="ignore"):
        explained = svd.r_squared(svd.working_log_rates(cells, smooth), np.log(rates.values))
    return [
        _rows("life_expectancy", fitted.life_expectancy(grid.ages[:1], year=grid.years[-1:])),
        _rows("drift", drift, margin),
        _rows("sigma", variance**0.5),
        _rows("r_squared", _labelled(explained, grid.dims[:-2], grid)),
        _rows("deviance", deviance.where(cells["observed"]).sum(["year", "age"])),
    ]


def _by_group(surface: Surface, series: Sequence[Series]) -> list[tuple[Floats, Integers]]:
    """Give each group's series as (time, series), and the times at which it has data."""
    first = series[0]
    values = np.stack([surface.draws[each.name].values[0, 0] for each in series], axis=-1)
    observed = surface.cells["observed"].values.reshape(-1, *first.grid.cohort_positions.shape)
    if not first.group_dims:
        observed = np.asarray(observed.any(axis=0, keepdims=True))
    births, by_cohort = first.grid.cohort_positions, first.axis == "cohort"
    times = [np.unique(births[at] if by_cohort else at.nonzero()[0]) for at in observed]
    return list(zip(values.reshape(-1, *values.shape[-2:]), times, strict=True))


def _random_walk(path: Floats, times: Integers) -> tuple[Floats, Floats, int, int]:
    """Give the drifts, the covariance of a year's steps, the years spanned and the step count."""
    gaps, steps = np.diff(times)[:, None], np.diff(path[times], axis=0)
    if len(steps) < 2:
        raise SpecificationError("A classical random walk needs three years of data in each group.")
    drift = steps.sum(axis=0) / gaps.sum()
    residuals = (steps - gaps * drift) / np.sqrt(gaps)
    return drift, residuals.T @ residuals / (len(steps) - 1), int(gaps.sum()), len(steps)


def _autoregression(path: Floats, times: Integers) -> tuple[float, float, float]:
    """Give the level, coefficient and step size of a stationary AR(1), by exact likelihood."""
    from statsmodels.tsa.arima.model import ARIMA

    scale = path[times].std()
    if scale < 1e-12:
        return float(path[times].mean()), 0.0, 0.0
    gapped = np.full(path.size, np.nan)
    gapped[times] = path[times] / scale
    # It remarks on its own starting values whenever a series trends.
    with muted("Non-stationary starting"):
        level, rho, variance = ARIMA(gapped, order=(1, 0, 0)).fit(cov_type="none").params
    return level * scale, rho, np.sqrt(variance) * scale


def classical_future(
    surface: Surface, ahead: int, jump_off: str, rng: np.random.Generator, count: int
) -> Surface:
    """Continue the series of the point estimates, ``count`` times."""
    series = [each for each in surface.formula.effects if isinstance(each, Series)]
    trends = [each for each in series if isinstance(each, Trend)]
    paths: dict[str, list[Floats]] = {each.name: [] for each in series}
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
            law = np.full(count, step), np.asarray(rho), path[-1] - level
            paths[effect.name].append(level + simulate_autoregression(rng, ahead, *law))
    copies = surface.draws.squeeze("draw", drop=True).expand_dims(draw=np.arange(count), axis=1)
    values = {str(name): each.values for name, each in copies.items()}
    for each in series:
        future = np.stack(paths[each.name], axis=1).reshape(1, count, *each.shape[:-1], ahead)
        values[each.name] = np.concatenate([values[each.name], future], axis=-1)
    return Surface(surface.model, surface.cells, copies).extended(values, ahead, jump_off)
