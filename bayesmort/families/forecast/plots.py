"""Figures of a fit, a forecast and a backtest."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesmort.core.draws import thinned
from bayesmort.core.fitted_counts import FittedCounts
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.demography.bands import edge_positions
from bayesmort.demography.life_table import life_expectancy
from bayesmort.families.forecast.grid import death_counts, observed_rates
from bayesmort.families.forecast.lifetimes import mortal_rates
from bayesmort.reporting.plots import fan, heat_map
from bayesmort.reporting.style import (
    INK,
    PALETTE,
    colour,
    label_axes,
    name_ticks,
    new_figure,
    new_panels,
    plain,
)

if TYPE_CHECKING:
    from bayesmort.families.forecast.fit import ForecastFit
    from bayesmort.families.forecast.forecast import Forecast

_MOST_GROUPS = 12
_AXIS_NAMES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
_AGES_SHOWN = 4
_RESIDUAL_LIMIT = 4
_BESIDE: dict[str, Any] = {"loc": "outside right center", "frameon": False, "fontsize": 8.5}


def parameters(fit: "ForecastFit") -> Figure:
    """Draw each effect along its axis, with its 95% interval."""
    effects = [each for each in fit.model._effects(fit._grid) if each.axis]
    figure, panels = new_panels(len(effects), 2 if len(effects) == 4 else 3, title="Parameters")
    for effect, axes in zip(effects, panels, strict=True):
        limits = intervals(fit.posterior[effect.name])
        for label, shade, own in _by_group(limits):
            at, shade = own[effect.axis].values, INK if effect.common else shade
            axes.fill_between(at, own["lower"], own["upper"], color=shade, alpha=0.2, lw=0)
            axes.plot(at, own["median"], color=shade, lw=1.3, label=label)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
        label_axes(axes, _AXIS_NAMES[str(effect.axis)], title=effect.name)
    _name_groups(figure, max(panels, key=lambda axes: len(axes.lines)), fit)
    return figure


def departure(fit: "ForecastFit") -> Figure:
    """Draw by how much the rates lie above or below those of the model's formula alone."""
    grid = fit._grid
    means = {str(k): v.values for k, v in fit.posterior.mean(SAMPLE_DIMS).items()}
    added = sum(each.log_rates(means[each.name]) for each in fit.model._departures(grid))
    percent = fit.data["deaths"].copy(
        data=np.broadcast_to(100 * np.expm1(added), fit.data["deaths"].shape)
    )
    limit = max(float(abs(percent).quantile(0.99)), 1.0)
    return _maps(percent, "Departure of the death rates from the formula", "Per cent", limit)


def residuals(fit: "ForecastFit") -> Figure:
    """Draw Pearson residuals by year and age, on one colour scale for all groups."""
    cells, draws = fit.data, thinned(fit.posterior, 200)
    parts = [fit.expected_deaths(part).sum(SAMPLE_DIMS) for part in FittedCounts(fit).chunks(draws)]
    mean = sum(parts[1:], parts[0]) / (draws.sizes["chain"] * draws.sizes["draw"])
    dispersion = np.asarray(draws["dispersion"].mean() if "dispersion" in draws else 0.0)
    variance = mean.copy(data=FittedCounts(fit).family.variance(mean.values, dispersion))
    pearson = (death_counts(cells) - mean) / np.sqrt(variance.where(cells["observed"]))
    return _maps(pearson, "Residuals", "Standard deviations", _RESIDUAL_LIMIT)


def _maps(values: xr.DataArray, title: str, unit: str, limit: float) -> Figure:
    maps = list(_by_group(values))
    figure, panels = _group_panels(len(maps), title)
    for (label, _, own), axes in zip(maps, panels, strict=True):
        heat_map(own.transpose("age", "year").to_pandas(), diverging=True, ax=axes)
        image: Any = axes.images[0]
        image.set_clim(-limit, limit)
        image.colorbar.remove()
        if len(maps) > 1:
            name_ticks(axes, "x", own["year"].values.tolist(), 4)
            name_ticks(axes, "y", [f"{age:g}" for age in own["age"].values], 5)
        _label_panel(axes, label, "Year", "Age")
    figure.colorbar(image, ax=panels, label=unit, extend="both", aspect=35)
    return figure


def expectancy_fan(forecast: "Forecast", age: float | None) -> Figure:
    """Draw period life expectancy, observed and forecast."""
    start = forecast._age(age)
    years = forecast.life_expectancy(start, year=_from_jump_off(forecast))
    past = _observed_expectancy(forecast, start)
    title = f"Life expectancy at age {start:g}"
    if "group" not in years.dims:
        return _fan(years, past, ylabel="Years", title=title)
    figure, axes = new_figure(title=f"{title}: observed, and forecast with 95% intervals")
    for (label, shade, own), (*_, seen) in zip(
        _by_group(intervals(years)), _by_group(past), strict=True
    ):
        opacity = 0.4 / min(years.sizes["group"], 5)
        axes.fill_between(own["year"], own["lower"], own["upper"], color=shade, alpha=opacity, lw=0)
        axes.plot(own["year"], own["median"], color=shade, lw=1.6, label=label)
        axes.plot(seen["year"], seen, "o", color=shade, ms=2.5)
    label_axes(axes, "Year", "Years")
    _name_groups(figure, axes, forecast)
    return figure


def spread_fan(forecast: "Forecast", age: float | None) -> Figure:
    """Draw the gap between the highest and the lowest life expectancy of any group."""
    start = forecast._age(age)
    past = _observed_expectancy(forecast, start)
    return _fan(
        forecast.spread(start, year=_from_jump_off(forecast)),
        past.max("group", skipna=False) - past.min("group", skipna=False),
        ylabel="Years",
        title=f"Highest less lowest life expectancy at age {start:g}",
    )


def rates_fan(forecast: "Forecast", age: float | None) -> Figure:
    """Draw the death rates at ``age``, or of a few ages across the range."""
    cells = forecast._cells
    bands = np.unique(np.linspace(0, cells.sizes["age"] - 1, _AGES_SHOWN).round().astype(int))
    if age is not None:
        bands = edge_positions(age, forecast._grid.ages)
    rates = forecast._over_years(
        lambda rates: rates.isel(age=bands).to_dataset(), _from_jump_off(forecast)
    )["rates"]
    groups = list(_by_group(rates))
    figure, panels = _group_panels(len(groups), "Death rates, with 50%, 80% and 95% intervals")
    observed = _by_group(observed_rates(cells).isel(age=bands))
    for (label, _, own), (*_, past), axes in zip(groups, observed, panels, strict=True):
        for series, name in enumerate(cells["age_label"].values[bands]):
            paths, points = own.isel(age=series), past.isel(age=series)
            _fan(paths, points, label=f"Age {name}", series=series, log=True, ax=axes)
        cast(Any, axes.get_legend()).remove()
        axes.xaxis.set_major_locator(MaxNLocator(4 if label else 8, steps=[1, 2, 5, 10]))
        _label_panel(axes, label, "Year", "Deaths per person-year")
    figure.legend(*axes.get_legend_handles_labels(), **_BESIDE, reverse=True)
    return figure


def backtest_scores(summary: pd.DataFrame) -> Figure:
    """Draw each model's root mean squared error, and the coverage of its intervals."""
    rows, height = np.arange(len(summary)), 1.0 + 0.28 * len(summary)
    title = "Held-out life expectancy"
    figure, (error, coverage) = new_panels(2, height=height, title=title, sharey=True)
    shades = np.where(summary["model"].str.startswith("classical "), PALETTE[-1], PALETTE[0])
    bars = error.barh(rows, summary["mse"] ** 0.5, 0.6, color=shades)
    error.bar_label(bars, fmt="%.2f", padding=3, size=8)
    error.margins(x=0.15)
    coverage.barh(rows, summary["coverage"], 0.6, color=shades)
    coverage.axvline(0.95, color=PALETTE[1], lw=1.2, ls="--")
    coverage.set_xlim(0, 1)
    coverage.xaxis.set_major_formatter(PercentFormatter(1))
    name_ticks(error, "y", list(summary["model"]), len(rows))
    error.invert_yaxis()
    for axes, name in (
        (error, "Root mean squared error, years"),
        (coverage, "Inside the 95% interval"),
    ):
        axes.grid(False, axis="y")
        axes.tick_params(axis="y", length=0)
        label_axes(axes, name)
    return figure


def _by_group(values: Any) -> Iterator[tuple[str, Any, Any]]:
    """Give the label, colour and values of each group. Of very many, some are evenly chosen."""
    if "group" not in values.dims:
        yield "", colour(0), values
        return
    count = values.sizes["group"]
    shown = np.linspace(0, count - 1, min(count, _MOST_GROUPS)).round().astype(int)
    for position in shown:
        # Many groups are usually ordered, and would run out of distinct colours.
        shade = colour(position) if count <= 4 else colormaps["viridis"](0.9 * position / count)
        own = values.isel(group=position)
        yield plain(own["group"].item(), longest=24), shade, own


def _name_groups(figure: Figure, axes: Axes, source: Any) -> None:
    if source._grid.groups is not None:
        count, name = source._grid.groups.size, plain(source._surfaces[0].model.group, longest=24)
        title = name if count <= _MOST_GROUPS else f"{name}\n({_MOST_GROUPS} of {count})"
        figure.legend(*axes.get_legend_handles_labels(), title=title, **_BESIDE)


def _group_panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    height = 4.4 if count == 1 else 3.4 if count <= 3 else 2.0
    columns = 2 if count == 4 else 3
    return new_panels(count, columns, height=height, title=title, sharex=True, sharey=True)


def _label_panel(axes: Axes, label: str, xlabel: str, ylabel: str) -> None:
    """Title a group's panel with its label, which is plain already, and name the outer axes."""
    place: Any = axes.get_subplotspec()
    axes.set_title(label, loc="left", size=10)
    axes.set_xlabel("")
    label_axes(axes, xlabel if place.is_last_row() else "", ylabel if place.is_first_col() else "")


def _from_jump_off(forecast: "Forecast") -> np.ndarray:
    return np.append(forecast.years[0] - 1, forecast.years)


def _fan(draws: xr.DataArray, past: xr.DataArray, **options: Any) -> Figure:
    paths = draws.transpose(..., "year")
    return fan(paths["year"], paths, past_x=past["year"], past=past, xlabel="Year", **options)


def _observed_expectancy(forecast: "Forecast", age: float) -> xr.DataArray:
    """Give the life expectancy of the observed rates. Cells without data take their fitted rate."""
    cells, surface = forecast._cells, forecast._surfaces[0]
    fitted = surface.thinned(max(1, surface.size // 20)).rates(cells["year"].values)
    rates = mortal_rates(cells).fillna(fitted.mean(SAMPLE_DIMS))
    return life_expectancy(rates, age).where(cells["observed"].any("age"))
