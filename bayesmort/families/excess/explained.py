"""The share of an excess fraction that a further adjustment explains.

Each draw of the groups' true numbers of cases gives the fraction before and after the adjustment.
But a model of the adjusted risks draws every small group towards its adjusted expectation, and so
credits the adjustment even if it is noise. A model of the unadjusted risks errs the other way.
The share therefore takes draws from both, in proportion to how well each accounts for the counts.
"""

import numpy as np
import xarray as xr
from scipy import special

from bayesmort.families.excess.groups import Groups
from bayesmort.families.excess.risks import excess_fraction
from bayesmort.families.excess.scatter import best_log_likelihood

# An adjustment may act in part, and no shape of risks is exact, so it is never ruled out.
LEAST_CREDIT = 0.25


def credit(groups: Groups) -> float:
    """The probability, from even odds, that the adjusted expected cases are the better guide."""
    after, before = map(best_log_likelihood, (groups, groups.before_adjustment()))
    return float(special.expit(after - before))


def explained(log_cases: xr.DataArray, groups: Groups, reference: int | None) -> xr.Dataset:
    """The unadjusted fraction and the share explained, from true cases (chain, draw, group)."""
    after, before = (
        excess_fraction(log_cases.to_numpy() - np.log(size), size, reference)
        for size in (groups.expected.to_numpy(), groups.before_adjustment().expected.to_numpy())
    )
    # Equal risks come back from the logarithms with a rounding error, and leave nothing to explain.
    share = np.divide(before - after, before, out=np.zeros_like(before), where=abs(before) > 1e-12)
    like = log_cases.isel(group=0, drop=True)
    return xr.Dataset(
        {"unadjusted_fraction": like.copy(data=before), "share_explained": like.copy(data=share)}
    )
