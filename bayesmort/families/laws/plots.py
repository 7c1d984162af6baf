"""The plots of a fitted law, and the parts that the relational models share."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayesmort.constants import Z_95
from bayesmort.core.draws import thinned
from bayesmort.core.fit import Fit
from bayesmort.core.fitted_counts import FittedCounts
from bayesmort.core.summary import intervals
from bayesmort.families.laws.cells import exact_deaths
from bayesmort.families.laws.departure import ModelT
from bayesmort.families.laws.fitted_curves import FittedCurves, LawCurves
from bayesmort.families.laws.old_ages import observed_bands
from bayesmort.reporting.plots import band
from bayesmort.reporting.style import GREY, colour, label_axes, new_panels, panel, shared_entries
from bayesmort.types import Floats

_DRAWS, _RESIDUAL_DRAWS = 1000, 200
_COLUMNS = 3


def rates(curves: LawCurves, ax: Axes | None = None) -> Figure:
    limits, cells = intervals(curves.rates()), curves.cells
    return band(
        _middle_ages(cells, limits["median"]),
        *limits.values(),
        observed=exact_deaths(cells) / cells["exposure"],
        label="Fitted, with 95% interval",
        observed_label="Observed",
        log=True,
        xlabel="Age",
        ylabel="Deaths per person-year",
        title="Observed and fitted death rates",
        ax=ax,
    )


def residuals(fit: Fit, curves: LawCurves, ax: Axes | None = None) -> Figure:
    ages = _middle_ages(fit.data, curves.rates().median(("chain", "draw")))
    figure, axes = panel(ax, "Observed less fitted deaths, by age", 3.0)
    for level, line in ((-Z_95, "--"), (0, "-"), (Z_95, "--")):
        axes.axhline(level, color=GREY, lw=1, ls=line)
    axes.plot(ages, pearson_residuals(fit), "o", color=colour(0), ms=3.5)
    label_axes(axes, "Age", "Standard deviations")
    return figure


def column_by_age(curves: LawCurves, column: str, ax: Axes | None = None) -> Figure:
    """Draw the life table's ``lx`` or ``ex``."""
    youngest, (age, width) = curves.youngest_age, observed_bands(curves.cells)
    end = age[-1] + (width[-1] if np.isfinite(width[-1]) else max(0, 100 - age[-1]))
    ages = np.unique([youngest, *np.arange(np.ceil(youngest), min(end, 110) + 0.5)])
    title, ylabel = {
        "lx": ("Survival", f"Survivors of 100,000 aged {youngest:g}"),
        "ex": ("Life expectancy by age", "Years left"),
    }[column]
    limits, label = intervals(curves.life_table(ages)[column]), "Median, with 95% interval"
    return band(
        ages, *limits.values(), label=label, xlabel="Age", ylabel=ylabel, title=title, ax=ax
    )


def departure(
    curves: FittedCurves[ModelT],
    alone: FittedCurves[ModelT],
    subject: str,
    groups: Mapping[str, str],
    ax: Axes | None = None,
) -> Figure:
    """Draw the fitted rates over those of the law or relation alone.

    The departure itself would show little, since the law's parameters can take over part of it.
    """
    plain = alone.rates().values[0, 0]
    title = f"Death rates over those of the {subject} alone"
    ratios, label = curves.thinned(_DRAWS).rates() / plain, f"The {subject} alone"
    return rate_panels(curves.cells, ratios, plain, groups, title, label, relative=True, ax=ax)


def rate_panels(
    cells: xr.Dataset,
    draws: xr.DataArray,
    reference: Floats,
    groups: Mapping[str, str],
    title: str,
    reference_label: str,
    *,
    relative: bool,
    ax: Axes | None,
) -> Figure:
    """Draw rates beside the reference's, or ratios to them, in a panel for each group.

    `groups` maps those that are shown to their titles, and is empty for a single population.
    """
    base = cells["deaths"].copy(data=np.broadcast_to(reference, cells["deaths"].shape))
    unit, ylabel = (base, "Rate ratio") if relative else (1.0, "Deaths per person-year")
    observed = exact_deaths(cells) / cells["exposure"] / unit
    shown = [({"group": group}, name) for group, name in groups.items()] or [({}, "")]
    if len(shown) == 1:
        figure, *panels = panel(ax, title, 4.0)
    else:
        figure, panels = new_panels(
            len(shown), _COLUMNS, height=2.5, title=title, sharex=True, sharey=True
        )
    for place, (axes, (own, name)) in enumerate(zip(panels, shown, strict=True)):
        ages, first = _middle_ages(cells, base.sel(own)), place == 0
        line = (base / unit).sel(own)
        axes.plot(ages, line, "--", color=GREY, lw=1, label=reference_label if first else "")
        band(
            ages,
            *intervals(draws.sel(own)).values(),
            observed=observed.sel(own),
            label="Fitted, 95% interval" if first else "",
            observed_label="Observed" if first else "",
            log=True,
            title=name,
            ax=axes,
        )
        at_bottom = place >= len(shown) - _COLUMNS
        label_axes(axes, "Age" if at_bottom else "", "" if place % _COLUMNS else ylabel)
    if len(panels) > 1:
        entries = shared_entries(panels)
        figure.legend(*entries, loc="outside lower left", ncols=4, frameon=False, fontsize=8.5)
    return figure


def pearson_residuals(fit: Fit) -> Floats:
    """Posterior mean residuals on the data's grid, with NaN where there is no exact count."""
    draws, counts = thinned(fit.posterior, _RESIDUAL_DRAWS), FittedCounts(fit)
    means = counts.means(draws)
    variances = counts.family.variance(means, counts.extra(counts.dispersion(draws)))
    scaled = ((counts.counts - means) / np.sqrt(variances)).mean(axis=(0, 1))
    grid = np.full(counts.grid.shape, np.nan)
    grid.flat[counts.positions[counts.exact]] = scaled[counts.exact]
    return grid


def _middle_ages(cells: xr.Dataset, central_rates: ArrayLike) -> Floats:
    """Where each band is drawn: its middle, or in an open band the mean age at death."""
    width = cells["width"].to_numpy()
    open_span = np.fmin(1 / np.asarray(central_rates), 10)
    return cells["age"].to_numpy() + np.where(np.isinf(width), open_span, width / 2)
