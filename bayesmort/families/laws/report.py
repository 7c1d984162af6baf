"""The plots and report sections of a fitted mortality law."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmort.core.summary import intervals
from bayesmort.families.laws.catalogue import age_range
from bayesmort.families.laws.curve_report import (
    MEDIAN_TABLE_KEY,
    exact_deaths,
    median_table,
    middle_ages,
    pearson_residuals,
)
from bayesmort.families.laws.departure_report import departure_section, plot_departure
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.families.laws.fit import MortalityLawFit

_SHOWN_AGES = (0, 1, 20, 40, 50, 65, 80, 90)


def answer(fit: "MortalityLawFit") -> str:
    """Life expectancy at the headline ages, in a sentence."""
    rows = fit.summary().query("quantity == 'life_expectancy'")
    clauses = [
        f"{'at birth' if row.age == 0 else f'at age {row.age:g}'} {'is ' if n == 0 else 'it is '}"
        f"{row.median:.2f} {'more ' if row.age else ''}years "
        f"(95% interval {row.lower:.2f} to {row.upper:.2f})"
        for n, row in enumerate(rows.itertuples())
    ]
    return f"Life expectancy {'; '.join(clauses)}."


def plots(fit: "MortalityLawFit") -> dict[str, Callable[[], "Figure"]]:
    """The figures by kind."""
    kinds: dict[str, Callable[..., Figure]] = {
        "rates": _plot_rates,
        "residuals": _plot_residuals,
        "survival": _plot_survival,
        "life_expectancy": _plot_life_expectancy,
    }
    if fit._has_departure:
        kinds["departure"] = partial(plot_departure, subject="law")
    return {kind: partial(plot, fit) for kind, plot in kinds.items()}


def sections(fit: "MortalityLawFit") -> list[Section]:
    """What an official reads first, then what a statistician audits."""
    law, cells = fit.model._law, fit.data.isel(age=fit.data["observed"].values)
    source = f", from {fit.data.attrs['records']:,} records" if "records" in fit.data.attrs else ""
    at_least = "at least " if "deaths_upper" in cells else ""
    ages = f"{cells['age_label'].values[0]} to {cells['age_label'].values[-1]}"
    departure = " with a smooth departure" if fit._has_departure else ""
    expectancy: list = [
        "Life expectancy is the average number of years still to live if the death rates in these "
        f"data applied for the rest of life. {fit._assumptions()['closing']}",
        _expectancy_table(fit),
    ]
    rates: list = [
        f"The data hold {at_least}{float(cells['deaths'].sum()):,.0f} deaths in "
        f"{float(cells['exposure'].sum()):,.0f} person-years at ages {ages}{source}. The curve is "
        f"the mortality law {law.name!r}{departure}, which smooths out chance by letting every age "
        "borrow from the others. Its band shows the uncertainty of the curve, not the scatter of "
        "the points. An age with no deaths has no point.",
        _plot_rates(fit),
        "Below, each band's observed deaths minus its fitted deaths, in standard deviations. If "
        "the law fits, about 19 in 20 lie between the dashed lines, without long runs on one side.",
        _plot_residuals(fit),
    ]
    table: list = [
        f"Posterior medians: {MEDIAN_TABLE_KEY}.",
        median_table(fit.life_table()),
        _plot_survival(fit),
    ]
    formula = f", with x the age in years: {law.formula}" if law.formula else ""
    parameters: list = [
        f"The law is meant for ages {age_range(law)}{formula}.",
        fit.summary()
        .query("quantity != 'life_expectancy'")[["quantity", "median", "lower", "upper"]]
        .rename(columns={"quantity": "parameter"})
        .reset_index(drop=True),
    ]
    return [
        Section("Life expectancy", expectancy),
        Section("Observed and fitted death rates", rates),
        *([departure_section("law", plots(fit)["departure"]())] if fit._has_departure else []),
        Section("Life table", table),
        Section("The law and its parameters", parameters),
    ]


def comparison_notes(fit: "MortalityLawFit") -> list[str]:
    """Why the posterior, maximum likelihood and the observed life table differ."""
    notes = [
        "Maximum likelihood fits the same law without priors. With thousands of deaths at all ages "
        "the two agree; where few deaths bear on a parameter, the prior keeps it plausible."
    ]
    if fit._has_departure:
        notes = [
            "Maximum likelihood fits the law without a departure and without priors. Where the law "
            "fails, it differs from the posterior and its limits are too narrow."
        ]
    if fit.classical.table["method"].nunique() > 1:
        notes.append(
            "The observed life table uses each band's raw rate and assumes no law. A gap between "
            "it and the others that is large beside its interval means that the law's shape does "
            "not suit these data."
        )
    return notes


def _expectancy_table(fit: "MortalityLawFit") -> pd.DataFrame:
    youngest, oldest = fit._youngest_age(), fit._observed_bands()[0][-1]
    ages = [youngest, *(age for age in _SHOWN_AGES if youngest < age <= oldest)]
    table = intervals(fit.life_expectancy(ages)).to_dataframe().reset_index()
    return table[["age", "median", "lower", "upper"]]


def _plot_rates(fit: "MortalityLawFit") -> "Figure":
    from bayesmort.reporting.plots import band

    rates = intervals(fit.rates())
    return band(
        middle_ages(fit.data, rates["median"]),
        rates["median"],
        rates["lower"],
        rates["upper"],
        observed=exact_deaths(fit.data) / fit.data["exposure"],
        label="Fitted, with 95% interval",
        observed_label="Observed",
        log=True,
        xlabel="Age",
        ylabel="Deaths per person-year",
        title="Observed and fitted death rates",
    )


def _plot_residuals(fit: "MortalityLawFit") -> "Figure":
    from bayesmort.reporting.style import GREY, colour, label_axes, new_figure

    ages = middle_ages(fit.data, fit.rates().median(("chain", "draw")))
    figure, axes = new_figure(3.0, title="Residuals by age")
    for level, line in ((-1.96, "--"), (0, "-"), (1.96, "--")):
        axes.axhline(level, color=GREY, lw=1, ls=line)
    axes.plot(ages, pearson_residuals(fit), "o", color=colour(0), ms=3.5)
    label_axes(axes, "Age", "Pearson residual")
    return figure


def _plot_column(fit: "MortalityLawFit", column: str, ylabel: str, title: str) -> "Figure":
    from bayesmort.reporting.plots import band

    youngest, (age, width) = fit._youngest_age(), fit._observed_bands()
    end = age[-1] + (width[-1] if np.isfinite(width[-1]) else max(0, 100 - age[-1]))
    ages = np.unique([youngest, *np.arange(np.ceil(youngest), min(end, 110) + 0.5)])
    values = intervals(fit.life_table(ages)[column])
    return band(
        ages,
        values["median"],
        values["lower"],
        values["upper"],
        label="Median, with 95% interval",
        xlabel="Age",
        ylabel=ylabel,
        title=title,
    )


def _plot_survival(fit: "MortalityLawFit") -> "Figure":
    return _plot_column(fit, "lx", f"Survivors of 100,000 aged {fit._youngest_age():g}", "Survival")


def _plot_life_expectancy(fit: "MortalityLawFit") -> "Figure":
    return _plot_column(fit, "ex", "Years left", "Life expectancy by age")
