"""Fit 300 simulated areas by 20 age bands with a pooled level, and measure the peak memory.

    python benchmarks/small_areas.py [--areas 300] [--standard hannerz_female]

The areas are simulated: Danish women's rates and age structure in 2010, with each area's odds of
dying multiplied by a log-normal factor, and 2,000 to 50,000 person-years each.
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd

import bayesmort as bm

BANDS = np.array([0, 1, *range(5, 95, 5)])
SPREAD = 0.3


def simulate(areas, rng):
    """Counts by area and band, and each area's true life expectancy at birth."""
    nation = bm.datasets.load("denmark").query("sex == 'female' and year == 2010")
    rates = (nation["deaths"] / nation["exposure"]).to_numpy()
    dead = -np.expm1(rates / 2 - np.cumsum(rates))
    band = np.searchsorted(BANDS, nation["age"], side="right") - 1
    frames, truth = [], {}
    for area in range(areas):
        own = rates / (dead + (1 - dead) * np.exp(-rng.normal(0, SPREAD)))
        size = np.exp(rng.uniform(np.log(2_000), np.log(50_000)))
        exposure = size * nation["exposure"].to_numpy() / nation["exposure"].sum()
        counts = {
            "deaths": rng.poisson(np.bincount(band, own * exposure)),
            "exposure": np.bincount(band, exposure),
        }
        width = np.diff(BANDS, append=np.inf)
        frames.append(pd.DataFrame({"area": area, "age": BANDS, "width": width, **counts}))
        schedule = {"age": nation["age"].to_numpy(), "mx": own}
        truth[str(area)] = bm.life_expectancy(schedule, sex="female")["estimate"].item()
    return pd.concat(frames, ignore_index=True), pd.Series(truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--areas", type=int, default=300)
    parser.add_argument("--standard", default="hannerz_female")
    arguments = parser.parse_args()
    data, truth = simulate(arguments.areas, np.random.default_rng(1))
    model = bm.Relational("area", arguments.standard, theta0="pooled")
    started = time.process_time()
    fit = model.fit(data, random_seed=1, progressbar=False)
    years = bm.summarize(fit.life_expectancy(0)).set_index("group")
    covered = truth.between(years["lower"].loc[truth.index], years["upper"].loc[truth.index])
    print(f"{arguments.areas} simulated areas x {len(BANDS)} bands, standard {arguments.standard}")
    print(fit.diagnostics())
    print(fit.settings["sampler"])
    print(f"theta0_sigma {float(fit.posterior['theta0_sigma'].median()):.3f}, true {SPREAD}")
    print(f"life expectancy: RMSE {np.sqrt(((years['median'] - truth) ** 2).mean()):.2f} years")
    print(f"95% intervals cover {covered.mean():.1%}")
    print(f"CPU time {time.process_time() - started:.0f} s")
    # Linux reports kilobytes.
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    main()
