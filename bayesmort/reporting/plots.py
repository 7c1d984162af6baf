"""Plot primitives on plain arrays and frames.

Each returns a Matplotlib figure. Those that take ``ax`` draw into that panel instead of a new
figure, so that calls can be layered, or laid out with `new_panels`.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy import special

from bayesmort.reporting.style import (
    GREY,
    INK,
    PALETTE,
    add_legend,
    colour,
    label_axes,
    log_scale,
    name_ticks,
    new_panels,
    panel,
    plain,
)

MOST_NAMED_ROWS = 80
_GROUPED_DIGITS = 10_000
NO_DEATHS = "No deaths (a rate of 0)"
_NO_DEATHS_ID = "no-deaths"


def caterpillar(
    labels: Collection[object],
    estimate: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    observed: ArrayLike | None = None,
    reference: float | None = None,
    sort: bool = True,
    log: bool = False,
    label: str = "",
    observed_label: str = "Observed",
    xlabel: str = "",
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Draw one estimate and interval a row, from the top; ``sort=False`` gives a forest plot.

    Past 80 rows, only evenly spaced rows are named.
    """
    order = np.argsort(np.asarray(estimate), kind="stable") if sort else np.arange(len(labels))
    rows, crowded = np.arange(len(order)), len(order) > MOST_NAMED_ROWS
    height = 1.3 + (0.19 if len(rows) > 15 else 0.32) * (40 if crowded else len(rows))
    figure, axes = panel(ax, title, height)
    middle, low, high = (np.asarray(each, dtype=float)[order] for each in (estimate, lower, upper))
    size = 1.5 if crowded else 4.5
    axes.hlines(rows, low, high, color=PALETTE[0], alpha=0.55, lw=size / 2.5, rasterized=crowded)
    axes.plot(middle, rows, "o", color=PALETTE[0], ms=size, label=plain(label), rasterized=crowded)
    if observed is not None:
        points = _drawable(np.asarray(observed)[order], log)
        named = plain(observed_label)
        axes.plot(points, rows, "x", color=PALETTE[1], ms=size, label=named, rasterized=crowded)
    if reference is not None:
        axes.axvline(reference, color=GREY, lw=1, ls="--")
    names = list(labels)
    name_ticks(axes, "y", [names[row] for row in order], 40 if crowded else MOST_NAMED_ROWS)
    axes.tick_params(axis="y", length=0, labelsize=8 if len(rows) > 15 else 9)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    if log:
        log_scale(axes, "x")
    label_axes(axes, xlabel)
    add_legend(axes)
    return figure


def funnel(
    expected: ArrayLike,
    ratio: ArrayLike,
    labels: Collection[object] | None = None,
    *,
    xlabel: str = "Expected cases",
    ylabel: str = "Observed / expected",
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Draw ratios against size, with the 95% and 99.8% limits of Poisson chance around 1.

    The five groups furthest outside the outer limits are named.
    """
    sizes, ratios = np.asarray(expected, dtype=float), np.asarray(ratio, dtype=float)
    figure, axes = panel(ax, title, 4.8)
    grid = np.geomspace(sizes.min() / 1.3, sizes.max() * 1.3, 120)
    for tail, line, name in ((0.025, "--", "95%"), (0.001, ":", "99.8%")):
        # The Poisson quantile, made continuous in the count so that the limits are smooth.
        low, high = (np.maximum(special.pdtrik(p, grid) + 0.5, 0) / grid for p in (tail, 1 - tail))
        axes.plot(grid, low, line, color=GREY, lw=1, label=f"{name} limits of chance")
        axes.plot(grid, high, line, color=GREY, lw=1)
    axes.axhline(1, color=GREY, lw=1)
    axes.plot(sizes, ratios, "o", color=PALETTE[0], ms=4.5 if len(sizes) < 300 else 2, alpha=0.8)
    log_scale(axes, "x")
    if labels is not None:
        _name_outliers(axes, sizes, ratios, list(labels))
    label_axes(axes, xlabel, ylabel)
    add_legend(axes)
    return figure


def band(
    x: ArrayLike,
    median: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    observed: ArrayLike | None = None,
    label: str = "",
    observed_label: str = "",
    series: int = 0,
    log: bool = False,
    xlabel: str = "",
    ylabel: str = "",
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Draw a median with its interval along ``x``, and observed points if given.

    ``series`` numbers the colour and dash, for several bands in one panel. A log scale has no place
    for an observed rate of 0, so that is marked along the bottom.
    """
    figure, axes = panel(ax, title)
    at, shade = np.asarray(x), colour(series)
    dash = ("-", "--", ":", "-.")[series // len(PALETTE) % 4]
    axes.fill_between(at, np.asarray(lower), np.asarray(upper), color=shade, alpha=0.22, lw=0)
    axes.plot(at, np.asarray(median), dash, color=shade, lw=1.6, label=plain(label))
    if observed is not None:
        points, named = _drawable(observed, log), plain(observed_label)
        axes.plot(at, points, "o", color=shade, mfc="white", ms=3.2, mew=0.8, label=named)
        if log:
            mark_no_deaths(axes, at[np.asarray(observed) == 0], series)
    _finish_series(axes, log, xlabel, ylabel)
    return figure


def fan(
    x: ArrayLike,
    draws: ArrayLike,
    *,
    past_x: ArrayLike | None = None,
    past: ArrayLike | None = None,
    probabilities: Sequence[float] = (0.5, 0.8, 0.95),
    label: str = "",
    series: int = 0,
    log: bool = False,
    xlabel: str = "",
    ylabel: str = "",
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Draw nested intervals of ``draws``, whose last axis runs along ``x``, after observed points.

    The legend names the intervals, or just the series if it has a ``label``.
    """
    figure, axes = panel(ax, title)
    at, shade = np.asarray(x), colour(series)
    paths = np.asarray(draws, dtype=float).reshape(-1, len(at))
    for depth, probability in enumerate(sorted(probabilities, reverse=True)):
        low, high = np.quantile(paths, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
        named = "" if label else f"{probability:.0%} interval"
        axes.fill_between(at, low, high, color=shade, alpha=0.14 + 0.08 * depth, lw=0, label=named)
    axes.plot(at, np.median(paths, axis=0), color=shade, lw=1.6, label=plain(label or "Median"))
    if past is not None:
        points, named = _drawable(past, log), "" if label else "Observed"
        axes.plot(np.asarray(past_x), points, "o", color=shade if label else INK, ms=3, label=named)
        if log:
            mark_no_deaths(axes, np.asarray(past_x)[np.asarray(past) == 0], series)
    _finish_series(axes, log, xlabel, ylabel)
    return figure


def mark_no_deaths(axes: Axes, x: ArrayLike, series: int = 0) -> None:
    """Mark places along the bottom of a log plot, in a row for each series.

    Without them only the counts that chance made high are seen, and a good fit looks too low.
    """
    if not np.size(x):
        return
    rows = [line for line in axes.lines if line.get_gid() == _NO_DEATHS_ID]
    axes.plot(
        np.asarray(x),
        np.full(np.size(x), 0.02 + 0.022 * len(rows)),
        "v",
        color=colour(series),
        ms=3.5,
        label="" if rows else NO_DEATHS,
        gid=_NO_DEATHS_ID,
        transform=axes.get_xaxis_transform(),
    )
    axes.set_ymargin(0.08 + 0.03 * len(rows))


def heat_map(
    table: pd.DataFrame,
    *,
    diverging: bool = False,
    name_every_row: bool = False,
    colour_label: str = "",
    xlabel: str = "",
    ylabel: str = "",
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Colour a frame's cells, with its index up the side and its columns along the bottom.

    ``diverging`` centres the colours on zero, for residuals. ``name_every_row`` lists up to 80
    rows from the top, for groups. Missing cells are grey.
    """
    rows = min(len(table), MOST_NAMED_ROWS) if name_every_row else 12
    figure, axes = panel(ax, title, max(4.4, 1.3 + 0.19 * rows))
    values = np.ma.masked_invalid(table.to_numpy(dtype=float))
    reach = float(np.abs(values.filled(0)).max()) or 1.0
    image = axes.imshow(
        values,
        aspect="auto",
        interpolation="nearest",
        origin="upper" if name_every_row else "lower",
        cmap="RdBu_r" if diverging else "Blues",
        vmin=-reach if diverging else None,
        vmax=reach if diverging else None,
    )
    axes.grid(False)
    axes.set_facecolor("#BFC5CB")
    name_ticks(axes, "x", _tidy(table.columns), 10)
    name_ticks(axes, "y", _tidy(table.index), rows)
    axes.tick_params(axis="y", labelsize=8 if rows > 15 else 9)
    figure.colorbar(image, ax=axes, label=plain(colour_label), aspect=35).ax.set_frame_on(False)
    label_axes(axes, xlabel, ylabel)
    return figure


def stacked(
    table: pd.DataFrame,
    *,
    bars: bool = False,
    xlabel: str = "",
    ylabel: str = "",
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Stack a frame's columns along its index, as areas or as bars. Negative bars hang below 0."""
    figure, axes = panel(ax, title)
    above, below = np.zeros(len(table)), np.zeros(len(table))
    for series, (name, column) in enumerate(table.items()):
        values = column.to_numpy(dtype=float, na_value=0.0)
        look: dict[str, Any] = {
            "facecolor": colour(series),
            "edgecolor": "white",
            "linewidth": 0.4,
            "hatch": (None, "///", "...")[series // len(PALETTE) % 3],
            "label": plain(name, longest=32),
        }
        if bars:
            bottom = np.where(values < 0, below, above)
            axes.bar(np.arange(len(table)), values, bottom=bottom, **look)
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
        else:
            axes.fill_between(table.index.to_numpy(), above, above + values, **look)
            above = above + values
    if bars:
        name_ticks(axes, "x", _tidy(table.index), 24)
        axes.axhline(0, color=GREY, lw=0.8)
        axes.grid(False, axis="x")
    else:
        axes.margins(0)
    label_axes(axes, xlabel, ylabel)
    add_legend(axes, beside=True, reverse=True)
    return figure


def rank_plot(
    draws: Mapping[str, ArrayLike], *, title: str = "Do the chains agree? Each should look flat"
) -> Figure:
    """Draw each chain's histogram of pooled ranks, for (chain, draw) arrays. Flat is good."""
    figure, panels = new_panels(len(draws), 3, height=1.9, title=title)
    for axes, (name, values) in zip(panels, draws.items(), strict=True):
        chains = np.asarray(values, dtype=float)
        # Ties take turns between the chains, or a discrete quantity would look unmixed.
        order = np.argsort(chains.T.ravel(), kind="stable")
        ranks = np.argsort(order).reshape(chains.T.shape).T
        edges = np.linspace(0, chains.size, 21)
        counts = np.array([np.histogram(chain, edges)[0] for chain in ranks])
        unit = 0.9 / counts.max()
        for chain, count in enumerate(counts):
            axes.stairs(chain + unit * count, edges, baseline=chain, fill=True, color=colour(chain))
            axes.axhline(chain + unit * count.mean(), color=INK, lw=0.6, ls="--")
        axes.set_yticks(np.arange(len(chains)) + 0.4, [str(n + 1) for n in range(len(chains))])
        axes.set_xticks([])
        axes.grid(False)
        label_axes(axes, "Rank of the draw", "Chain", name)
    return figure


def check_plot(
    observed_stat: ArrayLike,
    replicated_stat: ArrayLike,
    *,
    statistic: str = "Discrepancy",
    title: str = "How far real and simulated data lie from the model",
    ax: Axes | None = None,
) -> Figure:
    """Compare a statistic of the data (a number, or one a draw) with that of replicated data."""
    figure, axes = panel(ax, title, 3.2)
    observed, replicated = (
        np.ravel(_drawable(each, log=False)) for each in (observed_stat, replicated_stat)
    )
    pooled = np.concatenate([observed, replicated])
    edges = np.histogram_bin_edges(pooled[np.isfinite(pooled)], 60).tolist()
    axes.hist(replicated, edges, color=PALETTE[0], alpha=0.6, label="Data simulated from the model")
    if observed.size == 1:
        axes.axvline(observed[0], color=PALETTE[1], lw=2, label="Actual data")
    else:
        axes.hist(observed, edges, color=PALETTE[1], histtype="step", lw=1.8, label="Actual data")
    label_axes(axes, statistic, "Number of draws")
    add_legend(axes)
    return figure


def _drawable(values: ArrayLike, log: bool) -> np.ndarray:
    points = np.asarray(values, dtype=float)
    return np.where(np.isfinite(points) & ((points > 0) | (not log)), points, np.nan)


def _tidy(labels: pd.Index) -> list[object]:
    return [f"{label:g}" if isinstance(label, float) else label for label in labels]


def _finish_series(axes: Axes, log: bool, xlabel: str, ylabel: str) -> None:
    if log:
        log_scale(axes, "y")
    elif axes.get_yscale() == "linear" and np.ptp(axes.get_ylim()) > _GROUPED_DIGITS:
        axes.yaxis.set_major_formatter("{x:,.0f}")
    if axes.get_xscale() == "linear" and axes.xaxis.get_units() is None:
        # Years and ages should not get ticks at halves.
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    label_axes(axes, xlabel, ylabel)
    add_legend(axes)


def _name_outliers(axes: Axes, sizes: np.ndarray, ratios: np.ndarray, names: list[object]) -> None:
    distance = np.abs(2 * np.sqrt(sizes) * (np.sqrt(ratios) - 1))
    gap, taken = 0.04 * np.ptp(axes.get_ylim()), list[float]()
    for row in np.argsort(-distance)[:5]:
        if distance[row] < 3.09 or any(abs(ratios[row] - other) < gap for other in taken):
            continue
        taken.append(ratios[row])
        leftwards = sizes[row] ** 2 > sizes.min() * sizes.max()
        axes.annotate(
            plain(names[row], longest=36),
            (sizes[row], ratios[row]),
            xytext=(-5 if leftwards else 5, 2),
            textcoords="offset points",
            ha="right" if leftwards else "left",
            size=8,
            color=INK,
        )
