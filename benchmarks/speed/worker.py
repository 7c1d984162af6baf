"""One measurement, in a process of its own. It prints one line of JSON.

The clock starts when the parent launches this process, and stops when the fit is in hand.
"""

import json
import logging
import resource
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

DRAWS = 1000
CLOCKS = ("whole", "cpu")


def so_far(launched):
    processes = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    used = [resource.getrusage(each) for each in processes]
    return {
        "whole": time.time() - launched,
        "cpu": sum(each.ru_utime + each.ru_stime for each in used),
        "megabytes": max(each.ru_maxrss for each in used) / 1024,
    }


def described(parameters, quantity):
    """The worst mixing of any parameter, and the moments of the quantity that is compared."""
    from arviz_stats.base import array_stats

    columns = [np.reshape(each.values, (*each.shape[:2], -1)) for each in parameters.values()]
    columns = np.moveaxis(np.concatenate(columns, axis=2), 2, 0)
    columns = columns[columns.std(axis=(1, 2)) > 1e-12]
    return {
        "ess": float(np.min(array_stats.ess(columns, method="bulk"))),
        "r_hat": float(np.max(array_stats.rhat(columns))),
        "mean": quantity.mean(axis=0).ravel().tolist(),
        "sd": quantity.std(axis=0).ravel().tolist(),
    }


def time_sampling():
    """Count all that stands in for tuning and sampling: the mode, the whitening and every run."""
    from bayesmort.engine import rotation
    from bayesmort.engine import sampling as sampler
    from bayesmort.families.excess import sampling

    spent = []

    @contextmanager
    def timed():
        started, earlier = time.perf_counter(), len(spent)
        yield
        spent[earlier:] = [time.perf_counter() - started]  # In place of those inside this one.

    steps = ("find_mode", "whiten", "_tuned_rotation", "_refitted", "_dispersed_starts")
    for name in (*steps, "run_chains"):
        setattr(sampler, name, timed()(getattr(sampler, name)))
    sampling._run = timed()(sampling._run)
    draw = rotation.RotatingChains.draw
    rotation.RotatingChains.draw = timed()(lambda *arguments: list(draw(*arguments)))
    return spent


def ours(case, table, launched, seed, repeats=1, report=False):
    from cases import EVERY_CASE

    def fitted():
        return EVERY_CASE[case].model().fit(table, random_seed=seed, progressbar=False)

    fit = fitted()
    measured = so_far(launched) | {"ok": fit.diagnostics().ok}
    if report:
        with tempfile.TemporaryDirectory() as folder:
            fit.report(Path(folder) / "report.html")
        after = so_far(launched)
        measured |= {f"report {clock}": after[clock] - measured[clock] for clock in CLOCKS}
    if not repeats:
        return measured | {"ess": fit.diagnostics().min_ess_bulk}
    # The first fit imports and loads the sampler on the way, so sampling is timed in repeats.
    spent, seconds = time_sampling(), []
    for _ in range(repeats):
        spent.clear()
        fitted()
        seconds.append(sum(spent))
    measured["sampling"] = float(np.median(seconds))
    quantity = EVERY_CASE[case].quantity(fit).values
    return measured | described(fit.posterior, quantity.reshape(4 * DRAWS, -1))


def textbook_fit(case, table, sampler, seed, draws=DRAWS):
    import pymc as pm
    import textbook

    logging.getLogger("pymc").setLevel(logging.ERROR)
    with pm.Model() as model:
        quantity = getattr(textbook, case)(table)
        options = {"chains": 4, "cores": 2, "progressbar": False, "random_seed": seed}
        if draws < DRAWS:
            options |= {"tune": draws, "compute_convergence_checks": False}
        return model, quantity, pm.sample(draws, nuts_sampler=sampler, **options).posterior


def baseline(case, table, launched, seed, sampler, draws=DRAWS):
    import pytensor

    model, quantity, posterior = textbook_fit(case, table, sampler, seed, draws)
    measured = so_far(launched) | {"sampling": posterior.attrs["sampling_time"]}
    if draws < DRAWS:
        return measured
    free = {each.name: posterior[each.name] for each in model.free_RVs}
    function = pytensor.function(
        model.free_RVs, quantity, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    rows = zip(*(each.values.reshape(-1, *each.shape[2:]) for each in free.values()), strict=True)
    named = {each.name: posterior[each.name] for each in model.unobserved_RVs}
    return measured | described(named, np.array([function(*row) for row in rows]))


def our_fit_by_sex(model, table, launched, seed):
    import bayesmort as bm

    fit = getattr(bm, model)("sex").fit(table, random_seed=seed, progressbar=False)
    fit.summary()
    return so_far(launched) | {"ok": fit.diagnostics().ok}


def our_batch(case, table, launched, seed):
    from cases import CASES

    import bayesmort as bm

    model = CASES[case].model()
    batch = bm.fit_many(model, table, "population", jobs=2, random_seed=seed, progressbar=False)
    return so_far(launched) | {"failures": len(batch.failures)}


def baseline_batch(case, table, launched, seed, sampler):
    times = []
    for _, population in table.groupby("population"):
        textbook_fit(case, population, sampler, seed)
        times.append(so_far(launched))
    # The first fit also pays for the imports, and is left out.
    return {clock: float(np.median(np.diff([each[clock] for each in times]))) for clock in CLOCKS}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, path, request = sys.argv[1:]
    print(json.dumps(globals()[job](table=pd.read_csv(path), **json.loads(request))))
