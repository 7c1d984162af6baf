"""Stand-ins for suppressed counts, since leaving out the smallest counts biases a regression."""

import numpy as np
import xarray as xr

from bayesmort.core.checks import expected_within
from bayesmort.core.likelihoods import family
from bayesmort.families.gradient.projection import Projection

_MOST_ROUNDS = 50


def filled_deaths(cells: xr.Dataset) -> xr.DataArray:
    """Give the counts, with each suppressed one at its expectation within its limits.

    The expectation is that of the multiplicative model, which is refitted until the two agree (the
    EM algorithm). That model's estimate is then the one of maximum likelihood.
    """
    if "deaths_upper" not in cells:
        return cells["deaths"]
    lower, upper = cells["deaths"].to_numpy(), cells["deaths_upper"].to_numpy()
    filled, projection = (lower + upper) / 2, Projection(cells, "log")
    counts = family(projection.family)
    for cause, observed in enumerate(cells["observed"].to_numpy()):
        for _, rows, regression in projection.regressions(observed):
            hidden = upper[cause, rows] > lower[cause, rows]
            if not hidden.any():
                continue
            at, size = (cause, rows[hidden]), regression.exposure[hidden]
            for _ in range(_MOST_ROUNDS):
                mean, before = regression.estimate(filled[cause, rows]).fitted[hidden], filled[at]
                filled[at] = expected_within(counts, lower[at], upper[at], mean, size)
                if np.abs(filled[at] - before).max() < 1e-3:
                    break
    return cells["deaths"].copy(data=filled)
