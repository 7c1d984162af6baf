"""Figures of a fit, a forecast and a backtest."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesmort.core.draws import draw_count, thinned
from bayesmort.core.fitted_counts import FittedCounts
from bayesmort.core.likelihoods import trials
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.demography.bands import edge_positions
from bayesmort.demography.life_table import life_expectancy
from bayesmort.errors import SpecificationError
from bayesmort.families.forecast.effects import Effect
from bayesmort.families.forecast.grid import death_counts, observed_rates
from bayesmort.families.forecast.lifetimes import mortal_rates
from bayesmort.families.forecast.quantities import RateQuantities
from bayesmort.families.forecast.surface import Surface, Surfaces
from bayesmort.reporting import style
from bayesmort.reporting.plots import fan, heat_map
from bayesmort.reporting.style import (
    label_axes,
    name_ticks,
    new_panels,
    panel,
    plain,
    shared_entries,
)
from bayesmort.types import Array

if TYPE_CHECKING:
    from bayesmort.families.forecast.fit import ForecastFit

_MOST_GROUPS = 12
_AXIS_NAMES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
_EFFECTS: dict[tuple[str, str | None], str] = {
    ("alpha", "age"): "Mean log death rate",
    ("log_standard", "age"): "The standard's log death rate",
    ("beta", "age"): "Each age's share of the trend",
    ("beta_group", "age"): "Share of the group's deviation",
    ("kappa", "year"): "Trend in mortality",
    ("kappa1", "year"): "Level of mortality",
    ("alpha", "year"): "Level of mortality",
    ("kappa2", "year"): "Tilt across the ages",
    ("log_beta", "year"): "Tilt across the ages",
    ("kappa3", "year"): "Bend across the ages",
    ("kappa_group", "year"): "Each group's deviation",
    ("gamma", "cohort"): "Effect of the year of birth",
}
_AGES_SHOWN = 4
_RESIDUAL_LIMIT = 4


def parameters(surface: Surface) -> Figure:
    """Draw each effect along its axis, with its 95% interval."""
    effects = [each for each in surface.formula.effects if each.axis]
    figure, panels = new_panels(
        len(effects), 2 if len(effects) == 4 else 3, title="The model's parameters"
    )
    for effect, axes in zip(effects, panels, strict=True):
        limits = intervals(surface.draws[effect.name])
        for label, shade, own in _by_group(limits):
            at, shade = own[effect.axis].values, style.INK if effect.common else shade
            axes.fill_between(at, own["lower"], own["upper"], color=shade, alpha=0.2, lw=0)
            axes.plot(at, own["median"], color=shade, lw=1.3, label=label)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
        label_axes(axes, _AXIS_NAMES[str(effect.axis)], title=_title(effect))
    _name_groups(max(panels, key=lambda axes: len(axes.lines)), surface)
    return figure


def _title(effect: Effect) -> str:
    words = _EFFECTS.get((effect.name, effect.axis))
    return f"{words}\n({effect.name})" if words else effect.name


def departure(surface: Surface, ax: Axes | None = None) -> Figure:
    """Draw by how much the rates lie above or below those of the model's formula alone."""
    means = {str(k): v.values for k, v in surface.draws.mean(SAMPLE_DIMS).items()}
    added = sum(each.log_rates(means[each.name]) for each in surface.formula.departures)
    like = surface.cells["deaths"]
    percent = like.copy(data=np.broadcast_to(100 * np.expm1(added), like.shape))
    limit = max(float(abs(percent).quantile(0.99)), 1.0)
    return _maps(percent, "Departure of the death rates from the formula", "Per cent", limit, ax)


def residuals(fit: "ForecastFit", ax: Axes | None = None) -> Figure:
    """Draw Pearson residuals by year and age, on one colour scale for all groups."""
    cells, draws, counts = fit.data, thinned(fit.posterior, 200), FittedCounts(fit)
    parts = [fit.expected_deaths(part).sum(SAMPLE_DIMS) for part in counts.chunks(draws)]
    mean = sum(parts[1:], parts[0]) / draw_count(draws)
    at_risk = trials(cells).where(cells["observed"])
    extra = draws["dispersion"].mean() if "dispersion" in draws else at_risk
    variance = mean.copy(data=counts.family.variance(mean.values, extra.values))
    pearson = (death_counts(cells) - mean) / np.sqrt(variance.where(cells["observed"]))
    return _maps(pearson, "Observed less fitted deaths", "Standard deviations", _RESIDUAL_LIMIT, ax)


def _maps(values: xr.DataArray, title: str, unit: str, limit: float, ax: Axes | None) -> Figure:
    maps = list(_by_group(values))
    figure, panels = _group_panels(len(maps), title, ax)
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


def expectancy_fan(surfaces: Surfaces, age: float | None, ax: Axes | None = None) -> Figure:
    """Draw period life expectancy, observed and forecast."""
    start = surfaces.age(age)
    years = RateQuantities(surfaces).life_expectancy(start, year=surfaces.from_jump_off)
    past = _observed_expectancy(surfaces, start)
    title = f"Life expectancy at age {start:g}"
    if "group" not in years.dims:
        return _fan(years, past, title, ax)
    figure, axes = panel(ax, f"{title}: observed, and forecast with 95% intervals")
    limits = _by_group(intervals(years))
    for (label, shade, own), (*_, seen) in zip(limits, _by_group(past), strict=True):
        opacity = 0.4 / min(years.sizes["group"], 5)
        axes.fill_between(own["year"], own["lower"], own["upper"], color=shade, alpha=opacity, lw=0)
        axes.plot(own["year"], own["median"], color=shade, lw=1.6, label=label)
        axes.plot(seen["year"], seen, "o", color=shade, ms=2.5)
    label_axes(axes, "Year", "Years")
    _name_groups(axes, surfaces.first, ax)
    return figure


def spread_fan(surfaces: Surfaces, age: float | None, ax: Axes | None = None) -> Figure:
    """Draw the gap between the highest and the lowest life expectancy of any group."""
    start = surfaces.age(age)
    past = _observed_expectancy(surfaces, start)
    seen = past.max("group", skipna=False) - past.min("group", skipna=False)
    spread = RateQuantities(surfaces).spread(start, year=surfaces.from_jump_off)
    return _fan(spread, seen, f"Highest less lowest life expectancy at age {start:g}", ax)


def rates_fan(surfaces: Surfaces, age: float | None, ax: Axes | None = None) -> Figure:
    """Draw the death rates at ``age``, or of a few ages across the range."""
    cells = surfaces.cells
    bands = np.unique(np.linspace(0, cells.sizes["age"] - 1, _AGES_SHOWN).round().astype(int))
    if age is not None:
        bands = edge_positions(age, surfaces.grid.ages)
    years = surfaces.from_jump_off
    rates = surfaces.over_years(lambda rates: rates.isel(age=bands).to_dataset(), years)["rates"]
    groups = list(_by_group(rates))
    figure, panels = _group_panels(len(groups), "Death rates, with 50%, 80% and 95% intervals", ax)
    observed = _by_group(observed_rates(cells).isel(age=bands))
    for (label, _, own), (*_, past), axes in zip(groups, observed, panels, strict=True):
        for series, name in enumerate(cells["age_label"].values[bands]):
            paths, seen, name = own.isel(age=series), past.isel(age=series), f"Age {name}"
            at = seen["year"]
            fan(years, paths, past_x=at, past=seen, label=name, series=series, log=True, ax=axes)
        axes.xaxis.set_major_locator(MaxNLocator(4 if label else 8, steps=[1, 2, 5, 10]))
        _label_panel(axes, label, "Year", "Deaths per person-year")
    _legend(panels, ax, reverse=True)
    return figure


def backtest_scores(summary: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Draw each model's root mean squared error, with the coverage of its intervals."""
    title = "Held-out life expectancy: error, and share inside the 95% interval"
    figure, axes = panel(ax, title, 1.0 + 0.28 * len(summary))
    is_classical, error = summary["model"].str.startswith("classical "), summary["mse"] ** 0.5
    shades = np.where(is_classical, style.PALETTE[-1], style.PALETTE[0])
    bars = axes.barh(np.arange(len(summary)), error, 0.6, color=shades)
    labels = map("{:.2f}, {:.0%} inside".format, error, summary["coverage"])
    axes.bar_label(bars, list(labels), padding=3, size=8)
    axes.margins(x=0.25)
    name_ticks(axes, "y", list(summary["model"]), len(summary))
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.tick_params(axis="y", length=0)
    label_axes(axes, "Root mean squared error, years")
    return figure


def _by_group(values: Array) -> Iterator[tuple[str, Array, Array]]:
    """Give the label, colour and values of each group. Of very many, some are evenly chosen."""
    if "group" not in values.dims:
        yield "", style.colour(0), values
        return
    count = values.sizes["group"]
    shown = np.linspace(0, count - 1, min(count, _MOST_GROUPS)).round().astype(int)
    for position in shown:
        # Many groups are usually ordered, and would run out of distinct colours.
        ramp = colormaps["viridis"](0.9 * position / count)
        shade, own = style.colour(position) if count <= 4 else ramp, values.isel(group=position)
        yield plain(own["group"].item(), longest=24), shade, own


def _name_groups(axes: Axes, surface: Surface, given: Axes | None = None) -> None:
    if count := surface.cells.sizes.get("group"):
        shown = "" if count <= _MOST_GROUPS else f"\n({_MOST_GROUPS} of {count})"
        _legend([axes], given, plain(surface.model.group, longest=24) + shown)


def _legend(panels: list[Axes], given: Axes | None, title: str = "", reverse: bool = False) -> None:
    """Put the panels' legend beside the figure, or inside the panel if that is the caller's."""
    look: dict[str, Any] = {"loc": "best" if given else "outside right center", "fontsize": 8.5}
    entries = shared_entries(panels)
    (given or panels[0].figure).legend(
        *entries, title=title, reverse=reverse, frameon=False, **look
    )


def _group_panels(count: int, title: str, ax: Axes | None) -> tuple[Figure, list[Axes]]:
    if ax is not None and count > 1:
        raise SpecificationError("This plot has a panel for each group, so leave ax out.")
    if ax is not None:
        return panel(ax, title)[0], [ax]
    height = 4.4 if count == 1 else 3.4 if count <= 3 else 2.0
    columns = 2 if count == 4 else 3
    return new_panels(count, columns, height=height, title=title, sharex=True, sharey=True)


def _label_panel(axes: Axes, label: str, xlabel: str, ylabel: str) -> None:
    """Title a group's panel with its label, which is plain already, and name the outer axes."""
    place = axes.get_subplotspec()
    if label and place is not None:
        axes.set_title(label, loc="left", size=10)
        xlabel, ylabel = xlabel * place.is_last_row(), ylabel * place.is_first_col()
    axes.set_xlabel("")
    label_axes(axes, xlabel, ylabel)


def _fan(draws: xr.DataArray, past: xr.DataArray, title: str, ax: Axes | None) -> Figure:
    at, seen = draws["year"], past["year"]
    return fan(at, draws, past_x=seen, past=past, xlabel="Year", ylabel="Years", title=title, ax=ax)


def _observed_expectancy(surfaces: Surfaces, age: float) -> xr.DataArray:
    """Give the life expectancy of the observed rates. Cells without data take their fitted rate."""
    cells, surface = surfaces.cells, surfaces.first
    fitted = surface.thinned(max(1, surface.size // 20)).rates(cells["year"].values)
    rates = mortal_rates(cells).fillna(fitted.mean(SAMPLE_DIMS))
    return life_expectancy(rates, age).where(cells["observed"].any("age"))
