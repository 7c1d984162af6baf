"""The figures of a competing-risks fit. They show aggregates, never records."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmort.core.plots import PlotKinds
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.families.competing_risks.hazards import Hazards
from bayesmort.families.competing_risks.tail import band_edges, usable_tail
from bayesmort.reporting.plots import band, caterpillar, stacked
from bayesmort.reporting.style import (
    INK,
    add_legend,
    colour,
    label_axes,
    log_scale,
    new_panels,
    panel,
)

if TYPE_CHECKING:
    from bayesmort.families.competing_risks.fit import CompetingRisksFit

_LAST_PLOTTED_AGE = 100.0
_WIDEST_SHOWN = 3  # Times the typical interval.
_RATIO_TICKS = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10, 20)


def kinds(fit: "CompetingRisksFit", hazards: Hazards, curves: pd.DataFrame) -> PlotKinds:
    """List the figures by kind. `curves` are the Aalen-Johansen estimates."""
    has_terms, is_single = fit.data.sizes["term"] > 0, fit.data.sizes["cause"] == 1
    forest, steps = partial(_forest, fit), partial(_aalen_johansen, curves)
    # With several causes these two have a panel for each, and so take no ax.
    figures: PlotKinds = {
        "forest": forest if is_single else lambda: forest(),
        "incidence": partial(_incidence, fit, hazards),
        "baseline": partial(_baseline, hazards),
        "aalen_johansen": steps if is_single else lambda: steps(),
        "life_expectancy": partial(_life_expectancy, fit),
    }
    return {
        k: each
        for k, each in figures.items()
        if has_terms or k not in ("forest", "life_expectancy")
    }


def _panels(
    causes: int, title: str, height: float, ax: Axes | None, columns: int = 3
) -> tuple[Figure, list[Axes]]:
    if ax is None:
        return new_panels(causes, columns, height=height, title=title)
    return panel(ax)[0], [ax]


def _forest(fit: "CompetingRisksFit", ax: Axes | None = None) -> Figure:
    ratios = intervals(fit.hazard_ratios()).where(fit.data["included"])
    causes, terms = ratios["cause"].to_numpy(), ratios["term"].to_numpy()
    height = 0.6 + 0.5 / len(causes) + 0.22 * min(len(terms), 60)
    figure, panels = _panels(len(causes), "Hazard ratios", height, ax, columns=1)
    # One scale for all the causes, so that effects can be compared by eye.
    low, high = _span(ratios)
    for axes, cause in zip(panels, causes, strict=True):
        median, lower, upper = ratios.sel(cause=cause)[["median", "lower", "upper"]].values()
        title = _deaths_from(cause, len(causes))
        caterpillar(terms, median, lower, upper, reference=1, sort=False, title=title, ax=axes)
        for end, arrow, is_cut in ((low, "<", lower < low), (high, ">", upper > high)):
            for row in np.flatnonzero(is_cut):
                axes.plot(end, row, arrow, color=colour(0), ms=5, clip_on=False)
        axes.set_xlim(low, high)
        log_scale(axes, "x")
        if 3 * low < high < 30 * low:
            axes.set_xticks([tick for tick in _RATIO_TICKS if low <= tick <= high])
    is_cut = (ratios["lower"] < low) | (ratios["upper"] > high)
    beyond = "; an arrow marks one that runs on" * bool(is_cut.any())
    label_axes(panels[-1], f"Hazard ratio, with 95% interval{beyond}")
    return figure


def _span(ratios: xr.Dataset) -> tuple[float, float]:
    """Hold 1 and every estimate, but let no vague interval squash the others."""
    logs = np.log(ratios[["median", "lower", "upper"]].clip(1e-30, 1e30).to_dataarray())
    median, lower, upper = logs
    reach = _WIDEST_SHOWN * float((upper - lower).median()) / 2
    low, high = np.fmax(lower, median - reach).min(), np.fmin(upper, median + reach).max()
    return float(np.exp(min(low, 0))) / 1.05, float(np.exp(max(high, 0))) * 1.05


def _deaths_from(cause: str, causes: int) -> str:
    return f"Deaths from “{cause}”" if causes > 1 else ""


def _incidence(fit: "CompetingRisksFit", hazards: Hazards, ax: Axes | None = None) -> Figure:
    age, oldest = band_edges(fit.data)[[0, -1]]
    person = hazards.cohort.completed(fit.model.standard_person)
    tail = usable_tail(fit.data, hazards.tail)
    ages = np.linspace(age, max(oldest, min(_LAST_PLOTTED_AGE, oldest + 25)), 101)
    draws = fit.cumulative_incidence(person, ages, tail=tail)
    figure, axes = panel(ax, f"Causes of death of the standard person, from age {age:g}")
    means = draws.mean(SAMPLE_DIMS).to_pandas().T
    stacked(means, xlabel="Age", ylabel="Probability of having died", ax=axes)
    if ages[-1] > oldest:
        axes.axvline(oldest, color=INK, lw=1, ls="--")
        note = f"data end; {tail.capitalize()} tail follows  "
        axes.text(oldest, 0.98, note, ha="right", va="top", transform=axes.get_xaxis_transform())
    return figure


def _baseline(hazards: Hazards, ax: Axes | None = None) -> Figure:
    cells = hazards.cohort.cells
    limits = np.quantile(np.exp(hazards.log_baselines), [0.5, 0.025, 0.975], axis=0)
    steps = np.repeat(band_edges(cells), 2)[1:-1]
    figure, axes = panel(ax, "Death rates of a person with the cohort's mean covariates")
    for series, cause in enumerate(cells["cause"].to_numpy()):
        lines = np.repeat(limits[:, series], 2, axis=-1)
        labels = {"label": cause, "xlabel": "Age", "ylabel": "Deaths per person-year"}
        band(steps, *lines, series=series, log=True, ax=axes, **labels)
    return figure


def _aalen_johansen(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    if table["group"].nunique() > 1:
        table = table[table["group"] != "everyone"]
    title = "Aalen-Johansen estimates (steps) and the model (lines)"
    figure, panels = _panels(table["cause"].nunique(), title, 3.2, ax)
    for axes, (cause, rows) in zip(panels, table.groupby("cause", sort=False), strict=True):
        for series, (group, curve) in enumerate(rows.groupby("group", sort=False)):
            age, shade = curve["age"], colour(series)
            axes.fill_between(age, curve["lower"], curve["upper"], color=shade, alpha=0.2, lw=0)
            axes.step(age, curve["estimate"], where="mid", color=shade, lw=0.8)
            axes.plot(age, curve["fitted"], color=shade, lw=1.6, label=group)
        ylabel = "Probability of having died" if axes is panels[0] else ""
        label_axes(axes, "Age", ylabel, _deaths_from(cause, len(panels)))
    add_legend(panels[0])
    return figure


def _life_expectancy(
    fit: "CompetingRisksFit", ax: Axes | None = None, table: pd.DataFrame | None = None
) -> Figure:
    age = float(fit.data["age"][0])
    if table is None:
        table = fit.life_expectancy_table(age, tail=usable_tail(fit.data, fit.model.tail))
    standard, rows = table.iloc[0], table.iloc[1:]
    return caterpillar(
        rows["profile"],
        rows["difference"],
        rows["difference_lower"],
        rows["difference_upper"],
        reference=0,
        sort=False,
        xlabel=f"Years more than the standard person's {standard['life_expectancy']:.1f} "
        f"({standard['tail'].capitalize()} tail)",
        title=f"Life expectancy at {age:g}, by change to the standard person",
        ax=ax,
    )
