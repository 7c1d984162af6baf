"""The words and the section of a report on excess deaths."""

from typing import TYPE_CHECKING

from bayesmort.core.display import DETAILS
from bayesmort.core.summary import intervals
from bayesmort.data.year_axis import any_data
from bayesmort.families.forecast.excess_deaths.counts import by_period, later_counts, span_label
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from bayesmort.families.forecast.excess_deaths.fit import ExcessDeathsFit

BESIDE_THE_LINE = (
    "The five-year linear trend is tilted by one mild or hard year at either end, and its interval "
    "rests on the scatter of only five points. The posterior weighs more years, and tells passing "
    "shocks from lasting changes."
)


def answer(fit: "ExcessDeathsFit") -> str:
    excess, percent = (
        intervals(fit.headline()[k].isel(period=0)) for k in ("excess_deaths", "p_score")
    )
    observed = by_period(later_counts(fit.data)[0])[0]
    middle, lower, upper = (round(float(excess[k])) for k in ("median", "lower", "upper"))
    verdict = " That is within what ordinary years bring." if lower <= 0 <= upper else ""
    return (
        f"In {observed['period'].item()} there were {float(observed):,.0f} deaths, {abs(middle):,} "
        f"({abs(float(percent['median'])):.1f}%) {'fewer' if middle < 0 else 'more'} than expected "
        f"from {_baseline(fit)}. The 95% interval of the excess is {lower:,} to {upper:,}.{verdict}"
    )


def excess_section(fit: "ExcessDeathsFit") -> Section:
    method = (
        f"The expected deaths are a forecast of each age's death rate from {_baseline(fit)}, times "
        "the population that there really was. The intervals hold the doubt about the trend, the "
        "hard and mild years that all ages and groups share, and the chance in the counts. An "
        "excess counts every cause, and does not say which was at work."
    )
    key = (
        "The excess is observed less expected, with its 95% limits. In per cent of the expected "
        "deaths it is called the P-score. Estimates need not add up exactly, and limits never do. "
        "The classical excess is by the five-year linear trend; excess_table() has its limits too."
    )
    table = fit.excess_table().drop(columns=DETAILS, errors="ignore")
    whole = dict.fromkeys(table.select_dtypes("number").columns.drop("p_score"), int)
    table = table.round({**dict.fromkeys(whole, 0), "p_score": 1}).astype(whole)
    table = table.assign(quantity="Excess deaths by year and age")
    return Section("Excess deaths", [method, fit.plot("deaths"), fit.plot("ages"), key, table])


def _baseline(fit: "ExcessDeathsFit") -> str:
    years = fit.data["year"].values
    gaps = years[~any_data(fit.data, "year")]
    return span_label(years) + (f" without {span_label(gaps)}" if gaps.size else "")
