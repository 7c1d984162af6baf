"""How often do default fits of the mortality laws pass their diagnostics on real populations?

    denmark      Hannerz's laws on every year of the bundled table, each on its own sex
    subgroups    Hannerz's four laws on the Swedish men of 1983, whose ages start at 35
    whole-life   the whole-life laws on Sweden, Denmark and Norway, both sexes, every tenth year
    adult        the adult laws on the same populations, at ages 40 to 90

The last two read the Human Mortality Database's counts from ../shared.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd

import bayesmort as bm
from bayesmort.core.tasks import as_finished
from bayesmort.families.laws.adult_laws import ADULT_LAWS
from bayesmort.families.laws.hannerz import HANNERZ_LAWS
from bayesmort.families.laws.whole_life_laws import WHOLE_LIFE_LAWS

HMD_COUNTS = (
    Path(__file__).resolve().parents[2] / "shared/data/national/hmd_scandinavia_1950_2024.csv"
)


def suits(law, sex):
    return law not in HANNERZ_LAWS or f"_{sex}" in law.name


def denmark(_):
    for law in HANNERZ_LAWS:
        for (sex, year), table in bm.datasets.load("denmark").groupby(["sex", "year"]):
            if suits(law, sex):
                yield law.name, f"{sex} {year}", table


def subgroups(_):
    for law in HANNERZ_LAWS:
        for group, table in bm.datasets.load("sweden_subgroups").groupby("group"):
            yield law.name, group, table


def scandinavia(years, laws, ages=None):
    counts = pd.read_csv(HMD_COUNTS)
    counts["width"] = counts["age"].map(lambda age: None if age == 110 else 1)
    for year in years:
        for (country, sex), table in counts[counts["year"] == year].groupby(["country", "sex"]):
            for law in (law for law in laws if suits(law, sex)):
                rows = table[table["age"].between(*(ages or law.ages))]
                yield law.name, f"{country} {sex} {year}", rows


STUDIES = {
    "denmark": denmark,
    "subgroups": subgroups,
    "whole-life": lambda years: scandinavia(years, (*HANNERZ_LAWS, *WHOLE_LIFE_LAWS)),
    "adult": lambda years: scandinavia(years, ADULT_LAWS, (40, 90)),
}


def judge(task):
    key, table = task
    started = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = bm.MortalityLaw(key["law"]).fit(table, random_seed=key["seed"], progressbar=False)
    diagnostics = fit.diagnostics()
    return key | {
        "converged": diagnostics.ok,
        "warned": any(issubclass(each.category, bm.ConvergenceWarning) for each in caught),
        "rerun": "This is run" in fit.settings["sampler"],
        "r_hat": round(diagnostics.max_r_hat, 4),
        "ess": round(diagnostics.min_ess),
        "divergences": diagnostics.divergences,
        "cpu_seconds": round(time.process_time() - started, 2),
    }


def judged(tasks, log, jobs):
    """A row for each task: from the log where it is there, otherwise fitted and logged."""
    logged = pd.read_csv(log).to_dict("records") if log and log.exists() else []
    done = {tuple(row[name] for name in tasks[0][0]): row for row in logged}
    yield from (done[tuple(key.values())] for key, _ in tasks if tuple(key.values()) in done)
    waiting = [(key, table) for key, table in tasks if tuple(key.values()) not in done]
    for _, row in as_finished(judge, waiting, jobs=jobs):
        if isinstance(row, Exception):
            raise row
        if log:
            pd.DataFrame([row]).to_csv(log, mode="a", header=not log.exists(), index=False)
        yield row


def print_summary(study, fits):
    by_law = fits.groupby("law", sort=False).agg(
        fits=("converged", "size"),
        converged=("converged", "sum"),
        rerun=("rerun", "sum"),
        highest_r_hat=("r_hat", "max"),
        lowest_ess=("ess", "min"),
        median_cpu_seconds=("cpu_seconds", "median"),
    )
    failed = fits[~fits["converged"]]
    print(f"\n{study}\n{by_law.to_string()}")
    print(f"{len(fits) - len(failed)} of {len(fits)} converged.")
    if len(failed):
        print(f"{failed['warned'].sum()} of the other {len(failed)} warned:\n{failed.to_string()}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--laws", nargs="+", help="only these laws")
    parser.add_argument("--years", nargs="+", type=int, default=range(1950, 2021, 10))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--log", type=Path, help="a CSV file of each fit, from which a run resumes")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    for study in options.studies:
        tasks = [
            ({"study": study, "law": law, "population": population, "seed": options.seed}, table)
            for law, population, table in STUDIES[study](options.years)
            if not options.laws or law in options.laws
        ]
        if tasks:
            print_summary(study, pd.DataFrame(judged(tasks, options.log, options.jobs)))


if __name__ == "__main__":
    main()
