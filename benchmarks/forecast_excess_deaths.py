"""Excess deaths in Scandinavia, from the Human Mortality Database's table in ../shared.

"pandemic" sets the excess of 2020-21 beside the published figures, and beside the baselines that
explain the differences. "coverage" judges pairs of years without a pandemic, whose excess should be
within its interval of zero. The default priors were chosen on Denmark alone.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from forecast_data import SEXES, in_bands, scandinavia

import bayesmort as bm

# WHO's estimates of 2022, and those of Karlinsky and Kobak's World Mortality Dataset.
PUBLISHED = {"SWE": (13_439, 9_940), "DNK": (3_716, 972), "NOR": (-101, 1_193)}
LEVELS = ["two years", "one year", "sex and year", "age and year", "sex, age and year"]


def nation(country):
    """Both sexes in five-year bands, up to an open one from 100."""
    table = pd.concat(scandinavia(country, sex, (0, 110), (1950, 2024)) for sex in SEXES)
    table = in_bands(table.assign(age=table["age"].clip(upper=100)))
    return table.assign(width=table["age"].map(lambda age: {0: 1, 1: 4, 100: np.inf}.get(age, 5)))


def lee_carter_excess(table, years):
    """Give draws of the excess over classical Lee-Carter, with each sex by itself."""
    past = table[table["year"].between(years[0] - 30, years[0] - 1)]
    later = table[table["year"].isin(years)].set_index(["sex", "year", "age"])
    future = bm.LeeCarter("sex").fit_classical(past, method="poisson").forecast(2, random_seed=1)
    mean = future.rates().values[0] * later["exposure"].to_xarray().values
    # With few deaths this forecast explodes, past what the generator takes.
    total = mean.sum(axis=(1, 2, 3)).clip(max=1e15)
    return later["deaths"].sum() - np.random.default_rng(1).poisson(total)


def written(middle, lower, upper):
    return f"{middle:,.0f} ({lower:,.0f} to {upper:,.0f})"


def pandemic(tables, sampling):
    rows = {}
    for country, table in tables.items():
        fit = bm.ExcessDeaths([2020, 2021]).fit(table, **sampling)
        total, counts = fit.excess_table().iloc[0], table.groupby("year")["deaths"].sum()
        recent = counts.loc[2015:2019]
        line = np.polyval(np.polyfit(recent.index, recent, 1), [2020, 2021]).sum()
        lee_carter = np.quantile(lee_carter_excess(table, [2020, 2021]), [0.5, 0.025, 0.975])
        rows[country] = {
            "observed deaths": f"{total['observed']:,.0f}",
            "ExcessDeaths": written(*total[["excess", "lower", "upper"]]),
            "WHO": f"{PUBLISHED[country][0]:,}",
            "Karlinsky and Kobak": f"{PUBLISHED[country][1]:,}",
            "five-year trend of rates": written(*total.filter(like="classical")),
            "five-year trend of counts": f"{total['observed'] - line:,.0f}",
            "five-year mean of counts": f"{total['observed'] - 2 * recent.mean():,.0f}",
            "classical Lee-Carter": written(*lee_carter),
            "converged": fit.diagnostics().ok,
        }
    return pd.DataFrame(rows)


def thinned(table, share):
    """Deal each death at random to a population of this share of the nation's size."""
    deaths = np.random.default_rng(1).binomial(table["deaths"].round().astype(int), share)
    return table.assign(deaths=deaths, exposure=table["exposure"] * share) if share < 1 else table


def judged(table, year, sampling):
    """Give the rows of `excess_table` for a year and the next, by the level that each sums."""
    table = bm.ExcessDeaths([year, year + 1]).fit(table, **sampling).excess_table()
    by_sex, by_age = table["group"] != "all", table["age"] != "all"
    level = np.where(table["year"].str.isdigit(), 1 + by_sex + 2 * by_age, 0)
    table = table.assign(level=np.array(LEVELS)[level])
    return table[(level > 0) | ~(by_sex | by_age)]


def scores(rows, estimate, lower, upper):
    percent = 100 * rows[[estimate, lower, upper]].div(rows["observed"].clip(lower=1), axis=0)
    terms = {
        "rmse %": percent[estimate] ** 2,
        "bias %": percent[estimate],
        "coverage %": 100.0 * ((rows[lower] <= 0) & (rows[upper] >= 0)),
        "width %": percent[upper] - percent[lower],
    }
    by_level = pd.DataFrame(terms).groupby(rows["level"], sort=False)
    means = by_level.mean().assign(cases=by_level.size())
    return means.assign(**{"rmse %": means["rmse %"] ** 0.5})


def coverage(tables, sampling):
    cases = [(table, year) for table in tables.values() for year in range(1980, 2019, 2)]
    rows = pd.concat([judged(*case, sampling) for case in cases], ignore_index=True)
    totals = rows[rows["level"] == LEVELS[0]].copy()
    totals[["estimate", "from", "to"]] = [
        np.quantile(lee_carter_excess(table, [year, year + 1]), [0.5, 0.025, 0.975])
        for table, year in cases
    ]
    methods = {
        "ExcessDeaths": scores(rows, "excess", "lower", "upper"),
        "five-year trend": scores(rows, "classical", "classical_lower", "classical_upper"),
        "classical Lee-Carter": scores(totals, "estimate", "from", "to"),
    }
    return pd.concat(methods).round(2)


if __name__ == "__main__":
    studies = {"pandemic": pandemic, "coverage": coverage}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--countries", nargs="+", default=list(PUBLISHED), choices=PUBLISHED)
    parser.add_argument("--share", type=float, default=1, help="Of each nation, to keep.")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--chains", type=int, default=4)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    run = {"draws": given.draws, "chains": given.chains, "random_seed": 1, "progressbar": False}
    nations = {each: thinned(nation(each), given.share) for each in given.countries}
    print(studies[given.study](nations, run).to_string())
