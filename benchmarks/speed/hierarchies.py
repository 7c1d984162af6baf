"""How the time and memory of hierarchies grow with ten times the groups or causes.

    python benchmarks/speed/hierarchies.py            # everything, in about 3 minutes
    python benchmarks/speed/hierarchies.py causes     # or any other case

The data are simulated, and each case has a process of its own. The times are those of whole fits,
after a first one has paid for the imports. The memory is the peak of a process that fits 300 groups
and then summarises them.
"""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from cases import CASES

import bayesmort as bm

STANDARD = "sweden_1982_female"


def areas(count, seed):
    """Areas of about 300,000 person-years, which differ from the standard in level alone."""
    rng, base = np.random.default_rng(seed), bm.standard_schedule(STANDARD).parameters
    age = np.r_[0, 1, 5:91:5]
    width = np.diff(age, append=np.inf)
    people = np.minimum(width, 5) / (1 + np.exp((age - 78) / 6))
    tables = []
    for group in range(count):
        law = bm.schedule("hannerz_female", **{**base, "a0": rng.normal(base["a0"], 0.15)})
        exposure = 3e5 * rng.lognormal(0, 0.7) * people / people.sum()
        deaths = rng.poisson(exposure * law.rate(age, width))
        cells = {"age": age, "width": width, "deaths": deaths, "exposure": exposure}
        tables.append(pd.DataFrame(cells).assign(group=group))
    return pd.concat(tables, ignore_index=True)


def pooled(count, seed):
    return bm.Relational("group", STANDARD, theta0="pooled", theta2="pooled"), areas(count, seed)


def departure(count, seed):
    return bm.Relational("group", STANDARD, theta0="pooled", departure="smooth"), areas(count, seed)


def causes(count, _):
    case = CASES["gradient"]
    return case.model(), case.table() if count == 4 else case.tenfold(case.table())


def ranked(count, seed):
    return bm.SocialGradient("group", range(count)), areas(count, seed)


def fitted(model, table, seed):
    warnings.simplefilter("ignore")  # The diagnostics are reported instead.
    return model.fit(table, random_seed=seed, progressbar=False)


def converged_at_once(fit):
    return fit.diagnostics().ok and "This is run" not in fit.settings["sampler"]


def growth(make, count, seed):
    fitted(*make(count, seed), seed)
    found = {"size": f"{count} to {10 * count}", "first run": True}
    for name, size in (("small", count), ("large", 10 * count)):
        model, table = make(size, seed)
        wall, cpu = time.perf_counter(), time.process_time()
        fit = fitted(model, table, seed)
        found |= {f"{name} s": time.perf_counter() - wall, f"{name} CPU": time.process_time() - cpu}
        found["first run"] &= converged_at_once(fit)
    ratios = {f"{k} ratio": found[f"large {k}"] / found[f"small {k}"] for k in ("s", "CPU")}
    return found | ratios | {"ESS": fit.diagnostics().min_ess}


def memory(make, count, seed):
    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    fit = fitted(*make(count, seed), seed)
    found = {"size": count, "first run": converged_at_once(fit), "MB, fit": peak()}
    fit.summary()
    found["MB, summary"] = peak()
    bm.summarize(fit.life_table()["ex"] if make is pooled else fit.life_expectancy())
    return found | {"MB, life table": peak()}


STUDIES = {
    "pooled": (growth, pooled, 20),
    "departure": (growth, departure, 4),
    "causes": (growth, causes, 4),
    "ranked": (growth, ranked, 30),
    "pooled_memory": (memory, pooled, 300),
    "ranked_memory": (memory, ranked, 300),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(STUDIES):
        parser.error(f"there is no case {', '.join(unknown)}")
    for name in options.cases or STUDIES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            found = pool.submit(*STUDIES[name], options.seed).result()
        print(pd.DataFrame([found], [name]).to_string(float_format="%.1f"), flush=True)


if __name__ == "__main__":
    main()
