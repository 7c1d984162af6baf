"""How often do a survey's 95% intervals hold the population's indices? The data are simulated.

    python benchmarks/survey_coverage.py --replicates 1000

The population has 8 strata of 2,500 villages of 40 people. Wealth and ill health both cluster by
village, the gradient bends, and the poorer strata are sampled more heavily. Within a village,
people with a risk factor that the analysis never sees are twice as likely to be chosen. Each sample
draws some villages from every stratum. The outcome is a yes or no in three age bands, or with
`--outcome death` ten years of follow-up. The truth is statsmodels' regression on the whole
population, with its own ranks.

To save time, samples are fitted ten at a time, as ten periods. These share one parameter, the
spread of the departures; `--together 1` fits each by itself.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import bayesmort as bm
from bayesmort.core.tasks import run_tasks

STRATA, VILLAGES, RESIDENTS = 8, 2500, 40
AGES = np.array([50, 60, 70])
WEIGHTS = np.array([13.5, 11.5, 9]) / 34  # The 2013 European standard in these bands.
INDICES = ("rii", "sii", "absolute_concentration")


def population(outcome, rng):
    village = np.repeat(np.arange(STRATA * VILLAGES), RESIDENTS)
    stratum, size = village // VILLAGES, len(village)
    wealth = 0.15 * stratum + 0.8 * rng.normal(size=STRATA * VILLAGES)[village]
    wealth += 0.7 * rng.normal(size=size)
    fifth = pd.qcut(-wealth, 5, labels=False)
    band, at_risk = rng.choice(3, size, p=[0.45, 0.35, 0.2]), rng.random(size) < 0.1 + 0.1 * fifth
    risk = 0.5 * band + 1.1 * ((fifth + 0.5) / 5) ** 2 + 0.6 * at_risk
    risk += 0.6 * rng.normal(size=STRATA * VILLAGES)[village]
    people = pd.DataFrame(
        {"stratum": stratum, "village": village, "fifth": fifth, "chance": 0.3 + 0.3 * at_risk}
    )
    if outcome == "illness":
        cases = rng.random(size) < expit(risk - 2.3)
        return people.assign(age=AGES[band], width=10, cases=1 * cases, people=1)
    wait = rng.exponential(np.exp(4.8 - risk))
    exit_ = AGES[band] + np.minimum(wait, 10)
    return people.assign(entry=AGES[band], exit=exit_, event=1 * (wait < 10))


def true_indices(people):
    is_illness = "cases" in people
    if not is_illness:
        years = people["exit"] - people["entry"]
        people = people.assign(age=people["entry"], cases=people["event"], people=years)
    table = people.groupby(["fifth", "age"], as_index=False)[["cases", "people"]].sum()
    table = table.assign(rank=(table["fifth"] + 0.5) / 5, rate=table["cases"] / table["people"])
    family, links = sm.families.Binomial if is_illness else sm.families.Poisson, sm.families.links

    def slope(rows, family):
        design = pd.get_dummies(rows["age"], dtype=float).assign(rank=rows["rank"])
        model = sm.GLM(rows["rate"], design, family, var_weights=rows["people"])
        return model.fit(tol=1e-12).params["rank"]

    additive = family(links.Identity()) if is_illness else sm.families.Gaussian()
    by_age = [slope(rows, additive) for _, rows in table.groupby("age")]
    rates = table["rate"].to_numpy().reshape(5, 3) @ WEIGHTS
    concentration = np.mean((2 * np.linspace(0.1, 0.9, 5) - 1) * rates)
    values = np.exp(slope(table, family(links.Log()))), WEIGHTS @ by_age, concentration
    return dict(zip(INDICES, values, strict=True))


def sample(people, villages, rng):
    """Draw villages with replacement, three times as many in the poorest stratum as the richest."""
    counts = np.round(np.linspace(1.5, 0.5, STRATA) * villages / STRATA).astype(int)
    stratum = np.repeat(np.arange(STRATA), counts)
    chosen = stratum * VILLAGES + rng.integers(VILLAGES, size=len(stratum))
    rows = people.iloc[(chosen[:, None] * RESIDENTS + np.arange(RESIDENTS)).ravel()]
    rows = rows.assign(
        village=np.repeat(np.arange(len(chosen)), RESIDENTS),
        weight=VILLAGES / counts[rows["stratum"]] / rows["chance"],
    )
    return rows[rng.random(len(rows)) < rows["chance"]].drop(columns="chance")


def classical_limits(result, kind):
    table = pd.concat([result.summary(), result.index("absolute_concentration")])
    table = table[table["method"].str.endswith(kind)].set_index("quantity")
    return {
        name: table.loc[[name], ["lower", "estimate", "upper"]].to_numpy().T for name in INDICES
    }


def analyse(task):
    """Give each method's lower limit, estimate and upper limit of each index, by sample."""
    rows, draws, seed = task
    warnings.simplefilter("ignore", bm.ConvergenceWarning)  # One short chain is below the limits.
    kind = {"likelihood": "binomial"} if "cases" in rows else {"breaks": [50, 60, 70, 80]}
    plain = bm.SocialGradient("fifth", range(5), period="sample", per=1, **kind)
    model = replace(plain, strata="stratum", clusters="village")
    fit = model.fit(
        rows,
        columns={"weight": "weight"},
        draws=draws,
        chains=1,
        random_seed=seed,
        progressbar=False,
    )
    posterior = fit.rii(), fit.sii(), fit.index("absolute_concentration")
    unweighted = rows.drop(columns=["weight", "stratum", "village"])
    if "cases" in rows:
        unweighted = unweighted.groupby(["sample", "fifth", "age", "width"], as_index=False).sum()
    return {
        "posterior": {
            each.name: each.quantile([0.025, 0.5, 0.975], ("chain", "draw")) for each in posterior
        },
        "linearisation": classical_limits(fit.classical, "design-based"),
        "design ignored": classical_limits(
            plain.fit_classical(unweighted, bootstrap=0), "model-based"
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--villages", type=int, default=200)
    parser.add_argument("--outcome", choices=["illness", "death"], default="illness")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--together", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    # statsmodels distrusts the links that leave a rate unbounded.
    warnings.simplefilter("ignore", sm.tools.sm_exceptions.DomainWarning)
    rng = np.random.default_rng(options.seed)
    people = population(options.outcome, rng)
    tasks = []
    for seed in range(-(-options.replicates // options.together)):
        samples = [sample(people, options.villages, rng) for _ in range(options.together)]
        together = pd.concat(each.assign(sample=at) for at, each in enumerate(samples))
        tasks.append((together, options.draws, seed))
    results = run_tasks(
        analyse, tasks, executor=None, jobs=options.jobs, description="Samples", progressbar=True
    )
    rows = []
    for name, truth in true_indices(people).items():
        for method in results[0]:
            lower, estimate, upper = np.hstack([each[method][name] for each in results])
            coverage = np.mean((lower <= truth) & (truth <= upper))
            rows.append(
                {
                    "index": name,
                    "method": method,
                    "truth": truth,
                    "mean": estimate.mean(),
                    "RMS error": np.sqrt(np.mean((estimate - truth) ** 2)),
                    "width": np.mean(upper - lower),
                    "coverage": 100 * coverage,
                    "MC error": 100 * np.sqrt(coverage * (1 - coverage) / len(lower)),
                }
            )
    print(pd.DataFrame(rows).to_string(index=False, float_format="%.4g"))


if __name__ == "__main__":
    main()
