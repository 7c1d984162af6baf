"""Prior sensitivity by ArviZ's power scaling (Kallioinen and others 2024)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.priors import Prior
from bayesmort.core.summary import SAMPLE_DIMS, as_rows, headline_of, stack_tables
from bayesmort.errors import SpecificationError
from bayesmort.muting import muted
from bayesmort.types import Floats

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit

THRESHOLD = 0.05
_POWERS = (1 / 1.01, 1.01)
PRIOR_DRIVEN = "the prior drives it"
CONFLICT = "prior and data both pull on it"
DATA_DRIVEN = "insensitive to the prior"


def prior_sensitivity(
    fit: "Fit", quantities: Mapping[str, xr.DataArray] | None = None
) -> pd.DataFrame:
    """Only the named priors are scaled; a hierarchy's inner levels are part of the model."""
    if fit.method == "prior":
        raise SpecificationError("Prior sensitivity needs a posterior: call fit first.")
    weights = {
        "prior": _weights(_log_prior(fit)),
        "likelihood": _weights(fit.total_log_likelihood()),
    }
    tables = []
    for name, draws in (quantities or headline_of(fit)).items():
        table, values = as_rows(draws)
        for component, (lower, upper) in weights.items():
            table[component] = [_shift(each, lower, upper) for each in np.moveaxis(values, 2, 0)]
        tables.append(table.assign(quantity=name))
    table = stack_tables(tables, first=["quantity"], last=list(weights))
    sensitive = table[list(weights)] > THRESHOLD
    cases = [sensitive["prior"] & sensitive["likelihood"], sensitive["prior"]]
    return table.assign(diagnosis=np.select(cases, [CONFLICT, PRIOR_DRIVEN], DATA_DRIVEN))


def log_priors(fit: "Fit") -> xr.Dataset:
    """The log density of each named prior at each draw."""
    densities = xr.Dataset(coords={dim: fit.posterior[dim] for dim in SAMPLE_DIMS})
    for name, prior in fit.model.all_priors().items():
        if name not in fit.posterior:
            continue
        if not isinstance(prior, Prior):
            raise SpecificationError(
                f"Prior sensitivity needs the density of each prior, and that of {name!r} came "
                "from another package. Give it as a bayesmort.Prior."
            )
        draws = fit.posterior[name].transpose(*SAMPLE_DIMS, ...)
        densities[name] = draws.copy(data=prior.log_density(draws.to_numpy()))
    return densities


def _log_prior(fit: "Fit") -> Floats:
    shape = tuple(fit.posterior.sizes[dim] for dim in SAMPLE_DIMS)
    parts = (each.to_numpy().reshape(*shape, -1).sum(axis=2) for each in log_priors(fit).values())
    return sum(parts, np.zeros(shape))


def _weights(log_density: Floats) -> list[Floats]:
    from arviz_stats.base import array_stats

    if np.ptp(log_density) == 0:
        return [np.full(log_density.shape, 1 / log_density.size)] * 2
    # Weights this even have no tail to smooth, and ArviZ then keeps them as they are.
    with muted("All tail values are the same"):
        logs = [array_stats.power_scale_lw(log_density, alpha=p, axis=(0, 1)) for p in _POWERS]
    scaled = [np.exp(each - each.max()).reshape(log_density.shape) for each in logs]
    return [each / each.sum() for each in scaled]


def _shift(values: Floats, lower: Floats, upper: Floats) -> float:
    from arviz_stats.base import array_stats

    if not np.isfinite(values).all():
        return np.nan
    if np.ptp(values) == 0:
        return 0.0
    return float(array_stats.power_scale_sense(values, lower, upper, *_POWERS))
