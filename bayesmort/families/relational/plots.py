"""The plots of groups related to a standard."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayesmort.core.summary import intervals
from bayesmort.data.ages import band_label
from bayesmort.demography.decomposition import gap_by_age
from bayesmort.families.laws.curve_report import exact_deaths, middle_ages, pearson_residuals
from bayesmort.families.laws.departure_report import plot_departure
from bayesmort.families.laws.old_ages import table_bands
from bayesmort.families.relational.results import LIMITS, Results
from bayesmort.reporting.plots import band, caterpillar, heat_map
from bayesmort.reporting.style import GREY, add_legend, label_axes, new_figure, new_panels

_MOST_CURVES = 5
_LONGEST_NAME = 30


def plots(results: Results) -> dict[str, Callable[[], Figure]]:
    """The figures by kind. A single population has no groups to rank."""
    kinds: dict[str, Callable[[Results], Figure]] = {
        "rates": partial(_by_age, relative=False),
        "rate_ratios": partial(_by_age, relative=True),
        "survival": _survival,
        "residuals": _residuals,
    }
    if results.group_count > 1:
        kinds = {"life_expectancy": _life_expectancy, **kinds}
        kinds |= {"gaps": _gaps, "decomposition": _decomposition}
    if results.fit._has_departure:
        kinds["departure"] = _departure
    return {name: partial(plot, results) for name, plot in kinds.items()}


def _life_expectancy(results: Results) -> Figure:
    rows = results.expectancies
    return caterpillar(
        rows["group"].tolist(),
        *(rows[name] for name in LIMITS),
        observed=results.observed_expectancies,
        observed_label="From the raw rates",
        label="" if results.observed_expectancies is None else "Fitted",
        reference=float(results.fit._standard_expectancy(results.age, None).median()),
        xlabel="Years, with 95% interval; the dashed line is the standard",
        title=f"Life expectancy {results.at_age}",
    )


def _gaps(results: Results) -> Figure:
    return caterpillar(
        results.gaps["group"].tolist(),
        *(results.gaps[name] for name in LIMITS),
        reference=0.0,
        xlabel=f"Years more than '{_shortened(results.largest_group)}', with 95% interval",
        title=f"Gaps in life expectancy {results.at_age}",
    )


def _decomposition(results: Results) -> Figure:
    (shortest, first), *_, (longest, last) = results.abridged_tables.items()
    years = intervals(gap_by_age(first, last))
    return caterpillar(
        list(map(band_label, first["age"].values, first["width"].values)),
        *(years[name] for name in LIMITS),
        reference=0.0,
        sort=False,
        xlabel=f"Years by which '{_shortened(longest)}' outlives '{_shortened(shortest)}',\n"
        "with 95% interval",
        title="The ages at which the widest gap arises",
    )


def _survival(results: Results) -> Figure:
    groups = results.spread_of_groups(_MOST_CURVES)
    ages = np.unique([results.age, *np.arange(np.ceil(results.age), max(results.age, 95) + 10, 2)])
    figure, axes = new_figure(title=f"Survival{results.share_shown(groups)}")
    for series, (group, table) in enumerate(results.life_tables(groups, ages).items()):
        limits = intervals(table["lx"] / 1000)
        label = "Median, with 95% interval" if group is None else _shortened(group)
        band(ages, *(limits[name] for name in LIMITS), label=label, series=series, ax=axes)
    label_axes(axes, "Age", f"Survivors of 100 {'born' if not ages[0] else f'aged {ages[0]:g}'}")
    return figure


def _by_age(results: Results, relative: bool) -> Figure:
    fit, draws, groups = results.fit, results.draws, results.spread_of_groups()
    cells = fit.data
    bands = table_bands(cells)
    standard = bands.rates(fit._standard_curve(draws)(bands.nodes))
    standard = xr.DataArray(standard, dims=("chain", "draw", "age"))
    typical = standard.median(("chain", "draw")).to_numpy()
    ages = middle_ages(cells, typical)
    rates = fit._of_draws(lambda curve: bands.rates(curve(bands.nodes)), draws)
    unit = typical if relative else 1.0
    observed = exact_deaths(cells) / cells["exposure"] / unit
    title = (
        "Death rates relative to the standard" if relative else "Observed and fitted death rates"
    )
    figure, panels = new_panels(
        len(groups),
        3,
        height=4.0 if len(groups) == 1 else 2.5,
        title=title + results.share_shown(groups),
        sharex=True,
        sharey=True,
    )
    for place, (axes, group) in enumerate(zip(panels, groups, strict=True)):
        own = {} if group is None else {"group": group}
        limits = intervals(rates.sel(own) / standard if relative else rates.sel(own))
        first = place == 0
        axes.plot(ages, typical / unit, "--", color=GREY, lw=1, label="Standard" if first else "")
        band(
            ages,
            *(limits[name] for name in LIMITS),
            observed=observed.sel(own),
            label="Fitted, 95% interval" if first else "",
            observed_label="Observed" if first else "",
            log=True,
            title="" if group is None else _shortened(group),
            ax=axes,
        )
        ylabel = "Rate ratio" if relative else "Deaths per person-year"
        label_axes(axes, "Age" if place >= len(groups) - 3 else "", "" if place % 3 else ylabel)
    add_legend(panels[0], fontsize=7.5)
    return figure


def _departure(results: Results) -> Figure:
    groups = {group: _shortened(group) for group in results.spread_of_groups() if group is not None}
    return plot_departure(results.fit, "relation", groups)


def _residuals(results: Results) -> Figure:
    fit = results.fit
    table = pd.DataFrame(
        np.atleast_2d(pearson_residuals(fit)),
        index=fit.data["group"].values if fit.model.group else [""],
        columns=fit.data["age_label"].values,
    )
    return heat_map(
        table,
        diverging=True,
        name_every_row=True,
        colour_label="Pearson residual",
        xlabel="Age",
        title="Residuals",
    )


def _shortened(label: object) -> str:
    text = str(label)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"
