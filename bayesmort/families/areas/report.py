"""The report of a small-area fit: the atlas, and the inequality between the areas."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.display import DETAILS
from bayesmort.core.plots import PlotKinds
from bayesmort.core.summary import SAMPLE_DIMS, intervals, summarize_many
from bayesmort.data.frames import list_some
from bayesmort.families.areas.measures import latest, measures_of, title_of
from bayesmort.families.areas.results import STRATA, shapes_of
from bayesmort.reporting.atlas import Atlas, Layer, decimals_for
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from bayesmort.families.areas.fit import SmallAreaFit

WHY_THEY_DIFFER = (
    "A classical estimate uses only the area's own deaths, so the smallest areas fill both ends of "
    "its ranking by chance. The model moves each area towards what its neighbours and its "
    "covariates suggest, and moves it further the fewer deaths it has."
)
_APPROXIMATE = (
    "The figures come from a fast approximation (nested Laplace), which is this model's usual "
    "method. Fit with method='mcmc' for the exact and slower one."
)
_HOW_TO_READ = (
    "Each colour of the estimate holds a seventh of the areas. An area is surely above or below "
    "the nation at a probability of 97.5%, and likely so at 80%. Rank 1 has the lowest mortality. "
    "Each rank is a median, so some repeat and others are skipped. "
    "“Own deaths alone” is the classical estimate."
)


class Difference(NamedTuple):
    """A difference between two years or two sexes, for the areas and for the nation."""

    title: str
    areas: xr.DataArray
    nation: xr.DataArray


def title(fit: "SmallAreaFit") -> str:
    return f"{title_of(measures_of(fit.data)[0], fit.data)} in {fit.data.sizes['group']:,} areas"


def answer(fit: "SmallAreaFit") -> str:
    """Name the two ends of the last year's estimates."""
    name, draws = next(iter(fit.headline().items()))
    draws, names, sentences = latest(draws), fit.data["name"].to_numpy(), []
    year = _in_last_year(fit)
    for at in range(draws.sizes.get("sex", 1)):
        own = draws.isel(sex=at, missing_dims="ignore")
        found = intervals(own)
        low, high = found["median"].to_numpy().argsort()[[0, -1]]
        by_area = own.transpose(..., "group").to_numpy()
        chances = (by_area.argmin(-1) == low).mean(), (by_area.argmax(-1) == high).mean()
        places = decimals_for(found["lower"], found["upper"])
        ends = [
            "{:,.{p}f} in {} (95% interval {:,.{p}f} to {:,.{p}f})".format(
                found["median"][end], names[end], found["lower"][end], found["upper"][end], p=places
            )
            for end in (low, high)
        ]
        whose = f" ({draws['sex'].values[at]})" if "sex" in draws.dims else ""
        sentences.append(
            f"{title_of(name, fit.data)}{whose}{year} runs from {ends[0]} to {ends[1]}. The "
            f"chances that these are truly the two ends are {chances[0]:.0%} and {chances[1]:.0%}."
        )
    return "\n".join(sentences)


def sections(
    fit: "SmallAreaFit",
    results: pd.DataFrame,
    differences: list[Difference],
    inequality: Mapping[str, xr.DataArray],
    plots: PlotKinds,
) -> list[Section]:
    cells = fit.data
    layers = [*_measure_layers(fit, results), *(x for each in differences for x in _layers(each))]
    shapes = shapes_of(fit.model, cells) if fit.model.boundaries else []
    atlas = Atlas(
        cells["group"].to_numpy().tolist(), cells["name"].to_numpy().tolist(), shapes, layers
    )
    unmapped = [] if shapes else ["To get maps, give the areas' boundaries as a GeoJSON file."]
    method = [_APPROXIMATE] * (fit.method == "laplace")
    titled = {
        name[0].upper() + name[1:] + " (years)" * name.startswith("life expectancy"): latest(draws)
        for name, draws in inequality.items()
    }
    table = summarize_many(titled).drop(columns=DETAILS, errors="ignore")
    year = _in_last_year(fit)
    meaning = (
        "The excess is what would not occur if every area had the rates of the best area, or of "
        "the best areas that hold a tenth of the people. A slope compares the two ends of a "
        "covariate, by the least-squares line on its rank. It describes areas and not people, and "
        "need not be causal."
    )
    return [
        Section("Every area", [atlas, _HOW_TO_READ, *unmapped, *method]),
        Section(f"Inequality between the areas{year}", [meaning, table]),
        Section(
            "What the model did",
            [_borrowing(fit), *(plots[k]() for k in ("areas", "rates") if k in plots)],
        ),
    ]


def _in_last_year(fit: "SmallAreaFit") -> str:
    return f" in {int(fit.data['year'][-1])}" if fit.data.sizes.get("year", 1) > 1 else ""


def _borrowing(fit: "SmallAreaFit") -> str:
    cells, sources = fit.data, ["the nation"]
    sources += ["its neighbours"] * ("neighbours" in cells) + ["its region"] * (
        "region_of" in cells
    )
    if "covariates" in cells:
        sources.append(f"areas that are like it in {list_some(cells['covariate'].to_numpy(), 12)}")
    return f"Each area borrows from {', and from '.join(sources)}."


def _choice(measure: str, labels: Mapping[str, object]) -> dict[str, str]:
    return {"Measure": measure} | {dim.capitalize(): str(label) for dim, label in labels.items()}


def _measure_layers(fit: "SmallAreaFit", results: pd.DataFrame) -> Iterator[Layer]:
    strata, measures = [dim for dim in STRATA if dim in results], measures_of(fit.data)
    # The newest year comes first, and so is what the page opens with.
    ordered = (
        results.sort_values("year", ascending=False, kind="stable") if "year" in strata else results
    )
    for name in measures:
        nation = fit.national(name).median(SAMPLE_DIMS)
        for key, rows in ordered.groupby(strata, sort=False) if strata else [((), ordered)]:
            labels = dict(zip(strata, key, strict=True))
            limits = [
                rows[name + end].to_numpy() for end in ("", "_lower", "_upper", "_below_nation")
            ]
            places = decimals_for(*limits[1:3])
            count = "observed" if "observed" in rows else "deaths"
            columns = {
                "Own deaths alone": _texts(rows[f"{name}_classical"], places),
                count.capitalize(): _texts(rows[count], 0),
            }
            if name == measures[0]:
                ranks = rows[["rank", "rank_lower", "rank_upper"]].to_numpy().tolist()
                columns["Rank"] = ["{} ({} to {})".format(*each) for each in ranks]
            choice = _choice(title_of(name, fit.data), labels)
            yield Layer(
                choice,
                limits[0],
                limits[1],
                limits[2],
                limits[3],
                float(nation.sel(labels)),
                columns,
            )


def _layers(difference: Difference) -> Iterator[Layer]:
    found = intervals(difference.areas)
    found["below"] = (difference.areas < difference.nation).mean(SAMPLE_DIMS)
    found["nation"] = difference.nation.median(SAMPLE_DIMS)
    strata = [dim for dim in STRATA if dim in found.dims]
    for place in np.ndindex(*(found.sizes[dim] for dim in strata)):
        one = found.isel(dict(zip(strata, place, strict=True)))
        choice = _choice(difference.title, {dim: one[dim].item() for dim in strata})
        yield Layer(
            choice,
            one["median"].values,
            one["lower"].values,
            one["upper"].values,
            one["below"].values,
            float(one["nation"]),
            {},
        )


def _texts(values: pd.Series, places: int) -> list[str]:
    return [f"{value:,.{places}f}" if np.isfinite(value) else "–" for value in values]
