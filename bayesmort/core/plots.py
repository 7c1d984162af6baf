"""The plots that all fits share, and the choice of a plot by its kind."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.checks import Check
from bayesmort.core.display import results_and_parameters
from bayesmort.core.summary import as_rows
from bayesmort.errors import SpecificationError, unknown_name
from bayesmort.reporting.terms import quantity_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PlotKinds: TypeAlias = Mapping[str, Callable[..., "Figure"]]
"""Functions that need no argument, by kind. Those that draw one panel take `ax`."""

_MOST_RANK_PLOTS = 6
_TITLE_CHARACTERS = 30
_STAMPS = {"laplace": "Approximate (Laplace)", "prior": "Prior only"}


def draw(kinds: PlotKinds, kind: str | None, ax: "Axes | None", method: str = "mcmc") -> "Figure":
    """Draw the named kind, or the first, and mark it if it is not of the posterior proper."""
    kind = next(iter(kinds)) if kind is None else kind
    if kind not in kinds:
        raise SpecificationError(unknown_name("plot", kind, kinds))
    single = [name for name, each in kinds.items() if "ax" in inspect.signature(each).parameters]
    if ax is not None and kind not in single:
        raise SpecificationError(
            f"The plot {kind!r} has several panels, so it cannot be drawn in ax. Leave ax out"
            + (f", or choose from: {', '.join(single)}." if single else ".")
        )
    figure = kinds[kind]() if ax is None else kinds[kind](ax=ax)
    if method in _STAMPS and ax is None:
        figure.supxlabel(_STAMPS[method], x=0.99, ha="right", fontsize="small")
    elif method in _STAMPS and ax is not None:
        ax.text(0.99, 0.01, _STAMPS[method], ha="right", size="small", transform=ax.transAxes)
    return figure


def check_figure(check: Check, ax: "Axes | None" = None) -> "Figure":
    from bayesmort.reporting.plots import check_plot

    return check_plot(check.observed, check.replicated, statistic=check.statistic, ax=ax)


def chains_figure(
    headline: Mapping[str, xr.DataArray], summary: pd.DataFrame, fit_class: type
) -> "Figure":
    """Rank plots of the headline quantities, each by its element that mixes worst."""
    from bayesmort.reporting.plots import rank_plot

    panels, results = {}, set(results_and_parameters(summary, fit_class)[0]["quantity"])
    for name, draws in list(headline.items())[:_MOST_RANK_PLOTS]:
        labels, values = as_rows(draws)
        sizes = summary.loc[summary["quantity"] == name, "ess_bulk"].to_numpy()
        worst = int(np.argmin(np.nan_to_num(sizes, nan=np.inf))) if len(sizes) == len(labels) else 0
        where = [
            "age " * (dim == "age") + (f"{x:g}" if isinstance(x, float) else str(x))
            for dim, x in labels.iloc[worst].items()
        ]
        words = quantity_in_words(name) if name in results else f"Parameter {name}"
        title = textwrap.wrap(words.partition(" (")[0], _TITLE_CHARACTERS)
        panels["\n".join([*title, ", ".join(where)[:_TITLE_CHARACTERS]]).strip()] = values[
            ..., worst
        ]
    return rank_plot(panels)
