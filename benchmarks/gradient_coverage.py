"""How often do the 95% intervals of the RII and SII hold the true least false parameters?

    python benchmarks/gradient_coverage.py --replicates 1000

Five unequal groups in four age bands follow a linear, a curved or a U-shaped gradient that
flattens with age. The truth is statsmodels' regression on the true rates. Causes of death share
no parameter, so the replicates are fitted twenty at a time, as twenty causes.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

import bayesmort as bm
from bayesmort.core.tasks import run_tasks

SHARES = np.array([0.15, 0.25, 0.25, 0.20, 0.15])
AGES = np.array([40, 50, 60, 70])
AGE_SHARES = np.array([0.32, 0.30, 0.23, 0.15])
WEIGHTS = np.array([14, 13.5, 11.5, 9]) / 48  # The 2013 European standard in these bands.
SHAPES = {
    "linear": lambda x: x - 0.5,
    "curved": lambda x: 1.5 * (x**3 - 0.25),
    "U-shaped": lambda x: 4 * (x - 0.4) ** 2 - 0.4,
}
TOGETHER = 20


def true_table(shape, deaths):
    group, band = (each.ravel() for each in np.indices((len(SHARES), len(AGES))))
    rank = (SHARES.cumsum() - SHARES / 2)[group]
    strength = np.array([1.2, 1.05, 0.85, 0.6])[band]
    rate = 0.002 * np.exp(0.09 * (AGES[band] - 40)) * (1 + strength * SHAPES[shape](rank))
    exposure = SHARES[group] * AGE_SHARES[band]
    exposure *= deaths / (exposure @ rate)
    columns = {"group": group, "age": AGES[band], "width": 10, "exposure": exposure}
    return pd.DataFrame({**columns, "rank": rank, "true_rate": rate})


def least_false(table):
    def slope(rows, link):
        design = pd.get_dummies(rows["age"], dtype=float).assign(rank=rows["rank"])
        family = sm.families.Poisson(link)
        model = sm.GLM(rows["true_rate"], design, family, var_weights=rows["exposure"])
        return model.fit(tol=1e-12).params["rank"]

    by_age = [slope(rows, sm.families.links.Identity()) for _, rows in table.groupby("age")]
    return {"rii": np.exp(slope(table, sm.families.links.Log())), "sii": 1e5 * WEIGHTS @ by_age}


def fit_batch(task):
    """Give each index's lower limit, median and upper limit by replicate, and the divergences."""
    data, draws, seed = task
    # One short chain falls below the default limits; divergences are counted instead.
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    model = bm.SocialGradient("group", range(len(SHARES)), cause="replicate")
    fit = model.fit(data, draws=draws, chains=1, random_seed=seed, progressbar=False)
    limits = {
        index.name: index.quantile([0.025, 0.5, 0.975], ("chain", "draw")).to_numpy()
        for index in (fit.rii(), fit.sii())
    }
    return limits, fit.diagnostics().divergences


def scenario(shape, deaths, options, rng):
    table, tasks = true_table(shape, deaths), []
    for _ in range(-(-options.replicates // TOGETHER)):
        data = table.merge(pd.DataFrame({"replicate": range(TOGETHER)}), how="cross")
        data["deaths"] = rng.poisson(data["exposure"] * data["true_rate"])
        tasks.append((data, options.draws, int(rng.integers(2**31))))
    label = f"{shape}, {deaths:,} deaths"
    batches = run_tasks(
        fit_batch, tasks, executor=None, jobs=options.jobs, description=label, progressbar=True
    )
    row = {"shape": shape, "deaths": deaths}
    for name, value in least_false(table).items():
        lower, median, upper = np.hstack([limits[name] for limits, _ in batches])
        coverage = np.mean((lower <= value) & (value <= upper))
        row |= {
            f"true {name}": value,
            f"mean {name}": median.mean(),
            f"{name} coverage": 100 * coverage,
            f"{name} MC error": 100 * np.sqrt(coverage * (1 - coverage) / len(median)),
        }
    return row | {"divergences": sum(count for _, count in batches)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    # statsmodels distrusts an identity link, and a line that fits the true rates exactly.
    warnings.simplefilter("ignore", sm.tools.sm_exceptions.DomainWarning)
    warnings.simplefilter("ignore", sm.tools.sm_exceptions.PerfectSeparationWarning)
    rng = np.random.default_rng(options.seed)
    rows = [scenario(shape, deaths, options, rng) for deaths in (150, 30_000) for shape in SHAPES]
    print(pd.DataFrame(rows).to_string(index=False, float_format="%.2f"))


if __name__ == "__main__":
    main()
