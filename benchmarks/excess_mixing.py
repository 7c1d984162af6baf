"""How the excess-fraction samplers mix with default settings, from 2 to 2,000 simulated groups."""

import argparse
import itertools
import time
import warnings

import numpy as np
import pandas as pd

import bayesmort as bm

# The median expected cases in a group, and the highest true risk over the lowest.
SCENARIOS = {"ladder": (200.0, 2.0), "no inequality": (200.0, 1.0), "mostly zeros": (0.3, 2.0)}


def simulate(groups, size, ratio, rng):
    expected = size * rng.lognormal(0, 1, groups)
    risks = ratio ** rng.permutation(np.linspace(-0.5, 0.5, groups))
    observed = rng.poisson(expected * risks)
    return pd.DataFrame({"group": range(groups), "observed": observed, "expected": expected})


def main(sizes, models, seed):
    warnings.simplefilter("ignore", bm.ConvergenceWarning)  # The table reports each failure.
    print("groups | data | risks | passed | R-hat | ESS | CPU-seconds | sampler")
    for groups, scenario in itertools.product(sizes, SCENARIOS):
        data = simulate(groups, *SCENARIOS[scenario], np.random.default_rng([seed, groups]))
        for risks in models:
            start = time.process_time()
            fit = bm.ExcessFraction("group", risks).fit(data, random_seed=seed, progressbar=False)
            found, seconds = fit.diagnostics(), time.process_time() - start
            figures = f"{found.ok} | {found.max_r_hat:.3f} | {found.min_ess:.0f} | {seconds:.1f}"
            print(groups, scenario, risks, figures, fit.settings["sampler"], sep=" | ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, nargs="+", default=[2, 6, 57, 2000])
    parser.add_argument("--risks", nargs="+", default=["geometric", "lognormal", "flexible"])
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    main(options.groups, options.risks, options.seed)
