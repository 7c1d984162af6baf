"""The figures of an excess-fraction fit."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bayesmort.core.classical import ClassicalFit
from bayesmort.core.draws import METHOD_LABELS
from bayesmort.core.summary import intervals
from bayesmort.errors import DataError
from bayesmort.reporting import plots
from bayesmort.reporting.style import colour, label_axes, panel

if TYPE_CHECKING:
    from bayesmort.families.excess.fit import ExcessFractionFit


def caterpillar(fit: "ExcessFractionFit", ax: Axes | None = None) -> Figure:
    risks = intervals(fit.relative_risks())
    return plots.caterpillar(
        risks["group"].to_numpy(),
        risks["median"],
        risks["lower"],
        risks["upper"],
        observed=_observed_ratios(fit),
        reference=1,
        label="True risk, 95% interval",
        xlabel="Risk relative to all groups together",
        title=f"Relative risk by {fit.model.group}",
        ax=ax,
    )


def funnel(fit: "ExcessFractionFit", ax: Axes | None = None) -> Figure:
    ratios, table = _observed_ratios(fit), fit.smr()
    known = table["observed"].notna().to_numpy()
    if not np.isfinite(ratios).any():
        raise DataError("A funnel plot needs exact counts, and at least one case among them.")
    table = table[known]
    return plots.funnel(
        table["expected"] * table["observed"].sum() / table["expected"].sum(),
        ratios[known],
        table["group"],
        xlabel="Cases expected at the overall rate",
        title="Observed ratios against the play of chance",
        ax=ax,
    )


def ranks(fit: "ExcessFractionFit", ax: Axes | None = None) -> Figure:
    table = fit.rank_probabilities().to_pandas()
    rising = np.argsort(table.to_numpy() @ table.columns.to_numpy(), kind="stable")
    return plots.heat_map(
        table.iloc[rising],
        name_every_row=True,
        colour_label="Probability",
        xlabel="Rank (1 is the lowest true risk)",
        title="How sure the ranking is",
        ax=ax,
    )


def estimates(
    fit: "ExcessFractionFit", classical: ClassicalFit | None, ax: Axes | None = None
) -> Figure:
    figure, axes = panel(ax, "Estimates of the excess fraction", 3.4)
    draws = fit.excess_fraction().to_numpy().ravel()
    heights = axes.hist(draws, 40, color=colour(0), alpha=0.45)[0]
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975])
    rows = [(METHOD_LABELS[fit.method], middle, low, high)]
    if classical is not None:
        table = classical.table.query("quantity == 'excess_fraction'")
        rows += table.drop(columns="quantity").itertuples(index=False, name=None)
    places = -0.22 * np.max(heights) * np.arange(1, len(rows) + 1)
    for series, (place, (_, middle, low, high)) in enumerate(zip(places, rows, strict=True)):
        axes.plot([low, high], [place, place], color=colour(series), lw=2)
        axes.plot(middle, place, "o", color=colour(series))
    axes.set_yticks(places, [row[0][0].upper() + row[0][1:] for row in rows])
    axes.set_ylim(bottom=places[-1] + places[0] / 2)
    axes.set_xlim(left=min(0, axes.dataLim.x0))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(100 * value, 6):zg}%"))
    label_axes(axes, "Excess fraction, with 95% intervals")
    return figure


def _observed_ratios(fit: "ExcessFractionFit") -> np.ndarray:
    """The SMRs over the overall SMR, which puts them on the scale of the relative risks."""
    table = fit.smr()
    known = table[table["observed"].notna()]
    cases = known["observed"].sum()
    return (table["smr"] * (known["expected"].sum() / cases if cases else np.nan)).to_numpy()
