"""The time and memory of whole processes that fit a nation's small areas.

    python benchmarks/areas/speed.py [--skip Spain nutpie] [--report spain.html]

Each case imports the package, reads its files, fits with the defaults and checks the fit. Spain's
deaths are simulated on its real map of neighbours, and it also writes the report. Its boundaries
are not at hand, so it draws a polygon of 24 corners for each area. Plain nutpie samples Germany's
`build`, and is stopped once it has used 20 times Germany's CPU time.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from nations import NATIONS, QUIET, read

import bayesmort as bm

COMPARED_WITH = {"Germany": "law", "Sweden": "Germany", "Spain": "Germany", "nutpie": "Germany"}
# Plain nutpie is stopped once it has taken this many times as long.
PATIENCE = 20


def simulated_spain():
    """The deaths of 47 million people, and the model. Sizes and levels follow the shared table."""
    towns, rng = read("es_SIMULATED_colorectal.csv"), np.random.default_rng(1)
    pairs = read("es_SIMULATED_colorectal_adjacency.csv")
    nation = bm.datasets.simulate_areas().query("area == 'A01' and year == 2020")
    ends = np.concatenate([pairs.to_numpy(), pairs.to_numpy()[:, ::-1]])
    fields = pd.DataFrame(rng.standard_normal((len(towns), 2)), towns["area"])
    for _ in range(10):
        fields.update(fields.loc[ends[:, 1]].groupby(ends[:, 0]).mean())
    level, tilt = (fields / fields.std() + 0.5 * rng.standard_normal(fields.shape)).to_numpy().T
    youth = np.tile(np.linspace(1, 0.2, 20), 2)
    rate = nation["true_rate"].to_numpy() * np.exp(
        np.outer(0.15 * level, youth) + np.outer(0.1 * tilt, youth - 0.5)
    )
    exposure = np.outer(towns["expected"], nation["exposure"])
    exposure *= 47e6 / exposure.sum()
    table = towns[["area", "name"]].merge(nation[["sex", "age"]], how="cross")
    table = table.assign(deaths=rng.poisson(rate * exposure).ravel(), exposure=exposure.ravel())
    turns = np.linspace(0, 2 * np.pi, 25)
    ring = 0.04 * np.column_stack([np.cos(turns), np.sin(turns)])
    features = [
        {
            "type": "Feature",
            "id": code,
            "geometry": {
                "type": "Polygon",
                "coordinates": [(ring + 0.08 * np.array(divmod(at, 89))).round(4)],
            },
        }
        for at, code in enumerate(towns["area"])
    ]
    return table, bm.SmallArea("area", pairs, {"features": features})


def run_case(case, report):
    warnings.simplefilter("ignore", bm.BayesmortWarning)  # The verdicts are printed.
    if case == "nutpie":
        import nutpie

        built = NATIONS["Germany"].model().build(NATIONS["Germany"].deaths())
        nutpie.sample(nutpie.compile_pymc_model(built), chains=4, seed=1, progress_bar=False)
        return {}
    if case == "law":
        table = bm.datasets.load("denmark").query("sex == 'male' and year == 2010")
        model = bm.MortalityLaw("hannerz_male")
    else:
        table, model = (
            simulated_spain()
            if case == "Spain"
            else (NATIONS[case].deaths(), NATIONS[case].model())
        )
    fit = model.fit(table, **QUIET)
    found = {
        "fit CPU s": time.process_time(),
        "converged": fit.diagnostics().ok,
        "check": fit.check().ok,
    }
    if case == "Spain":
        found["report MB"] = fit.report(report).stat().st_size / 1e6
    return found


def measure(case, report, most_seconds=None):
    def limit():
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (most_seconds, most_seconds + 5))

    command = [sys.executable, __file__, "--case", case, "--report", report]
    started = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, preexec_fn=limit if most_seconds else None
    ) as child:
        printed = child.stdout.read()
        usage = os.wait4(child.pid, 0)[2]
    seconds = usage.ru_utime + usage.ru_stime
    if not printed and (most_seconds is None or seconds < most_seconds - 1):
        sys.exit(f"The case {case} failed.")
    found = {
        "CPU s": seconds,
        "wall s": time.perf_counter() - started,
        "peak GB": usage.ru_maxrss * 1024 / 1e9,
    }
    return found | json.loads(printed or '{"stopped": true}')


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--skip", nargs="+", default=[], choices=["Sweden", "Spain", "nutpie"])
    parser.add_argument("--report", default=str(Path(tempfile.gettempdir(), "spain.html")))
    parser.add_argument("--case", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.case:
        return print(json.dumps(run_case(options.case, options.report)))
    # Without compiled bytecode the imports would take most of every case, and flatter the ratios.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ.setdefault(
        "PYTHONPYCACHEPREFIX", str(Path(tempfile.gettempdir(), "bayesmort-bytecode"))
    )
    measure("law", options.report)  # Warms the caches.
    rows = {}
    for case in (each for each in ("law", *COMPARED_WITH) if each not in options.skip):
        most = int(PATIENCE * rows["Germany"]["CPU s"]) + 2 if case == "nutpie" else None
        rows[case] = row = measure(case, options.report, most)
        print(case, {k: round(x, 2) if isinstance(x, float) else x for k, x in row.items()})
        if case != "law":
            other = COMPARED_WITH[case]
            cpu, wall = (row[name] / rows[other][name] for name in ("CPU s", "wall s"))
            bound = "at least " * ("stopped" in row)
            print(
                f"  {bound}{cpu:.1f} times {other}'s CPU time ({wall:.1f} wall)",
                flush=True,
            )


if __name__ == "__main__":
    main()
