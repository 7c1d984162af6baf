"""How often do default fits of the mortality laws pass their diagnostics on real populations?

    python benchmarks/law_convergence.py denmark      # every year of the bundled table, both sexes
    python benchmarks/law_convergence.py subgroups    # the Swedish men of 1983, from age 35
    python benchmarks/law_convergence.py whole-life   # Scandinavia, every tenth year
    python benchmarks/law_convergence.py adult        # the same, at ages 40 to 90

The last two read the Human Mortality Database's counts from ../shared.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd

import bayesmort as bm
from bayesmort.graduation.adult_laws import ADULT_LAWS
from bayesmort.graduation.hannerz import HANNERZ_LAWS
from bayesmort.graduation.whole_life_laws import WHOLE_LIFE_LAWS

SCANDINAVIA = Path(__file__).resolve().parents[2] / "shared/data/national"


def denmark(_):
    for (sex, year), table in bm.datasets.load("denmark").groupby(["sex", "year"]):
        yield f"hannerz_{sex}", f"{sex} {year}", table


def subgroups(_):
    for group, table in bm.datasets.load("sweden_subgroups").groupby("group"):
        for law in HANNERZ_LAWS:
            yield law.name, group, table


def scandinavia(years):
    counts = pd.read_csv(SCANDINAVIA / "hmd_scandinavia_1950_2024.csv")
    counts["width"] = counts["age"].map(lambda age: None if age == 110 else 1)
    return counts[counts["year"].isin(years)].groupby(["country", "sex", "year"])


def whole_life(years):
    for law in (*HANNERZ_LAWS, *WHOLE_LIFE_LAWS):
        for (country, sex, year), table in scandinavia(years):
            if law not in HANNERZ_LAWS or f"_{sex}" in law.name:
                yield law.name, f"{country} {sex} {year}", table[table["age"].between(*law.ages)]


def adult(years):
    for law in ADULT_LAWS:
        for (country, sex, year), table in scandinavia(years):
            yield law.name, f"{country} {sex} {year}", table[table["age"].between(40, 90)]


STUDIES = {"denmark": denmark, "subgroups": subgroups, "whole-life": whole_life, "adult": adult}


def judge(law, population, table, seed):
    started = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = bm.MortalityLaw(law).fit(table, random_seed=seed, progressbar=False)
    diagnostics = fit.diagnostics()
    return {
        "law": law,
        "population": population,
        "converged": diagnostics.ok,
        "warned": any(issubclass(each.category, bm.ConvergenceWarning) for each in caught),
        "retried": "This is run" in fit.settings["sampler"],
        "r_hat": round(diagnostics.max_r_hat, 4),
        "ess": round(diagnostics.min_ess),
        "divergences": diagnostics.divergences,
        "cpu_seconds": round(time.process_time() - started, 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--laws", nargs="+", help="only these laws")
    parser.add_argument("--years", nargs="+", type=int, default=range(1950, 2021, 10))
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rows = []
    for law, population, table in STUDIES[options.study](options.years):
        if not options.laws or law in options.laws:
            rows.append(judge(law, population, table, options.seed))
            print(*rows[-1].values(), sep="\t", flush=True)
    fits = pd.DataFrame(rows)
    by_law = fits.groupby("law", sort=False).agg(
        fits=("converged", "size"),
        converged=("converged", "sum"),
        warned=("warned", "sum"),
        retried=("retried", "sum"),
        highest_r_hat=("r_hat", "max"),
        lowest_ess=("ess", "min"),
        median_cpu_seconds=("cpu_seconds", "median"),
    )
    print(f"\n{by_law.to_string()}\n{fits['converged'].sum()} of {len(fits)} converged.")
    print(f"{(~fits['converged'] & ~fits['warned']).sum()} failed without a warning.")


if __name__ == "__main__":
    main()
