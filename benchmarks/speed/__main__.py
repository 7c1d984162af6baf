"""Each model family beside the same likelihood in plain PyMC. Run it on an idle machine.

    python benchmarks/speed                          # everything, in about 50 minutes
    python benchmarks/speed families --cases law     # or batch, scaling or bundled

Lee-Carter, Renshaw-Haberman and the batch read the Human Mortality Database's counts from
../shared. The larger tables of the scaling study are simulated.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from cases import CASES, SCANDINAVIA, scandinavian_women, swedish_men

import bayesmort as bm
from bayesmort.engine.libraries import versions

SAMPLERS = ("pymc", "nutpie")
POPULATIONS = 200


class Runner:
    """Launches workers. Those that name the same cache share what they compile."""

    def __init__(self, folder, seed, patience):
        self.folder, self.seed, self.patience = Path(folder), seed, patience

    def __call__(self, job, table, cache, **request):
        """The worker's measurements, or None if it ran out of time."""
        path, cache = self.folder / "table.csv", self.folder / cache
        table.to_csv(path, index=False)
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": str(cache)}
        request |= {"seed": self.seed, "launched": time.time()}
        worker = Path(__file__).with_name("worker.py")
        with subprocess.Popen(
            [sys.executable, worker, job, path, json.dumps(request)],
            env=os.environ | caches,
            stdout=subprocess.PIPE,
            start_new_session=True,
        ) as process:
            try:
                output = process.communicate(timeout=self.patience)[0]
            except subprocess.TimeoutExpired:
                return None
            finally:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
        if process.returncode:
            raise RuntimeError(f"The worker failed: {job} {request}")
        return json.loads(output.splitlines()[-1])


def measure_ours(run, case, table):
    shutil.rmtree(run.folder / "ours", ignore_errors=True)
    cold, *warm = (run("ours", table, "ours", case=case) for _ in range(4))
    middle = sorted(warm, key=lambda each: each["whole"])[1]
    return middle | {"cold": cold["whole"], "cold_megabytes": cold["megabytes"]}


def measure_baseline(run, case, table, sampler):
    # Compiling does not depend on the number of draws, so the cold run takes very few.
    request = {"cache": f"{sampler}-{case}", "case": case, "sampler": sampler}
    cold, warm = run("baseline", table, **request, draws=5), run("baseline", table, **request)
    return warm and warm | {"cold": cold["whole"] - cold["sampling"] + warm["sampling"]}


def compared(ours, baselines):
    """Each ratio is against whichever baseline does better on it."""
    row = {}
    for clock in ("sampling", "whole", "cold"):
        best = max(each["ess"] / each[clock] for each in baselines)
        row[f"ESS/s ratio, {clock}"] = ours["ess"] / ours[clock] / best
    row["time ratio, whole"] = min(each["whole"] for each in baselines) / ours["whole"]
    best = max(baselines, key=lambda each: each["ess"])
    row["largest gap in SD"] = np.max(np.abs(np.subtract(ours["mean"], best["mean"])) / best["sd"])
    row["median SD ratio"] = np.median(np.divide(ours["sd"], best["sd"]))
    row["agree"] = row["largest gap in SD"] < 0.5 and 0.9 < row["median SD ratio"] < 1.1
    return row


def families(run, cases):
    runs, ratios = {}, {}
    for case in cases:
        table = CASES[case].table()
        found = {"bayesmort": measure_ours(run, case, table)}
        found |= {sampler: measure_baseline(run, case, table, sampler) for sampler in SAMPLERS}
        for name, each in found.items():
            runs[case, name] = {k: v for k, v in (each or {}).items() if k not in ("mean", "sd")}
            print(case, name, runs[case, name] or f"not done in {run.patience} s", flush=True)
        if finished := [found[sampler] for sampler in SAMPLERS if found[sampler]]:
            ratios[case] = compared(found["bayesmort"], finished)
            print(case, ratios[case], flush=True)
        if case == "law":
            ratio = found["bayesmort"]["whole"] / seconds_to_import_pymc()
            print(f"A warm fit of a law takes {ratio:.2f} times as long as importing PyMC.")
    show(runs)
    show(ratios)


def seconds_to_import_pymc():
    seconds = []
    for _ in range(5):
        started = time.perf_counter()
        # Like the workers' clock, this one leaves out the interpreter's shutdown.
        command = [sys.executable, "-c", "import pymc, os; os._exit(0)"]
        subprocess.run(command, check=True, capture_output=True)
        seconds.append(time.perf_counter() - started)
    return np.median(seconds)


def batch(run, _):
    table, few = scandinavian_women(POPULATIONS), scandinavian_women(4)
    run("ours", CASES["law"].table(), "ours", case="law")
    ours = run("our_batch", table, "ours", case="law")
    each = min(
        run("baseline_batch", few, f"{sampler}-law", case="law", sampler=sampler)["each"]
        for sampler in SAMPLERS
    )
    print(
        f"{POPULATIONS} populations: {ours['whole']:.1f} s with {ours['failures']} failures. The "
        f"better baseline takes {each:.2f} s for each (the median of three), which is "
        f"{POPULATIONS * each / ours['whole']:.1f} times as long."
    )


def scaling(run, cases):
    rows = {}
    # The two kinds of sampler compile on their first use.
    for case in ("law", "excess_lognormal"):
        run("ours", CASES[case].table(), "ours", case=case, repeat=False)
    for case in cases:
        table = CASES[case].table()
        tables = (table, CASES[case].tenfold(table))
        usual, large = (run("ours", each, "ours", case=case, repeat=False) for each in tables)
        rows[case] = {"rows": len(tables[-1]), **(large or {})}
        for key in ("whole", "megabytes") if large else ():
            rows[case][f"{key} ratio"] = large[key] / usual[key]
        print(case, rows[case], flush=True)
    show(rows)


def bundled(run, _):
    """The heaviest default fits of the largest bundled table: all its ages, years and sexes."""
    table = bm.datasets.load("denmark")
    models = ("LiLee", "RenshawHaberman")
    show({model: run("our_fit_by_sex", table, "ours", model=model) or {} for model in models})


def show(rows):
    print(f"\n{pd.DataFrame(rows.values(), rows).to_string(float_format='%.2f')}\n", flush=True)


def main():
    studies = {each.__name__: each for each in (families, batch, scaling, bundled)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", nargs="?", choices=studies)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--patience", type=float, default=300, help="seconds for one process")
    options = parser.parse_args()
    chosen = [options.study] if options.study else list(studies)
    if not SCANDINAVIA.exists():
        print(f"There is no {SCANDINAVIA.name}, so what needs it is left out.")
        options.cases = [case for case in options.cases if CASES[case].table is not swedish_men]
        chosen = [study for study in chosen if study != "batch"]
    print(versions(), f"{os.cpu_count()} cores", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for study in chosen:
            studies[study](Runner(folder, options.seed, options.patience), options.cases)


if __name__ == "__main__":
    main()
