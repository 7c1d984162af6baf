"""How the excess-fraction samplers mix with default settings, and how their time grows.

The simulated tables have from 2 to 2,000 groups. The real ones need the folder ../shared.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

AREAS = Path(__file__).resolve().parents[2] / "shared" / "data" / "areas"
REAL = {
    "German districts": "de_kreise.csv",
    "Swedish municipalities": "se_municipalities.csv.gz",
    "Danish municipalities": "dk_municipalities.csv",
    "Scottish lip cancer": "scotland_lip.csv",
}
# The median expected cases in a group, and the highest true risk over the lowest.
SCENARIOS = {"ladder": (200.0, 2.0), "no inequality": (200.0, 1.0), "mostly zeros": (0.3, 2.0)}


def simulate(groups, size, ratio, rng):
    expected = size * rng.lognormal(0, 1, groups)
    risks = ratio ** rng.permutation(np.linspace(-0.5, 0.5, groups))
    observed = rng.poisson(expected * risks)
    return pd.DataFrame({"area": range(groups), "observed": observed, "expected": expected})


def real_tables():
    heart = bm.datasets.load("denmark_ihd")
    yield (
        "heart disease",
        heart.rename(columns={"industry": "area", "expected_age_sex": "expected"}),
    )
    for name, file in REAL.items() if AREAS.exists() else ():
        rows = pd.read_csv(AREAS / file, dtype={"area": str})
        if "expected" not in rows:
            rows = rows.groupby(["area", "sex", "age"], as_index=False)[
                ["deaths", "exposure"]
            ].sum()
            rows = bm.expected_counts(rows, "area", ["sex", "age"])
        yield name, rows


def measure(name, data, risks, seed):
    """Print one row of the table, and return the CPU-seconds of the whole call to `fit`."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bm.BayesmortWarning)
        fit = bm.ExcessFraction("area", risks).fit(data, random_seed=seed, progressbar=False)
    seconds, found = time.process_time() - start, fit.diagnostics()
    fraction = np.quantile(fit.excess_fraction(), [0.5, 0.025, 0.975])
    print(
        f"{name} | {len(data)} | {risks} | {found.ok} | {found.max_r_hat:.3f} | "
        f"{found.min_ess:.0f} | {seconds:.1f} | {fit.check().p_value:.2f} | {len(caught)} |",
        "{:.3f} ({:.3f}-{:.3f})".format(*fraction),
        flush=True,
    )
    return seconds


def main(sizes, models, seed):
    for risks in models:  # So that no time includes compiling.
        bm.ExcessFraction("area", risks).fit(simulate(6, 200, 2, np.random.default_rng(seed)))
    print("data | groups | risks | passed | R-hat | ESS | CPU-s | check p | warnings | fraction")
    for risks in models:
        for name, data in real_tables():
            measure(name, data, risks, seed)
        for name, scenario in SCENARIOS.items():
            seconds = {
                n: measure(
                    name, simulate(n, *scenario, np.random.default_rng([seed, n])), risks, seed
                )
                for n in sizes
            }
            if {400, 2000} <= set(sizes):
                print(f"2,000 groups take {seconds[2000] / seconds[400]:.1f} times as long as 400")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, nargs="+", default=[2, 6, 57, 400, 2000])
    parser.add_argument("--risks", nargs="+", default=["flexible"])
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    main(options.groups, options.risks, options.seed)
