"""The error and coverage of life expectancy at birth in small simulated populations.

    python benchmarks/small_populations.py [--replicates 10] [--sizes 5000 25000] [--jobs 1]

The truth is the raw single-age rates of Sweden, Denmark and Norway in every tenth year from 1960
to 2020, by sex: 42 schedules that no model here contains. A population has its country's age
structure and one year of Poisson deaths, in bands 0, 1-4, 5-9 ... 85+. Every model has its default
priors and the standard of Sweden in 1982, however far that lies from the truth. The 21 populations
of one sex are the groups of one fit; only the pooled model lets them inform each other.
"""

import argparse
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.core.tasks import run_tasks

NATIONS = Path(__file__).resolve().parents[2] / "shared/data/national/hmd_scandinavia_1950_2024.csv"
YEARS = range(1960, 2021, 10)
BANDS = np.array([0, 1, *range(5, 90, 5)])
OPEN_AGE = 100
SEXES = ("female", "male")
KEPT = ["estimate", "lower", "upper", "r_hat"]
SHAPE_TERMS = ("theta1", "theta2", "theta3")


def real_schedules(path, sex):
    """Counts by population and single age, ending in an open band."""
    rows = pd.read_csv(path).query("sex == @sex and year in @YEARS")
    rows = rows.assign(
        population=rows["country"] + rows["year"].astype(str), age=rows["age"].clip(upper=OPEN_AGE)
    )
    counts = rows.groupby(["population", "age"], as_index=False)[["deaths", "exposure"]].sum()
    return counts.assign(width=np.where(counts["age"] == OPEN_AGE, np.inf, 1.0))


def simulate(real, size, rng):
    """Scale each nation down to ``size`` people, and draw its deaths by age band."""
    share = size / real.groupby("population")["exposure"].transform("sum")
    band = np.searchsorted(BANDS, real["age"], side="right") - 1
    small = real.assign(
        age=BANDS[band],
        width=np.diff(BANDS, append=np.inf)[band],
        deaths=rng.poisson(real["deaths"] * share),
        exposure=real["exposure"] * share,
    )
    return small.groupby(["population", "age", "width"], as_index=False).sum()


def chiang(data, sex, seed):
    return bm.life_expectancy(data, 0, by="population", sex=sex).set_index("population")


def topals(data, sex, seed):
    table = bm.TOPALS("population", f"sweden_1982_{sex}").fit_classical(data).summary()
    return table.query("quantity == 'life_expectancy' and age == 0").set_index("group")


def relational(data, sex, seed, **terms):
    model = bm.Relational("population", f"sweden_1982_{sex}", **terms)
    fit = model.fit(data, draws=500, chains=2, random_seed=seed, progressbar=False)
    table = bm.summarize(fit.life_expectancy(0)).set_index("group")
    return table.rename(columns={"median": "estimate"})


METHODS = {
    "Chiang": chiang,
    "TOPALS, penalised likelihood": topals,
    "Proportional hazards": partial(relational, relation="proportional_hazards"),
    "Hannerz, theta0 (default)": relational,
    "Hannerz, four thetas": partial(relational, **dict.fromkeys(SHAPE_TERMS, "group")),
    "Hannerz, theta0 pooled": partial(relational, theta0="pooled"),
}


def replicate(task):
    """Simulate each population of one sex once, and give a row for each method's estimate."""
    real, sex, size, number, seed = task
    # Empty open bands are counted by `score`. The runs are too short for the usual limit on ESS,
    # so it shows the R-hat of the life expectancies instead.
    warnings.simplefilter("ignore", bm.DataWarning)
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    rng = np.random.default_rng([seed, SEXES.index(sex), size, number])
    data, seed = simulate(real, size, rng), int(rng.integers(2**31))
    truth = chiang(real, sex, None)["estimate"]
    parts = [
        method(data, sex, seed).reindex(columns=KEPT).assign(method=name, truth=truth)
        for name, method in METHODS.items()
    ]
    rows = pd.concat(parts).reset_index(names="population")
    return rows.assign(size=size, sex=sex, replicate=number)


def run(arguments):
    real = {sex: real_schedules(arguments.data, sex) for sex in SEXES}
    tasks = [
        (real[sex], sex, size, number, arguments.seed)
        for sex, size, number in product(SEXES, arguments.sizes, range(arguments.replicates))
    ]
    return pd.concat(run_tasks(replicate, tasks, jobs=arguments.jobs), ignore_index=True)


def score(results):
    """Compare the methods on the populations for which Chiang's method has an answer."""
    keys = ["size", "sex", "replicate", "population"]
    results = results.assign(error=results["estimate"] - results["truth"])
    baseline = results.query("method == 'Chiang'").set_index(keys)["error"].rename("chiang")
    print("Chiang undefined:", baseline.isna().groupby("size").sum().to_dict())
    results = results.join(baseline, on=keys).dropna(subset="chiang")

    def measures(rows):
        squared, chiang_squared = rows["error"] ** 2, rows["chiang"] ** 2
        ratio = squared.mean() / chiang_squared.mean()
        return pd.Series(
            {
                "n": len(rows),
                "bias": rows["error"].mean(),
                "mse": squared.mean(),
                "mse_ratio": ratio,
                "ratio_se": (squared - ratio * chiang_squared).sem() / chiang_squared.mean(),
                "coverage": rows["truth"].between(rows["lower"], rows["upper"]).mean(),
                "width": (rows["upper"] - rows["lower"]).mean(),
                "max_r_hat": rows["r_hat"].max(),
            }
        )

    return results.groupby(["size", "method"], sort=False).apply(measures, include_groups=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=NATIONS)
    parser.add_argument("--sizes", type=int, nargs="+", default=[5000, 25000])
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--save", type=Path, help="a CSV file for every estimate")
    arguments = parser.parse_args()
    if not arguments.data.exists():
        print(f"Skipped: needs the Human Mortality Database's counts in {arguments.data}.")
        return
    results = run(arguments)
    if arguments.save:
        results.to_csv(arguments.save, index=False)
    print(score(results).round(3).to_string())


if __name__ == "__main__":
    main()
