"""PyMC's and nutpie's own samplers, through their public interfaces alone.

Nothing here uses the tape, the mode or the whitening, so these roads also check the default one.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.engine.interrupts import nutpie_trace
from bayesmort.engine.libraries import (
    import_nutpie,
    import_pymc,
    nutpie_adaptation,
    sampler_stopped,
)
from bayesmort.engine.settings import STATISTICS, Samples, Settings, Start, labelled
from bayesmort.engine.threads import available_threads
from bayesmort.errors import SpecificationError
from bayesmort.muting import muted
from bayesmort.types import Floats, PymcModel

TUNE = 1000
TARGET_ACCEPT = 0.9
# PyMC can estimate a full covariance from its tuning draws for about this many parameters.
_LARGEST_FULL_METRIC = 50


def sample_with_library(model: PymcModel, start: Start, settings: Settings) -> Samples:
    """Run `settings.sampler` from the model's starting values."""
    run = _pymc if settings.sampler == "pymc" else _nutpie
    try:
        trace = run(model, _allowed(model, start.values), settings)
    except (RuntimeError, import_pymc().exceptions.SamplingError) as error:
        raise sampler_stopped(error) from error
    except ValueError as error:
        if "Not enough samples" in str(error):
            raise KeyboardInterrupt from None
        raise
    # PyMC takes Ctrl-C as a wish for the draws so far.
    sizes = trace["posterior"].sizes
    if (sizes["chain"], sizes["draw"]) != (settings.chains, settings.draws):
        raise KeyboardInterrupt
    draws = {each.name: trace["posterior"][each.name].to_numpy() for each in model.free_RVs}
    posterior, recorded = labelled(model, draws), trace["sample_stats"]
    statistics = {
        name: (("chain", "draw"), recorded[source].to_numpy())
        for theirs, name in STATISTICS.items()
        for source in (theirs, name)
        if source in recorded and recorded[source].ndim == 2
    }
    stats = xr.Dataset(statistics, coords={dim: posterior[dim] for dim in ("chain", "draw")})
    how = f"{TUNE} tuning steps, target acceptance {TARGET_ACCEPT}"
    return Samples(posterior, stats, f"{settings.sampler}.sample; {how}.")


def _pymc(model: PymcModel, start: dict[str, Floats], settings: Settings) -> xr.DataTree:
    size = sum(np.size(each) for each in model.initial_point().values())
    with muted("QuadPotentialFullAdapt is an experimental", loggers=["pymc"]):
        return import_pymc().sample(
            settings.draws,
            tune=TUNE,
            chains=settings.chains,
            cores=1,  # More would need a main guard in the user's script.
            model=model,
            initvals=start,
            init="adapt_full" if size <= _LARGEST_FULL_METRIC else "adapt_diag",
            target_accept=TARGET_ACCEPT,
            nuts_sampler="pymc",
            random_seed=settings.random_seed,
            progressbar=settings.progressbar,
            compute_convergence_checks=False,  # Every fit makes its own.
            compile_kwargs={"mode": "NUMBA"},  # It needs no C compiler.
        )


def _nutpie(model: PymcModel, start: dict[str, Floats], settings: Settings) -> xr.DataTree:
    if model.discrete_value_vars:
        raise SpecificationError(
            'sampler="nutpie" needs a model without discrete parameters. Use sampler="pymc", or '
            "leave sampler out."
        )
    nutpie = import_nutpie()
    sampler = nutpie.sample(
        nutpie.compile_pymc_model(model, initial_points=_nudged(model, start), jitter_rvs=set()),
        draws=settings.draws,
        tune=TUNE,
        chains=settings.chains,
        cores=available_threads(),
        target_accept=TARGET_ACCEPT,
        seed=settings.random_seed,
        progress_bar=settings.progressbar,
        save_warmup=False,
        blocking=False,
        **nutpie_adaptation(low_rank=True),
    )
    return nutpie_trace(sampler)


def _nudged(model: PymcModel, start: dict[str, Floats]) -> dict[str, Floats]:
    """Move every variable by a hair, since nutpie refuses a start with a slope of exactly zero.

    A variable that the data do not reach has one at the centre of its prior.
    """
    point = _initial_point(model, start)
    rng = np.random.default_rng(0)
    return {
        name: each - np.where(each == 0, 1e-6, 1e-6 * each) * rng.uniform(0.5, 1, np.shape(each))
        for name, each in point.items()
    }


def _allowed(model: PymcModel, values: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """The starting values in their variables' shapes, without any that a user's prior excludes."""
    centre = _initial_point(model, {})
    shaped = {
        name: np.broadcast_to(each, centre[name].shape).astype(centre[name].dtype)
        for name, each in values.items()
    }
    with np.errstate(all="ignore"):
        free = _initial_point(model, shaped, transformed=True)
    usable = {n: np.isfinite(free[model.rvs_to_values[model[n]].name]).all() for n in shaped}
    return {name: each for name, each in shaped.items() if usable[name]}


def _initial_point(
    model: PymcModel, overrides: dict[str, Floats], transformed: bool = False
) -> dict[str, Floats]:
    from pymc.initial_point import make_initial_point_fn

    make = make_initial_point_fn(model=model, overrides=overrides, return_transformed=transformed)
    return make(0)
