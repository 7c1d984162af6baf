"""A guard for models that give every age band a level of its own."""

import numpy as np
import xarray as xr

_STANDARD_ERRORS = 2.0


def deaths_from_prior(observed: xr.DataArray, fitted: xr.DataArray, remedy: str) -> list[str]:
    """Word a doubt if the priors add more deaths below some age than chance would.

    A band without deaths still gets a fraction of one, and many such bands add up. Both arguments
    are by ``age`` alone, and `observed` has the coordinate ``age_label``.
    """
    seen, given = observed.to_numpy().cumsum(), fitted.to_numpy().cumsum()
    excess = (given - seen) / np.sqrt(seen + 1)
    last = int(excess.argmax())
    if excess[last] <= _STANDARD_ERRORS:
        return []
    return [
        f"Many age bands have no deaths, and the prior fills them: up to the band "
        f"{observed['age_label'].values[last]} the model has {given[last]:,.0f} deaths where the "
        f"data have {seen[last]:,.0f}. Rates there are too high, and life expectancy too low. "
        f"{remedy}"
    ]
