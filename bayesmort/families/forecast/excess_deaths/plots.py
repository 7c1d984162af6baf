"""Figures of excess deaths."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesmort.core.summary import intervals
from bayesmort.families.forecast.excess_deaths.classical import linear_baseline
from bayesmort.families.forecast.excess_deaths.counts import ALL, keeping, later_counts
from bayesmort.families.forecast.grid import death_counts
from bayesmort.reporting import style
from bayesmort.reporting.style import add_legend, label_axes, name_ticks, panel

if TYPE_CHECKING:
    from bayesmort.families.forecast.excess_deaths.fit import ExcessDeathsFit


def deaths(fit: "ExcessDeathsFit", ax: Axes | None = None) -> Figure:
    """Draw each year's deaths, with what both baselines expect of the judged years."""
    figure, axes = panel(ax, "Deaths, observed and expected")
    yearly = keeping(fit.data, "year", None)
    past = yearly(death_counts(fit.data)).where(yearly(fit.data["observed"]) > 0)
    observed, line = yearly(later_counts(fit.data)[0]), linear_baseline(fit.data, yearly)
    expected, years = intervals(fit.baseline_deaths("year")), observed["year"].values
    middle, label = expected["median"], "Expected, with 95% interval"
    reach = [middle - expected["lower"], expected["upper"] - middle]
    axes.plot(past["year"], past, "o-", color=style.GREY, ms=4, lw=1, label="Baseline years")
    axes.errorbar(
        years, middle, reach, fmt="s", color=style.colour(0), ms=8, capsize=4, label=label
    )
    axes.plot(
        years, line["estimate"], "x", color=style.INK, label="Five-year linear trend", zorder=3
    )
    axes.plot(years, observed, "o", color=style.colour(1), ms=5, label="Observed", zorder=4)
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
    axes.yaxis.set_major_formatter("{x:,g}" if observed.max() < 1e3 else "{x:,.0f}")
    label_axes(axes, "Year", "Deaths")
    add_legend(axes)
    return figure


def ages(fit: "ExcessDeathsFit", ax: Axes | None = None) -> Figure:
    """Draw the excess in broad bands of age, in each year and for all groups together."""
    figure, axes = panel(ax, "Excess deaths by age, with 95% intervals")
    table = fit.excess_table()
    table = table[table["group"] == ALL] if "group" in table else table
    years = table[table["year"].str.isdigit()].groupby("year")
    for position, (year, rows) in enumerate(years):
        at = np.arange(len(rows)) + 0.6 * ((position + 0.5) / len(years) - 0.5)
        reach = [rows["excess"] - rows["lower"], rows["upper"] - rows["excess"]]
        axes.errorbar(at, rows["excess"], reach, fmt="o", color=style.colour(position), label=year)
    axes.axhline(0, color=style.GREY, lw=1)
    name_ticks(axes, "x", list(table["age"].unique()), 12)
    axes.grid(False, axis="x")
    label_axes(axes, "Age", "Observed less expected deaths")
    add_legend(axes)
    return figure
