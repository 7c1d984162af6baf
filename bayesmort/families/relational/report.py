"""The report sections of groups related to a standard."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.likelihoods import likelihood_of
from bayesmort.core.plots import PlotKinds
from bayesmort.core.summary import intervals
from bayesmort.demography.life_table import lifespan_disparity
from bayesmort.families.laws.report import (
    LIMITS,
    NO_DEATHS_KEY,
    TABLE_KEY,
    departure_sections,
    median_table,
)
from bayesmort.families.relational.classical import ClassicalRelationalFit
from bayesmort.families.relational.group_curves import is_certain
from bayesmort.families.relational.observed_odds import MOST_GROUPS
from bayesmort.families.relational.results import Results
from bayesmort.reporting.html import Section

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


def answer(results: Results) -> str:
    """The range of life expectancy over the groups, in a sentence."""
    rows, subject = results.expectancies, f"Life expectancy {results.at_age}"
    if np.ptp(rows["median"]) == 0:
        where = " in every group" if len(rows) > 1 else ""
        return f"{subject} is {_years(rows.iloc[0])}{where}."
    low, high = rows.loc[rows["median"].idxmin()], rows.loc[rows["median"].idxmax()]
    gap = intervals(results.years.sel(group=high["group"]) - results.years.sel(group=low["group"]))
    return (
        f"{subject} ranges from {low['median']:.1f} years in group '{low['group']}' to "
        f"{high['median']:.1f} in group '{high['group']}', a gap of {_years(gap)}."
    )


def sections(
    results: Results, figures: PlotKinds, tests: tuple[pd.DataFrame, list[str]] | None
) -> list[Section]:
    """What an official reads first, then what a statistician audits."""
    curves, summary = results.curves, results.fit.summary()
    differ = np.ptp(results.expectancies["median"]) > 0
    years = summary.query("quantity == 'life_expectancy'")
    expectancy = [
        "Life expectancy is the average number of years still to live if these death rates applied "
        f"for the rest of life. {curves.assumptions()['closing']}",
        *([figures["life_expectancy"]()] if differ else []),
        years[[name for name in ("quantity", "group", "age") if name in years] + LIMITS],
    ]
    caveat = "" if curves.has_departure else ", and the intervals hold only if the relation does"
    rates = [
        f"The rates are tied to a standard by {curves.link.name}. The standard is "
        f"{curves.link.standard.describe()}. Where deaths are few or missing, the age pattern "
        f"comes from the standard{caveat}. {NO_DEATHS_KEY}",
        figures["rates"](),
        *([] if is_certain(curves.model) else [figures["rate_ratios"]()]),
        "Below, observed minus fitted deaths, in standard deviations. If the relation holds, about "
        "19 cells in 20 lie between -2 and 2, without long runs of one colour.",
        figures["residuals"](),
    ]
    return [
        Section("Life expectancy", expectancy),
        *([_gap_section(results, figures)] if differ else []),
        Section("Observed and fitted death rates", rates),
        *([_relation_section(results, figures)] if "log_odds" in figures else []),
        *departure_sections("relation", figures),
        _life_table_section(results, figures),
        *_parameter_sections(summary),
        *([_test_section(*tests)] if tests else []),
    ]


def comparison_notes(fit: ClassicalRelationalFit) -> list[str]:
    """Why the posterior and the frequentist estimates differ."""
    notes = [
        "The frequentist fit uses no priors and no pooling. Where a group has few deaths, those "
        "pull an extreme estimate inwards."
    ]
    methods = set(fit.table["method"])
    if "estimating equation" in methods:
        notes.append(
            "It makes each group's expected deaths add up to the observed, as Hannerz does. Under "
            "proportional odds the likelihood gives young ages more weight than that, so the two "
            "can differ even where deaths are many."
        )
    if likelihood_of(fit.model) == "binomial" and (fit.data["width"] > 1).any():
        notes.append(
            "As in Hannerz's paper, it puts everyone in an age band at the band's middle year, "
            "where the posterior integrates over the band."
        )
    if "observed life table" in methods:
        notes.append("The observed life table uses the raw rates alone, with Chiang's limits.")
    return notes


def _years(limits: pd.Series | xr.Dataset) -> str:
    median, lower, upper = (float(limits[name]) for name in LIMITS)
    return f"{median:.1f} years (95% interval {lower:.1f} to {upper:.1f})"


def _relation_section(results: Results, figures: PlotKinds) -> Section:
    shown = f" They show the {MOST_GROUPS} groups with most deaths." * (
        results.group_count > MOST_GROUPS
    )
    odds = (
        f"These plots use the raw rates and no fit (Hannerz 2001).{shown} Parallel lines speak for "
        "proportional odds, and lines that fan out with age for proportional hazards."
    )
    slopes = (
        "Below, the slope of each line over that of the dashed one. It scatters around 1 under "
        "proportional odds, and around another level under Brass's relation. A steady rise or "
        "fall with age calls for another relation, or for a departure."
    )
    blocks = [odds, figures["log_odds"](), slopes, figures["odds_slopes"]()]
    return Section("Which relation suits the data", blocks)


def _gap_section(results: Results, figures: PlotKinds) -> Section:
    which = "the largest group," if results.reference == results.largest_group else "the group"
    gaps = (
        f"Each group's life expectancy {results.at_age} minus that of {which} "
        f"'{results.reference}', with the probability that the group lives longer."
    )
    by_age = (
        "Arriaga's method splits the gap between the two extreme groups into the years owed to "
        "each age band. Among many groups, chance overstates that gap unless they are pooled."
    )
    table = results.gaps.assign(quantity="life_expectancy_gap")
    blocks = [gaps, figures["gaps"](), table, by_age, figures["decomposition"]()]
    return Section("Gaps between groups", blocks)


def _life_table_section(results: Results, figures: PlotKinds) -> Section:
    tables = results.abridged_tables

    def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
        if not results.curves.model.group:
            return frames[0]
        return pd.concat(frames, keys=tables, names=["group"]).reset_index("group")

    disparity = [
        intervals(lifespan_disparity(table).isel(age=[0])).to_dataframe()[LIMITS]
        for table in tables.values()
    ]
    blocks = [
        figures["survival"](),
        f"The table estimates {TABLE_KEY}{results.share_shown()}."
        + " The fit's life_table() has every group." * bool(results.share_shown()),
        stacked([median_table(table) for table in tables.values()]).reset_index(drop=True),
        f"Lifespan disparity {results.at_age} is the average number of years that a death cuts "
        "off. It is higher where lives differ more in length.",
        stacked(disparity).reset_index(drop=True).assign(quantity="Lifespan disparity (years)"),
    ]
    return Section("Life tables", blocks)


def _parameter_sections(summary: pd.DataFrame) -> list[Section]:
    rows = summary.query("quantity != 'life_expectancy'").dropna(axis=1, how="all")
    if rows.empty:
        return []
    labels = [name for name in ("quantity", "group", "term", "knot") if name in rows]
    meanings = [text for name, text in _MEANINGS.items() if name in set(rows["quantity"])]
    text = [f"In this table, {'; '.join(meanings)}."] if meanings else []
    table = rows[labels + LIMITS].rename(columns={"quantity": "parameter"})
    return [Section("The model's parameters", [*text, table])]


def _test_section(table: pd.DataFrame, doubts: list[str]) -> Section:
    text = (
        "Maximum-likelihood fits, without any departure, that make one term simpler at a time. "
        "Each is tested against the whole relation. "
        "A small p-value means that the data need the term as it is."
    )
    return Section("Likelihood-ratio tests", [text, table.reset_index(), *doubts])
