"""The figures of a social gradient. Those of one period show the last, for all causes."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmort.core.plots import PlotKinds
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.demography.standardise import standardise
from bayesmort.families.gradient.cells import totals
from bayesmort.families.gradient.labels import scale_name, units
from bayesmort.families.gradient.rates import common_weights
from bayesmort.families.gradient.report import (
    in_latest,
    latest,
    latest_groups,
    latest_population,
    latest_ranks,
)
from bayesmort.reporting.plots import band, stacked
from bayesmort.reporting.style import (
    GREY,
    INK,
    add_legend,
    colour,
    label_axes,
    name_ticks,
    new_panels,
    panel,
    plain,
)

if TYPE_CHECKING:
    from bayesmort.families.gradient.fit import SocialGradientFit

MOST_NAMED_GROUPS = 12
# More groups than this would hide the lines.
_MOST_BOLD_GROUPS = 50
_SII_TITLE = "Slope index (above 0: higher among the disadvantaged)"


def plots(fit: "SocialGradientFit") -> PlotKinds:
    """Give the figures that this fit's dims allow, by kind."""
    sizes = fit.data.sizes
    kinds = {
        "gradient": (_gradient, "group"),
        "concentration": (_concentration, "group"),
        "sii_by_age": (_by_age, "age"),
        "causes": (_causes, "cause"),
    }
    shown = {kind: partial(draw, fit) for kind, (draw, dim) in kinds.items() if sizes[dim] > 1}
    return shown | ({"trend": partial(_trend, fit)} if sizes["year"] > 1 else {})


def _gradient(fit: "SocialGradientFit", ax: Axes | None = None) -> Figure:
    population = latest_population(fit)
    share, rank = population / population.sum(), latest_ranks(fit)
    rates = latest_groups(fit, fit.standardised_rates(by_cause=False))
    rii, sii = latest(fit.rii(by_cause=False)), latest(fit.sii(by_cause=False))
    mean, x = xr.dot(rates, share, dim="group"), xr.DataArray(np.linspace(0, 1, 41), dims="x")
    lines = {
        f"Additive: SII {float(sii.median()):,.4g}": mean + sii * (x - 0.5),
        f"Log-linear: RII {float(rii.median()):.2f}": (
            mean * rii**x / xr.dot(rii ** share.copy(data=rank), share, dim="group")
        ),
    }
    figure, axes = panel(ax, f"Rates against rank{in_latest(fit)}")
    for series, (label, line) in enumerate(lines.items()):
        band(x, *intervals(line).values(), label=label, series=series, ax=axes)
    _points(axes, rank, rates, INK, "Groups, with 95% intervals")
    if (observed := _observed_rates(fit)).notnull().any():
        axes.plot(rank, observed, "x", color=GREY, ms=7, label="Observed")
    axes.set_xticks(np.linspace(0, 1, 6))
    if len(rank) > _MOST_BOLD_GROUPS:
        for marks in (*axes.lines[len(lines) :], axes.collections[-1]):
            marks.set(alpha=0.3, zorder=0.9)
    if len(rank) <= MOST_NAMED_GROUPS:
        names = [plain(name, longest=18) for name in population["group"].to_numpy()]
        # A quantile's number is enough, as the axis below says which end is deprived.
        names = [name.split()[0] for name in names] if fit.model.quantiles else names
        top = axes.secondary_xaxis("top")
        top.set_xticks(rank, names, size=8, rotation=30 * (sum(map(len, names)) > 50))
        top.set_xlabel(plain(scale_name(fit.model)), size=9, color=INK)
    kind = "Age-standardised rate" if fit.data.sizes["age"] > 1 else "Rate"
    label_axes(
        axes, "Rank, from most advantaged (0) to least advantaged (1)", f"{kind} {units(fit.model)}"
    )
    add_legend(axes)
    return figure


def _observed_rates(fit: "SocialGradientFit") -> xr.DataArray:
    cells, dims = fit.data, ("year", "group", "age")
    known = cells["observed"] & (cells.get("deaths_upper", cells["deaths"]) == cells["deaths"])
    deaths = totals(cells, cells["deaths"] * known, *dims)
    rates = (deaths / totals(cells, cells["exposure"] * known, *dims)).sum("cause", skipna=False)
    return latest_groups(fit, fit.model.per * standardise(rates, common_weights(cells)))


def _concentration(fit: "SocialGradientFit", ax: Axes | None = None) -> Figure:
    population = latest_population(fit)
    burden = latest_groups(fit, fit.standardised_rates(by_cause=False)) * population
    curve = intervals(burden.cumsum("group") / burden.sum("group"))
    index = float(latest(fit.index("concentration", by_cause=False)).median())
    figure, axes = panel(ax, f"Concentration curve{in_latest(fit)}", 4.8)
    axes.plot([0, 1], [0, 1], "--", color=GREY, lw=1, label="Equal rates")
    # The curve runs straight across groups that tie, since they have no order.
    corners = np.append(np.diff(latest_ranks(fit)) > 0, True)
    share = population.cumsum() / population.sum()
    x, *limits = (np.append(0, each[corners]) for each in (share, *curve.values()))
    band(x, *limits, label=f"Concentration index {index:+.3f}", ax=axes)
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=np.linspace(0, 1, 6), aspect="equal")
    label_axes(axes, "Share of the population, most advantaged first", "Share of the events")
    return figure


def _by_age(fit: "SocialGradientFit", ax: Axes | None = None) -> Figure:
    slopes = fit.sii(by_age=True, by_cause=False)
    shown = {"": latest(slopes)}
    if fit.data.sizes["year"] > 1:
        shown = {str(slopes["year"].to_numpy()[at]): slopes.isel(year=at) for at in (0, -1)}
    figure, axes = panel(ax, _SII_TITLE)
    position = np.arange(fit.data.sizes["age"])
    for series, (label, values) in enumerate(shown.items()):
        shift = 0.2 * (series - (len(shown) - 1) / 2)
        _points(axes, position + shift, values, colour(series), label)
    axes.axhline(0, color=GREY, lw=1)
    name_ticks(axes, "x", list(fit.data["age_label"].to_numpy()), 20)
    label_axes(axes, "Age", f"SII {units(fit.model)}")
    add_legend(axes, loc="upper left")
    return figure


def _causes(fit: "SocialGradientFit", ax: Axes | None = None) -> Figure:
    """Stack the causes by period, or else by age. Means are drawn, because they add up."""
    ylabel = f"SII {units(fit.model)}"
    if fit.data.sizes["year"] > 1:
        values, rows, xlabel = fit.sii(), fit.data["year"].to_numpy(), fit.model.period or ""
    elif fit.data.sizes["age"] > 1:
        values = latest(fit.sii(by_age=True))
        rows, xlabel = fit.data["age_label"].to_numpy(), "Age"
    else:
        values, rows, xlabel = latest(fit.sii()), np.array([""]), ""
    means = values.mean(SAMPLE_DIMS).transpose(..., "cause").to_numpy()
    table = pd.DataFrame(np.atleast_2d(means), index=rows, columns=values["cause"].to_numpy())
    return stacked(table, bars=True, xlabel=xlabel, ylabel=ylabel, title=_SII_TITLE, ax=ax)


def _trend(fit: "SocialGradientFit") -> Figure:
    title = "Trend (up: a move against the disadvantaged)"
    figure, panels = new_panels(2, height=3.4, title=title)
    years = fit.data["year"].to_numpy()
    named = years.dtype.kind != "i"
    position = np.arange(len(years)) if named else years
    indices = {"RII": fit.rii(by_cause=False), f"SII {units(fit.model)}": fit.sii(by_cause=False)}
    titles = "Relative index of inequality", "Slope index of inequality"
    for axes, words, (label, values) in zip(panels, titles, indices.items(), strict=True):
        _points(axes, position, values, colour(0), "")
        if named:
            name_ticks(axes, "x", list(years), 6)
        else:
            axes.set_xticks(years[:: -(-len(years) // 6)])
        axes.margins(x=0.12)
        label_axes(axes, fit.model.period or "", label, words)
    return figure


def _points(axes: Axes, x: np.ndarray, draws: xr.DataArray, shade: str, label: str) -> None:
    median, lower, upper = intervals(draws).values()
    axes.vlines(x, lower, upper, color=shade, lw=1.4)
    axes.plot(x, median, "o", color=shade, ms=4.5, label=plain(label))
