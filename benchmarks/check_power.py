"""How often does the model check fail when intervals do not hold, and when the model is true?

    python benchmarks/check_power.py [power] [level] [families] [--replicates 1] [--jobs 1]

power     Hannerz's law for the sex, fitted to one year of deaths simulated from Scandinavian
          five-year rates, in single ages and in five-year bands. The check's windows were chosen on
          Sweden's rates, so by default only Denmark's and Norway's are used.
level     The same populations, with deaths simulated from the law that fits them best.
families  Other models, each with deaths simulated from one draw of its own fit to bundled data.

Laws are fitted by the Laplace approximation, and the other models by one short chain.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.core.model import fit_prepared
from bayesmort.core.tasks import run_tasks
from bayesmort.engine.settings import Settings

NATIONS = Path(__file__).resolve().parents[2] / "shared/data/national/hmd_scandinavia_1950_2024.csv"
AGES = {"single": np.arange(101), "bands": np.array([0, 1, *range(5, 90, 5)])}
QUANTITIES = ["e0", "e65", "45q15"]
QUICK = {"chains": 1, "draws": 500, "progressbar": False}


def in_bands(table, edges):
    lower = edges[np.searchsorted(edges, table["age"], side="right") - 1]
    sums = table.groupby(lower)[["deaths", "exposure"]].sum().reset_index(names="age")
    return sums.assign(width=np.diff(edges, append=np.inf))


def verdicts(fit):
    check = fit.check()
    uncalibrated = np.mean(check.replicated >= check.observed)
    return {"fails": not check.ok, "p < 0.05": check.p_value < 0.05, "Pearson": uncalibrated < 0.01}


def law_fit(table, sex, seed):
    model = bm.MortalityLaw(f"hannerz_{sex}")
    return model.fit(table, method="laplace", random_seed=seed, **QUICK)


def law_replicate(task):
    """Fit one simulated population. `real` is None if the expected deaths are the law's own."""
    key, table, real, seed = task
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    rng = np.random.default_rng(seed)
    share = key["size"] / table["exposure"].sum()
    table = table.assign(
        deaths=rng.poisson(table["deaths"] * share), exposure=table["exposure"] * share
    )
    fit = law_fit(table, key["sex"], int(rng.integers(2**31)))
    if real is None:
        return key | verdicts(fit)
    life = bm.life_table(real, sex=key["sex"]).set_index("age")
    truths = [*life["ex"][[0, 65]], 1 - life["lx"][60] / life["lx"][15]]
    draws = [*fit.life_expectancy([0, 65]).to_numpy()[0].T, fit.death_probability(15, 45)]
    ranks = [float(np.mean(each < truth)) for each, truth in zip(draws, truths, strict=True)]
    covered = {name: 0.025 < rank < 0.975 for name, rank in zip(QUANTITIES, ranks, strict=True)}
    return key | verdicts(fit) | covered


def law_study(options, is_true):
    counts = pd.read_csv(NATIONS).query("country in @options.countries")
    populations = counts.groupby(["country", "sex", counts["year"] // 5 * 5])
    tasks = []
    for ((_, sex, _), rows), ages in product(populations, AGES):
        table, real = in_bands(rows, AGES[ages]), in_bands(rows, AGES["single"])
        if is_true:
            rates = law_fit(table, sex, options.seed).rates().mean(("chain", "draw")).to_numpy()
            table, real = table.assign(deaths=rates * table["exposure"]), None
        for size, _ in product(options.sizes, range(options.replicates)):
            key = {"size": size, "ages": ages, "sex": sex}
            tasks.append((key, table, real, [options.seed, is_true, len(tasks)]))
    return pd.DataFrame(run_tasks(law_replicate, tasks, jobs=options.jobs, progressbar=False))


def shares(rows, by):
    groups = rows.groupby(by)
    columns = [name for name in [*QUANTITIES, "fails", "p < 0.05", "Pearson"] if name in rows]
    return (100 * groups[columns].mean()).round(1).assign(fits=groups.size())


def power(options):
    rows = law_study(options, is_true=False)
    print("Coverage of 95% intervals, and failed checks, in percent")
    print(shares(rows, ["ages", "size"]).to_string())
    coverage = rows.groupby(["ages", "size", "sex"])[QUANTITIES].transform("mean")
    poor = rows[coverage.min(axis=1) < 0.8]
    print("Where some quantity's coverage is under 80%")
    print(shares(poor, ["ages", "size", "sex"]).to_string())
    print(f"In all, {poor['fails'].mean():.1%} of these {len(poor)} checks fail")


def level(options):
    rows = law_study(options, is_true=True)
    print("Failed checks of a true law, in percent")
    print(shares(rows, ["ages", "size"]).to_string())
    print(shares(rows.assign(all="all"), "all").to_string())


def other_models():
    denmark = bm.datasets.load("denmark")
    age = denmark["age"].astype(str).str.extract(r"(\d+)")[0].astype(int)
    men = denmark[(denmark["sex"] == "male") & age.between(60, 79) & (denmark["year"] > 1997)]
    heart = bm.datasets.load("denmark_ihd").rename(columns={"expected_age_sex": "expected"})
    classes = bm.datasets.simulate_gradient(random_seed=1).query("cause == 'cancer'")
    order = ["university", "upper secondary", "lower secondary", "primary"]
    groups = bm.datasets.load("sweden_subgroups")
    return [
        (bm.LeeCarter(), men),
        (bm.Relational("group", "sweden_1982_male"), groups),
        (bm.SocialGradient("education", order, period="year"), classes),
        (bm.ExcessFraction("industry", risks="lognormal"), heart),
        (
            bm.CompetingRisks("married + skill", [60, 70], "alive"),
            bm.datasets.simulate_cohort(size=10_000),
        ),
    ]


def family_replicate(task):
    model, cells, seed = task
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    fit = fit_prepared(model, model.with_pilot(cells), Settings(random_seed=seed, **QUICK))
    return {"model": type(model).__name__} | verdicts(fit)


def families(options):
    rng, tasks = np.random.default_rng(options.seed), []
    for model, data in other_models():
        fit = model.fit(data, random_seed=options.seed, **QUICK)
        tasks += [(model, fit.replicated_data(rng), seed) for seed in range(options.data_sets)]
    rows = pd.DataFrame(run_tasks(family_replicate, tasks, jobs=options.jobs, progressbar=False))
    print("Failed checks of other true models, in percent")
    print(shares(rows, "model").to_string())


STUDIES = {"power": power, "level": level, "families": families}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--countries", nargs="+", default=["DNK", "NOR"])
    sizes = [50_000, 500_000, 2_500_000, 5_000_000]
    parser.add_argument("--sizes", nargs="+", type=int, default=sizes)
    parser.add_argument("--replicates", type=int, default=1)
    parser.add_argument("--data-sets", type=int, default=40, help="for each of the other models")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bm.BayesmortWarning)
    for study in arguments.studies:
        STUDIES[study](arguments)
