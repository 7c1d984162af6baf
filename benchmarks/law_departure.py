"""Does a law with a smooth departure hold on real mortality, where the law alone does not?

    coverage        populations of four sizes, simulated from Scandinavian five-year rates
    municipalities  real Danish and Swedish municipalities, one fit for each area and sex
    convergence     every year of the bundled Danish table at default settings, with CPU time

The law is Hannerz's for the sex. The first two studies run one chain of 1,000 draws a fit. The
departure's priors were chosen on Sweden's rates and on the Danish municipalities of 2010-14, so by
default those are left out. All but `convergence` read ../shared.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.core.tasks import run_tasks

SHARED = Path(__file__).resolve().parents[2] / "shared/data"
AREAS = {"dk": "dk_municipalities.csv", "se": "se_municipalities.csv.gz"}
MODELS = {"law": None, "departure": "smooth"}
QUANTITIES = ["e0", "e65", "e85", "45q15", "m0"]
CONVENTIONS = ("constant", "half")
LIMITS = ["lower", "estimate", "upper"]
BROAD_AGES = {0: "0", 1: "1-14", 15: "15-39", 40: "40-64", 65: "65-84", 85: "85+"}


def banded(table, edges):
    """Sum a table whose ages are numbers into the bands that start at `edges`."""
    band = np.searchsorted(edges, table["age"], side="right") - 1
    sums = table.groupby(np.asarray(edges)[band])[["deaths", "exposure"]].sum()
    return sums.reset_index(names="age").assign(width=np.diff(sums.index, append=np.inf))


def abridged(table, open_age):
    return banded(table, [0, 1, *range(5, open_age + 1, 5)])


def numbered(table):
    return table.assign(age=table["age"].astype(str).str.extract(r"(\d+)")[0].astype(int))


def short_fit(table, sex, departure, seed):
    # One chain is too short for the usual limit on ESS. Divergences are counted instead.
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    warnings.simplefilter("ignore", bm.DataWarning)
    warnings.simplefilter("ignore", bm.ReliabilityWarning)
    model = bm.MortalityLaw(f"hannerz_{sex}", departure=departure)
    return model.fit(table, chains=1, random_seed=seed, progressbar=False)


def chiang(table, sex, ax="constant"):
    """Life expectancy at birth from the raw rates; NaN if the open band has no death."""
    if not table["deaths"].iloc[-1] or not table["exposure"].all():
        return np.nan
    rates = table.assign(rate=table["deaths"] / table["exposure"]).set_index("age").to_xarray()
    return float(bm.life_expectancy(rates.set_coords("width")["rate"], 0, sex=sex, ax=ax))


def true_values(real, sex):
    table = bm.life_table(real, sex=sex).set_index("age")
    risk = 1 - table["lx"][60] / table["lx"][15]
    return dict(zip(QUANTITIES, [*table["ex"][[0, 65, 85]], risk, table["mx"][0]], strict=True))


def replicate(task):
    """One year of deaths in a population with a nation's rates and age structure."""
    key, real, truth, models = task
    share, sex = key["size"] / real["exposure"].sum(), key["sex"]
    rng = np.random.default_rng(key["seed"])
    table = real.assign(
        deaths=rng.poisson(real["deaths"] * share), exposure=real["exposure"] * share
    )
    rows = []
    for name in models:
        fit = short_fit(table, sex, MODELS[name], key["seed"])
        years = fit.life_expectancy([0, 65, 85]).to_numpy()[0].T
        draws = [*years, fit.death_probability(15, 45), fit.rates([0, 1]).isel(age=0)]
        for quantity, each in zip(QUANTITIES, draws, strict=True):
            limits = dict(zip(LIMITS, np.quantile(each, [0.025, 0.5, 0.975]), strict=True))
            diverged = fit.diagnostics().divergences > 0
            rows.append({"method": name, "quantity": quantity, "diverged": diverged, **limits})
    for open_age in (85, 90, 95):
        years = chiang(abridged(table, open_age), sex)
        rows.append({"method": f"Chiang {open_age}+", "quantity": "e0", "estimate": years})
    return pd.DataFrame(rows).assign(**key, truth=lambda rows: rows["quantity"].map(truth))


def coverage(options):
    counts = pd.read_csv(SHARED / "national/hmd_scandinavia_1950_2024.csv")
    counts = counts[counts["country"].isin(options.countries)]
    tasks = []
    for (country, sex, period), rows in counts.groupby(["country", "sex", counts["year"] // 5 * 5]):
        real = abridged(rows, options.bands) if options.bands else banded(rows, range(101))
        truth = true_values(real, sex)
        for size in options.sizes:
            for number in range(options.replicates):
                words = [options.seed, *country.encode(), len(sex), period, size, number]
                seed = int(np.random.default_rng(words).integers(2**31))
                key = {"country": country, "sex": sex, "period": period, "size": size, "seed": seed}
                tasks.append((key, real, truth, options.models))
    rows = pd.concat(run_tasks(replicate, tasks, jobs=options.jobs, progressbar=False))
    rows["covered"] = rows["truth"].between(rows["lower"], rows["upper"])
    rows["error"] = rows["estimate"] - rows["truth"]
    fitted = rows[rows["method"].isin(MODELS)]
    table = fitted.pivot_table("covered", ["size", "method"], "quantity")[QUANTITIES]
    print(f"Coverage of 95% intervals, {len(tasks) // len(options.sizes)} populations a size")
    print((100 * table).round(1).to_string())
    print("Fits with divergences:", fitted.groupby("method")["diverged"].sum().div(5).to_dict())
    errors = rows.query("quantity == 'e0'").pivot(
        index=["size", "seed"], columns="method", values="error"
    )
    print("Squared error of e0, and the departure's over it where both have an answer")
    print(errors.groupby("size").apply(error_ratios).round(4).to_string())
    return rows


def error_ratios(errors):
    found = {}
    for method, theirs in errors.items():
        theirs = theirs.dropna() ** 2
        ours = errors["departure"][theirs.index] ** 2
        ratio = ours.mean() / theirs.mean()
        error = (ours - ratio * theirs).sem() / theirs.mean()
        found[method] = {"n": len(theirs), "mse": theirs.mean(), "ratio": ratio, "se": error}
    return pd.DataFrame(found).T


def fit_area(task):
    key, table, seed = task
    fit = short_fit(table, key["sex"], MODELS[key["method"]], seed)
    fitted = (fit.rates().mean(("chain", "draw")) * fit.data["exposure"]).to_numpy()
    broad = list(BROAD_AGES)
    sums = {"observed": banded(table, broad), "fitted": banded(table.assign(deaths=fitted), broad)}
    years = float(fit.life_expectancy(0).median())
    gaps = {ax: years - chiang(table, key["sex"], ax) for ax in CONVENTIONS}
    columns = {name: each["deaths"] for name, each in sums.items()}
    return pd.DataFrame({**key, "ages": BROAD_AGES.values(), **columns, **gaps})


def municipalities(options):
    tasks = []
    for country in options.areas:
        rows = pd.read_csv(SHARED / "areas" / AREAS[country], dtype={"area": str})
        rows = numbered(rows[rows["year"].between(*options.years)])
        for (sex, area), own in rows[rows["sex"].isin(options.sexes)].groupby(["sex", "area"]):
            table = banded(own, sorted(own["age"].unique()))
            for method in options.models:
                key = {"country": country, "sex": sex, "method": method, "area": area}
                tasks.append((key, table, options.seed))
    rows = pd.concat(run_tasks(fit_area, tasks, jobs=options.jobs, progressbar=False))
    keys = ["country", "sex", "method"]
    sums = rows.groupby([*keys, "ages"], sort=False)[["observed", "fitted"]].sum()
    sums["z"] = (sums["fitted"] - sums["observed"]) / np.sqrt(sums["observed"])
    print(sums.round(1).to_string())
    for ax in CONVENTIONS:
        gaps = rows.query("ages == '0'").groupby(keys)[ax]
        print(f"Life expectancy at birth, less Chiang's with ax={ax!r}")
        print(gaps.agg(["count", ("below", lambda gap: (gap < 0).sum()), "mean", "sem"]).round(3))
    return rows


def default_fit(model, table, seed):
    """How a fit at default settings went."""
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(table, random_seed=seed, progressbar=False)
    return fit, {
        "cpu_seconds": time.process_time() - started,
        "converged": fit.diagnostics().ok,
        "rerun": "This is run" in fit.settings["sampler"],
        "check_passed": fit.check().ok,
    }


def convergence(options):
    rows = []
    tables = list(bm.datasets.load("denmark").groupby(["sex", "year"]))
    # The first fit pays for the imports, and is left out.
    for (sex, year), table in [tables[0], *tables]:
        for name, departure in MODELS.items():
            model = bm.MortalityLaw(f"hannerz_{sex}", departure=departure)
            found = default_fit(model, table, options.seed)[1]
            rows.append({"sex": sex, "year": year, "method": name, **found})
    rows = pd.DataFrame(rows[len(MODELS) :])
    sums = rows.drop(columns="year").groupby(["sex", "method"]).sum()
    print(f"Sums over {rows['year'].nunique()} years\n{sums.round(1).to_string()}")
    seconds = sums["cpu_seconds"].unstack()
    print("Time with the departure over time without:")
    print((seconds["departure"] / seconds["law"]).round(2).to_string())
    return rows


STUDIES = {"coverage": coverage, "municipalities": municipalities, "convergence": convergence}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--countries", nargs="+", default=["DNK", "NOR"])
    parser.add_argument("--sizes", type=int, nargs="+", default=[5 * 10**n for n in range(3, 7)])
    parser.add_argument("--replicates", type=int, default=2)
    parser.add_argument("--bands", type=int, help="five-year bands, open from this age")
    parser.add_argument("--areas", nargs="+", choices=AREAS, default=list(AREAS))
    parser.add_argument("--sexes", nargs="+", default=["female", "male"])
    parser.add_argument("--years", type=int, nargs=2, default=[2015, 2019])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--save", type=Path, help="a CSV file for every estimate")
    options = parser.parse_args()
    if options.study != "convergence" and not SHARED.exists():
        print(f"Skipped: needs the real data in {SHARED}.")
        return
    rows = STUDIES[options.study](options)
    if options.save:
        rows.to_csv(options.save, index=False)


if __name__ == "__main__":
    main()
