"""One measurement, in a process of its own. It prints one line of JSON.

The clock starts when the parent launches this process, and stops when the fit is in hand.
"""

import json
import logging
import resource
import sys
import time
import warnings
from functools import wraps

import numpy as np
import pandas as pd

DRAWS = 1000


def so_far(launched):
    processes = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    kilobytes = max(resource.getrusage(each).ru_maxrss for each in processes)
    return {"whole": time.time() - launched, "megabytes": kilobytes / 1024}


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
    from bayesmort.engine import sampling as sampler
    from bayesmort.families.excess import sampling

    spent = []

    def timed(function):
        @wraps(function)
        def call(*arguments, **options):
            started = time.perf_counter()
            result = function(*arguments, **options)
            spent.append(time.perf_counter() - started)
            return result

        return call

    for name in ("find_mode", "_refitted", "_dispersed_starts", "run_chains"):
        setattr(sampler, name, timed(getattr(sampler, name)))
    sampling._run = timed(sampling._run)
    return spent


def ours(case, table, launched, seed, repeat=True):
    from cases import CASES

    fit = CASES[case].model().fit(table, random_seed=seed, progressbar=False)
    measured = so_far(launched) | {"ok": fit.diagnostics().ok}
    if not repeat:
        return measured | {"ess": fit.diagnostics().min_ess_bulk}
    # The first fit imports and loads the sampler on the way, so sampling is timed in a repeat.
    spent = time_sampling()
    CASES[case].model().fit(table, random_seed=seed, progressbar=False)
    measured["sampling"] = sum(spent)
    quantity = CASES[case].quantity(fit).values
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
    seconds = []
    for _, population in table.groupby("population"):
        started = time.perf_counter()
        textbook_fit(case, population, sampler, seed)
        seconds.append(time.perf_counter() - started)
    # The first fit also pays for the imports.
    return {"each": float(np.median(seconds[1:]))}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, path, request = sys.argv[1:]
    print(json.dumps(globals()[job](table=pd.read_csv(path), **json.loads(request))))
