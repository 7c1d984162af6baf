"""The plot and the report section of a fit with a departure."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayesmort.core.draws import thinned
from bayesmort.core.summary import intervals
from bayesmort.families.laws.curve_report import exact_deaths, middle_ages
from bayesmort.families.laws.old_ages import table_bands
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.families.laws.curve_fit import CurveFit

_DRAWS = 1000
_COLUMNS = 3


def plot_departure(
    fit: "CurveFit", subject: str, groups: Mapping[str, str] | None = None
) -> "Figure":
    """Draw the fitted rates over those of the law or relation alone, in a panel for each group.

    The departure itself would show little, since the law's parameters can take over part of it.
    `groups` maps the groups that are shown to their titles.
    """
    from bayesmort.reporting.plots import band
    from bayesmort.reporting.style import GREY, add_legend, label_axes, new_panels

    cells, bands = fit.data, table_bands(fit.data)
    alone = cells["deaths"].copy(data=bands.rates(fit._curve_alone(bands.nodes)))
    rates = fit._of_draws(
        lambda curve: bands.rates(curve(bands.nodes)), thinned(fit.posterior, _DRAWS)
    )
    observed = exact_deaths(cells) / cells["exposure"] / alone
    shown = [({"group": group}, title) for group, title in (groups or {}).items()] or [({}, "")]
    figure, panels = new_panels(
        len(shown),
        _COLUMNS,
        height=4.0 if len(shown) == 1 else 2.5,
        title=f"Where the {subject} fails: death rates over those of the {subject} alone",
        sharex=True,
        sharey=True,
    )
    for place, (axes, (own, title)) in enumerate(zip(panels, shown, strict=True)):
        limits, first = intervals(rates.sel(own) / alone.sel(own).to_numpy()), place == 0
        axes.axhline(1, color=GREY, lw=1, ls="--", label=f"The {subject} alone" if first else "")
        band(
            middle_ages(cells, alone.sel(own)),
            *(np.asarray(limits[name]) for name in ("median", "lower", "upper")),
            observed=observed.sel(own),
            label="Fitted, 95% interval" if first else "",
            observed_label="Observed" if first else "",
            log=True,
            title=title,
            ax=axes,
        )
        at_bottom = place >= len(shown) - _COLUMNS
        label_axes(axes, "Age" if at_bottom else "", "" if place % _COLUMNS else "Rate ratio")
    add_legend(panels[0], fontsize=7.5)
    return figure


def departure_section(subject: str, figure: "Figure") -> Section:
    """The plot, with how to read it."""
    text = (
        f"No {subject} is exactly true, so the fitted rates may depart from it by a smooth curve "
        f"whose size is estimated from the data. Below they are divided by the rates of the "
        f"{subject} fitted alone. Where the band lies clear of the dashed line, the {subject} "
        "alone misses the data, and a result without the departure would be biased. The "
        f"{subject}'s parameters are less certain than the rates, since the departure can take "
        "over part of their work."
    )
    return Section(f"Departure from the {subject}", [text, figure])
