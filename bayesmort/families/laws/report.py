"""The report sections of a fitted law, and the parts that the relational models share."""

import pandas as pd
import xarray as xr

from bayesmort.core.classical import ClassicalFit
from bayesmort.core.plots import PlotKinds
from bayesmort.core.summary import intervals
from bayesmort.data.ages import band_label
from bayesmort.families.laws.catalogue import age_range
from bayesmort.families.laws.fitted_curves import LawCurves
from bayesmort.reporting.html import Section

LIMITS = ["median", "lower", "upper"]
TABLE_KEY = (
    "the death rate (mx), the probability of dying in the band (qx), survivors of 100,000 (lx) "
    "and years left (ex), with the 95% limits of ex"
)
NO_DEATHS_KEY = (
    "A rate of 0 has no place on this scale, so any age without deaths is a triangle along the "
    "bottom. Where there are many, the curve rightly runs below the other points."
)
_SHOWN_AGES = (0, 1, 20, 40, 50, 65, 80, 90)


def answer(summary: pd.DataFrame) -> str:
    """Life expectancy at the headline ages, in a sentence."""
    rows = summary.query("quantity == 'life_expectancy'")
    clauses = [
        f"{'at birth' if row.age == 0 else f'at age {row.age:g}'} {'is ' if n == 0 else 'it is '}"
        f"{row.median:.2f} {'more ' if row.age else ''}years "
        f"(95% interval {row.lower:.2f} to {row.upper:.2f})"
        for n, row in enumerate(rows.itertuples())
    ]
    return f"Life expectancy {'; '.join(clauses)}."


def sections(
    curves: LawCurves, summary: pd.DataFrame, table: xr.Dataset, figures: PlotKinds
) -> list[Section]:
    """What an official reads first, then what a statistician audits."""
    law, cells = curves.law, curves.cells.isel(age=curves.cells["observed"].values)
    source = f", from {cells.attrs['records']:,} records" if "records" in cells.attrs else ""
    at_least = "at least " if "deaths_upper" in cells else ""
    ages = f"{cells['age_label'].values[0]} to {cells['age_label'].values[-1]}"
    departure = " with a smooth departure" if curves.has_departure else ""
    expectancy = (
        "Life expectancy is the average number of years still to live if the death rates in these "
        f"data applied for the rest of life. {curves.assumptions()['closing']}"
    )
    youngest, oldest = cells["age"].values[[0, -1]]
    shown = [youngest, *(age for age in _SHOWN_AGES if youngest < age <= oldest)]
    years = intervals(curves.life_expectancy(shown)).to_dataframe().reset_index()
    years = years[["age", *LIMITS]].assign(quantity="life_expectancy")
    rates = (
        f"The data hold {at_least}{float(cells['deaths'].sum()):,.0f} deaths in "
        f"{float(cells['exposure'].sum()):,.0f} person-years at ages {ages}{source}. The curve is "
        f"the mortality law {law.name!r}{departure}, which smooths out chance by letting every age "
        "borrow from the others. Its band shows the uncertainty of the curve, not the scatter of "
        f"the points. {NO_DEATHS_KEY}",
        figures["rates"](),
        "Below, each band's observed deaths minus its fitted deaths, in standard deviations. If "
        "the law fits, about 19 in 20 lie between the dashed lines, without long runs on one side. "
        "Ages with far less than one fitted death run just under 0, which is no fault.",
        figures["residuals"](),
    )
    medians = f"The table estimates {TABLE_KEY}.", median_table(table), figures["survival"]()
    formula = f", with x the age in years: {law.formula}" if law.formula else ""
    rows = summary.query("quantity != 'life_expectancy'").rename(columns={"quantity": "parameter"})
    parameters = (
        "The parameters are steps on the way to the results above, and seldom worth reporting. "
        f"The law is meant for ages {age_range(law)}{formula}.",
        rows[["parameter", *LIMITS]].reset_index(drop=True),
    )
    return [
        Section("Life expectancy", [expectancy, years]),
        Section("Observed and fitted death rates", rates),
        *departure_sections("law", figures),
        Section("Life table", medians),
        Section("The law and its parameters", parameters),
    ]


def graduation_section(table: pd.DataFrame) -> Section:
    key = (
        "One row for each year of age: the probability of dying within the year, raw and graduated "
        "(qx), the death rate (mx), survivors of 100,000 (lx) and years left (ex). The limits are "
        "95%."
    )
    return Section("Graduated table", [key, table.round({"lx": 0})])


def comparison_notes(classical: ClassicalFit, has_departure: bool) -> list[str]:
    """Why the posterior, maximum likelihood and the observed life table differ."""
    notes = [
        "Maximum likelihood fits the same law without priors. With thousands of deaths at all ages "
        "the two agree; where few deaths bear on a parameter, the prior keeps it plausible."
    ]
    if has_departure:
        notes = [
            "Maximum likelihood fits the law without a departure and without priors. Where the law "
            "fails, it differs from the posterior and its limits are too narrow."
        ]
    if classical.table["method"].nunique() > 1:
        notes.append(
            "The observed life table uses each band's raw rate and assumes no law. A gap between "
            "it and the others that is large beside its interval means that the law's shape does "
            "not suit these data."
        )
    return notes


def median_table(table: xr.Dataset) -> pd.DataFrame:
    """The draws of one population's life table, as `TABLE_KEY` describes."""
    medians = table[["mx", "qx", "lx", "ex"]].median(("chain", "draw"))
    limits = intervals(table["ex"])
    labels = list(map(band_label, table["age"].values, table["width"].values))
    columns = {str(name): values.to_numpy() for name, values in medians.items()}
    columns["lx"] = columns["lx"].round()
    limits_of_ex = {f"ex {name}": limits[name].to_numpy() for name in ("lower", "upper")}
    return pd.DataFrame({"age": labels, **columns, **limits_of_ex})


def departure_sections(subject: str, figures: PlotKinds) -> list[Section]:
    """The plot of the departure, if there is one, with how to read it."""
    if "departure" not in figures:
        return []
    text = (
        f"No {subject} is exactly true, so the fitted rates may depart from it by a smooth curve "
        f"whose size is estimated from the data. Below they are divided by the rates of the "
        f"{subject} fitted alone. Where the band lies clear of the dashed line, the {subject} "
        "alone misses the data, and a result without the departure would be biased. The "
        f"{subject}'s parameters are less certain than the rates, since the departure can take "
        "over part of their work."
    )
    return [Section(f"Departure from the {subject}", [text, figures["departure"]()])]
