"""The house style of figures: colours, axes and safe text. No pyplot state is touched."""

import io
import textwrap
from collections.abc import Sequence
from typing import Literal, cast

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
INK = "#22303C"
GREY = "#6B7785"
GRID = "#E4E8EC"
WIDTH = 8.0
_TITLE_CHARACTERS = 76
_CHARACTERS_AN_INCH = 11


class _DisplayableFigure(Figure):
    """A figure that Jupyter shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def plain(text: object, longest: int | None = None) -> str:
    """Return text that Matplotlib draws literally, cut to ``longest`` characters if given."""
    words = str(text)
    if longest is not None and len(words) > longest:
        # Long names often begin alike, so the cut is in the middle.
        end = longest // 3
        words = words[: longest - 1 - end].rstrip() + "…" + words[len(words) - end :].lstrip()
    # Legends drop labels that start with an underscore.
    return (" " if words.startswith("_") else "") + words.replace("$", r"\$")


def colour(position: int) -> str:
    """Return the palette's colour for the series at ``position``."""
    return PALETTE[position % len(PALETTE)]


def new_panels(
    count: int,
    columns: int = 2,
    *,
    height: float = 2.8,
    title: str = "",
    sharex: bool = False,
    sharey: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Start a figure of ``count`` panels, each ``height`` inches tall."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = _DisplayableFigure(
        figsize=(WIDTH, height * rows + (0.3 if title else 0.0)),
        layout="constrained",
        facecolor="white",
    )
    panels = list(figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey).flat)
    for position in range(count, len(panels)):
        panels[position].remove()
        panels[position - columns].tick_params(labelbottom=True)
    for axes in panels[:count]:
        _restyle(axes)
    if title:
        heading = plain(textwrap.fill(title, _TITLE_CHARACTERS))
        figure.suptitle(heading, x=0.01, ha="left", size=11.5, weight="bold", color=INK)
    return figure, panels[:count]


def new_figure(height: float = 4.4, *, title: str = "") -> tuple[Figure, Axes]:
    """Start a figure of one panel."""
    figure, (axes,) = new_panels(1, height=height, title=title)
    return figure, axes


def panel(ax: Axes | None, title: str = "", height: float = 4.4) -> tuple[Figure, Axes]:
    """Give the caller's panel and its figure, or start a figure of one panel."""
    if ax is None:
        return new_figure(height, title=title)
    label_axes(ax, title=title)
    return cast(Figure, ax.figure), ax


def label_axes(axes: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> None:
    """Set whichever of a panel's labels are given, as literal text."""
    if xlabel:
        axes.set_xlabel(plain(xlabel), color=INK)
    if ylabel:
        axes.set_ylabel(plain(ylabel), color=INK)
    if title:
        axes.set_title(plain(title), loc="left", size=10, color=INK)


def add_legend(
    axes: Axes,
    *,
    loc: Literal["best", "upper left"] = "best",
    fontsize: float = 8.5,
    beside: bool = False,
    reverse: bool = False,
) -> None:
    """Add a legend if anything in the panel is labelled; a long one goes beside the panel."""
    if count := len(axes.get_legend_handles_labels()[1]):
        legend = axes.legend(loc=loc, frameon=False, fontsize=fontsize, reverse=reverse)
        if beside or count > 6:
            legend.set_loc("upper left")
            legend.set_bbox_to_anchor((1.0, 1.0))


def shared_entries(panels: Sequence[Axes]) -> tuple[list[Artist], list[str]]:
    """Remove the panels' own legends, and give each of their handles and labels once."""
    entries: dict[str, Artist] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
        if legend := axes.get_legend():
            legend.remove()
    labels = sorted(entries, key=lambda label: entries[label].get_gid() is not None)  # Marks last.
    return [entries[label] for label in labels], labels


def log_scale(axes: Axes, which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with ticks in ordinary decimals. Call it after drawing."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = sorted(axis.get_view_interval())
    if high < 5 * low:
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    elif high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _decimal(value)))
    axis.set_minor_locator(NullLocator())


def name_ticks(axes: Axes, which: Literal["x", "y"], names: Sequence[object], most: int) -> None:
    """Name positions 0, 1, ... along an axis, skipping evenly to show ``most`` at the most."""
    shown = range(0, len(names), max(1, -(-len(names) // most)))
    labels = [plain(names[position], longest=48) for position in shown]
    if which == "y":
        axes.set_yticks(shown, labels)
    elif sum(map(len, labels)) > _CHARACTERS_AN_INCH * axes.bbox.width / axes.figure.dpi:
        axes.set_xticks(shown, labels, rotation=40, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(shown, labels)


def _decimal(value: float) -> str:
    return f"{value:.10f}".rstrip("0").rstrip(".") if 1e-9 <= value < 1e-3 else f"{value:,g}"


def _restyle(axes: Axes) -> None:
    axes.set_prop_cycle(color=PALETTE)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    axes.grid(color=GRID, linewidth=0.7)
    axes.set_axisbelow(True)
