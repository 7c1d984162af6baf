"""The figures of a small-area fit. Each shows the last year."""

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from bayesmort.core.draws import GUARD_DRAWS, thinned
from bayesmort.core.plots import PlotKinds
from bayesmort.core.summary import SAMPLE_DIMS, intervals
from bayesmort.errors import SpecificationError
from bayesmort.families.areas.design import band_middles
from bayesmort.families.areas.measures import latest, title_of
from bayesmort.families.areas.results import shapes_of
from bayesmort.families.areas.surface import Surface
from bayesmort.reporting import atlas
from bayesmort.reporting.plots import band, caterpillar
from bayesmort.reporting.style import GREY, label_axes, new_panels, panel, plain

if TYPE_CHECKING:
    from bayesmort.families.areas.fit import SmallAreaFit
    from bayesmort.families.areas.model import SmallArea


def kinds_of(fit: "SmallAreaFit") -> PlotKinds:
    kinds: dict[str, partial[Figure]] = {}
    if fit.model.boundaries:
        kinds |= {"map": partial(_estimate_map, fit), "certainty": partial(_certainty_map, fit)}
    kinds["areas"] = partial(_areas, fit)
    if fit.data.sizes.get("age", 1) > 1 and not fit.data.attrs["are_cases"]:
        kinds["rates"] = partial(_rates, fit)
    return kinds


def quantity_map(
    model: "SmallArea",
    cells: xr.Dataset,
    values: xr.DataArray,
    title: str = "",
    *,
    is_certainty: bool = False,
    ax: Axes | None = None,
) -> Figure:
    if not isinstance(values, xr.DataArray) or "group" not in values.dims:
        raise SpecificationError(
            "A map takes a quantity by group, such as fit.life_expectancy(65)."
        )
    values = values.median([dim for dim in SAMPLE_DIMS if dim in values.dims]).squeeze()
    allowed = {"group"} if ax else {"group", "sex"}
    if others := [str(dim) for dim in values.dims if dim not in allowed]:
        raise SpecificationError(
            f"A map shows one {others[0]}. Choose it with .sel({others[0]}=...)."
        )
    values = values.reindex(group=cells["group"].to_numpy())
    rings, size = atlas.outlines(shapes_of(model, cells))
    paths = [Path.make_compound_path(*(Path(ring, closed=True) for ring in x)) for x in rings]
    parts = (
        [values.isel(sex=at) for at in range(values.sizes["sex"])]
        if "sex" in values.dims
        else [values]
    )
    title = title or str(values.name or "").replace("_", " ").capitalize()
    if ax is None:
        height = float(np.clip(7 / len(parts) * size[1] / size[0], 2.5, 5.5)) + 1.6
        figure, panels = new_panels(len(parts), height=height, title=title)
    else:
        figure, panels = panel(ax, title)[0], [ax]
    for axes, part in zip(panels, parts, strict=True):
        shown = part.to_numpy().astype(float)
        colours, breaks, words = _classes(shown, is_certainty)
        fills = np.where(
            np.isnan(shown), "#ffffff", np.take(colours, np.searchsorted(breaks, shown))
        )
        edge = 0.25 if len(paths) < 1500 else 0.0
        axes.add_collection(
            PathCollection(paths, facecolors=fills, edgecolors=GREY, lw=edge, rasterized=True)
        )
        axes.set(xlim=(0, size[0]), ylim=(size[1], 0), aspect="equal")
        axes.set_axis_off()
        label_axes(axes, title=str(part["sex"].item()) if len(parts) > 1 else "")
        keys = [Patch(color=c, label=plain(w)) for c, w in zip(colours, words, strict=True)]
        axes.legend(
            handles=keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=3,
            frameon=False,
            fontsize=7.5,
            columnspacing=1,
            handlelength=1,
        )
    return figure


def _classes(
    values: np.ndarray, is_certainty: bool
) -> tuple[tuple[str, ...], list[float], list[str]]:
    if is_certainty:
        return atlas.CERTAINTY_COLOURS, list(atlas.CERTAINTY_BREAKS), list(atlas.CERTAINTY_WORDS)
    limits = atlas.class_breaks(values)
    decimals = atlas.decimals_for(limits[0], limits[0] + np.ptp(limits) / 4)
    words = [f"{low:,.{decimals}f} to {high:,.{decimals}f}" for low, high in pairwise(limits)]
    return atlas.ESTIMATE_COLOURS, list(limits[1:-1]), words


def _main(fit: "SmallAreaFit") -> tuple[xr.DataArray, str]:
    name, draws = next(iter(fit.headline().items()))
    year = f", {int(fit.data['year'][-1])}" if fit.data.sizes.get("year", 1) > 1 else ""
    return latest(draws), title_of(name, fit.data) + year


def _estimate_map(fit: "SmallAreaFit", ax: Axes | None = None) -> Figure:
    return quantity_map(fit.model, fit.data, *_main(fit), ax=_single(fit, ax))


def _certainty_map(fit: "SmallAreaFit", ax: Axes | None = None) -> Figure:
    chances, title = latest(fit.probability_below_nation()), f"{_main(fit)[1]}, against the nation"
    return quantity_map(fit.model, fit.data, chances, title, is_certainty=True, ax=_single(fit, ax))


def _single(fit: "SmallAreaFit", ax: Axes | None) -> Axes | None:
    if ax is not None and fit.data.sizes.get("sex", 1) > 1:
        raise SpecificationError(
            "This plot has a panel for each sex, so it cannot be drawn in ax. Use "
            "fit.plot_map(quantity.sel(sex=...), ax=ax)."
        )
    return ax


def _areas(fit: "SmallAreaFit", ax: Axes | None = None) -> Figure:
    """Every area in order, beside its own classical estimate. The sexes are averaged."""
    draws, title = _main(fit)
    rows = fit.classical.summary().query(f"quantity == '{draws.name}'")
    rows = rows[rows["year"] == rows["year"].max()] if "year" in rows else rows
    raw = rows.groupby("group", sort=False)["estimate"].agg(lambda x: x.mean(skipna=False))
    nation = latest(fit.national())
    if "sex" in draws.dims:
        title += ", mean of the sexes" * (draws.sizes["sex"] > 1)
        draws, nation = draws.mean("sex"), nation.mean("sex")
    found = intervals(draws)
    return caterpillar(
        fit.data["name"].to_numpy(),
        *(found[name] for name in ("median", "lower", "upper")),
        observed=raw.to_numpy(),
        reference=float(nation.median()),
        label="Model, with its 95% interval",
        observed_label="The area's own deaths alone",
        xlabel="Years. " * (draws.name == "life_expectancy") + "The dashed line is the nation",
        title=title,
        ax=ax,
    )


def _rates(fit: "SmallAreaFit", ax: Axes | None = None) -> Figure:
    """The nation's observed rates, and the range of the areas' true ones."""
    draws = thinned(fit.posterior, GUARD_DRAWS // 5)
    chunks = Surface(fit.data, draws).chunks(draws)
    rates = xr.concat(
        [latest(each) for each in chunks], "draw", coords="minimal", compat="override"
    )
    spread = rates.quantile([0.5, 0.05, 0.95], [*SAMPLE_DIMS, "group"])
    cells = fit.data.isel(year=-1, missing_dims="ignore")
    is_exact = cells["observed"] & (cells.get("deaths_upper", cells["deaths"]) == cells["deaths"])
    observed = cells["deaths"].sum("group") / cells["exposure"].where(is_exact).sum("group")
    observed = observed.where((is_exact == cells["observed"]).all("group"))
    figure, axes = panel(ax, "Death rates of the middle area, and of nine areas in ten")
    for at in range(fit.data.sizes.get("sex", 1)):
        own, points = (x.isel(sex=at, missing_dims="ignore") for x in (spread, observed))
        band(
            band_middles(fit.data),
            *own,
            observed=points,
            label=str(own["sex"].item()) if "sex" in own.coords else "Model",
            observed_label="" if at else "The nation, observed",
            series=at,
            log=True,
            xlabel="Age",
            ylabel="Deaths per person-year",
            ax=axes,
        )
    return figure
