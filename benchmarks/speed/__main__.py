"""Each model family beside the same likelihood in plain PyMC. Run it on an idle machine.

    python benchmarks/speed                          # everything, in about an hour
    python benchmarks/speed waits                    # first_fit, sampling and batch, in 6 minutes
    python benchmarks/speed families --cases law     # or any of those, or scaling or bundled

The times count from launching Python, with bytecode compiled, as pip leaves it.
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
from cases import CASES, EVERY_CASE, SCANDINAVIA, scandinavian_women, swedish_men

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
            # pip compiles bytecode as it installs, and so it counts as part of installing.
            env=os.environ | caches | {"PYTHONDONTWRITEBYTECODE": ""},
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
    for case in filter(CASES.get, cases):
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


def first_fit(run, cases):
    """A first fit after installing, and then a report, each against a warm first fit."""
    rows = {}
    for case in cases:
        table, request = EVERY_CASE[case].table(), {"case": case, "repeats": 0}
        if not rows:
            run("ours", table, "bytecode", **request)
        cold = run("ours", table, f"first-{case}", **request)
        warm = run("ours", table, f"first-{case}", **request, report=True)
        rows[case] = {
            "cold, s": cold["whole"],
            "warm, s": warm["whole"],
            "report, s": warm["report whole"],
            "cold / warm": cold["whole"] / warm["whole"],
            "report / warm": warm["report whole"] / warm["whole"],
            "cold / warm, CPU": cold["cpu"] / warm["cpu"],
            "report / warm, CPU": warm["report cpu"] / warm["cpu"],
            "cold MB": cold["megabytes"],
            "warm MB": warm["megabytes"],
            "ESS": warm["ess"],
            "ok": warm["ok"],
        }
    show(rows)


def sampling(run, _):
    """Lee-Carter's effective draws a second. Compiling is outside this clock, so one run serves."""
    case, table = "lee_carter", CASES["lee_carter"].table()
    found = {"bayesmort": run("ours", table, "ours", case=case, repeats=3)}
    for sampler in SAMPLERS:
        found[sampler] = run("baseline", table, f"{sampler}-{case}", case=case, sampler=sampler)
    rows = {
        name: {key: each[key] for key in ("sampling", "ess", "r_hat")}
        | {"ESS/s": each["ess"] / each["sampling"]}
        for name, each in found.items()
        if each
    }
    show(rows)
    ours, *baselines = (row["ESS/s"] for row in rows.values())
    print(f"Lee-Carter gives {ours / max(baselines):.1f} times the better baseline's ESS a second.")


def batch(run, _):
    table, few = scandinavian_women(POPULATIONS), scandinavian_women(4)
    run("ours", CASES["law"].table(), "ours", case="law", repeats=0)
    ours = run("our_batch", table, "ours", case="law")
    # PyMC's own NUTS takes several times as long as nutpie for a law: see `families`.
    each = run("baseline_batch", few, "nutpie-law", case="law", sampler="nutpie")
    print(
        f"{POPULATIONS} populations: {ours['whole']:.1f} s with {ours['failures']} failures. The "
        f"better baseline takes {each['whole']:.2f} s for each (the median of three), which is "
        f"{POPULATIONS * each['whole'] / ours['whole']:.1f} times as long, and "
        f"{POPULATIONS * each['cpu'] / ours['cpu']:.1f} times as much CPU time."
    )


def scaling(run, cases):
    rows = {}
    # The two kinds of sampler compile on their first use.
    for case in ("law", "excess_lognormal"):
        run("ours", CASES[case].table(), "ours", case=case, repeats=0)
    for case in filter(CASES.get, cases):
        table = CASES[case].table()
        tables = (table, CASES[case].tenfold(table))
        usual, large = (run("ours", each, "ours", case=case, repeats=0) for each in tables)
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
    waits = (first_fit, sampling, batch)
    studies = {each.__name__: each for each in (*waits, families, scaling, bundled)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", nargs="?", choices=["waits", *studies])
    parser.add_argument("--cases", nargs="+", choices=EVERY_CASE, default=list(EVERY_CASE))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--patience", type=float, default=300, help="seconds for one process")
    options = parser.parse_args()
    chosen = [options.study] if options.study else list(studies)
    if options.study == "waits":
        chosen = [each.__name__ for each in waits]
    if not SCANDINAVIA.exists():
        print(f"There is no {SCANDINAVIA.name}, so what needs it is left out.")
        options.cases = [
            case for case in options.cases if EVERY_CASE[case].table is not swedish_men
        ]
        chosen = [study for study in chosen if study not in ("sampling", "batch")]
    print(versions(), f"{os.cpu_count()} cores", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for study in chosen:
            studies[study](Runner(folder, options.seed, options.patience), options.cases)


if __name__ == "__main__":
    main()
