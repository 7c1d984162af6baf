"""Coverage of the competing-risks posterior over repeated simulated cohorts of the paper's size.

Income, which is independent of the rest, is left out of the formula so that a fit takes seconds.
"""

import argparse
from functools import partial

import pandas as pd
from record_recovery import STANDARD_PERSON, coefficient_table, true_years_left
from record_scale import MODEL

import bayesmort as bm
from bayesmort.core.tasks import run_tasks


def replicate(sex, seed):
    cohort = bm.datasets.simulate_cohort(sex, random_seed=seed)
    fit = MODEL.fit(cohort, random_seed=seed, progressbar=False)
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
    parser.add_argument("--replicates", type=int, default=6)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(1, arguments.replicates + 1)
    for sex in ("female", "male"):
        results = pd.DataFrame(run_tasks(partial(replicate, sex), seeds, jobs=arguments.jobs))
        print(sex, results.astype(float).agg(["mean", "sem"]).T.round(3), sep="\n", flush=True)
