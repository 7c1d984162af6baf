"""The bias of naive indices, Table 3.1 of Hannerz (2023), beside that of posterior medians.

    python benchmarks/index_bias.py --tables 100000 --fits 10

Fifty equal groups have Poisson counts whose true risks rise geometrically. The naive ratio has no
value where a group has no case, and those tables are left out of its mean, as in the thesis's
program. The script counts the naive means further from the thesis than 0.005, or 2% for a ratio.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayesmort as bm
from bayesmort.core.tasks import run_tasks

GROUPS = 50
INDICES = ("rate_ratio", "excess_fraction", "dissimilarity", "gini")
RISK_MODELS = ("geometric", "flexible")
# By the true ratio of highest to lowest risk and the total number of cases, in the order above.
PUBLISHED = {
    (1.0, 500): (5.39, 0.631, 0.125, 0.174),
    (1.0, 1_000): (2.95, 0.464, 0.088, 0.123),
    (1.0, 5_000): (1.59, 0.225, 0.040, 0.055),
    (1.0, 50_000): (1.15, 0.071, 0.012, 0.017),
    (1.0, 500_000): (1.05, 0.022, 0.004, 0.006),
    (1.0, 5_000_000): (1.01, 0.007, 0.001, 0.002),
    (1.0, np.inf): (1.00, 0.000, 0.000, 0.000),
    (1.5, 500): (6.15, 0.659, 0.134, 0.186),
    (1.5, 1_000): (3.43, 0.510, 0.101, 0.140),
    (1.5, 5_000): (1.97, 0.311, 0.063, 0.087),
    (1.5, 50_000): (1.58, 0.213, 0.053, 0.071),
    (1.5, 500_000): (1.51, 0.192, 0.052, 0.069),
    (1.5, 5_000_000): (1.50, 0.189, 0.052, 0.069),
    (1.5, np.inf): (1.50, 0.189, 0.052, 0.069),
    (3.0, 500): (11.05, 0.773, 0.181, 0.249),
    (3.0, 1_000): (6.28, 0.664, 0.160, 0.218),
    (3.0, 5_000): (3.68, 0.524, 0.142, 0.190),
    (3.0, 50_000): (3.09, 0.463, 0.138, 0.184),
    (3.0, 500_000): (3.00, 0.452, 0.138, 0.183),
    (3.0, 5_000_000): (3.00, 0.452, 0.138, 0.183),
    (3.0, np.inf): (3.00, 0.452, 0.138, 0.183),
}


def naive_means(tables):
    values = np.array(
        [bm.inequality_index(name, tables, np.ones(GROUPS), ordered=False) for name in INDICES]
    )
    return values.mean(axis=1, where=np.isfinite(values))


def posterior_medians(counts, expected, risks, rng):
    data = pd.DataFrame({"group": range(GROUPS), "observed": counts, "expected": expected})
    fit = bm.ExcessFraction("group", risks).fit(
        data, draws=200, chains=1, random_seed=int(rng.integers(2**31)), progressbar=False
    )
    return [float(fit.index(name).median()) for name in INDICES]


def scenario(task):
    (ratio, cases), options, rng = task
    # A short chain serves for a median, and a group with no case is part of the design.
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    warnings.simplefilter("ignore", bm.ReliabilityWarning)
    risk = np.geomspace(1, ratio, GROUPS)
    risk /= risk.mean()
    truth = naive_means(risk[None])
    columns = {"index": INDICES, "ratio": ratio, "cases": f"{cases:,}", "truth": truth}
    columns |= {"thesis": PUBLISHED[ratio, cases], "naive": truth}
    if np.isinf(cases):
        return pd.DataFrame(columns)
    expected = cases / GROUPS
    tables = rng.poisson(expected * risk, (options.tables, GROUPS))
    columns["naive"] = naive_means(tables)
    columns["naive bias"] = columns["naive"] - truth
    for risks in RISK_MODELS if options.fits else ():
        medians = [posterior_medians(each, expected, risks, rng) for each in tables[: options.fits]]
        columns[f"{risks} bias"] = np.mean(medians, axis=0) - truth
        columns[f"{risks} MC error"] = np.std(medians, axis=0, ddof=1) / np.sqrt(len(medians))
    return pd.DataFrame(columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=100_000, help="for each naive mean")
    parser.add_argument("--fits", type=int, default=10, help="for each posterior mean; 0 for none")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    generators = np.random.default_rng(options.seed).spawn(len(PUBLISHED))
    tasks = [(design, options, rng) for design, rng in zip(PUBLISHED, generators, strict=True)]
    parts = run_tasks(
        scenario, tasks, executor=None, jobs=options.jobs, description="Designs", progressbar=True
    )
    table = pd.concat(parts, ignore_index=True)
    for name, rows in table.groupby("index", sort=False):
        gap = (rows["naive"] - rows["thesis"]).abs()
        gap, limit = (gap / rows["thesis"], 0.02) if name == "rate_ratio" else (gap, 0.005)
        print(rows.to_string(index=False, na_rep="", float_format="%.4f"))
        print(
            f"Largest gap from the thesis: {gap.max():.4f} ({(gap > limit).sum()} over {limit})\n"
        )
    # The one cell that disagrees can be checked without simulation.
    lowest = (stats.poisson.sf(np.arange(200), 100) ** GROUPS).sum()
    print(f"Equal risks and 5,000 cases: 1 - E(lowest count) / 100 = {1 - lowest / 100:.4f}")


if __name__ == "__main__":
    main()
