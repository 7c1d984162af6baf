"""Fits the default model to a simulated cohort of the size of Munch and Svarer's (2001).

There are 23 covariates, one of them continuous, and 3 causes. Prints convergence, CPU time and peak
memory; the 69 coefficients against the truth and against maximum likelihood; and remaining life
against the truth and against the paper's Table A.7.
"""

import argparse
import time

import numpy as np
import pandas as pd
from record_scale import peak_gigabytes
from scipy import integrate

import bayesmort as bm

FORMULA = "copenhagen + married + education + skill + occupation + home_owner + income"
MODEL = bm.CompetingRisks(FORMULA, breaks=[55, 60, 65, 70], censored="alive")
STANDARD_PERSON = {
    "copenhagen": 0,
    "married": 1,
    "education": "none",
    "skill": "unskilled",
    "occupation": "service",
    "home_owner": 0,
    "income": 2.0,
}
ALL_FIVE = {
    "copenhagen": 1,
    "education": "long",
    "skill": "high salaried",
    "home_owner": 1,
    "income": 4.0,
}
# Each row of Table A.7: the change, and the published years left at 50 for women and for men.
TABLE_A7 = {
    "Standard person": ({}, 30.6, 27.4),
    "Copenhagen": ({"copenhagen": 1}, 28.3, 26.1),
    "Unmarried": ({"married": 0}, 30.5, 25.2),
    "Short education": ({"education": "short"}, 32.4, 27.4),
    "Long education": ({"education": "long"}, 32.4, 30.5),
    "Home owner": ({"home_owner": 1}, 31.6, 28.2),
    "Agriculture": ({"occupation": "agriculture"}, 31.9, 30.8),
    "Income doubled": ({"income": 4.0}, 30.7, 27.9),
    "All five": (ALL_FIVE, 33.8, 32.2),
}


def true_years_left(cohort, profiles, age=50):
    """Integrate the simulator's own Gompertz hazards, for each row of a frame of covariates."""
    coefficients = pd.DataFrame(cohort.attrs["coefficients"])
    terms = pd.get_dummies(profiles, prefix_sep="[", dtype=float)
    terms.columns = [f"{name}]" if "[" in name else name for name in terms]
    risks = np.exp(terms.reindex(columns=coefficients.index, fill_value=0) @ coefficients)
    a, b = pd.DataFrame(cohort.attrs["baseline"]).to_numpy()

    def survival(t):
        return np.exp(-risks.to_numpy() @ (a / b * (np.exp(b * t) - np.exp(b * age))))

    return integrate.quad_vec(survival, age, 150)[0]


def coefficient_table(fit, cohort):
    table = fit.summary().query("quantity == 'coefficients'").set_index(["cause", "term"])
    classical = fit.model.fit_classical(cohort).summary().query("quantity == 'coefficients'")
    classical = classical.set_index(["cause", "term"])
    truth = pd.DataFrame(cohort.attrs["coefficients"]).unstack().reindex(table.index)
    sd = fit.coefficients().std(("chain", "draw")).to_series()
    return table[["median", "lower", "upper"]].assign(
        truth=truth,
        covered=truth.between(table["lower"], table["upper"]),
        z=(table["median"] - truth) / sd,
        from_classical=(table["median"] - classical["estimate"]) / classical["standard_error"],
        standard_error=classical["standard_error"],
    )


def remaining_life(fit, cohort, sex):
    changes = {label: row[0] for label, row in TABLE_A7.items()}
    truth = true_years_left(cohort, pd.DataFrame(STANDARD_PERSON | c for c in changes.values()))
    paper = np.array([row[1 if sex == "female" else 2] for row in TABLE_A7.values()])
    del changes["Standard person"]
    table, constant = (
        fit.life_expectancy_table(50, STANDARD_PERSON, changes, tail=tail)
        for tail in ("gompertz", "constant")
    )
    return table.drop(columns=["p_longer", "tail"]).assign(
        truth=truth,
        true_difference=truth - truth[0],
        paper=paper,
        paper_difference=paper - paper[0],
        constant_tail=constant["life_expectancy"],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sex", choices=["female", "male"], default="female")
    parser.add_argument("--size", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save", help="a file for the fit")
    arguments = parser.parse_args()
    cohort = bm.datasets.simulate_cohort(arguments.sex, arguments.size, random_seed=arguments.seed)
    fit = MODEL.fit(cohort, random_seed=1, progressbar=False)
    print(fit.diagnostics(), fit.settings["sampler"], sep="\n")
    print(f"CPU time to the end of the fit: {time.process_time():.0f} s", flush=True)
    if arguments.save:
        fit.save(arguments.save)

    table = coefficient_table(fit, cohort)
    print(f"Truth inside the 95% interval: {table['covered'].sum()} of {len(table)}")
    print(f"(median - truth) / sd: root mean square {np.sqrt((table['z'] ** 2).mean()):.2f}")
    print(f"Largest: {table['z'].abs().max():.2f}")
    far = table[~(table["from_classical"].abs() < 0.2)]
    print(f"Over 0.2 standard errors from maximum likelihood:\n{far.round(2).to_string()}")
    print(table.xs("married", level="term").round(3).to_string())
    print(fit.compare_causes("cancer", "other").query("term == 'married'").round(4).to_string())
    print(remaining_life(fit, cohort, arguments.sex).round(1).to_string(index=False))
    print("Cohort average at 50:\n", bm.summarize(fit.life_expectancy(50)).round(2))
    print(f"Its truth: {true_years_left(cohort, cohort[list(STANDARD_PERSON)]).mean():.2f}")
    print(fit.check())
    print(f"Peak memory: {peak_gigabytes():.2f} GB")
