"""Are a law's death probabilities five times as precise as raw ones, as Hannerz (2023) reports?

Sweden in 1982, ages 0 to 99, from the Human Mortality Database's counts in ../shared. Each figure
is the raw probability's binomial standard error over the fitted one's, summarised over the ages.
"""

import numpy as np
import pandas as pd
from law_convergence import HMD_COUNTS

import bayesmort as bm


def ratios(sex, table):
    law = f"hannerz_{sex}"
    classical = bm.MortalityLaw(law, "binomial").fit_classical(table)
    q = classical.death_probabilities["estimate"].to_numpy()
    raw_error = np.sqrt(q * (1 - q) / (table["exposure"] + table["deaths"] / 2).to_numpy())
    errors = {"maximum likelihood, binomial": classical.death_probabilities["se"].to_numpy()}
    for likelihood in ("binomial", "negative_binomial"):
        fit = bm.MortalityLaw(law, likelihood).fit(table, random_seed=1, progressbar=False)
        dying = fit.death_probability(table["age"])
        errors[f"posterior, {likelihood}"] = dying.std(("chain", "draw")).to_numpy()
    for method, error in errors.items():
        ratio = pd.Series(raw_error / error)
        yield {"sex": sex, "method": method, **ratio.agg(["mean", "median", "min", "max"])}


def main():
    sweden = pd.read_csv(HMD_COUNTS).query("country == 'SWE' and year == 1982 and age < 100")
    rows = [row for each in sweden.assign(width=1).groupby("sex") for row in ratios(*each)]
    print(pd.DataFrame(rows).to_string(index=False, float_format="%.2f"))


if __name__ == "__main__":
    main()
