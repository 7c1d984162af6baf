"""The nested Laplace approximation beside exact sampling, and Scotland beside its published result.

    python benchmarks/areas/agreement.py [--only Scotland]

A shift is the difference of two means in posterior standard deviations. The worst of many also
holds the Monte Carlo error of both fits, which is given for the element that mixes worst.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from nations import NATIONS, QUIET, scotland

import bayesmort as bm

SAMPLE = ["chain", "draw"]
# The mean and standard deviation in Mitzi Morris's Stan case study of BYM2.
PUBLISHED = {
    "intercept": (-0.217, 0.129),
    "slope": (0.365, 0.134),
    "sigma": (0.514, 0.089),
    "rho": (0.878, 0.144),
}


def both_fits(model, table):
    fits = {}
    for method in ("laplace", "mcmc"):
        started = time.process_time()
        fits[method] = model.fit(table, method=method, **QUIET)
        print(f"{method}, {time.process_time() - started:.0f} CPU s. {fits[method].diagnostics()}")
    return fits


def print_agreement(fits, methods):
    scales = [name for name, each in fits["mcmc"].posterior.items() if each.ndim == 2]
    pairs = {name: [getattr(fit, name)() for fit in fits.values()] for name in methods}
    pairs |= {name: [fit.posterior[name] for fit in fits.values()] for name in scales}
    rows = {}
    for name, (approximate, exact) in pairs.items():
        shift = abs(approximate.mean(SAMPLE) - exact.mean(SAMPLE)) / exact.std(SAMPLE)
        width = abs(approximate.std(SAMPLE) / exact.std(SAMPLE) - 1)
        rows[name] = {
            "elements": shift.size,
            "median shift": float(shift.median()),
            "worst shift": float(shift.max()),
            "worst SD error": float(width.max()),
            "Monte Carlo error": np.sqrt(1 / bm.summarize(exact)["ess_bulk"].min() + 1 / 4000),
        }
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="%.3f"), flush=True)


def print_published(fits, covariate):
    rows = {}
    for method, fit in fits.items():
        draws = fit.posterior[["sigma", "rho"]]
        draws["slope"] = fit.posterior["coefficient"].squeeze("covariate") / covariate.std(ddof=0)
        draws["intercept"] = fit.posterior["intercept"] - draws["slope"] * covariate.mean()
        for name, (mean, sd) in PUBLISHED.items():
            found = float(draws[name].mean()), float(draws[name].std())
            rows[method, name] = (*found, mean, sd, (found[0] - mean) / sd)
    columns = ["mean", "SD", "published mean", "published SD", "shift"]
    print(pd.DataFrame(rows.values(), rows, columns).to_string(float_format="%.3f"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["Scotland", "Denmark"])
    only = parser.parse_args().only
    warnings.simplefilter("ignore", bm.BayesmortWarning)  # The diagnostics are printed.
    if only != "Denmark":
        print("Scotland")
        cases, model = scotland()
        fits = both_fits(model, cases)
        print_published(fits, cases["outdoor_work"])
        print_agreement(fits, ["relative_risks", "excess_fraction"])
    if only != "Scotland":
        print("\nDenmark")
        fits = both_fits(NATIONS["Denmark"].model(), NATIONS["Denmark"].deaths())
        print_agreement(fits, ["life_expectancy", "change", "excess_fraction"])


if __name__ == "__main__":
    main()
