"""Coverage of the competing-risks posterior over repeated simulated cohorts of the paper's size.

Income, which is independent of the rest, is left out of the formula so that a fit takes seconds.
"""

import argparse

import pandas as pd
from record_recovery import STANDARD_PERSON, coefficient_table, true_years_left
from record_scale import MODEL

import bayesmort as bm


def replicate(sex, seed):
    cohort = bm.datasets.simulate_cohort(sex, random_seed=seed)
    fit = MODEL.fit(cohort, draws=500, random_seed=seed, progressbar=False)
    table = coefficient_table(fit, cohort)
    marriage = fit.compare_causes("cancer", "other").set_index("term").loc["married"]
    years = bm.summarize(fit.life_expectancy(50)).iloc[0]
    truth = true_years_left(cohort, cohort[list(STANDARD_PERSON)]).mean()
    return {
        "converged": fit.diagnostics().ok,
        "coefficients covered": table["covered"].mean(),
        "mean (median - truth) / sd": table["z"].mean(),
        "marriage opposite, p > 0.95": marriage["p_opposite"] > 0.95,
        "mean life expectancy: error": years["median"] - truth,
        "mean life expectancy: covered": years["lower"] < truth < years["upper"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=8)
    replicates = parser.parse_args().replicates
    for sex in ("female", "male"):
        results = pd.DataFrame(replicate(sex, seed) for seed in range(1, replicates + 1))
        print(sex, results.astype(float).agg(["mean", "sem"]).T.round(3), sep="\n", flush=True)
