"""Coverage of 95% intervals under sampling weights, on simulated samples of simulated cohorts.

People enter at 60 to 85 and are followed for ten years; a fifth of them are exposed, which raises
one of two causes of death. Each replicate draws a new cohort and samples it in one of two ways:

- "survivors": all the deaths, and one survivor in five;
- "unequal": the exposed five times as often as the rest, with further random unequal chances.

The truth is the same estimate from a million people without weights. Beside some intervals stands
the one that takes the weights for frequencies, as if the whole cohort had been seen.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.data.records import read_records
from bayesmort.data.splitting import split_records

LEVEL = 0.00795  # Each cause at age 60. Life expectancy there is then 17.4 years.
BREAKS = range(65, 95, 5)
RISKS, LAW = bm.CompetingRisks("exposed", BREAKS), bm.MortalityLaw("gompertz")
LIMITS = ["estimate", "lower", "upper"]


def cohort(size, rng):
    entry, exposed = rng.uniform(60, 85, size), 1 * (rng.random(size) < 0.2)
    first = LEVEL * np.exp(0.5 * exposed)
    level = (first + LEVEL) * np.exp(0.085 * (entry - 60))
    death = entry + np.log1p(0.085 * rng.exponential(size=size) / level) / 0.085
    cause = np.where(rng.random(size) < first / (first + LEVEL), 1, 2)
    ends = {"exit": np.minimum(death, entry + 10), "event": cause * (death < entry + 10)}
    return pd.DataFrame({"entry": entry, **ends, "exposed": exposed})


def sampled(people, design, rng):
    if design == "survivors":
        weight = np.where(people["event"] > 0, 1, 5)
    else:
        weight = np.where(people["exposed"], 1, 5) * rng.integers(1, 4, len(people))
    return people.assign(w=weight)[rng.random(len(people)) < 1 / weight]


def counted(sample):
    """Deaths and person-years by age, in a row for each weight."""
    records = read_records(sample, covariates=["w"])
    split = split_records(records, [60, *BREAKS, 95])
    index = pd.MultiIndex.from_product([split.patterns["w"], split.edges[:-1]], names=["w", "age"])
    counts = {"deaths": split.deaths.sum(axis=2).ravel(), "exposure": split.exposure.ravel()}
    return pd.DataFrame(counts, index).reset_index().assign(width=5)


def classical(sample, columns, laws_on=()):
    risks = RISKS.fit_classical(sample, columns=columns)
    at_60 = "quantity == 'life_expectancy' and age == age.min()"
    rows = {
        "classical coefficient": risks.table.query("quantity == 'coefficients' and cause == '1'"),
        "classical baseline": risks.table.query("quantity == 'baseline' and age == 75"),
        "Aalen-Johansen at 85": risks.aalen_johansen.query("group == 'everyone' and age == 85"),
    }
    for form in laws_on:
        data = counted(sample) if form == "counts" else sample
        rows[f"law on {form}, e60"] = LAW.fit_classical(data, columns=columns).table.query(at_60)
    return {name: each[LIMITS].to_numpy(float)[0] for name, each in rows.items()}, risks


def bayesian(sample, seed):
    fit = RISKS.fit(sample, columns={"weight": "w"}, draws=300, random_seed=seed, progressbar=False)
    draws = {
        "posterior e60": fit.life_expectancy(60),
        "posterior coefficient": fit.coefficients().sel(cause="1"),
    }
    limits = {name: np.quantile(each, [0.5, 0.025, 0.975]) for name, each in draws.items()}
    return limits, fit.check().p_value


def study(design, size, replicates, truth):
    rows, p_values = [], []
    # Counts cannot show the error of sampling survivors apart from the dead, and say so.
    laws_on = ["records"] + ["counts"] * (design == "unequal")
    for seed in range(replicates):
        rng = np.random.default_rng([seed, size])
        sample = sampled(cohort(size, rng), design, rng)
        posterior, p_value = bayesian(sample, seed)
        own = posterior | classical(sample, {"weight": "w"}, laws_on)[0]
        naive = classical(sample, {"frequency": "w"})[0]
        p_values.append(p_value)
        for name, (estimate, lower, upper) in own.items():
            other = naive.get(name)
            as_seen = np.nan if other is None else 1.0 * (other[1] < truth[name] < other[2])
            rows.append((name, estimate - truth[name], lower < truth[name] < upper, as_seen))
    table = pd.DataFrame(rows, columns=["quantity", "bias", "covered", "as frequencies"])
    groups = table.groupby("quantity", sort=False)
    print(f"\n{design}: about {len(sample):,} seen of {size:,}, {replicates} replicates")
    print(groups.mean().assign(sd=groups["bias"].std()).round(3).to_string())
    print(f"The model check had p below 0.05 in {np.mean(np.array(p_values) < 0.05):.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--size", type=int, default=10_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    rng = np.random.default_rng(0)
    limits, whole = classical(cohort(1_000_000, rng).assign(w=1), None, ["records", "counts"])
    truth = {name: values[0] for name, values in limits.items()}
    truth["posterior e60"] = float(whole.life_expectancy(60))
    truth["posterior coefficient"] = truth["classical coefficient"]
    example = sampled(cohort(100_000, rng), "survivors", rng)
    years = [
        RISKS.fit_classical(example, columns=c).life_expectancy(60) for c in (None, {"weight": "w"})
    ]
    print(
        f"e60 is {truth['posterior e60']:.1f}. All the deaths and one survivor in five give "
        f"{years[0]:.1f} without weights and {years[1]:.1f} with them."
    )
    for design in ("survivors", "unequal"):
        study(design, arguments.size, arguments.replicates, truth)
