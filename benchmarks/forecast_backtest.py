"""Out-of-sample error and coverage of the forecast models, beside their classical fits.

Scandinavia: three countries by sex, ages 50-90, fitted from 1960, forecast 10 years ahead.
Whole life: the same populations in bands from 0 to 90-94, fitted from 1970, with other origins.
England: ten deprivation deciles by sex, ages 25-74, fitted from 2001, forecast to 2016.
"""

import argparse
import itertools

import numpy as np
import pandas as pd
from forecast_data import SEXES, england, in_bands, scandinavia

import bayesmort as bm
from bayesmort.families.forecast.backtest_result import summarise_scores

ONE_POPULATION = {
    "LeeCarter, departure": bm.LeeCarter(departure="smooth"),
    "LeeCarter": bm.LeeCarter(),
    "LeeCarter, fixed drift": bm.LeeCarter(trend="random_walk"),
    "LeeCarter, negative binomial": bm.LeeCarter(likelihood="negative_binomial"),
    "RenshawHaberman": bm.RenshawHaberman(),
    "Plat": bm.Plat(),
    "AgePeriodCohort": bm.AgePeriodCohort(),
    "Kermack": bm.Kermack(),
    "CairnsBlakeDowd": bm.CairnsBlakeDowd(),
    "M7": bm.M7(),
    "M7, binomial": bm.M7(likelihood="binomial"),
    "Brass": bm.Brass(),
}
GROUPS = {
    "LiLee, departure": bm.LiLee("decile", departure="smooth"),
    "LeeCarter, departure": bm.LeeCarter("decile", departure="smooth"),
    "LiLee": bm.LiLee("decile"),
    "LiLee, common factor": bm.LiLee("decile", group_terms=False),
    "LeeCarter": bm.LeeCarter("decile"),
}


def scandinavian_populations(ages=(50, 90), first_year=1960, banded=False):
    for country, sex in itertools.product(("DNK", "NOR", "SWE"), SEXES):
        table = scandinavia(country, sex, ages, (first_year, 2019))
        yield f"{country} {sex}", in_bands(table) if banded else table


STUDIES = {
    "scandinavia": (ONE_POPULATION, scandinavian_populations, (1989, 1999, 2009)),
    "whole_life": (
        ONE_POPULATION,
        lambda: scandinavian_populations((0, 94), 1970, banded=True),
        (1994, 2004),
    ),
    "england": (GROUPS, lambda: ((sex, england(sex)) for sex in SEXES), (2008, 2012)),
}


def run(arguments):
    models, populations, origins = STUDIES[arguments.study]
    models = {name: models[name] for name in arguments.models or models}
    for population, data in populations():
        result = bm.backtest(
            models,
            data,
            arguments.origins or origins,
            horizon=10,
            jump_off=arguments.jump_off,
            draws=arguments.draws,
            chains=2,
            random_seed=1,
            jobs=arguments.jobs,
            progressbar=False,
        )
        print(f"{population}: {len(result.problems)} fits failed a diagnostic", flush=True)
        yield result.table.assign(population=population).join(result.weights, on="model")


def overall(rows):
    """Summarise, with standard errors that take each population and origin as one observation."""
    table = summarise_scores(rows, ["model"]).set_index("model")
    blocks = summarise_scores(rows, ["model", "population", "origin"])
    blocks = blocks.set_index(["population", "origin", "model"])
    mse = blocks["mse"].unstack()
    table["mse_gain_se"] = mse.sub(mse["classical LeeCarter"], axis=0).sem()
    table["coverage_se"] = blocks["coverage"].unstack().sem()
    return table.join(rows.groupby("model")["weight"].mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--models", nargs="+")
    parser.add_argument("--origins", nargs="+", type=int)
    parser.add_argument("--jump-off", default="fitted")
    parser.add_argument("--draws", type=int, default=500, help="in each of two chains")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--rows", help="a CSV file for every forecast")
    arguments = parser.parse_args()
    rows = pd.concat(run(arguments), ignore_index=True)
    if arguments.rows:
        rows.to_csv(arguments.rows, index=False)
    print(overall(rows).round(3).to_string())
    if (unseen := ~rows["population"].str.startswith("DNK")).mean() < 1:
        print("Without Denmark, on which the departure was developed:")
        print(overall(rows[unseen]).round(3).to_string())
    for key in np.intersect1d(["group", "origin", "population"], rows.columns):
        by_key = summarise_scores(rows, ["model", key]).set_index(["model", key])
        print(by_key[["mse", "coverage"]].unstack(sort=False).round(3).to_string())
