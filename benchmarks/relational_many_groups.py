"""Fit many simulated areas and their law together, and measure the peak memory.

    python benchmarks/relational_many_groups.py counties    # 20 counties, one law, 25 parameters
    python benchmarks/relational_many_groups.py areas       # 300 small areas with a pooled level

Both have 20 age bands. The truth is the raw rates and age structure of Danish women in 2010, with
each area's odds of dying multiplied by a log-normal factor.
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd

import bayesmort as bm

BANDS = np.array([0, 1, *range(5, 95, 5)])
SPREAD = 0.3
# Case -> the number of areas, the range of their person-years, and the model.
CASES = {
    "counties": (20, (30_000, 500_000), bm.Relational("area", "hannerz_female_infant")),
    "areas": (300, (2_000, 50_000), bm.Relational("area", "hannerz_female", theta0="pooled")),
}


def simulate(areas, sizes, rng):
    """Counts by area and band, and each area's true life expectancy at birth."""
    nation = bm.datasets.load("denmark").query("sex == 'female' and year == 2010")
    rates = (nation["deaths"] / nation["exposure"]).to_numpy()
    dead = -np.expm1(rates / 2 - np.cumsum(rates))
    own = rates / (dead + (1 - dead) * np.exp(-rng.normal(0, SPREAD, (areas, 1))))
    size = np.exp(rng.uniform(*np.log(sizes), (areas, 1)))
    exposure = size * nation["exposure"].to_numpy() / nation["exposure"].sum()

    def table(ages, **values):
        index = pd.MultiIndex.from_product([range(areas), ages], names=["area", "age"])
        return pd.DataFrame({k: each.ravel() for k, each in values.items()}, index).reset_index()

    counts = table(
        BANDS,
        width=np.tile(np.diff(BANDS, append=np.inf), areas),
        deaths=rng.poisson(np.add.reduceat(own * exposure, BANDS, axis=1)),
        exposure=np.add.reduceat(exposure, BANDS, axis=1),
    )
    truth = bm.life_expectancy(table(nation["age"], mx=own), by="area", sex="female")
    return counts, truth["estimate"].set_axis(truth["area"].astype(str))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=CASES, nargs="?", default="areas")
    parser.add_argument("--areas", type=int, help="another number of areas")
    parser.add_argument("--report", help="also write the report to this file")
    arguments = parser.parse_args()
    areas, sizes, model = CASES[arguments.case]
    data, truth = simulate(arguments.areas or areas, sizes, np.random.default_rng(1))
    started = time.process_time()

    def print_cost(step):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # Linux counts in KiB.
        print(f"{step}: {time.process_time() - started:.0f} CPU s, peak {peak / 1e9:.2f} GB")

    fit = model.fit(data, random_seed=1, progressbar=False)
    print_cost("After the fit")
    print(f"{len(truth)} simulated areas: {fit.diagnostics()}\n{fit.settings['sampler']}")
    if model.theta0 == "pooled":
        sigma = bm.summarize(fit.posterior["theta0_sigma"])[["median", "lower", "upper"]]
        print(f"theta0_sigma (true {SPREAD}): {sigma.round(3).to_dict('records')[0]}")
    else:
        print(f"Free parameters: {model.fit_classical(data).parameter_count}")
    posterior = bm.summarize(fit.life_expectancy(0)).set_index("group").loc[truth.index]
    chiang = bm.life_expectancy(data, by="area", sex="female").set_axis(truth.index)
    for name, years in (("Model", posterior), ("Chiang", chiang.dropna())):
        true = truth[years.index]
        error = years.get("median", years.get("estimate")) - true
        covered = true.between(years["lower"], years["upper"]).sum()
        print(f"{name}: RMSE {np.sqrt((error**2).mean()):.2f} years, covers {covered}/{len(true)}")
    if arguments.report:
        fit.report(arguments.report)
        print_cost("After the report")


if __name__ == "__main__":
    main()
