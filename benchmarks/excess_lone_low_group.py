"""Why the flexible interval is at its worst for one low group among many small ones.

Fifty simulated groups expect 20 cases each, and one has a third of the others' risk. The table
splits the data sets by that group's count, and sets beside each count how often 50 groups with
equal risks show one as low.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayesmort as bm

GROUPS, CASES = 50, 20
RISKS = np.append(1 / 3, np.ones(GROUPS - 1))
MEANS, TRUTH = CASES * RISKS / RISKS.mean(), 1 - RISKS.min() / RISKS.mean()


def covers(counts, seed):
    data = pd.DataFrame({"group": range(GROUPS), "observed": counts, "expected": CASES})
    fit = bm.ExcessFraction("group", "flexible").fit(
        data, chains=1, draws=1000, random_seed=seed, progressbar=False
    )
    lower, upper = np.quantile(fit.excess_fraction(), [0.025, 0.975])
    return lower <= TRUTH <= upper


def main(replicates, seed):
    warnings.simplefilter("ignore", bm.BayesmortWarning)  # Single chains of very little data.
    rng, rows = np.random.default_rng(seed), []
    # Each count gets as many data sets, and is then weighted by its probability.
    for count in range(15):
        others = rng.poisson(MEANS[1:], (replicates, GROUPS - 1))
        hits = np.mean([covers(np.append(count, each), seed) for each in others])
        as_low = 1 - stats.poisson.sf(count, CASES) ** GROUPS
        rows.append((count, stats.poisson.pmf(count, MEANS[0]), hits, as_low))
    table = pd.DataFrame(rows, columns=["count", "probability", "coverage", "as low by chance"])
    weights, hits = table["probability"], table["coverage"]
    error = np.sqrt(weights**2 @ (hits * (1 - hits)) / replicates)
    print(table.round(3).to_string(index=False))
    print(f"Coverage {weights @ hits:.1%}, with a standard error of {100 * error:.1f} points")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    main(options.replicates, options.seed)
