"""The words and sections of a report, from a fit, a forecast and a backtest that are all made."""

from typing import TYPE_CHECKING

import numpy as np

from bayesmort.core.display import DETAILS
from bayesmort.core.report import CAVEATS, untrusted
from bayesmort.core.summary import intervals, summarize_many
from bayesmort.families.forecast.doubts import jump_off_notices
from bayesmort.families.forecast.quantities import surfaces_of
from bayesmort.reporting.html import Section

if TYPE_CHECKING:
    from bayesmort.families.forecast.backtest_result import Backtest
    from bayesmort.families.forecast.fit import ForecastFit
    from bayesmort.families.forecast.forecast import Forecast

_SAFE_OPEN_AGE = 95
BACKTEST_KEY = (
    "The bias (forecast less observed) and the interval's width are in years of life expectancy, "
    "and the mean squared error is in years squared. Coverage is the share of held-out life "
    "expectancies, or of counts of deaths, inside the 95% intervals. The log score tells how "
    "probable the forecast made those counts, and higher is better. The errors of successive years "
    "are alike, so one origin is weak evidence."
)


def fit_sections(fit: "ForecastFit") -> list[Section]:
    hyperparameters = {k: v for k, v in fit.headline().items() if k != "life_expectancy"}
    parameters = [
        "The parameters are steps on the way to the forecast, and seldom worth reporting. Bands "
        "are 95% intervals. The sizes in the table are in units of log death rates.",
        fit.plot("parameters"),
        summarize_many(hyperparameters)
        .drop(columns=DETAILS, errors="ignore")
        .rename(columns={"quantity": "parameter"}),
    ]
    if "departure" in fit.plot_kinds():
        parameters += [
            "The departure is what the model adds to its formula. Red and blue patches show "
            "the ages and years in which the formula alone would be wrong.",
            fit.plot("departure"),
        ]
    key = (
        "Observed less fitted deaths, in standard deviations. Diagonal streaks are cohort "
        "effects that the model lacks; blocks of one colour mean that the age pattern of "
        "improvement has changed."
    )
    return [
        Section("Residuals", [key, fit.plot("residuals")]),
        Section("The model's parameters", parameters),
    ]


def forecast_answer(forecast: "Forecast") -> str:
    surfaces, ends = surfaces_of(forecast), (forecast.years[0] - 1, forecast.years[-1])
    if surfaces.grid.groups is None:
        subject, years = "Life expectancy", forecast.life_expectancy(year=ends)
    else:
        subject = "The gap between the highest and lowest life expectancy"
        years = forecast.spread(year=ends)
    now, then = (intervals(years.sel(year=year)) for year in ends)
    return (
        f"{subject} at age {surfaces.age():g} is forecast to go from {float(now['median']):.1f} "
        f"years in {ends[0]} to {float(then['median']):.1f} in {ends[1]} (95% interval "
        f"{float(then['lower']):.1f} to {float(then['upper']):.1f}). {years.attrs['closing']}"
    )


def forecast_section(forecast: "Forecast") -> Section:
    first, grid = surfaces_of(forecast).first, surfaces_of(forecast).grid
    shown = forecast.years[::-1][:: max(1, forecast.years.size // 6)]
    table = summarize_many({"life_expectancy": forecast.life_expectancy(year=shown)})
    words = [
        f"{forecast.description}, from the {first.jump_off} rates of {first.last_fitted}. The "
        f"table gives period life expectancy at age {grid.ages[0]:g} in some of the years, with "
        "95% intervals. The forecast's summary() has every year.",
        *jump_off_notices(first),
    ]
    if np.isinf(grid.widths[-1]) and grid.ages[-1] < _SAFE_OPEN_AGE:
        words.append(
            f"The open band starts at only {grid.ages[-1]:g} and has a constant hazard. As that "
            "falls, life expectancy and the gaps between groups are overstated. For distant "
            "years, compute them with closing='kannisto'."
        )
    figures = forecast.plot(), forecast.plot("rates" if grid.groups is None else "spread")
    table = table.drop(columns=DETAILS, errors="ignore")
    return Section("Forecast", [*words, *figures, table])


def backtest_answer(backtest: "Backtest") -> str:
    best = backtest.summary().sort_values("mse").iloc[0]
    origins = ", ".join(map(str, backtest.table["origin"].unique()))
    return (
        f"Forecasting from {origins}, {best['model']} has the lowest mean squared error of "
        f"{backtest.quantity}, {best['mse']:.3g}. Its 95% intervals hold "
        f"{best['coverage']:.0%} of the observed values."
    )


def backtest_doubts(backtest: "Backtest") -> list[str]:
    caveats = [CAVEATS["laplace"]] if backtest.method == "laplace" else []
    return caveats + untrusted(backtest.problems)


def backtest_section(backtest: "Backtest | str", notices: tuple[str, ...] = ()) -> Section:
    """Show a backtest, or the reason why there is none."""
    if isinstance(backtest, str):
        return Section("Backtest", [f"The backtest could not be run. {backtest}"])
    summary = backtest.summary().drop(columns=[] if len(backtest.weights) > 1 else "weight")
    lead = "A backtest fits the earlier years alone, and scores its forecast of the later ones."
    blocks = [lead, backtest_answer(backtest), *backtest_doubts(backtest), backtest.plot(), summary]
    blocks.append(BACKTEST_KEY)
    if "group" in backtest.table:
        by_group = backtest.summary("group").set_index(["group", "model"])["mse"]
        wide = by_group.unstack(sort=False).rename_axis(columns=None).reset_index()
        blocks += ["The mean squared error in each group:", wide]
    return Section("Backtest", [*blocks, *notices])
