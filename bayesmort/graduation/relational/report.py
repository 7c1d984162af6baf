"""The plots and report sections of groups related to a standard."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.graduation.bands import Bands
from bayesmort.inference.summary import intervals
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.graduation.relational.fit import RelationalFit

_MOST_PANELS = 12
_MOST_GROUPS_TESTED = 30
_PLOTTED_DRAWS = 1000
_LIMITS = ["median", "lower", "upper"]
_MEANINGS = {
    "theta0": "theta0 is the level of mortality; above 0 it is higher than the standard's",
    "theta1": "theta1 changes infant mortality",
    "theta2": "theta2 changes how fast mortality rises in adult life",
    "theta3": "theta3 changes mortality in old age",
    "alpha": "alpha is the share of boys who do not die in the accident hump",
    "beta": "beta above 1 moves deaths from youth to old age",
    "coefficients": "a coefficient is the change in theta0 for one unit of its covariate",
    "offsets": "an offset is the log of the group's death rate over the standard's, at a knot",
}


def answer(fit: "RelationalFit") -> str:
    """The range of life expectancy over the groups, in a sentence."""
    rows, age = _expectancies(fit)
    subject = f"Life expectancy {_at(age)}"
    if len(rows) == 1 or np.ptp(rows["median"]) == 0:
        where = " in every group" if len(rows) > 1 else ""
        return f"{subject} is {_years(rows.iloc[0])}{where}."
    low, high = rows.loc[rows["median"].idxmin()], rows.loc[rows["median"].idxmax()]
    gap = intervals(fit.life_expectancy_gap(age, low["group"]).sel(group=high["group"]))
    return (
        f"{subject} ranges from {low['median']:.1f} years in group '{low['group']}' to "
        f"{high['median']:.1f} in group '{high['group']}', a gap of {_years(gap)}."
    )


def plots(fit: "RelationalFit") -> dict[str, Callable[[], "Figure"]]:
    """The figures by kind. A single population has no groups to rank."""
    kinds: dict[str, Callable[..., Figure]] = {
        "life_expectancy": _plot_life_expectancy,
        "rates": partial(_plot_by_age, relative=False),
        "rate_ratios": partial(_plot_by_age, relative=True),
        "gaps": _plot_gaps,
        "residuals": _plot_residuals,
    }
    names = list(kinds) if fit.model.group else ["rates", "rate_ratios", "residuals"]
    return {name: partial(kinds[name], fit) for name in names}


def sections(fit: "RelationalFit") -> list[Section]:
    """What an official reads first, then what a statistician audits."""
    model, figures = fit.model, plots(fit)
    years = fit._summary.query("quantity == 'life_expectancy'")
    expectancy: list[Any] = [
        "Life expectancy is the average number of years still to live if these death rates applied "
        f"for the rest of life. {fit._assumptions()['closing']}",
        *([figures["life_expectancy"]()] if model.group else []),
        years[[name for name in ("group", "age") if name in years] + _LIMITS],
    ]
    rates: list[Any] = [
        f"The rates are tied to a standard by {model._method()}. The standard is "
        f"{model._standard.describe()}. Where deaths are few or missing, the age pattern comes "
        "from the standard, and the intervals hold only if the relation does.",
        figures["rates"](),
        figures["rate_ratios"](),
        "Below, observed minus fitted deaths, in standard deviations. If the relation holds, about "
        "19 cells in 20 lie between -2 and 2, without long runs of one colour.",
        figures["residuals"](),
    ]
    found = [Section("Life expectancy", expectancy)]
    if fit.data.sizes.get("group", 1) > 1:
        found.append(_gap_section(fit))
    found.append(Section("Observed and fitted death rates", rates))
    return found + _parameter_sections(fit) + _test_sections(fit)


def comparison_notes(fit: "RelationalFit") -> list[str]:
    """Why the posterior and the frequentist estimates differ."""
    notes = [
        "The frequentist fit uses no priors and no pooling. With hundreds of deaths in a group the "
        "two agree; with few, priors and pooling pull extreme estimates inwards."
    ]
    if fit.model._likelihood == "binomial" and (fit.data["width"] > 1).any():
        notes.append(
            "As in Hannerz's paper, it puts everyone in an age band at the band's middle year, "
            "where the posterior integrates over the band."
        )
    return notes


def _expectancies(fit: "RelationalFit") -> tuple[pd.DataFrame, float]:
    rows = fit._summary.query("quantity == 'life_expectancy'")
    age = float(rows["age"].min())
    return rows[rows["age"] == age], age


def _at(age: float) -> str:
    return "at birth" if age == 0 else f"at age {age:g}"


def _years(limits: Any) -> str:
    median, lower, upper = (float(limits[name]) for name in _LIMITS)
    return f"{median:.1f} years (95% interval {lower:.1f} to {upper:.1f})"


def _gaps(fit: "RelationalFit") -> tuple[pd.DataFrame, str, float]:
    """Each group against the largest, which is a choice that the deaths have no part in."""
    reference = str(fit.data["exposure"].sum("age").idxmax().item())
    age = _expectancies(fit)[1]
    draws = fit.life_expectancy_gap(age, reference).drop_sel(group=reference)
    limits = intervals(draws).assign(probability_longer=(draws > 0).mean(("chain", "draw")))
    return limits.to_dataframe().reset_index(), reference, age


def _gap_section(fit: "RelationalFit") -> Section:
    table, reference, age = _gaps(fit)
    text = (
        f"Each group's life expectancy {_at(age)} minus that of the largest group, '{reference}', "
        "with the probability that the group lives longer. The gap between the two extremes of "
        "many groups is overstated by chance unless the groups are pooled."
    )
    return Section("Gaps between groups", [text, _plot_gaps(fit), table])


def _parameter_sections(fit: "RelationalFit") -> list[Section]:
    rows = fit._summary.query("quantity != 'life_expectancy'").dropna(axis=1, how="all")
    if rows.empty:
        return []
    labels = [name for name in ("quantity", "group", "term", "knot") if name in rows]
    meanings = [text for name, text in _MEANINGS.items() if name in set(rows["quantity"])]
    text = [f"In this table, {'; '.join(meanings)}."] if meanings else []
    table = rows[labels + _LIMITS].rename(columns={"quantity": "parameter"})
    return [Section("Parameters", [*text, table])]


def _test_sections(fit: "RelationalFit") -> list[Section]:
    """Test each term of a relation by making it one step simpler."""
    from bayesmort.graduation.relational.likelihood_ratio import likelihood_ratio_tests
    from bayesmort.graduation.relational.model import Relational

    testable = isinstance(fit.model, Relational) and fit._method != "prior"
    if not testable or fit.data.sizes.get("group", 1) > _MOST_GROUPS_TESTED:
        return []
    full = fit._classical.model  # type: ignore[attr-defined]
    fits = {"this model": fit._classical}
    for term in full._terms:
        simpler = "shared" if term.sharing == "group" else "none"
        if term.name == "beta":
            changes = {"theta1": simpler} if simpler == "shared" else {}
        else:
            changes = {} if term.name == "theta0" and full.covariates else {term.name: simpler}
        if changes:
            fits[f"{term.name} {simpler}"] = replace(full, **changes)._classical(fit.data)
    if len(fits) == 1:
        return []
    text = (
        "Maximum-likelihood fits with one term simpler at a time, each tested against this model. "
        "A small p-value means that the data need the term as it is."
    )
    return [Section("Likelihood-ratio tests", [text, likelihood_ratio_tests(fits).reset_index()])]


def _plot_life_expectancy(fit: "RelationalFit") -> "Figure":
    from bayesmort.reporting.plots import caterpillar

    rows, age = _expectancies(fit)
    return caterpillar(
        rows["group"].tolist(),
        *(rows[name] for name in _LIMITS),
        reference=float(fit._standard_expectancy(age, None).median()),
        xlabel="Years, with 95% interval; the dashed line is the standard",
        title=f"Life expectancy {_at(age)}",
    )


def _plot_gaps(fit: "RelationalFit") -> "Figure":
    from bayesmort.reporting.plots import caterpillar

    table, reference, age = _gaps(fit)
    return caterpillar(
        table["group"].tolist(),
        *(table[name] for name in _LIMITS),
        reference=0.0,
        xlabel=f"Years more than group '{reference}', with 95% interval",
        title=f"Gaps in life expectancy {_at(age)}",
    )


def _shown_groups(fit: "RelationalFit") -> list[str | None]:
    """All groups if they are few, and otherwise an even spread from shortest life to longest."""
    if not fit.model.group:
        return [None]
    ranked = _expectancies(fit)[0].sort_values("median")["group"].tolist()
    places = np.unique(np.linspace(0, len(ranked) - 1, _MOST_PANELS).round().astype(int))
    return [ranked[place] for place in places]


def _plot_by_age(fit: "RelationalFit", relative: bool) -> "Figure":
    from bayesmort.reporting.plots import band
    from bayesmort.reporting.style import GREY, add_legend, label_axes, new_panels

    draws, cells, groups = fit._thinned(_PLOTTED_DRAWS), fit.data, _shown_groups(fit)
    bands = Bands(cells["age"], cells["width"])
    standard = bands.rates(fit._standard_curve(draws)(bands.nodes))
    standard = xr.DataArray(standard, dims=("chain", "draw", "age"))
    typical = standard.median(("chain", "draw")).to_numpy()
    ages = bands.age + np.where(np.isinf(bands.width), np.minimum(1 / typical, 10), bands.width / 2)
    rates = fit._of_draws(lambda curve: bands.rates(curve(bands.nodes)), draws)
    unit = typical if relative else 1.0
    observed = _exact_deaths(cells) / cells["exposure"] / unit
    title = (
        "Death rates relative to the standard" if relative else "Observed and fitted death rates"
    )
    if len(groups) < cells.sizes.get("group", 1):
        title += f", in {len(groups)} of the {cells.sizes['group']:,} groups"
    height = 4.0 if len(groups) == 1 else 2.5
    figure, panels = new_panels(
        len(groups), 3, height=height, title=title, sharex=True, sharey=True
    )
    for place, (axes, group) in enumerate(zip(panels, groups, strict=True)):
        own = {} if group is None else {"group": group}
        limits = intervals(rates.sel(own) / standard if relative else rates.sel(own))
        first = place == 0
        axes.plot(ages, typical / unit, "--", color=GREY, lw=1, label="Standard" if first else "")
        band(
            ages,
            *(limits[name] for name in _LIMITS),
            observed=observed.sel(own),
            label="Fitted, 95% interval" if first else "",
            observed_label="Observed" if first else "",
            log=True,
            title="" if group is None else _shortened(group),
            axes=axes,
        )
        ylabel = "Rate ratio" if relative else "Deaths per person-year"
        label_axes(axes, "Age" if place >= len(groups) - 3 else "", "" if place % 3 else ylabel)
    add_legend(panels[0], fontsize=7.5)
    return figure


def _plot_residuals(fit: "RelationalFit") -> "Figure":
    from bayesmort.reporting.plots import heat_map

    draws, counts = fit._thinned(200), fit._counts
    means = fit._means(draws)
    variances = counts.family.variance(means, counts.extra(fit._dispersion(draws)))
    residuals = ((counts.counts - means) / np.sqrt(variances)).mean(axis=(0, 1))
    grid = np.full(fit.data["deaths"].size, np.nan)
    grid[counts.positions[counts.exact]] = residuals[counts.exact]
    table = pd.DataFrame(
        grid.reshape(-1, fit.data.sizes["age"]),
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


def _exact_deaths(cells: xr.Dataset) -> xr.DataArray:
    exact = cells["observed"] & (cells.get("deaths_upper", cells["deaths"]) == cells["deaths"])
    return cells["deaths"].where(exact)


def _shortened(label: str, longest: int = 30) -> str:
    return label if len(label) <= longest else label[: longest - 1] + "…"
