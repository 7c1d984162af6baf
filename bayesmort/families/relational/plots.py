"""The plots of groups related to a standard."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmort.core.plots import PlotKinds
from bayesmort.core.summary import intervals
from bayesmort.data.ages import band_label
from bayesmort.demography.decomposition import gap_by_age
from bayesmort.families.laws.old_ages import table_bands
from bayesmort.families.laws.plots import departure, pearson_residuals, rate_panels
from bayesmort.families.laws.report import LIMITS
from bayesmort.families.relational.group_curves import GroupCurves
from bayesmort.families.relational.observed_odds import ObservedOdds
from bayesmort.families.relational.results import Results
from bayesmort.reporting.plots import band, caterpillar, heat_map, mark_no_deaths
from bayesmort.reporting.style import GREY, add_legend, colour, label_axes, log_scale, panel, plain
from bayesmort.types import Floats

_MOST_CURVES = 5
_LONGEST_NAME = 30


def kinds(results: Results, alone: Callable[[], GroupCurves]) -> PlotKinds:
    """The figures by kind. `alone` gives the curves of the relation without its departure."""
    curves, several = results.curves, results.group_count > 1
    titles = {group: _shortened(group) for group in results.spread_of_groups()}

    def by_group(plot: Callable[[Axes | None], Figure]) -> Callable[..., Figure]:
        return (lambda: plot(None)) if several else lambda ax=None: plot(ax)

    found: dict[str, Callable[..., Figure]] = {
        "rates": by_group(partial(_by_age, results, titles, False)),
        "rate_ratios": by_group(partial(_by_age, results, titles, True)),
        "survival": partial(_survival, results),
        "residuals": partial(_residuals, results),
    }
    if several:
        found = {"life_expectancy": partial(_life_expectancy, results), **found}
        found |= {
            "gaps": partial(_gaps, results),
            "decomposition": partial(_decomposition, results),
        }
    if curves.has_departure:
        found["departure"] = by_group(lambda ax: departure(curves, alone(), "relation", titles, ax))
    if odds := ObservedOdds.of(results.fit.data, curves.link.standard):
        found |= {kind: observed_kinds(odds)[kind] for kind in ("log_odds", "odds_slopes")}
    return found


def observed_kinds(odds: ObservedOdds) -> PlotKinds:
    """The figures of the raw data by which to choose a relation."""
    over = f"over that of {'the standard' if odds.names[-1] == 'Standard' else 'all groups'}"
    drawn = {
        "log_odds": (
            odds.log_odds,
            "Observed log-odds: parallel under proportional odds",
            f"Log-odds of dying between age {odds.start:g} and this age",
        ),
        "odds_slopes": (
            odds.slope_ratios,
            "Observed slopes of the log-odds: 1 under proportional odds",
            f"Slope of the log-odds, {over}",
        ),
        "hazard_ratios": (
            odds.hazard_ratios,
            "Observed hazard ratios: level under proportional hazards",
            f"Death rate {over}",
        ),
    }
    return {kind: partial(_lines, odds, kind != "log_odds", *each) for kind, each in drawn.items()}


def _lines(
    odds: ObservedOdds,
    are_ratios: bool,
    values: Floats,
    title: str,
    ylabel: str,
    ax: Axes | None = None,
) -> Figure:
    figure, axes = panel(ax, title)
    labels = [plain(name, _LONGEST_NAME) for name in odds.names]
    for series, (label, line) in enumerate(zip(labels[:-1], values[:-1], strict=True)):
        axes.plot(odds.ages, line, "o-", color=colour(series), ms=3, lw=1.3, label=label)
    axes.plot(odds.ages, values[-1], "--", color=GREY, lw=1.6, label=labels[-1])
    for series, hazards in enumerate(odds.hazards[:-1]):
        mark_no_deaths(axes, odds.ages[hazards == 0], series)
    if are_ratios:
        log_scale(axes, "y")
    label_axes(axes, "Age", ylabel)
    add_legend(axes, beside=ax is None)
    return figure


def _life_expectancy(results: Results, ax: Axes | None = None) -> Figure:
    rows = results.expectancies
    return caterpillar(
        rows["group"].tolist(),
        *(rows[name] for name in LIMITS),
        observed=results.observed_expectancies,
        observed_label="From the raw rates",
        label="" if results.observed_expectancies is None else "Fitted",
        reference=float(results.curves.standard_expectancy(results.age).median()),
        xlabel="Years, with 95% interval; the dashed line is the standard",
        title=f"Life expectancy {results.at_age}",
        ax=ax,
    )


def _gaps(results: Results, ax: Axes | None = None) -> Figure:
    return caterpillar(
        results.gaps["group"].tolist(),
        *(results.gaps[name] for name in LIMITS),
        reference=0.0,
        xlabel=f"Years more than '{_shortened(results.reference)}', with 95% interval",
        title=f"Gaps in life expectancy {results.at_age}",
        ax=ax,
    )


def _decomposition(results: Results, ax: Axes | None = None) -> Figure:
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
        ax=ax,
    )


def _survival(results: Results, ax: Axes | None = None) -> Figure:
    ages = np.unique([results.age, *np.arange(np.ceil(results.age), max(results.age, 95) + 10, 2)])
    figure, axes = panel(ax, f"Survival{results.share_shown(_MOST_CURVES)}")
    for series, (group, table) in enumerate(results.life_tables(ages, _MOST_CURVES).items()):
        limits = intervals(table["lx"] / 1000)
        label = "Median, with 95% interval" if group is None else _shortened(group)
        band(ages, *(limits[name] for name in LIMITS), label=label, series=series, ax=axes)
    label_axes(axes, "Age", f"Survivors of 100 {'born' if not ages[0] else f'aged {ages[0]:g}'}")
    return figure


def _by_age(results: Results, titles: dict[str, str], relative: bool, ax: Axes | None) -> Figure:
    curves, cells = results.fewer_curves, results.fit.data
    bands, rates = table_bands(cells), curves.rates()
    standard = xr.DataArray(
        bands.rates(curves.standard(bands.nodes)), dims=("chain", "draw", "age")
    )
    title = (
        "Death rates relative to the standard" if relative else "Observed and fitted death rates"
    )
    draws, typical = rates / standard if relative else rates, np.median(standard, axis=(0, 1))
    title += results.share_shown()
    return rate_panels(cells, draws, typical, titles, title, "Standard", relative=relative, ax=ax)


def _residuals(results: Results, ax: Axes | None = None) -> Figure:
    fit = results.fit
    table = pd.DataFrame(
        np.atleast_2d(pearson_residuals(fit)),
        index=fit.data["group"].values if "group" in fit.data.dims else [""],
        columns=fit.data["age_label"].values,
    )
    return heat_map(
        table,
        diverging=True,
        name_every_row=True,
        colour_label="Standard deviations",
        xlabel="Age",
        title="Observed less fitted deaths",
        ax=ax,
    )


def _shortened(label: object) -> str:
    text = str(label)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"
