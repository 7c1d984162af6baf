"""The words and tables of a social gradient's report."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.display import DETAILS
from bayesmort.core.summary import intervals
from bayesmort.data.frames import held_warnings
from bayesmort.demography.indices import INDEX_NAMES
from bayesmort.demography.ranks import midranks
from bayesmort.errors import ReliabilityWarning
from bayesmort.families.gradient.cells import standing_in
from bayesmort.families.gradient.gap import GAP, gap_ages, gap_words
from bayesmort.families.gradient.labels import direction, scale_name, sii_units, units
from bayesmort.families.gradient.scores import direction_of
from bayesmort.reporting.html import Section
from bayesmort.types import Floats

if TYPE_CHECKING:
    from bayesmort.families.gradient.fit import SocialGradientFit

_INDEX_WORDS = {
    "rate_ratio": "rate ratio of the two outermost groups",
    "rate_difference": "rate difference of the two outermost groups",
    "relative_difference": "that difference over the most advantaged group's rate",
    "excess_fraction": "excess fraction, against the most advantaged group",
    "regression_excess_fraction": "excess fraction, against the line's advantaged end",
    "pamuk": "Pamuk's index (the slope over the mean)",
    "kunst_mackenbach": "Kunst and Mackenbach's index (ratio of the line's ends)",
    "concentration": "concentration index",
    "absolute_concentration": "absolute concentration index",
    "dissimilarity": "index of dissimilarity",
    "gini": "Gini coefficient",
    "between_group_variance": "between-group variance",
    "theil": "Theil's index",
    "mean_difference_from_mean": "mean difference from the mean rate",
    "mean_difference_from_best": "mean difference from the lowest rate",
    "mean_difference_from_reference": "mean difference from the most advantaged group",
}


def latest(values: xr.DataArray) -> xr.DataArray:
    """Keep the last period, if there are periods."""
    return values.isel(year=-1, drop=True) if "year" in values.dims else values


def latest_groups(fit: "SocialGradientFit", values: xr.DataArray) -> xr.DataArray:
    """Keep the last period, and the groups that hold anybody in it, most advantaged first."""
    held, standing = np.flatnonzero(fit.data["population"][-1]), standing_in(fit.data, -1)
    order = held if standing is None else held[np.argsort(standing[held], kind="stable")]
    return latest(values).isel(group=order)


def latest_ranks(fit: "SocialGradientFit") -> Floats:
    """Give the ranks of `latest_groups`."""
    ties = latest_groups(fit, fit.data["standing"]) if "standing" in fit.data else None
    return midranks(latest_population(fit).to_numpy(), ties)


def latest_population(fit: "SocialGradientFit") -> xr.DataArray:
    return latest_groups(fit, fit.data["population"])


def in_latest(fit: "SocialGradientFit") -> str:
    """Name the last period in a phrase, if there are periods."""
    return f" in {fit.data['year'].to_numpy()[-1]}" if fit.model.period else ""


def answer(fit: "SocialGradientFit") -> str:
    """State the RII and the SII of all causes in the last period, and any change."""
    groups = latest_population(fit)["group"].to_numpy()
    rii = latest(fit.rii(by_cause=False))
    outcome = "prevalence" if fit.model.likelihood == "binomial" else "death rate"
    across = f"{fit.model.group} ({groups[0]} to {groups[-1]})"
    across = across if fit.model.score is None else scale_name(fit.model)
    # The ends of the scale lie beyond the outermost groups, so neither is named as one of them.
    text = (
        f"On the gradient fitted across {across}, the "
        f"{outcome}{in_latest(fit)} at the least advantaged end is "
        f"{_quoted(rii, '95% interval ')} times that at the most advantaged end: the relative "
        "index of inequality. The difference, the slope index, is "
        f"{_quoted(latest(fit.sii(by_cause=False)))} {sii_units(fit.model, fit.data)}."
    )
    if gap_ages(fit.data):
        text += f" {_gap_sentence(fit)}"
    if fit.data.sizes["year"] > 1:
        text += (
            f" Since {fit.data['year'].to_numpy()[0]}, the relative index has changed by a factor "
            f"of {_quoted(fit.rii_ratio(by_cause=False))} and the slope index by "
            f"{_quoted(fit.sii_difference(by_cause=False))}."
        )
    text = text if fit.model.score is None else f"{direction_of(fit.model)} {text}"
    return f"{text} {fit.data.attrs['survey']}" if "survey" in fit.data.attrs else text


def _gap_sentence(fit: "SocialGradientFit") -> str:
    cells = fit.data
    gap = fit.headline()[GAP].squeeze(list(gap_ages(cells)))
    text = (
        f"If these are the deaths from all causes, the gap in {gap_words(cells)} is "
        f"{_quoted(latest(gap))} years"
    )
    # Periods of records may share people, for which a plain difference does not allow.
    if cells.sizes["year"] == 1 or cells.attrs["source"] != "counts":
        return f"{text}."
    change = latest(gap) - gap.isel(year=0, drop=True)
    return f"{text}, a change of {_quoted(change)} from {cells['year'].to_numpy()[0]}."


def sections(fit: "SocialGradientFit") -> list[Section]:
    """Give the gradient, the other indices, and whichever of age, cause and trend apply."""
    plots = fit.plot_kinds()
    found = [
        Section(
            "Rates against rank",
            [
                f"{direction(fit.model)} WHO and Public Health England rank the other way. "
                f"{_ranking(fit)}",
                plots["gradient"](),
                "The lines have the slopes of the two indices and pass through the population's "
                "mean. Each sums up the whole scale, and neither has to pass through the points. "
                "The ends of the scale lie beyond the middles of the outermost groups.",
                _group_table(fit),
            ],
        ),
        Section(
            "Concentration and other indices",
            [
                "The further the curve lies below the diagonal, the more the burden falls on the "
                "disadvantaged. The concentration index is twice the area between them.",
                plots["concentration"](),
                f"These indices use the groups' standardised rates{in_latest(fit)}, "
                f"{units(fit.model)}. The slope is that of a least-squares line through them, so "
                "it differs from the SII where the gradient bends.",
                *_index_blocks(fit),
            ],
        ),
    ]
    if gap_ages(fit.data):
        found.insert(1, Section("Gap in life expectancy", _gap_blocks(fit)))
    found.insert(1, _index_section(fit))
    if "sii_by_age" in plots:
        weights = fit.data["weight"].to_numpy()
        table = _table(latest(fit.sii(by_age=True, by_cause=False)), f"SII {units(fit.model)}")
        table = table.assign(age=fit.data["age_label"].to_numpy())
        table = (
            table
            if fit.model.standard is None
            else table.assign(**{"weight in the standard": weights})
        )
        words = (
            f"Each band's own slope{in_latest(fit)}. It tends to be larger where rates are high."
        )
        found.append(Section("Slope index by age", [words, plots["sii_by_age"](), table]))
    if "causes" in plots:
        words = (
            f"Each cause's share of the slope index{in_latest(fit)}. A cause that falls more on "
            "the advantaged has a negative share."
        )
        shares = _table(latest(fit.cause_shares()), "cause_shares")
        found.append(Section("Causes of death", [plots["causes"](), words, shares]))
    if "trend" in plots:
        words = (
            "Groups are ranked afresh in each period, and the age weights stay the same. Where "
            "rates fall, the slope index can shrink while the relative index grows."
        )
        found.append(Section("Trend", [words, plots["trend"]()]))
    return found


def comparison_notes(fit: "SocialGradientFit") -> list[str]:
    """Say why the intervals of the two approaches differ."""
    if "survey" in fit.data.attrs:
        return [
            "The posterior rests on the weighted totals, and its draws are widened or narrowed to "
            "the variance that the design gives. The two kinds of interval should be alike."
        ]
    if fit.data.attrs["source"] == "records":
        return [
            "The Cox and additive-hazards models use exact ages, and the posterior uses grouped "
            "ones. Both estimate the same slopes."
        ]
    return [
        "The posterior interval covers the chance in the counts, for these groups and ages, as the "
        "model-based error does. The other errors also count the groups' real "
        "departures from the line as noise, so with many events they are much wider."
    ]


def _ranking(fit: "SocialGradientFit") -> str:
    model = fit.model
    scopes = list(dict.fromkeys([*filter(None, [model.period]), *model.rank_within]))
    scope = f"each {' and '.join(scopes)}" if scopes else "the whole population"
    adjusted = ["age"] * (fit.data.sizes["age"] > 1) + list(model.covariates)
    adjustment = f" The indices are adjusted for {', '.join(adjusted)}." if adjusted else ""
    return f"Groups are ranked within {scope}.{adjustment}"


def _quoted(draws: xr.DataArray, label: str = "") -> str:
    median, lower, upper = (float(each) for each in intervals(draws).values())
    size = max(abs(lower), abs(upper))
    style = ",.0f" if size >= 100 else ".1f" if size >= 10 else ".2f" if size >= 0.5 else ".3g"
    return f"{median:{style}} ({label}{lower:{style}} to {upper:{style}})"


def _table(draws: xr.DataArray, quantity: str) -> pd.DataFrame:
    table = intervals(draws).reset_coords(drop=True).to_dataframe().reset_index()
    return table.assign(quantity=quantity)


def _index_section(fit: "SocialGradientFit") -> Section:
    words = (
        "Both indices compare the least advantaged end of the scale with the most advantaged. The "
        "RII is the ratio of the rates there, and the SII is their difference."
    )
    table = fit.summary().query("quantity in ['rii', 'sii', 'rii_ratio', 'sii_difference']")
    return Section("The two indices", [words, table.drop(columns=DETAILS, errors="ignore")])


def _group_table(fit: "SocialGradientFit") -> pd.DataFrame:
    population = latest_population(fit).to_numpy()
    kind = "age-standardised rate" if fit.data.sizes["age"] > 1 else "rate"
    rates = latest_groups(fit, fit.standardised_rates(by_cause=False))
    table = _table(rates, f"Each group's {kind} {units(fit.model)}")
    table.insert(1, "population share", population / population.sum())
    table.insert(2, "rank", latest_ranks(fit))
    if fit.model.score is not None:
        names = {"highest_score": "highest score", "lowest_score": "lowest score"}
        for name, heading in (names if fit.model.quantiles else {"lowest_score": "score"}).items():
            table.insert(1, heading, latest_groups(fit, fit.data[name]).to_numpy())
    return table


def _gap_blocks(fit: "SocialGradientFit") -> list[pd.DataFrame | str]:
    ages = gap_ages(fit.data)
    years = fit.life_expectancy(ages["age"], until=ages.get("until"))
    return [
        f"The gap is the slope index of {gap_words(fit.data)}: the years by which the most "
        "advantaged end of the scale outlives the other, on the population-weighted line through "
        "the groups. It means that only if the table has the deaths from all causes.",
        _table(fit.headline()[GAP], GAP),
        f"Each group's own years{in_latest(fit)}. {years.attrs['closing']}",
        _table(latest_groups(fit, years), "life_expectancy"),
    ]


def _index_blocks(fit: "SocialGradientFit") -> list[pd.DataFrame | str]:
    rows = []
    with held_warnings(ReliabilityWarning) as doubts:
        for name in INDEX_NAMES:
            limits = intervals(latest(fit.index(name, by_cause=False)))
            label = {"index": _INDEX_WORDS.get(name, name.replace("_", " "))}
            rows.append(label | {str(key): float(each) for key, each in limits.items()})
    return [pd.DataFrame(rows), *doubts]
