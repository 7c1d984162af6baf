"""Whether the forecast models converge by default on real populations, and in how much memory.

"sizes" runs each large case in a process of its own, forecast included.
"groups" times LiLee on 2, 10 and 20 of England's deciles by sex, net of a fit of next to no data.
"models" fits every one-population model to several populations, and cohort models from two seeds.
"""

import argparse
import multiprocessing
import re
import resource
import time

import numpy as np
import pandas as pd
from forecast_backtest import ONE_POPULATION
from forecast_data import SEXES, england, scandinavia

import bayesmort as bm

SMOOTH = bm.LeeCarter(departure="smooth")


def denmark(sex):
    return bm.datasets.load("denmark").query(f"sex == '{sex}'")


SIZES = {
    "LeeCarter, 41 ages x 50 years": (bm.LeeCarter(), scandinavia, ("SWE", "male")),
    "LeeCarter, 101 ages x 75 years": (
        bm.LeeCarter(),
        scandinavia,
        ("SWE", "female", (0, 100), (1950, 2024)),
    ),
    "LeeCarter with a departure, 41 ages x 50 years": (SMOOTH, scandinavia, ("SWE", "male")),
    "LeeCarter with a departure, 100 ages x 39 years": (SMOOTH, denmark, ("female",)),
    "LiLee, England's men": (bm.LiLee("decile"), england, ("male",)),
    "LiLee, England's women": (bm.LiLee("decile"), england, ("female",)),
}
POPULATIONS = [("DNK", "female"), ("SWE", "male")]
COHORT_MODELS = ("RenshawHaberman", "Plat", "AgePeriodCohort", "Kermack", "M7")


def fitted(model, data, seed=1):
    start = time.process_time()
    fit = model.fit(data, random_seed=seed, progressbar=False)
    found, run = fit.diagnostics(), re.search(r"is run (\d)", fit.settings["sampler"])
    return fit, {
        "ok": found.ok,
        "check": fit.check().ok,
        "ess": round(found.min_ess),
        "r_hat": found.max_r_hat,
        "runs": int(run[1]) if run else 1,
        "cpu_seconds": time.process_time() - start,
    }


def large_case(name):
    model, load, arguments = SIZES[name]
    data = load(*arguments)
    fit, row = fitted(model, data)
    fit.forecast(50).summary()
    row["peak_gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    if model.group is None and model.departure is None:
        best = model.fit_classical(data, method="poisson").rates()
        row["from_mle_percent"] = 100 * float(abs(median_rates(fit) / best - 1).max())
    return {"case": name, **row}


def median_rates(fit):
    years = fit.data["year"].values
    return np.stack([fit.rates(year=year).median(["chain", "draw"]) for year in years])


def sizes():
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        yield from pool.imap(large_case, SIZES)


def groups():
    both = pd.concat(map(england, SEXES))
    both["stratum"] = both["sex"] + " " + both["decile"].astype(str)
    model, pair = bm.LiLee("stratum"), both[both["decile"] == 1]
    least = pair.query("age > 71 and year > 2013")
    # The first fit also loads the libraries.
    fixed = [fitted(model, least)[1]["cpu_seconds"] for _ in range(2)][1]
    yield {"groups": "fixed time", "cpu_seconds": fixed}
    tables = {"2": pair, **{f"10, {sex}": both[both["sex"] == sex] for sex in SEXES}, "20": both}
    rows = []
    for name, table in tables.items():
        rows.append(fitted(model, table)[1])
        ratio = (rows[-1]["cpu_seconds"] - fixed) / (rows[0]["cpu_seconds"] - fixed)
        yield {"groups": name, **rows[-1], "net_ratio": ratio}


def models():
    for population in POPULATIONS:
        for name in (each for each in ONE_POPULATION if "," not in each):
            model, data = ONE_POPULATION[name], scandinavia(*population)
            fit, row = fitted(model, data)
            if name in COHORT_MODELS and population == POPULATIONS[0]:
                ratio = median_rates(fitted(model, data, seed=2)[0]) / median_rates(fit)
                row["between_seeds_percent"] = 100 * np.abs(ratio - 1).max()
            yield {"model": name, "population": " ".join(population), **row}


if __name__ == "__main__":
    studies = {"sizes": sizes, "groups": groups, "models": models}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    for row in studies[parser.parse_args().study]():
        shown = (f"{k} {v:.3f}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items())
        print(*shown, sep=" | ", flush=True)
