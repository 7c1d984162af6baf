"""England by deprivation decile, 11 age bands and 10 causes: convergence and peak memory.

    python benchmarks/england_gradient.py england_imd_by_cause_2001_2015.csv

The file holds deaths by year, decile (1 is the most deprived), sex, cause and age, from the Office
for National Statistics. The script fits ages 30-84 with default settings and writes a report. It
fails if the diagnostics do, or if the process has needed 2 GB.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import bayesmort as bm

MOST_GIGABYTES = 2


def peak_gigabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--sex", default="male")
    parser.add_argument("--years", type=int, nargs="+", default=[2015])
    parser.add_argument("--report", type=Path, help="keep the report here")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    data = pd.read_csv(options.file)
    data = data[
        data["age"].between(30, 80)
        & (data["sex"] == options.sex)
        & data["year"].isin(options.years)
    ]
    model = bm.SocialGradient("decile", range(10, 0, -1), cause="cause", period="year")
    fit = model.fit(data, random_seed=options.seed, progressbar=False)
    print(fit.diagnostics(), fit.settings["sampler"], sep="\n")
    print(f"Fitted: {time.process_time():.0f} CPU-seconds, peak {peak_gigabytes():.2f} GB")
    print(fit.summary().to_string(index=False, float_format="%.3f"))
    with tempfile.TemporaryDirectory() as folder:
        fit.report(options.report or Path(folder) / "report.html")
    print(f"Reported: {time.process_time():.0f} CPU-seconds, peak {peak_gigabytes():.2f} GB")
    sys.exit(int(not fit.diagnostics().ok or peak_gigabytes() >= MOST_GIGABYTES))


if __name__ == "__main__":
    main()
