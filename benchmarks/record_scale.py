"""Time and memory of a competing-risks fit to millions of simulated records, from files.

Every covariate is categorical: 22 terms, 3 causes and up to 2,880 patterns. Each fit runs in a
process of its own, so that its peak memory is its own. Times are CPU seconds after the imports.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
import pyarrow
from pyarrow import csv, parquet

import bayesmort as bm

FORMULA = "copenhagen + married + education + skill + occupation + home_owner"
MODEL = bm.CompetingRisks(FORMULA, breaks=[55, 60, 65, 70], censored="alive")
WRITERS = {"parquet": parquet.ParquetWriter, "csv": csv.CSVWriter}
PIECE = 500_000


def peak_gigabytes():
    bytes_in_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_in_unit / 1e9


def write(path, size):
    def piece(first):
        cohort = bm.datasets.simulate_cohort(size=min(PIECE, size - first), random_seed=first)
        return pyarrow.Table.from_pandas(cohort.drop(columns="income"))

    with WRITERS[path.suffix[1:]](path, piece(size - 1).schema) as writer:
        for first in range(0, size, PIECE):
            writer.write_table(piece(first))


def measure(path):
    warm_up = bm.datasets.simulate_cohort(size=2000)
    bm.CompetingRisks("married", [60], "alive").fit(warm_up, random_seed=1, progressbar=False)
    start = time.process_time()
    MODEL.fit_classical(path)
    collapsed = time.process_time()
    fit = MODEL.fit(path, random_seed=1, progressbar=False)
    return {
        "file, MB": path.stat().st_size / 1e6,
        "patterns": fit.data.sizes["pattern"],
        "fit_classical, s": collapsed - start,
        "fit, s": time.process_time() - collapsed,
        "peak memory, GB": peak_gigabytes(),
        "converged": fit.diagnostics().ok,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10_000_000)
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        for kind in arguments.formats:
            path, results = Path(folder) / f"records.{kind}", {}
            for size in (arguments.size // 10, arguments.size):
                fresh.submit(write, path, size).result()
                results[size] = fresh.submit(measure, path).result()
            table = pd.DataFrame.from_dict(results, orient="index")
            small, large = table[["fit_classical, s", "fit, s"]].to_numpy()
            print(kind, table.round(2).to_string(), sep="\n")
            print(
                "Ten times the records: fit_classical x{:.1f}, fit x{:.1f}".format(*large / small)
            )
