"""The words and tables of a social gradient's report."""

from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bayesmort.core.summary import intervals
from bayesmort.data.frames import held_warnings
from bayesmort.demography.indices import INDEX_NAMES
from bayesmort.demography.ranks import DIRECTION, midranks
from bayesmort.errors import ReliabilityWarning
from bayesmort.families.gradient.labels import sii_units, units
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from bayesmort.families.gradient.fit import SocialGradientFit


def latest(values: xr.DataArray) -> xr.DataArray:
    """Keep the last period, if there are periods."""
    return values.isel(year=-1, drop=True) if "year" in values.dims else values


def latest_groups(fit: "SocialGradientFit", values: xr.DataArray) -> xr.DataArray:
    """Keep the last period, and the groups that hold anybody in it."""
    return latest(values).isel(group=fit.data["population"].to_numpy()[-1] > 0)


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
    # The ends of the scale lie beyond the outermost groups, so neither is named as one of them.
    text = (
        f"On the gradient fitted across {fit.model.group} ({groups[0]} to {groups[-1]}), the "
        f"{outcome}{in_latest(fit)} at the least advantaged end is "
        f"{_quoted(rii, '95% interval ')} times that at the most advantaged end: the relative "
        "index of inequality. The difference, the slope index, is "
        f"{_quoted(latest(fit.sii(by_cause=False)))} {sii_units(fit.model, fit.data)}."
    )
    if fit.data.sizes["year"] > 1:
        text += (
            f" Since {fit.data['year'].to_numpy()[0]}, the relative index has changed by a factor "
            f"of {_quoted(fit.rii_ratio(by_cause=False))} and the slope index by "
            f"{_quoted(fit.sii_difference(by_cause=False))}."
        )
    return text


def sections(fit: "SocialGradientFit") -> list[Section]:
    """Give the gradient, the other indices, and whichever of age, cause and trend apply."""
    plots = fit.plot_kinds()
    found = [
        Section(
            "Rates against rank",
            [
                f"{DIRECTION} WHO and Public Health England rank the other way. {_ranking(fit)}",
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
                f"{units(fit.model)}. The index 'slope' is a least-squares line through them, so "
                "it differs from the SII where the gradient bends.",
                *_index_blocks(fit),
            ],
        ),
    ]
    if "sii_by_age" in plots:
        weights = fit.data["weight"].to_numpy()
        table = _table(latest(fit.sii(by_age=True, by_cause=False)))
        table = table.assign(age=fit.data["age_label"].to_numpy())
        table = table if fit.model.standard is None else table.assign(weight=weights)
        words = (
            f"Each band's own slope{in_latest(fit)}. It tends to be larger where rates are high."
        )
        found.append(Section("Slope index by age", [words, plots["sii_by_age"](), table]))
    if "causes" in plots:
        words = (
            f"Each cause's share of the slope index{in_latest(fit)}. A cause that falls more on "
            "the advantaged has a negative share."
        )
        shares = _table(latest(fit.cause_shares()))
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
    if fit.data.attrs["source"] == "records":
        return [
            "The Cox and additive-hazards models use exact ages, and the posterior uses grouped "
            "ones. Both estimate the same slopes."
        ]
    return [
        "The posterior interval covers the chance in the counts, for these groups and ages, as the "
        "model-based error does. Overdispersed and sandwich errors also count the groups' real "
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


def _table(draws: xr.DataArray) -> pd.DataFrame:
    return intervals(draws).reset_coords(drop=True).to_dataframe().reset_index()


def _group_table(fit: "SocialGradientFit") -> pd.DataFrame:
    population = latest_population(fit).to_numpy()
    table = _table(latest_groups(fit, fit.standardised_rates(by_cause=False)))
    table.insert(1, "population share", population / population.sum())
    table.insert(2, "rank", midranks(population))
    return table


def _index_blocks(fit: "SocialGradientFit") -> list[pd.DataFrame | str]:
    rows = []
    with held_warnings(ReliabilityWarning) as doubts:
        for name in INDEX_NAMES:
            limits = intervals(latest(fit.index(name, by_cause=False)))
            rows.append({"index": name} | {str(key): float(each) for key, each in limits.items()})
    return [pd.DataFrame(rows), *doubts]
