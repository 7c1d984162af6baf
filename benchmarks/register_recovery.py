"""How well the register pipeline recovers the truth of simulated panels.

Prints each fill rule's accuracy, and the coverage of the 95% intervals, with Monte Carlo errors.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayesmort as bm

YEARS, AGES = (1984, 2000), (60, 85)
CHANGE = {"start": (1985, 1988), "end": (1997, 2000), "until": AGES[1] + 1}


def accuracy(grouped, fill):
    ranked = grouped.dropna(subset="group")
    first_year = grouped[(grouped["year"] == YEARS[0] + 1) & (grouped["age"] > AGES[0])]
    kept = first_year.dropna(subset="group")
    return {
        f"{fill}: in the true group": (ranked["group"].astype(int) == ranked["true_group"]).mean(),
        f"{fill}: first year's risk / everyone's": kept["died"].mean() / first_year["died"].mean(),
    }


def with_expected_deaths(table, truth):
    cause = pd.DataFrame(truth).T.loc[table["cause"]].set_axis(table.index)
    elapsed, position = table["year"] - YEARS[0], (5.5 - table["group"].astype(int)) / 9
    log_rate = (
        cause["age_slope"] * (table["age"] - 70)
        + cause["trend"] * elapsed
        + np.log(cause["male_ratio"]) * (table["sex"] == "male")
        + (np.log(cause["ratio"]) + cause["widening"] * elapsed) * position
    )
    return table.assign(expected=cause["rate_at_70"] * np.exp(log_rate) * table["exposure"])


def coverage(function, table, name, rows="age > 0", **options):
    result, truth = (
        function(table, columns={"deaths": deaths}, **options).query(rows)
        for deaths in ("deaths", "expected")
    )
    return truth[name].between(result["lower"], result["upper"]).mean()


def replicate(seed, cohort_size):
    panel = bm.datasets.simulate_panel(cohort_size, years=YEARS, ages=AGES, random_seed=seed)
    grouped = bm.affluence_groups(panel)
    scores = accuracy(grouped, "mean")
    scores |= accuracy(bm.affluence_groups(panel, fill="earlier_mean"), "earlier_mean")
    causes = with_expected_deaths(bm.register_table(grouped, cause="cause"), panel.attrs["truth"])
    by, amounts = ["sex", "group"], {"deaths": "sum", "expected": "sum"}
    totals = causes.groupby([*by, "year", "age"]).agg(amounts | {"exposure": "first"})
    by_sex = causes.groupby(["sex", "cause", "year", "age"]).agg(amounts | {"exposure": "sum"})
    return scores | {
        "coverage: cause rates": coverage(
            bm.cause_rates, causes, "rate", by=by, age_breaks=[75], year_breaks=[1993]
        ),
        "coverage: gains at 61": coverage(
            bm.life_expectancy_gains, totals, "gain", "age == 61", by=by, **CHANGE
        ),
        "coverage: contributions": coverage(
            bm.cause_contributions, by_sex, "years", by="sex", **CHANGE
        ),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--cohort-size", type=int, default=1500)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bm.DataWarning)
    results = pd.DataFrame(
        replicate(seed, arguments.cohort_size) for seed in range(arguments.replicates)
    )
    print(results.agg(["mean", "sem"]).T.round(4))
